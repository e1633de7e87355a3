"""The updates that every sweep needs."""
