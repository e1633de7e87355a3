"""The second stage of `backbone=`: each rare species, given the fit of the common ones."""
