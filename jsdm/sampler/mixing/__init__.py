"""Exact moves that serve only to mix faster."""
