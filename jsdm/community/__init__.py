"""The data object: responses, coordinates, a tree, and filters on them."""
