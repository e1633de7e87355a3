"""Plain updates of the species' effects given the factors, and of the hierarchy above them."""

from functools import partial

import numpy as np
from scipy.stats import truncnorm

from jsdm.numerics.cell_kinds import COVER, GAUSSIAN, LOGNORMAL, PROBIT, RANKED
from jsdm.sampler.gibbs.hierarchy import RELAXATION
from jsdm.sampler.mixing import interweave as tuning
from tests.verification.plain.calculus import Gamma, Gaussian, coefficients, metropolis, slide
from tests.verification.plain.cells import draw_scale
from tests.verification.plain.density import symmetric


def effects_of(s, j):
    """A species' coefficients and then its loadings, and which of them are not held at 0."""
    return np.append(s.coef[j] * s.kept[j], s.loadings[:, j]), np.append(s.kept[j], s.on[:, j])


def with_effects(s, j, effects, free):
    """A coefficient that is left out keeps its value in the prior, less its effect."""
    c = s.coef.shape[1]
    return s.put(j, coef=effects[:c] + s.coef[j] * ~s.kept[j]).put(
        (slice(None), j), loadings=effects[c:], on=free[c:]
    )


def in_effects(density, s, j):
    """A Gaussian density as a function of species j's effects, with all its loadings on."""
    free = np.ones(len(effects_of(s, j)[0]), bool)
    return Gaussian.of(lambda x: density(with_effects(s, j, x, free)), len(free))


def species(model, s, stream):
    for j, kind in enumerate(model.kind):
        if kind in (GAUSSIAN, LOGNORMAL):
            s = draw_gamma(model, s, stream, "precision", j)
        elif kind in (PROBIT, RANKED, COVER):
            s = draw_scale(model, s, stream, j)
        s = _draw_effects(model, s, stream, j)
    return s


def draw_gamma(model, s, stream, name, index):
    """One entry from its conditional, which must be a gamma."""
    conditional = Gamma.of(lambda x: model.log_joint(s.put(index, **{name: x})))
    return s.put(index, **{name: conditional.draw(stream)})


def _draw_effects(model, s, stream, j):
    c, whole, (x, free) = model.c, in_effects(model.log_joint, s, j), effects_of(s, j)
    place, chances = np.arange(len(x)), model.by_factor(s, model.chance)[:, j]
    for d in c + np.flatnonzero(chances < 1):
        on, off = (whole.given(part, 0 * x) for part in (free | (place == d), free & (place != d)))
        both = (with_effects(s, j, 0 * x, state) for state in (place >= 0, place != d))
        log_odds = on.log_mass - off.log_mass + np.subtract(*map(model.log_prior, both))
        free[d] = stream.accept("pattern", -np.logaddexp(0, -log_odds), traced=False)
    x, used = 0 * x, free[free | (place < c)]
    x[free] = whole.given(free, x).draw(stream.normals(len(used))[used])
    return with_effects(s, j, x, free)


def _move_means(model, s, stream, axes, carry):
    """Draw b and A along each axis of the terms. The coefficients stay, or are carried along."""
    q = s.trait_effect.shape[1]

    def move(s, t, axis):
        new = s.add(..., trait_effect=np.outer(axis, t[:q]))
        if model.problem.tau:
            new = new.add(..., shift=np.outer(t[q:], axis))
        return new.add(..., coef=model.deviations(s) - model.deviations(new)) if carry else new

    for axis in axes:
        noise = stream.normals(q + len(s.level) * (model.problem.tau > 0))
        s = slide(model.log_joint, partial(move, axis=axis), s, noise, RELAXATION)
    return s


def interweaving(model, s, stream):
    w, c = model.problem.w, model.c
    axes = np.linalg.eigh(w.T @ w)[1].T
    s = _move_means(model, s, stream, axes, carry=True)
    weight = s.precision[:, None] * s.weight
    for group, own in enumerate(model.groups if model.problem.learn_covariance else ()):
        for a, b in np.ndindex(c, c):
            move = partial(_deform, model, group=group, direction=np.outer(axes[a], axes[b]))
            if a != b:
                s = slide(model.log_joint, move, s, stream.normals(1), RELAXATION)
                continue
            step = 2 / np.sqrt(2 * (c + 1) + 0.25 * weight[own].sum(axis=0) @ (w @ axes[a]) ** 2)
            for _ in range(tuning._STRETCHES):
                stretch = partial(move, t=np.expm1(step * stream.normal()))
                s = metropolis(stream, "stretch", model.log_joint, stretch, s)
    return s


def _deform(model, s, t, group, direction):
    """Multiply a group's deviations by I + t direction, and change V to match."""
    own, back = model.groups[group], np.linalg.inv(np.eye(model.c) + t * direction)
    precision = back.T @ symmetric(s.coef_precision[group]) @ back
    s = s.add(own, coef=t * model.deviations(s)[own] @ direction.T)
    return s.put(group, coef_precision=np.tril(precision))


def skew(model, s, stream):
    for j, group in enumerate(model.problem.group):
        law = Gaussian.of(partial(_with_score, model, s, (group, j)), 1)
        centre, deviation = law.mean[0], law.precision[0, 0] ** -0.5
        score = truncnorm.ppf(
            stream.uniform(), (-1 - centre) / deviation, np.inf, centre, deviation
        )
        s = s.put((group, j), scores=score)
    return s


def _with_score(model, s, at, score):
    return model.log_joint(s.put(at, scores=score[0]))


def hierarchy(model, s, stream):
    axes = _jacobi_axes(symmetric(s.coef_precision.sum(axis=0)))
    s = _move_means(model, s, stream, axes, carry=False)
    for group in range(len(model.groups) * model.problem.learn_covariance):
        s = _draw_precision(model, s, stream, group)
    for group in range(len(model.groups) * (model.problem.kinship is not None)):
        choices = [s.put(group, signal=k) for k in range(len(model.problem.signals))]
        s = choices[stream.choose([*map(model.log_joint, choices)])]
    return s


def _jacobi_axes(matrix):
    """Eigenvectors as rows, in the order and with the signs that Jacobi's rotations give."""
    axes = np.eye(len(matrix))
    for i, k in [*zip(*np.tril_indices(len(matrix), -1), strict=True)] * 8:
        now = axes @ matrix @ axes.T
        if now[i, k] ** 2 > 1e-24 * now[i, i] * now[k, k]:
            angle = np.arctan(2 * now[i, k] / (now[k, k] - now[i, i])) / 2
            axes[[k, i]] = rotation(angle) @ axes[[k, i]]
    return axes


def rotation(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


def _draw_precision(model, s, stream, group):
    """Read a Wishart's freedom and scatter off the density, and draw by Bartlett's method."""
    c, lower = model.c, np.tril_indices(model.c)
    roots = np.random.default_rng(0).normal(size=(len(lower[0]) + 3, c, c + 2))
    _, power, *entries = coefficients(
        lambda precision: model.log_joint(s.put(group, coef_precision=np.tril(precision))),
        lambda precision: [np.linalg.slogdet(precision)[1] / 2, *-precision[lower]],
        [root @ root.T for root in roots],
    )
    scatter, bartlett = np.zeros((2, c, c))
    scatter[lower] = entries
    for k in range(c):
        bartlett[k + 1 :, k] = stream.normals(c - 1 - k)
        bartlett[k, k] = np.sqrt(2 * stream.gamma((power + c + 1 - k) / 2))
    root = np.linalg.solve(np.linalg.cholesky(scatter + scatter.T).T, bartlett)
    return s.put(group, coef_precision=np.tril(root @ root.T))
