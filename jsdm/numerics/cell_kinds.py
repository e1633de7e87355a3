"""The likelihoods that compiled code knows. Each family names the one that its column has."""

import numpy as np

KINDS = PROBIT, GAUSSIAN, RANKED, COUNT, COVER, TRUNCATED, BINOMIAL, LOGNORMAL = range(8)

#: Some kinds share another's latent values: Polya-Gamma weights, or a Gaussian log rate.
_BORROWED = {TRUNCATED: COUNT, BINOMIAL: COUNT, LOGNORMAL: GAUSSIAN}


def check_kinds(kinds: np.ndarray) -> None:
    """Refuse a kind that has no kernel: the last branch of each kernel would take it silently."""
    if unknown := set(np.asarray(kinds).tolist()) - set(KINDS):
        raise ValueError(f"No kernel handles columns of the kind {unknown.pop()!r}.")


def latent_kinds(kinds: np.ndarray) -> np.ndarray:
    """How each column looks to the updates that work on latent values."""
    return np.array([_BORROWED.get(kind, kind) for kind in np.asarray(kinds).tolist()], np.int64)
