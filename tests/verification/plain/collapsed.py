"""Plain Hamiltonian steps and switches, with latent values and row factors integrated out."""

import numpy as np
from scipy.special import expit, log_ndtr

from jsdm.numerics.cell_kinds import (
    BINOMIAL,
    COUNT,
    COVER,
    GAUSSIAN,
    LOGNORMAL,
    PROBIT,
    RANKED,
    TRUNCATED,
)
from jsdm.sampler.mixing.collapsed import moves as tuning
from jsdm.sampler.mixing.collapsed.visit import _ACCEPTANCE
from tests.verification.plain.calculus import log_vector_jacobian, slope_along
from tests.verification.plain.cells import draw_censored
from tests.verification.plain.density import LOGISTIC, log_normal
from tests.verification.plain.factors import row_factors
from tests.verification.plain.species import effects_of, in_effects, with_effects

KIND_NAMES = {
    **{PROBIT: "probit", GAUSSIAN: "gaussian", RANKED: "ranked", COVER: "cover"},
    **{COUNT: "count", TRUNCATED: "truncated", BINOMIAL: "binomial", LOGNORMAL: "lognormal"},
}


def collapsed(model, s, stream):
    stream.normals(len(model.row_columns(s)) * model.n)  # They are set aside, and not used.
    for j, kind in enumerate(model.kind):
        s = _visit(
            Chart(model, s, j, GAUSSIAN if kind == LOGNORMAL else kind, model.row_columns(s)),
            stream,
        )
        if kind in (PROBIT, COVER):
            mean, variance, *_ = model.given_others(s, j, model.row_columns(s))
            s = draw_censored(model, s, j, mean, variance, stream.row(model.n))
    return row_factors(model, s, None)


def direct_species(model, s, stream):
    kinds = (PROBIT, COVER, *LOGISTIC) if not model.imputed.all() else ()
    for j in np.flatnonzero(np.isin(model.kind, (LOGNORMAL, *kinds))):
        s = _visit(Chart(model, s, j, model.kind[j], np.array([], int)), stream)
    return s


class Chart:
    """The coordinates in which species j moves: a point x, and some numbers that are `held`.

    The `hidden` factors are integrated out.
    """

    def __init__(self, model, s, j, kind, hidden):
        s = s.put(j, z=np.nan) if kind in (PROBIT, COVER) else s
        self.model, self.s, self.j, self.kind, self.hidden = model, s, j, kind, hidden
        _, variance, (f, covariance), _ = model.given_others(s, j, hidden)
        effects, self.free = effects_of(s, j)
        own = model.c + hidden
        self.design = np.vstack([model.terms(s), model.by_row(s)])
        self.covariance = np.zeros((len(effects), len(effects)))
        self.design[own], self.covariance[np.ix_(own, own)] = f, covariance
        self.scaled = kind in (PROBIT, RANKED, COVER)
        deviation = np.sqrt(variance) if self.scaled else 1.0
        self.start = effects / deviation
        held = {GAUSSIAN: [variance], RANKED: s.z[j], COVER: s.size[[j]]}.get(kind, [])
        self.held = np.divide(held, deviation)
        #: A surface is held too, in the units of the point.
        self.surface = s.surface[j] / deviation
        if kind == LOGNORMAL:
            self.follows = model.y[j] <= s.precision[j]
            self.held = (s.z[j] - self.follows * (effects @ self.design))[model.seen[j]]

    def explained(self, x):
        return (x @ self.covariance * x).sum(axis=-1, keepdims=True)

    def stretch(self, x):
        return (1 - self.explained(x)[0]) ** -0.5 if self.scaled else 1.0

    def unfold(self, rows):
        """From [x, held] to the effects, and the noise precision, latent values or top."""
        x, held = rows[..., : len(self.start)], rows[..., len(self.start) :]
        if self.scaled:
            return rows / np.sqrt(1 - self.explained(x))
        if self.kind == GAUSSIAN:
            held = 1 / (held - self.explained(x))
        elif self.kind == LOGNORMAL:
            held = held + (self.follows * (x @ self.design))[..., self.model.seen[self.j]]
        return np.concatenate([x, held], axis=-1)

    def point(self, x, free):
        effects, rest = np.split(self.unfold(np.append(x, self.held)), [len(x)])
        s, j = with_effects(self.s, self.j, effects, free), self.j
        s = s.put(j, surface=self.surface * self.stretch(x))
        if self.kind in (GAUSSIAN, COVER):
            return s.put(j, **{"precision" if self.kind == GAUSSIAN else "size": rest[0]})
        return s.put((j, ~np.isnan(s.z[j])), z=rest) if len(rest) else s

    def log_density(self, x, free):
        if not self.explained(x)[0] < (self.held[0] if self.kind == GAUSSIAN else 1):
            return -np.inf
        used = np.append(free, np.ones(len(self.held), bool))
        embed = np.eye(len(used))[used]
        jacobian = log_vector_jacobian(
            lambda rows: self.unfold(rows @ embed)[:, used], np.append(x, self.held)[used]
        )
        jacobian += len(self.surface) * np.log(self.stretch(x))
        return self.model.log_collapsed(self.point(x, free), self.j, self.hidden) + jacobian

    def metric(self):
        """The typical information, and the prior's. It is free of x."""
        model, s, j, kind = self.model, self.s, self.j, self.kind
        y, mean = model.y[j], s.typical[j].astype(float)
        if kind in (GAUSSIAN, RANKED):
            weight = 1 / self.held[0] if kind == GAUSSIAN else 1.0
        elif kind in (PROBIT, COVER):
            weight = mean
        elif kind == LOGNORMAL:
            rate = mean + model.problem.offset + s.z[j] - model.predictor(s)[j]
            weight = np.where(self.follows, (y + expit(rate)) / 2, s.precision[j])
        elif kind == BINOMIAL:
            trials = model.problem.trials
            share = (expit(model.logits(s, j, mean)) + (y + 0.5) / (trials + 1)) / 2
            weight = trials * share * (1 - share)
        else:
            count = (y - (kind == TRUNCATED) + np.exp(mean + model.problem.offset)) / 2
            weight = 1 / (1 / count + 1 / s.size[j])
        weight = np.where(model.seen[j], weight, 0) if kind in (*LOGISTIC, LOGNORMAL) else weight
        return self.design * weight @ self.design.T + in_effects(model.log_prior, s, j).precision

    def typical(self, x):
        """What warm-up averages: a count's predictor, or the curvature in that of a presence."""
        y, mean = self.model.y[self.j], x @ self.design + self.surface @ self.model.basis(self.s)
        if self.kind not in (PROBIT, COVER):
            return self.s.typical[self.j] if self.kind in (GAUSSIAN, RANKED) else mean
        excess = (2 * y - 1) * (mean - (self.held[0] * y if self.kind == COVER else 0))
        slope = np.exp(log_normal(excess, 0, 1) - log_ndtr(excess))
        return np.nan_to_num(np.where(y % 1 > 0, 1, slope * (slope + excess)))


def _visit(chart, stream):
    model, s, j, metric = chart.model, chart.s, chart.j, chart.metric()
    x, chance = _hamiltonian_step(chart, stream, metric)
    free, chances = chart.free, model.by_factor(s, model.chance)[:, j]
    for h in np.flatnonzero(chances < 1):
        x, free = _switch(chart, stream, metric, x, free, h)
    s = chart.point(x, free)
    if chart.kind != model.kind[j]:
        return s
    step = min(s.step[j] * np.exp(2 * model.adapting * (chance - _ACCEPTANCE)), 1)
    return s.put(j, step=step).add(j, typical=model.adapting * (chart.typical(x) - s.typical[j]))


def _hamiltonian_step(chart, stream, metric):
    """The point after it, and its chance of acceptance."""
    free, x = chart.free, chart.start
    mass, axes = metric[np.ix_(free, free)], np.eye(len(free))[free]

    def density(x):
        return chart.log_density(x, free)

    def gradient(x):
        return np.array([slope_along(density, x, axis) for axis in axes])

    def log_joint(x, momentum):
        return density(x) - momentum @ np.linalg.solve(mass, momentum) / 2

    momentum = np.linalg.cholesky(mass) @ stream.normals(len(free))[free]
    step = chart.s.step[chart.j] * (1.2 - 0.8 * stream.uniform() ** 2)
    before, force = log_joint(x, momentum), gradient(x)
    for _ in range(tuning._LEAPS):
        momentum = momentum + step / 2 * force
        x = x + step * np.linalg.solve(mass, momentum) @ axes
        if density(x) == -np.inf:
            return chart.start, 0.0
        force = gradient(x)
        momentum = momentum + step / 2 * force
    ratio = log_joint(x, momentum) - before
    accepted = stream.accept(f"leaps, {KIND_NAMES[chart.kind]}", ratio, traced=False)
    return x if accepted else chart.start, np.exp(min(ratio, 0))


def _switch(chart, stream, metric, x, free, h):
    """Try to switch a loading. Its two ends lie on a line, so the map keeps volume."""
    model, s, d = chart.model, chart.s, chart.model.c + h
    on, off = free | (np.arange(len(x)) == d), free & (np.arange(len(x)) != d)
    line = np.eye(len(x))[d]
    line[off] = -np.linalg.solve(metric[np.ix_(off, off)], metric[off, d])
    curvature = line @ metric @ line
    chance, variance = (
        model.by_factor(s, ask)[h, chart.j] for ask in (model.chance, model.variance)
    )

    def smooth_off(x):
        """The density without the loading, continued to loadings that are not 0."""
        return chart.log_density(x, on) - np.log(chart.stretch(x))

    def predicted(slope):
        odds = chance / (1 - chance) / np.sqrt(variance * curvature)
        return odds * np.exp(min(slope**2 / curvature / 2, 500))

    def when_off(x):
        """The chance of trying to switch on, and the mean of the proposed loading."""
        slope = slope_along(smooth_off, x, line)
        return min(predicted(slope), 1), slope / curvature

    def when_on(x):
        slope = slope_along(lambda x: chart.log_density(x, on), x, line) + curvature * x[d]
        return max(min(1 / predicted(slope), 1), tuning._FLOOR)

    if free[d]:
        tries_off = when_on(x)
        if stream.uniform() >= tries_off:
            return x, free
        x_on, x_off = x, x - x[d] * line
        tries_on, centre = when_off(x_off)
    else:
        tries_on, centre = when_off(x)
        if stream.uniform() >= tries_on:
            return x, free
        x_on, x_off = x + (centre + stream.normal() / np.sqrt(curvature)) * line, x
        tries_off = when_on(x_on)
    ratio = chart.log_density(x_on, on) - chart.log_density(x_off, off)
    ratio += np.log(tries_off / tries_on) - log_normal(x_on[d], centre, 1 / curvature)
    name = f"switch, {KIND_NAMES[chart.kind]}, {'off' if free[d] else 'on'}"
    if not stream.accept(name, -ratio if free[d] else ratio):
        return x, free
    return (x_off, off) if free[d] else (x_on, on)
