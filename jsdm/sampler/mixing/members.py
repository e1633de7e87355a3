"""What one species adds to the weight of a small column that is born or dies.

Without the column, member j's standardised residual e is N(0, 1). With it, e = k eta + sqrt(1 -
k^2) noise, which is N(0, 1) again: a probit or ranked species is rescaled by s = sqrt(1 +
loading^2), and a Gaussian one gives up some of its noise. The members join one by one. Given the
earlier ones eta is N(f, M), which gives the next one's likelihood with its latent values integrated
out, and a good proposal for its loading. The product of these likelihood ratios decides the move,
and its reverse.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.cell_kinds import GAUSSIAN, PROBIT
from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.elementwise import log
from jsdm.numerics.compiler.kernels import inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, total
from jsdm.numerics.products import combine, row_add, row_set
from jsdm.numerics.random import normal
from jsdm.sampler.arrays import (
    Cells,
    Regression,
    Scratch,
    column_count,
)
from jsdm.sampler.gibbs.latent import redraw_probit
from jsdm.sampler.mixing.collapsed.density import probit_cell

MEAN, F = range(2)  # Scratch rows. The members' residuals are kept in the factor rows.


@dataclass(frozen=True, eq=False)
class Move(ArrayGroup):
    """What a birth or death needs besides the state."""

    members: np.ndarray  #: room for the largest column that is tried
    tau: float
    noise_shape: float
    noise_rate: float
    level: int


@inner
def list_members(regression: Regression, d: int, start: int, members: np.ndarray) -> int:
    """How many species load on a column, listed round from `start`; 0 if they are too many."""
    count, p = 0, len(regression.effects)
    for step in range(p):
        j = start + step - (p if start + step >= p else 0)
        if regression.effects[j, d] != 0:
            if count == len(members):
                return 0
            members[count] = j
            count += 1
    return count


@inner
def stretch_of(cells: Cells, j: int, loading: float) -> float:
    return 1.0 if cells.kind[j] == GAUSSIAN else math.sqrt(1 + loading * loading)


@inner
def _fit(
    cells: Cells, j: int, e: np.ndarray, k: float, variance: float, rows: np.ndarray
) -> tuple[float, float, float]:
    """The log-likelihood when e is N(k f, variance); and at k = 0, its slope and curvature."""
    summed = slope = curvature = lanes(0.0)
    scale, product = 1 / math.sqrt(variance), lanes(1.0)
    for i in range(0, len(e), WIDTH):
        f = load(rows, (F, i))
        if cells.kind[j] == PROBIT:
            mean = scale * (load(rows, (MEAN, i)) + k * f)
            part, exponent, score = probit_cell(mean, load(cells.sign, (j, i)))
            product, summed = product * part, summed + exponent
            if (i + WIDTH) % (32 * WIDTH) == 0 or i + WIDTH == len(e):
                product, summed = lanes(1.0), summed + log(product)
            curvature += score * (score + mean) * f * f
        else:
            score = scale * (load(e, i) - k * f)
            summed -= 0.5 * score * score
            curvature += f * f
        slope += score * f
    constant = 0.0 if cells.kind[j] == PROBIT else cells.n * math.log(scale)
    return total(summed) + constant, total(slope), max(total(curvature), 0.0)


@inner
def join(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    scratch: Scratch,
    move: Move,
    d: int,
    place: int,
    spread: float,
    birth: bool,
) -> tuple[float, float]:
    """One member's log-weight, and M after it. In a birth, its loading and residuals are drawn."""
    j, rows, e = move.members[place], scratch.rows, scratch.factor_rows[place]
    effects, theta, gaussian = (
        regression.effects[j],
        regression.variance[j, d],
        cells.kind[j] == GAUSSIAN,
    )
    loading = 0.0 if birth else effects[d]
    whole = 1 / cells.precision[j] + loading * loading
    row_set(e, 1 / math.sqrt(whole), cells.z[j])
    combine(regression.design, column_count(regression), effects, 0, len(e), rows[MEAN])
    if not birth:
        row_add(e, loading / math.sqrt(whole), regression.design[d])
        row_add(rows[MEAN], -loading, regression.design[d])
        row_set(rows[MEAN], 1 / math.sqrt(whole), rows[MEAN])
    without, slope, curvature = _fit(cells, j, e, 0.0, 1.0, rows) if place else (0.0, 0.0, 0.0)
    rate = 1 / math.sqrt(whole) if gaussian else 0.8  # Roughly k over the loading.
    v = 1 / (1 / theta + rate * rate * curvature)
    if birth:
        loading = effects[d] = v * rate * slope + math.sqrt(v) * normal(stream)
    weight = 0.5 * (
        math.log(v / theta) - loading**2 / theta + (loading - v * rate * slope) ** 2 / v
    )

    s = stretch_of(cells, j, loading)
    k = loading / (math.sqrt(whole) if gaussian else s)
    noise = 1 - k * k
    if not noise > 0:
        return -math.inf, spread
    if gaussian:
        weight -= (move.noise_shape + 1) * math.log(noise) + move.noise_rate * (
            1 / noise - 1
        ) / whole
    free, squares = regression.bounds[0], 0.0
    for other in range(free, column_count(regression)):
        if other != d and effects[other] != 0:
            free, squares = free + 1, squares + effects[other] ** 2 / regression.variance[j, other]
    weight += free * math.log(s) - 0.5 * (s * s - 1) * squares / (1.0 if birth else s * s)

    variance = noise + k * k * spread
    if place:
        weight += _fit(cells, j, e, k, variance, rows)[0] - without
        if birth and cells.kind[j] == PROBIT:
            row_set(e, 1 / math.sqrt(variance), rows[MEAN])
            row_add(e, k / math.sqrt(variance), rows[F])
            redraw_probit(stream, cells, j, e)
            row_set(e, math.sqrt(variance), e)
            row_add(e, -1.0, rows[MEAN])
    row_set(rows[F], noise / variance, rows[F])
    row_add(rows[F], k * spread / variance, e)
    return weight, spread * noise / variance
