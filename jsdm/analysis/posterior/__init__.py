"""The draws as arrays, and whether they have converged."""
