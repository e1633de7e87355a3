"""Estimates, associations, factors and shares of variance."""
