"""Plain births and deaths of small columns, with their factor and shift integrated out.

Both are worked out from the `bare` point: the one without the column's effect, in which the
column holds its members' loadings aside.
"""

from functools import partial

import numpy as np
from scipy.special import log_ndtr

from jsdm.numerics.cell_kinds import GAUSSIAN, LOGNORMAL, PROBIT
from jsdm.sampler.mixing import small_columns as tuning
from tests.verification.plain.calculus import Gaussian, log_jacobian
from tests.verification.plain.cells import draw_censored, rescale
from tests.verification.plain.columns import new_column, placed, without
from tests.verification.plain.density import log_normal


def small_columns(model, s, stream, level):
    for _ in range(tuning._TRIES):
        small, h = [k for k in s.columns(level) if _is_small(s, k)], None
        for count, k in enumerate(small, 1):
            h = k if stream.below(count) == 0 else h
        if stream.uniform() < 0.5:
            if len(s.columns(level)) < model.levels[level].most_factors:
                s = _birth(model, s, stream, level, len(small) + 1)
        elif small:
            s = _death(model, s, stream, h, len(small))
    return s


def _is_small(s, h):
    return 0 < s.on[h].sum() <= tuning._MOST_MEMBERS and s.range_index[h] == 0


def _members(model, s, stream, h):
    order = np.roll(np.arange(model.p), -stream.below(model.p))
    return order[s.on[h, order]]


def _tilt(model, level):
    """The mean of a new column's beta."""
    sigma = model.sigma_beta(level)
    crowding = sigma * model.problem.sparsity_x.mean(axis=0)
    return -tuning._TILT * sigma * crowding / np.linalg.norm(crowding)


def _birth(model, s, stream, level, small):
    h = len(s.level)
    bare = new_column(model, s, stream, level).add(h, beta=_tilt(model, level)).put(h, shift=0.0)
    bare = bare.put(h, on=stream.uniforms(model.p) < model.chance(bare, level)[-1])
    members = _members(model, bare, stream, h)
    if not _is_small(bare, h):
        return s
    ratio, grown, rest = _birth_ratio(model, bare, h, members, np.zeros(model.p), small, stream)
    if not stream.accept(_name("birth", members), ratio):
        return s
    noise = stream.normals(model.n + model.c)
    return placed(_complete(model, grown, h, rest.draw(noise[: len(rest.slope)])), stream)


def _death(model, s, stream, h, small):
    members, loadings = _members(model, s, stream, h), s.loadings[h]
    bare = _make_room(model, s.put(h, loadings=0.0, factors=0.0, shift=0.0), loadings, sign=-1)
    ratio = _birth_ratio(model, bare, h, members, loadings, small)[0]
    if not stream.accept(_name("death", members), -ratio):
        return s
    s = without(bare, h)
    for j in _redrawn(model, members):
        s = draw_censored(model, s, j, model.predictor(s)[j], 1.0, stream.row(model.n))
    return s


def _name(move, members):
    return f"small {move} of {'one' if len(members) == 1 else 'several'}"


def _redrawn(model, members):
    """The members whose latent values are proposed, in a birth and in a death alike."""
    return [j for j in members[1:] if model.kind[j] == PROBIT]


def _make_room(model, s, loadings, sign=1):
    """Give each member the variance that its loading explains; or with sign -1, take it back."""
    for j in np.flatnonzero(loadings):
        if model.kind[j] in (GAUSSIAN, LOGNORMAL):
            s = s.put(j, precision=1 / (1 / s.precision[j] - sign * loadings[j] ** 2))
        else:
            s = rescale(model, s, (1 + loadings[j] ** 2) ** (sign / 2), j)
    return s


def _complete(model, s, h, rest):
    s = s.put((h, model.units[s.level[h]]), factors=rest[: model.n])
    return s.put(h, shift=rest[model.n :]) if model.problem.tau else s


def _birth_ratio(model, bare, h, members, loadings, small, stream=None):
    """The log ratio, the point with the column, and the density of its factor and shift."""
    bare, loadings, proposal = _join(model, bare, h, members, loadings.copy(), stream)
    grow = partial(_make_room, model, loadings=loadings)
    grown, level = grow(bare).put(h, loadings=loadings), bare.level[h]
    if (grown.precision < 0).any():
        return -np.inf, None, None
    size = model.n + model.c * (model.problem.tau > 0)
    rest = Gaussian.of(lambda x: model.log_joint(_complete(model, grown, h, x)), size)
    chance = model.by_factor(bare, model.chance)[h]
    proposal += np.log(np.where(bare.on[h], chance, 1 - chance)).sum()
    proposal += model.log_sis_prior(bare.add(h, beta=-_tilt(model, level)), level, h)
    before = model.log_joint(without(bare, h).put(_redrawn(model, members), z=np.nan))
    choices = np.log(len(bare.columns(level)) / small)
    return rest.log_mass - before + log_jacobian(grow, bare) + choices - proposal, grown, rest


def _join(model, s, h, members, loadings, stream):
    """The log density of proposing the loadings and latent values. With a stream they are drawn.

    Given the members so far, the factor is N(f, unknown) in each row.
    """
    f, unknown, proposal, means = np.zeros(model.n), 1.0, 0.0, model.predictor(s)
    for j in members:
        mean, whole = means[j], 1 / s.precision[j]
        gaussian, redrawn = model.kind[j] in (GAUSSIAN, LOGNORMAL), j in _redrawn(model, members)
        score, curvature = (model.values(s)[j] - mean) / np.sqrt(whole), 1.0
        if redrawn:
            side = np.nan_to_num(2 * model.y[j] - 1)
            score = side * np.exp(log_normal(mean, 0, 1) - log_ndtr(side * mean))
            curvature = score * (score + mean)
        rate = whole**-0.5 if gaussian else 0.8
        variance = 1 / (1 / s.theta[h] + rate**2 * (curvature * f) @ f)
        centre = variance * rate * score @ f
        if stream:
            loadings[j] = centre + np.sqrt(variance) * stream.normal()
        proposal += log_normal(loadings[j], centre, variance)
        k = loadings[j] / np.sqrt(whole if gaussian else 1 + loadings[j] ** 2)
        if abs(k) >= 1:
            continue
        variance = 1 - k**2 + k**2 * unknown
        if redrawn:
            law = (j, mean + k * f, variance)
            s = draw_censored(model, s, *law, stream.row(model.n)) if stream else s
            alone = model.log_cells(s.put(j, z=np.nan), *law)
            proposal += (model.log_cells(s, *law) - alone).sum()
        e = (model.values(s)[j] - mean) / np.sqrt(whole)
        f, unknown = f + k * unknown * (e - k * f) / variance, unknown * (1 - k**2) / variance
    return s, loadings, proposal
