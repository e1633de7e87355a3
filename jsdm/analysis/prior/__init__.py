"""What a prior implies, and communities simulated from it."""
