"""Plain moves of whole columns with their loadings integrated out: pairs, births and deaths."""

from functools import partial
from itertools import product
from math import ceil

import numpy as np
from scipy.special import logsumexp

from jsdm.sampler.gibbs import births as birth_tuning
from jsdm.sampler.mixing import pairs as pair_tuning
from tests.verification.plain.calculus import Gaussian, log_jacobian
from tests.verification.plain.density import log_normal
from tests.verification.plain.scales import propose_beta
from tests.verification.plain.species import rotation


def _load(model, s, columns, j, values, on):
    """Set some of a species' loadings. Its coefficients follow, but for a pair's with no tree."""
    carried = len(columns) == 1 or model.problem.kinship is not None
    change = carried * (values - s.loadings[columns, j]) @ s.shift[columns]
    return s.add(j, coef=change).put((columns, j), loadings=values, on=on)


def _emptied(model, s, columns):
    """The columns' loadings are 0 but count as on, which every prior allows."""
    for j in range(model.p):
        s = _load(model, s, columns, j, 0.0, True)
    return s


def _patterns(model, s, columns, j):
    """Each pattern of species j's loadings on `_emptied` columns, with their density under it."""
    size, found = len(columns), []
    whole = Gaussian.of(lambda x: model.log_joint(_load(model, s, columns, j, x, True)), size)
    for pattern in product((False, True), repeat=size):
        on = np.array(pattern[::-1])
        part = whole.given(on, np.zeros(size))
        constant = model.log_joint(s.put((columns, j), on=on))
        found.append((on, Gaussian(constant, part.slope, part.precision)))
    return found


def _marginal(model, columns, s):
    """The log density with the loadings of `_emptied` columns integrated out, by species."""
    masses = [
        [part.log_mass for _, part in _patterns(model, s, columns, j)] for j in range(model.p)
    ]
    return logsumexp(masses, axis=1).sum() - (model.p - 1) * model.log_joint(s)


def pairs(model, s, stream, level):
    own, unit, rows = s.columns(level), model.units[level], model.first_rows[level]
    coarser = np.array([(other[rows][unit] == other).all() for other in model.units])
    coarser &= (model.by == model.by[level]).all(axis=1)
    for _ in range(ceil(pair_tuning._TRIES * len(own))):
        h = own[stream.below(len(own))]
        partners = [k for k in np.flatnonzero(coarser[s.level]) if k != h]
        if not partners:
            break
        pair = [h, partners[stream.below(len(partners))]]
        s = _move_pair(model, _emptied(model, s, pair), stream, pair)
        noise, empty = stream.normals(2 * model.p).reshape(2, model.p), s
        for j in range(model.p):
            patterns, values = _patterns(model, empty, pair, j), np.zeros(2)
            on, part = patterns[stream.choose([part.log_mass for _, part in patterns])]
            values[on] = part.draw(noise[on, j])
            s = _load(model, s, pair, j, values, on)
    return s


def _move_pair(model, s, stream, pair):
    density = partial(_marginal, model, pair)
    current = density(s)
    for propose in (_rotate, _shear, _move_beta, _trade):
        if (proposal := propose(model, s, stream, pair)) is not None:
            name, new, correction = proposal
            proposed = density(new)
            if stream.accept(name, proposed - current + correction):
                s, current = new, proposed
    return s


def _in_units(model, s, pair):
    """Both factors, in the units of the first."""
    return (model.by_row(s) / model.by[s.level])[pair][:, model.first_rows[s.level[pair[0]]]]


def _mix(model, s, pair, by):
    """Replace the first len(by) factors of the pair, and their shifts, by mixtures of both."""
    values, changed = by @ _in_units(model, s, pair), pair[: len(by)]
    s = s.put((changed, slice(values.shape[1])), factors=values)
    return s.put(changed, shift=by @ s.shift[pair])


def _prior_square(model, s, pair, k):
    """The pair's inner products under the prior of factor k, with those of their shifts."""
    white = model.roots[s.level[k]][s.range_index[k]] @ _in_units(model, s, pair).T
    shift = s.shift[pair] / (model.problem.tau or 1)
    return white.T @ white + shift @ shift.T


def _rotate(model, s, stream, pair):
    if s.level[pair[0]] != s.level[pair[1]]:
        return None

    def reach(s):
        gap = np.subtract(*(_prior_square(model, s, pair, k) for k in pair))
        return min(np.pi, 6 / (1e-9 + np.ptp(np.linalg.eigvalsh(gap)) ** 2) ** 0.25)

    angle = reach(s) * (stream.uniform() - 0.5) * (1 if stream.uniform() < 0.4 else 0.3)
    move = partial(_mix, model, pair=pair, by=rotation(angle))
    assert np.isclose(reach(move(s)), reach(s)), "The proposal is not symmetric."
    name = "rotation" if np.ptp(s.range_index[pair]) == 0 else "rotation of two ranges"
    return name, move(s), log_jacobian(move, s)


def _shear(model, s, stream, pair):
    step = 0.2 + 0.8 * stream.uniform()

    def law(s):
        square = _prior_square(model, s, pair, pair[0])
        return (np.sqrt(1 - step**2) - 1) * square[0, 1] / square[1, 1], step**2 / square[1, 1]

    mean, variance = law(s)
    t = mean + np.sqrt(variance) * stream.normal()
    move = partial(_mix, model, pair=pair, by=np.array([[1, t]]))
    proposal = log_normal(-t, *law(move(s))) - log_normal(t, mean, variance)
    name = "shear" if np.ptp(s.level[pair]) == 0 else "shear across levels"
    return name, move(s), proposal + log_jacobian(move, s)


def _move_beta(model, s, stream, pair):
    if model.levels[s.level[pair[0]]].prior != "SIS":
        return None
    return "pair's beta", *propose_beta(model, s, stream, pair[0], np.exp(-2.5 * stream.uniform()))


def _trade(model, s, stream, pair):
    if model.levels[s.level[h := pair[0]]].prior != "SIS":
        return None
    denser, larger = np.exp(-2.5 * stream.uniform()) * stream.normals(2)

    def move(s):
        return s.add((h, 0), beta=3 * denser).times(h, theta=np.exp(larger - denser))

    return "density for variance", move(s), log_jacobian(move, s)


def new_column(model, s, stream, level):
    """Append an SIS column with theta, beta and a shift from the prior, and all else 0."""
    theta = s.slab[level] / stream.gamma(model.levels[level].settings["a_theta"])
    beta = model.sigma_beta(level) * stream.normals(s.beta.shape[1])
    drawn = {"theta": theta, "beta": beta, "shift": model.problem.tau * stream.normals(model.c)}
    by_species = {"loadings": np.zeros(model.p), "on": [True] * model.p, "local": [1.0] * model.p}
    unused = {"stick": 1.0, "active": True, "place": -1}
    factor = {"level": level, "factors": np.zeros(model.n), "range_index": 0}
    return s.append(**drawn, **by_species, **factor, **unused)


def placed(s, stream):
    """Move the last column to a random place in its level."""
    last = len(s.level) - 1
    place = (s.level < s.level[last]).sum() + stream.below(len(s.columns(s.level[last])))
    return s.reorder(np.insert(np.arange(last), place, last))


def without(s, h):
    return s.reorder(np.arange(len(s.level)) != h)


def births(model, s, stream, level):
    for _ in range(birth_tuning._TRIES):
        own = s.columns(level)
        if stream.uniform() < 0.5:
            s = (
                _birth(model, s, stream, level)
                if len(own) < model.levels[level].most_factors
                else s
            )
        elif len(own):
            h = own[stream.below(len(own))]
            empty = _emptied(model, s, [h])
            s = without(empty, h) if stream.accept("death", -_birth_ratio(model, empty, h)) else s
    return s


def _birth(model, s, stream, level):
    empty, h = new_column(model, s, stream, level), len(s.level)
    index = stream.choose(np.log(model.levels[level].range_prior))
    root = model.roots[level][index]
    values = np.linalg.solve(root, stream.normals(len(root)))
    empty = empty.put(h, range_index=index).put((h, slice(len(root))), factors=values)
    if not stream.accept("birth", _birth_ratio(model, empty, h)):
        return s
    s = empty
    for j in range(model.p):
        (_, off), (_, on) = _patterns(model, empty, [h], j)
        loads = stream.choose([on.log_mass, off.log_mass]) == 0
        s = _load(model, s, [h], j, on.draw(stream.normals(1)) if loads else 0.0, loads)
    return placed(s, stream)


def _birth_ratio(model, s, h):
    """A birth chooses among K + 1 places, and its death among K + 1 columns, so those cancel."""
    proposal = model.log_sis_prior(s, s.level[h], h) + model.log_shift_prior(s, h)
    proposal += model.log_factor_prior(s, h)
    return _marginal(model, [h], s) - model.log_joint(without(s, h)) - proposal
