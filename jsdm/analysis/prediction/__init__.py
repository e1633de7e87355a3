"""Means, probabilities and simulated communities at any sites."""
