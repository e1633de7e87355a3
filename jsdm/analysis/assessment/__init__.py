"""Scores, checks and comparisons of fits."""
