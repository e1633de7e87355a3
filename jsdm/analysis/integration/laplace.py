"""A Laplace-centred importance rule for the factors of some sites, under one draw.

At a site the linear predictor is `linear + loadings @ (deviation * u)`, with `u` standard normal.
The kernels take one lane of sites at a time, starting at site `i`, and skip zero loadings.
"""

from typing import Any, NamedTuple

import numpy as np

from jsdm.analysis.integration.densities import expansion
from jsdm.analysis.integration.nodes import DEGREES, LOG_PEAK_RATIO
from jsdm.numerics.compiler.elementwise import Value, elementwise, log, sqrt, where
from jsdm.numerics.compiler.kernels import inline, inner, sampler_kernel
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, padded, store, total

_MOST_STEPS = 100
_SETTLED = 0.02  # Newton's decrement below which one last step is taken unchecked
# The rows of the scratch space, each a lane for every factor.
_MODE, _ACCEPTED, _STEP, _VALUES = range(4)


class Integrand(NamedTuple):
    """The likelihood of some sites as a function of their factors. Sites are padded to lanes."""

    kinds: np.ndarray  #: (columns,), the codes of `densities`
    cells: np.ndarray  #: (columns, 3, sites): a cell's two numbers, and 1 if it was recorded
    linear: np.ndarray  #: (columns, sites)
    deviation: np.ndarray  #: (factors, sites)
    dimensions: np.ndarray  #: (factors,), the dimension of the nodes that each takes
    starts: np.ndarray  #: (columns + 1,), where each column's non-zero loadings begin
    factors: np.ndarray  #: the factor of each non-zero loading
    loadings: np.ndarray  #: and its value


def make_integrand(
    kinds: np.ndarray,
    cells: np.ndarray,
    recorded: np.ndarray,
    linear: np.ndarray,
    loadings: np.ndarray,
    deviation: np.ndarray,
) -> Integrand:
    """Lay out one draw, with only the factors that matter.

    `kinds` and the padded `cells` are of the `recorded` columns, and the rest of all columns.
    """
    free = np.flatnonzero(loadings.any(axis=0) & deviation.any(axis=1))
    loadings = loadings[recorded][:, free]
    columns, factors = np.nonzero(loadings)
    starts = np.searchsorted(columns, np.arange(len(loadings) + 1))
    sparse = starts, np.array(factors), loadings[columns, factors]
    return Integrand(kinds, cells, pad(linear[recorded]), pad(deviation[free]), free, *sparse)


def pad(values: np.ndarray) -> np.ndarray:
    """A copy whose sites are padded to whole lanes, by repeating the last."""
    out = padded(*values.shape, dtype=values.dtype)
    out[..., : values.shape[-1]], out[..., values.shape[-1] :] = values, values[..., -1:]
    return out


def importance_sample(
    integrand: Integrand, nets: np.ndarray | None, net_of: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Move each site's net of nodes to where its factors lie. `nets` is as `sobol_nets` gives.

    Gives `deviation * u` as (points, factors, sites), and log weights as (points, sites). The mean
    of a site's weights estimates its likelihood. With no nets the one point is the mode, which is
    exact when every column is normal.
    """
    factors, sites = integrand.deviation.shape
    nodes = np.zeros((1, 1, integrand.dimensions.max(initial=0) + 1)) if nets is None else nets
    values, log_weights = (
        np.empty((nodes.shape[1], factors, sites)),
        np.empty((nodes.shape[1], sites)),
    )
    scratch = padded(4, factors, WIDTH), padded(factors, factors, WIDTH)
    _sample(integrand, nodes, pad(net_of % len(nodes)), *scratch, values, log_weights)
    if nets is not None:
        log_weights += LOG_PEAK_RATIO * (integrand.deviation > 0).sum(axis=0)
    return values[..., : len(net_of)], log_weights[:, : len(net_of)]


@elementwise
def _if_below(left: Value, right: Value, yes: Value, no: Value) -> Value:
    return where(left < right, yes, no)


@inline
def _cell(integrand: Integrand, j: int, i: int, work: np.ndarray) -> tuple[Any, Any, Any, Any]:
    """Column j's expansion with the factors at `work[_VALUES]`; flat where not recorded."""
    linear, cells = load(integrand.linear, (j, i)), integrand.cells
    for entry in range(integrand.starts[j], integrand.starts[j + 1]):
        linear += integrand.loadings[entry] * load(work, (_VALUES, integrand.factors[entry], 0))
    first, second, recorded = load(cells, (j, 0, i)), load(cells, (j, 1, i)), load(cells, (j, 2, i))
    part, exponent, slope, curvature = expansion(integrand.kinds[j], linear, first, second)
    return (
        _if_below(0.0, recorded, part, 1.0),
        recorded * exponent,
        recorded * slope,
        recorded * curvature,
    )


@inner
def _expand(integrand: Integrand, i: int, work: np.ndarray, root: np.ndarray) -> Any:
    """The log posterior at `work[_MODE]`, with the likelihood's gradient and precision."""
    height = lanes(0.0)
    for h in range(len(root)):
        u = load(work, (_MODE, h, 0))
        height -= 0.5 * u * u
        store(work, (_VALUES, h, 0), u * load(integrand.deviation, (h, i)))
        store(work, (_STEP, h, 0), lanes(0.0))
        for k in range(h + 1):
            store(root, (h, k, 0), lanes(0.0))
    for j in range(len(integrand.kinds)):
        part, exponent, slope, curvature = _cell(integrand, j, i, work)
        height += log(part) + exponent
        for entry in range(integrand.starts[j], integrand.starts[j + 1]):
            h, loading = integrand.factors[entry], integrand.loadings[entry]
            store(work, (_STEP, h, 0), load(work, (_STEP, h, 0)) + loading * slope)
            for other in range(integrand.starts[j], entry + 1):
                place = (h, integrand.factors[other], 0)
                store(
                    root, place, load(root, place) + loading * integrand.loadings[other] * curvature
                )
    return height


@inner
def _factorise(deviation: np.ndarray, i: int, work: np.ndarray, root: np.ndarray) -> Any:
    """Overwrite the precision with the posterior's Cholesky root, and solve the gradient by it.

    The diagonal holds reciprocals. Returns Newton's decrement.
    """
    decrement = lanes(0.0)
    for h in range(len(root)):
        own = load(deviation, (h, i))
        solved = own * load(work, (_STEP, h, 0)) - load(work, (_MODE, h, 0))
        diagonal = own * own * load(root, (h, h, 0))
        for k in range(h):
            entry = own * load(deviation, (k, i)) * load(root, (h, k, 0))
            for m in range(k):
                entry -= load(root, (h, m, 0)) * load(root, (k, m, 0))
            entry *= load(root, (k, k, 0))
            store(root, (h, k, 0), entry)
            diagonal -= entry * entry
            solved -= entry * load(work, (_STEP, k, 0))
        reciprocal = 1.0 / sqrt(1.0 + _if_below(diagonal, 0.0, 0.0, diagonal))
        store(root, (h, h, 0), reciprocal)
        store(work, (_STEP, h, 0), solved * reciprocal)
        decrement += solved * reciprocal * solved * reciprocal
    return decrement


@inner
def _back_substitute(root: np.ndarray, work: np.ndarray) -> None:
    """Solve `work[_STEP]` by the transpose of the root, in place."""
    for h in range(len(root) - 1, -1, -1):
        solved = load(work, (_STEP, h, 0))
        for k in range(h + 1, len(root)):
            solved -= load(root, (k, h, 0)) * load(work, (_STEP, k, 0))
        store(work, (_STEP, h, 0), solved * load(root, (h, h, 0)))


@inner
def _find_mode(integrand: Integrand, i: int, work: np.ndarray, root: np.ndarray) -> None:
    """Newton's method, halving any step that loses height.

    A site that has settled stays put, so its answer does not depend on the others in its lane.
    """
    best = lanes(-np.inf)
    for h in range(len(root)):
        store(work, (_MODE, h, 0), lanes(0.0))
    for _ in range(_MOST_STEPS):
        height = _expand(integrand, i, work, root)
        decrement = _factorise(integrand.deviation, i, work, root)
        _back_substitute(root, work)
        settled = total(_if_below(decrement, _SETTLED, 0.0, 1.0)) == 0
        for h in range(len(root)):
            point, accepted = load(work, (_MODE, h, 0)), load(work, (_ACCEPTED, h, 0))
            ahead = point + load(work, (_STEP, h, 0))
            moved = _if_below(height, best, 0.5 * (point + accepted), ahead)
            store(work, (_ACCEPTED, h, 0), _if_below(height, best, accepted, point))
            kept = ahead if settled else point
            store(work, (_MODE, h, 0), _if_below(decrement, _SETTLED, kept, moved))
        if settled:
            return
        best = _if_below(height, best, best, height)


@inline
def _multiply(product: Any, logarithm: Any, factor: Any, count: int) -> tuple[Any, Any]:
    """Extend a running product, and move it into its logarithm before it can underflow."""
    if count % 16 == 15:
        return factor, logarithm + log(product)
    return product * factor, logarithm


@inner
def _weigh(integrand: Integrand, i: int, work: np.ndarray, root: np.ndarray) -> Any:
    """Turn the node in `work[_STEP]` into `work[_VALUES]`, and give its log weight."""
    tails, product, log_weight = lanes(1.0), lanes(1.0), lanes(0.0)
    for h in range(len(root)):
        node = _if_below(0.0, load(integrand.deviation, (h, i)), load(work, (_STEP, h, 0)), 0.0)
        store(work, (_STEP, h, 0), node)
        tails *= 1.0 + node * node * (1.0 / DEGREES)
        product, log_weight = _multiply(product, log_weight, load(root, (h, h, 0)), h)
    _back_substitute(root, work)
    for h in range(len(root)):
        u = load(work, (_MODE, h, 0)) + load(work, (_STEP, h, 0))
        log_weight -= 0.5 * u * u
        store(work, (_VALUES, h, 0), u * load(integrand.deviation, (h, i)))
    for j in range(len(integrand.kinds)):
        part, exponent, _, _ = _cell(integrand, j, i, work)
        product, log_weight = _multiply(product, log_weight + exponent, part, j)
    return log_weight + log(product) + 0.5 * (DEGREES + 1) * log(tails)


@sampler_kernel
def _sample(
    integrand: Integrand,
    nets: np.ndarray,
    net_of: np.ndarray,
    work: np.ndarray,
    root: np.ndarray,
    values: np.ndarray,
    log_weights: np.ndarray,
) -> None:
    for i in range(0, len(net_of), WIDTH):
        _find_mode(integrand, i, work, root)
        for point in range(len(values)):
            for lane in range(WIDTH):
                for h in range(len(root)):
                    work[_STEP, h, lane] = nets[net_of[i + lane], point, integrand.dimensions[h]]
            store(log_weights, (point, i), _weigh(integrand, i, work, root))
            for h in range(len(root)):
                store(values, (point, h, i), load(work, (_VALUES, h, 0)))
