"""The top of a COVER column: the latent value at which cover is full."""

import math

import numpy as np

from jsdm.numerics.cell_kinds import COVER
from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.random import normal_between, uniform
from jsdm.sampler.arrays import Cells, Regression, Scratch, predictor
from jsdm.sampler.gibbs.species import draw_scale
from jsdm.sampler.state import State

_MEAN = 0  # A scratch row.


@sampler_kernel
def _draw_tops(stream: np.ndarray, cells: Cells, regression: Regression, scratch: Scratch) -> None:
    mean = scratch.rows[_MEAN]
    for j in range(len(cells.z)):
        if cells.kind[j] != COVER:
            continue
        predictor(cells, regression, j, mean)
        power, square, linear = 1, 2 * cells.cover_rate, 0.0
        for i in range(cells.n):
            y = cells.y[j, i]
            square += y * y
            if cells.sign[j, i] > 0:
                noise = normal_between(uniform(stream), cells.size[j] - mean[i], math.inf)
                linear += cells.size[j] - noise
            elif y > 0:
                power, linear = power + 1, linear + y * mean[i]
        cells.size[j] = draw_scale(stream, power, square, linear)


def update_tops(state: State) -> None:
    """Draw each top, holding what full cells exceed it by. z must be drawn afresh after this."""
    state.call(_draw_tops, state.stream, state.cells, state.regression, state.scratch)
