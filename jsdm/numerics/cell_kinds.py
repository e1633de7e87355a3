"""The likelihoods that compiled code knows. Each family names the one that its column has."""

import numpy as np

KINDS = PROBIT, GAUSSIAN, RANKED, COUNT = range(4)


def check_kinds(kinds: np.ndarray) -> None:
    """Refuse a kind that has no kernel: the last branch of each kernel would take it silently."""
    if unknown := set(np.asarray(kinds).tolist()) - set(KINDS):
        raise ValueError(f"No kernel handles columns of the kind {unknown.pop()!r}.")
