"""Carry coefficients between two design matrices that describe the same model."""

import numpy as np

_TOLERANCE = 1e-7


def change_of_basis(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray | None:
    """The matrix T with `ours @ T == theirs`, or None if there is none.

    Coefficients b on their columns are then `T @ b` on ours.
    """
    sizes = np.linalg.norm(ours, axis=0)
    sizes[sizes == 0] = 1.0
    basis = np.linalg.lstsq(ours / sizes, theirs, rcond=None)[0] / sizes[:, None]
    error = np.linalg.norm(ours @ basis - theirs, axis=0)
    return basis if (error <= _TOLERANCE * np.linalg.norm(theirs, axis=0)).all() else None
