"""Moves on one species with its latent values and the row factors integrated out."""
