"""The directions in which a level's residuals vary most, from which warm-up makes new factors."""

import numpy as np
from scipy.sparse import csr_array
from scipy.special import log_ndtr

from jsdm.numerics.cell_kinds import PROBIT
from jsdm.numerics.geometry import Search
from jsdm.sampler.state import State

#: How many directions are looked for at a time.
MOST_FOUND = 24
#: The edge of the noise is itself a random draw, which other noise would pass half the time.
_MARGIN = 1.03
#: A direction is faint below this multiple of that edge.
_FAINT = 1.5


def unit_residuals(state: State, level: int) -> tuple[np.ndarray, np.ndarray]:
    """Species by unit residuals with unit mean square, and what turns them into mean residuals."""
    cells, field = state.cells, state.fields[level]
    m = len(field.row)
    residuals, scale = np.empty((len(cells.z), m), np.float32), np.empty(len(cells.z))
    for j in range(len(cells.z)):
        score, weight = score_of(state, j)
        mass = np.bincount(field.unit, field.by**2 * weight, m) + 1e-9
        standard = np.bincount(field.unit, field.by * score, m) / np.sqrt(mass)
        size = np.sqrt(np.mean(standard**2)) + 1e-12
        residuals[j], scale[j] = standard / size, size / np.sqrt(max(mass.mean(), 0.1))
    return residuals, scale


def score_of(state: State, j: int) -> tuple[np.ndarray, np.ndarray]:
    """At each site, the slope of species j's log-likelihood in its predictor, and its weight.

    A rare species' latent values are nearly all noise, which would hide the factors that it shares.
    So a presence gives its expected residual, and not the one that was drawn.
    """
    cells, regression, n = state.cells, state.regression, state.cells.n
    if cells.kind[j] != PROBIT:
        weight = cells.weight[j, :n] if cells.weighted[j] else np.ones(n)
        return weight * cells.z[j, :n], weight
    size, sign = regression.bounds[-1], cells.sign[j, :n]
    mean = regression.effects[j, :size] @ regression.design[:size, :n]
    if len(cells.surface):
        mean += cells.surface[j, :n]
    score = sign * np.exp(-0.5 * mean**2 - log_ndtr(sign * mean)) / np.sqrt(2 * np.pi)
    return score, np.full(n, np.mean(score**2))


def smoother(state: State, level: int, neighbours: int) -> csr_array:
    """Units by units: residuals times this are their means over each unit's nearest."""
    own, field = state.problem.levels[level], state.fields[level]
    assert own.points is not None
    points, m = own.points[own.unit[field.row]], len(field.row)
    nearest = Search(points, own.metric).nearest(points, count := min(neighbours, m))
    weights = np.full(nearest.size, 1 / count, np.float32)
    return csr_array((weights, (nearest.ravel(), np.repeat(np.arange(m), count))), (m, m))


def factors_suggested(
    state: State, residuals: np.ndarray, values: np.ndarray, smooth: csr_array | None
) -> int:
    """How many factors the leading singular values of the smoothed residuals call for.

    Presences show factors faintly, so each one near the noise counts for another below it. With too
    few, unrelated groups of species come to share a column, and are slow to part.
    """
    edge = np.sqrt(residuals.shape).sum() if smooth is None else 0.0
    if smooth is None and not (state.cells.kind == PROBIT).any():
        return int((values > edge).sum())
    noise = _noise_value(residuals, smooth, state.generator)
    heights = values / max(edge, _MARGIN * noise, 1e-12)
    return int((heights > 1).sum() + ((heights > 1) & (heights < _FAINT)).sum())


def _noise_value(
    residuals: np.ndarray, smooth: csr_array | None, rng: np.random.Generator
) -> float:
    """The top singular value under random signs, which undo factors but leave rich sites noisy."""
    signs = rng.integers(2, size=residuals.shape, dtype=np.int8) * 2 - 1
    residuals *= signs
    value = leading(residuals if smooth is None else residuals @ smooth, MOST_FOUND, rng)[0][0]
    residuals *= signs
    return float(value)


def leading(
    matrix: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The leading singular values and right vectors, by a few rounds of subspace iteration."""
    basis = rng.standard_normal((len(matrix), min(count + 4, *matrix.shape)), np.float32)
    for _ in range(4):
        basis = np.linalg.qr(matrix @ (matrix.T @ basis))[0]
    _, values, vectors = np.linalg.svd((basis.T @ matrix).astype(float), full_matrices=False)
    return values[:count], vectors[:count]


def varimax(loadings: np.ndarray) -> np.ndarray:
    """The rotation that makes the loadings most nearly sparse (Kaiser 1958)."""
    turn = np.eye(loadings.shape[1])
    for _ in range(50 if len(turn) > 1 else 0):
        turned = loadings @ turn
        left, _, right = np.linalg.svd(loadings.T @ (turned**3 - turned * (turned**2).mean(axis=0)))
        turn = left @ right
    return turn
