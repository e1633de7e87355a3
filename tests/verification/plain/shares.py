"""The plain trade of a loading against noise, with one row factor integrated out."""

from functools import partial

import numpy as np

from jsdm.numerics.cell_kinds import GAUSSIAN, LOGNORMAL
from jsdm.sampler.mixing import shares as tuning
from tests.verification.plain.calculus import Gaussian, metropolis
from tests.verification.plain.cells import rescale
from tests.verification.plain.density import LOGISTIC


def shares(model, s, stream, level):
    for h in s.columns(level):
        if s.range_index[h]:
            continue
        at = (h, model.units[level])
        for j in np.flatnonzero(s.on[h] & ~np.isin(model.kind, LOGISTIC)):
            s = _move_member(model, s, stream, at, j)
        s = s.put(at, factors=_factor(model, s, at).draw(stream.normals(model.n)))
    return s


def _factor(model, s, at):
    return Gaussian.of(lambda x: model.log_joint(s.put(at, factors=x)), model.n)


def _move_member(model, s, stream, at, j):
    h, gaussian = at[0], model.kind[j] in (GAUSSIAN, LOGNORMAL)
    others = _factor(model, s.put((h, j), loadings=0.0), at)
    usual = np.average(1 / others.precision.diagonal(), weights=s.weight[j])

    def whole(s):
        return 1 / s.precision[j] + usual * s.loadings[h, j] ** 2

    def move(s, change):
        loading = s.loadings[h, j] + change
        if gaussian:
            s = s.put(j, precision=1 / (whole(s) - usual * loading**2))
        else:
            s = rescale(model, s, np.sqrt((1 + usual * loading**2) / whole(s)), j)
        return s.put((h, j), loadings=loading)

    def density(s):
        return _factor(model, s, at).log_mass if s.precision[j] > 0 else -np.inf

    information = s.weight[j] @ others.mean**2 / (whole(s) if gaussian else 1)
    step = 2 / np.sqrt(information + 1 / model.by_factor(s, model.variance)[h, j])
    for _ in range(tuning._STEPS):
        name = "share of noise" if gaussian else "share with a scale"
        s = metropolis(stream, name, density, partial(move, change=step * stream.normal()), s)
    return s
