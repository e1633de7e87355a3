"""Terms that are learned sums of many covariates: reduced-rank regression."""

import numpy as np

from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.products import combine, row_add, row_set
from jsdm.sampler.arrays import Cells, Regression, Scratch
from jsdm.sampler.gibbs.surfaces import draw_in_turn
from jsdm.sampler.gibbs.unit_factors import add_to_residuals, row_likelihood
from jsdm.sampler.state import State

_PULL, _WEIGHT, _FALL = range(3)  # Scratch rows.


@sampler_kernel
def _draw_gradients(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    components: np.ndarray,
    weights: np.ndarray,
    prior: np.ndarray,
    scratch: Scratch,
) -> None:
    pull, weight, fall = scratch.rows[_PULL], scratch.rows[_WEIGHT], scratch.rows[_FALL]
    for k in range(len(weights)):
        d = regression.bounds[0] - len(weights) + k
        row_likelihood(cells, regression, d, pull, weight)
        draw_in_turn(stream, components, weights[k], prior, pull, weight)
        row_set(fall, 1.0, regression.design[d])
        combine(components, len(components), weights[k], 0, len(fall), regression.design[d])
        row_add(fall, -1.0, regression.design[d])
        add_to_residuals(cells, regression, d, fall)


def update_gradients(state: State) -> None:
    """Draw each gradient's weights on the covariates' principal components, which are orthogonal.

    The cells must hold residuals.
    """
    count = len(state.components)
    arrays = (state.components, state.gradient_weights, np.full(count, float(count)))
    state.call(_draw_gradients, state.stream, state.cells, state.regression, *arrays, state.scratch)
