"""The formula language, and the design matrices that it gives."""
