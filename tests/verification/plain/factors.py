"""Plain updates of the factors, their ranges and their alignment."""

from functools import partial

import numpy as np

from jsdm.numerics.cell_kinds import BINOMIAL, COUNT, COVER, PROBIT, TRUNCATED
from jsdm.sampler.gibbs import realign
from jsdm.sampler.gibbs import unit_factors as tuning
from jsdm.sampler.gibbs.hierarchy import RELAXATION
from tests.verification.plain.calculus import Gamma, Gaussian, metropolis, orbit, slide


def row_factors(model, s, stream):
    """Without a stream, they are set to their conditional means."""
    own = model.row_columns(s)
    shape = (len(own), model.n)
    noise = stream.normals(np.prod(shape)).reshape(shape) if stream else np.zeros(shape)
    for i in range(model.n if len(own) else 0):
        s = slide(
            model.log_joint, partial(_add, at=(own, model.units[s.level[own], i])), s, noise[:, i]
        )
    return s


def _add(s, t, at):
    return s.add(at, factors=t)


def unit_factors(model, s, stream, level):
    roots, m = model.roots[level], len(model.first_rows[level])
    for h in s.columns(level):
        for u, noise in enumerate(stream.normals(m)):
            s = slide(model.log_joint, partial(_add, at=([h], u)), s, [noise], RELAXATION)
        for members in model.clusters[level] if s.range_index[h] else ():
            move = partial(_add, at=(h, members))
            s = slide(model.log_joint, move, s, stream.normals(1), RELAXATION)
        if len(roots) > 1 and stream.uniform() < tuning._RANGE_CHANCE:
            s = _move_range(model, s, stream, h, roots)
        elif s.range_index[h]:
            s = _elliptical_slice(model, s, stream, h, roots[s.range_index[h]])
    return s


def _other_range(stream, old, level):
    count, stride = len(level.ranges), 2 if level.time_ranges is None else 3
    if stream.uniform() < 0.25:
        return stream.below(count)
    new = old + (1, stride)[stream.below(2)] * (1 if stream.uniform() < 0.5 else -1)
    return new if 0 <= new < count else old


def _move_range(model, s, stream, h, roots):
    """Hold each unit's standard score, given the earlier units and its own rows."""
    at = (h, slice(len(roots[0])))
    data = Gaussian.of(lambda x: model.log_likelihood(s.put(at, factors=x)), len(roots[0]))

    def scores(index):
        """They are a matrix times the values, less a vector."""
        rows = roots[index].diagonal()[:, None] * roots[index] + np.diag(data.precision.diagonal())
        return rows / np.sqrt(rows.diagonal())[:, None], data.slope / np.sqrt(rows.diagonal())

    def move(s, new):
        (matrix, vector), (new_matrix, new_vector) = scores(s.range_index[h]), scores(new)
        values = np.linalg.solve(new_matrix, matrix @ s.factors[at] - vector + new_vector)
        return s.put(h, range_index=new).put(at, factors=values)

    new = _other_range(stream, s.range_index[h], model.levels[s.level[h]])
    name = "range given scores" if new != s.range_index[h] else "same range"
    return metropolis(stream, name, model.log_joint, partial(move, new=new), s)


def _elliptical_slice(model, s, stream, h, root):
    at, other = (h, slice(len(root))), np.linalg.solve(root, stream.normals(len(root)))
    u, angle = stream.uniform(), 2 * np.pi * stream.uniform()
    low, high = angle - 2 * np.pi, angle
    while True:
        new = s.put(at, factors=np.cos(angle) * s.factors[at] + np.sin(angle) * other)
        ratio = model.log_likelihood(new) - model.log_likelihood(s)
        if stream.accept("slice", ratio, u, traced=False):
            return new
        low, high = (angle, high) if angle < 0 else (low, angle)
        angle = low + (high - low) * stream.uniform()


def direct_factors(model, s, stream, level):
    for h in s.columns(level):
        by_row = s.loadings[h] ** 2 @ [_information(model, s, j) for j in range(model.p)]
        prior = (model.roots[level][s.range_index[h]] ** 2).sum(axis=0)
        information = np.bincount(model.units[level], model.by[level] ** 2 * by_row) + prior
        for u, step in enumerate(2.2 * stream.normals(len(prior)) / np.sqrt(information)):
            s = metropolis(
                stream, "direct factor", model.log_joint, partial(_add, t=step, at=(h, u)), s
            )
    return s


def _information(model, s, j):
    """It sets the size of a step, and so must be free of the factors."""
    kind, y, rough = model.kind[j], model.y[j], s.precision[j]
    if kind in (PROBIT, COVER):
        return np.full(model.n, 0.4)
    if kind == BINOMIAL:
        rough = 1 / (1 / (y + 0.2) + 1 / (model.problem.trials - y + 0.2))
    elif kind in (COUNT, TRUNCATED):
        rough = 1 / (1 / (y - (kind == TRUNCATED) + 0.2) + 1 / s.size[j])
    return np.where(model.seen[j], rough, 0)


def alignment(model, s, stream, level):
    unit, tau, c = model.units[level], model.problem.tau, model.problem.common_terms
    rows = model.by[level] * (unit == np.arange(unit.max() + 1)[:, None])
    terms = rows @ model.problem.w[:, :c] / np.maximum((rows**2).sum(axis=1), 1)[:, None]
    sis, ranges = model.levels[level].prior == "SIS", len(model.roots[level])
    for h in s.columns(level):
        if tau or s.on[h].any():
            move = partial(_shift, h=h, terms=terms, tau=tau)
            s = slide(model.log_joint, move, s, stream.normals(c))
        rescale = partial(_rescale, h=h, sis=sis)
        for _ in range(realign._RANGE_STEPS if ranges > 1 else 0):
            new = s.put(h, range_index=_other_range(stream, s.range_index[h], model.levels[level]))
            if sis:
                masses = [_squared_scale(model, rescale, point).log_mass for point in (new, s)]
                name, ratio = "range with its scale", masses[0] - masses[1]
            else:
                name, ratio = "range given values", model.log_joint(new) - model.log_joint(s)
            same = new.range_index[h] == s.range_index[h]
            s = new if stream.accept("same range" if same else name, ratio) else s
        if sis:
            s = rescale(s, np.sqrt(_squared_scale(model, rescale, s).draw(stream)))
            continue
        step = 1.7 / np.sqrt(len(terms) + model.c * (tau > 0) + s.on[h].sum())
        for _ in range(4):
            move = partial(rescale, g=np.exp(step * stream.normal()))
            s = metropolis(stream, "scale given variances", model.log_joint, move, s)
    return s


def _shift(s, a, h, terms, tau):
    s = s.add((h, slice(len(terms))), factors=terms @ a)
    a = np.pad(a, (0, s.coef.shape[1] - len(a)))
    s = s.add(..., coef=-np.outer(s.loadings[h], a))
    return s.add(h, shift=-a) if tau else s


def _rescale(s, g, h, sis):
    return s.times(h, factors=g, shift=g, loadings=1 / g, theta=g**-2 if sis else 1)


def _squared_scale(model, rescale, s):
    return Gamma.of(orbit(model.log_joint, lambda s, square: rescale(s, np.sqrt(square)), s))
