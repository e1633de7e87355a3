"""The curvature that a species' moves lean on. It must not depend on the species' present point.

What a cell says depends on its predictor, and in space or with strong factors that is mostly the
factors' doing. Factors turn and trade places, but a cell's predictor stays near the same value. So
warm-up learns one `typical` number for each cell: a presence's or a cover's information, or a
count's predictor.
"""

import numpy as np

from jsdm.numerics.cell_kinds import BINOMIAL, COVER, GAUSSIAN, LOGNORMAL, PROBIT, RANKED, TRUNCATED
from jsdm.numerics.cell_likelihoods import probit_cell
from jsdm.numerics.compiler.elementwise import Value, elementwise, exp, where
from jsdm.numerics.compiler.kernels import inner
from jsdm.numerics.compiler.lanes import WIDTH, lanes, load, round_up, store
from jsdm.numerics.linear import fill
from jsdm.numerics.products import weighted_gram
from jsdm.sampler.mixing.collapsed.density import PRECISION, Target, mean_at


@elementwise
def _censored_information(excess: Value, sign: Value, value: Value) -> Value:
    slope = probit_cell.formula(excess, sign)[2]
    return where(abs(sign) > 0, abs(slope * (slope + excess)), where(value > 0, 1, 0))


@elementwise
def _log_rate_information(rate: Value, y: Value, precision: Value) -> Value:
    return where(precision > 0, precision, 0.5 * (y + rate / (1 + rate)))


@inner
def learn_typical(target: Target, point: np.ndarray, rate: float, typical: np.ndarray) -> None:
    """Move a species' typical numbers towards those at this point."""
    row = target.row
    mean_at(target, point, target.size)
    for i in range(0, len(row) if target.kind in (PROBIT, COVER) else 0, WIDTH):
        y = load(target.y, i) if target.kind == COVER else lanes(0.0)
        excess = load(row, i) - target.parameter * y
        store(row, i, _censored_information(excess, load(target.sign, i), y))
    for i in range(len(row)):
        typical[i] += rate * (row[i] - typical[i])


@inner
def fill_metric(target: Target, typical: np.ndarray, out: np.ndarray) -> None:
    """The typical information, plus the prior's precision."""
    row, size = target.row, target.size
    for i in range(0, len(row), WIDTH):
        weight, sign, y = load(typical, i), load(target.sign, i), load(target.y, i)
        if target.kind in (GAUSSIAN, RANKED):
            weight = lanes(1 / target.parameter)
        elif target.kind not in (PROBIT, COVER):
            odds, second = exp(sign * (weight + load(target.offset, i))), load(target.second, i)
            if target.kind == LOGNORMAL:
                weight = _log_rate_information(odds, y, second)
            elif target.kind == BINOMIAL:
                share = 0.5 * (odds / (1 + odds) + (y + 0.5) / (y + second + 1))
                weight = (y + second) * share * (1 - share)
            else:
                count = 0.5 * (
                    y - (sign if target.kind == TRUNCATED else lanes(0.0)) + odds * second
                )
                weight = 1 / (1 / count + 1 / second)
            weight *= sign
        store(row, i, weight)
    weighted_gram(target.design, size, row, out)
    for a in range(size):
        fill(out[a][size:], 0.0, round_up(size) - size)
        for b in range(0, size, WIDTH):
            store(out, (a, b), load(out, (a, b)) + target.weight * load(target.prior, (a, b)))
        out[a, a] += target.work[PRECISION, a]
