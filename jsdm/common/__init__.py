"""What every layer shares: wording, problems, limits, labels and checks of arguments."""
