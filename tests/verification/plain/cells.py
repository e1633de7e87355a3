"""Plain updates of the latent values, and of each family's own parameters."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp, wrightomega
from scipy.stats import truncnorm

from jsdm.numerics.cell_kinds import BINOMIAL, COVER, LOGNORMAL, PROBIT, RANKED, TRUNCATED
from jsdm.numerics.compiler.lanes import WIDTH, padded, round_up
from jsdm.numerics.logistic_weights import _draw as draw_polya_gamma
from jsdm.sampler.gibbs import log_rates as tuning
from tests.verification.plain.calculus import metropolis, orbit, slide
from tests.verification.plain.density import LOGISTIC


def draw_censored(model, s, j, mean, variance, u):
    """A probit or cover column's latent values. Cover between its ends has none."""
    y, deviation = model.y[j], np.sqrt(variance)
    side, bound = np.where(y == 0, -1, 1), np.where(y == 0, 0, model.top(s, j))
    mass = np.where(model.seen[j], log_ndtr(side * (mean - bound) / deviation), 0)
    return s.put(
        j, z=np.where(y % 1 > 0, np.nan, mean - side * deviation * ndtri_exp(np.log(u) + mass))
    )


def latents(model, s, stream):
    mean = model.predictor(s)
    for j, kind in enumerate(model.kind):
        u = stream.row(model.n)
        if kind in (PROBIT, COVER):
            s = draw_censored(model, s, j, mean[j], 1.0, u)
        elif model.imputed[j]:
            drawn = mean[j] + ndtri(u) / np.sqrt(s.precision[j])
            s = s.put(j, z=np.where(model.seen[j], s.z[j], drawn))
    return s


def ranks(model, s, stream):
    for j in np.flatnonzero(model.kind == RANKED):
        y, mean, order = model.y[j], model.predictor(s)[j], model.orders[j]
        for rank in np.unique(y[model.seen[j]]):
            low, high = s.z[j, y < rank].max(initial=-np.inf), s.z[j, y > rank].min(initial=np.inf)
            rows = np.flatnonzero(y == rank)
            u, centre = stream.uniforms(len(rows)), mean[rows]
            s = s.put((j, rows), z=truncnorm.ppf(u, low - centre, high - centre, centre))
        classes = [order.rows[start:stop] for start, stop in pairwise(order.classes)]
        for k in range(len(classes) - 1):
            s = _warp(model, s, stream, j, classes, k)
        s = slide(model.log_joint, partial(_lift, j=j), s, stream.normals(1))
    return s


def _lift(s, t, j):
    return s.add((j, 0), coef=t[0]).add(j, z=t[0])


def _warp(model, s, stream, j, classes, k):
    """Move the top of class k. The tops beside it stay, but for those of the last class."""
    tops = [rows[s.z[j, rows].argmax()] for rows in classes]
    below = s.z[j, tops[k - 1]] if k else -np.inf
    above = s.z[j, tops[k + 1]] if k + 2 < len(classes) else np.inf
    count = len(classes[k]) + len(classes[k + 1])
    step = stream.normal() * min(2, above - below) / np.sqrt(count)
    if not below < s.z[j, tops[k]] + step < above:
        return s

    def move(s):
        knot, z = s.z[j, tops[k]], s.z[j]
        for rows, end in ((classes[k], below), (classes[k + 1], above)):
            share = (z[rows] - end) / (knot - end) if np.isfinite(end) else 1
            s = s.add((j, rows), z=step * share)
        return s

    return metropolis(stream, "rank warp", model.log_joint, move, s)


def counts(model, s, stream):
    for j in np.flatnonzero(np.isin(model.kind, LOGISTIC)):
        truncated = model.kind[j] == TRUNCATED
        narrow, wide = 3 / np.sqrt(1 + (model.y[j] > 0).sum()), model.problem.log_size_prior[1]
        for turn in range((4 if truncated else 2) * np.isnan(model.problem.fixed_size[j])):
            step = stream.normal() * (narrow if stream.uniform() < 0.7 else wide)
            slides = truncated and turn % 2
            move = partial(_resize, j=j, step=step, lift=step * slides)
            s = metropolis(
                stream, "size and intercept" if slides else "size", model.log_joint, move, s
            )
        s = _draw_weights(model, s, stream, j)
    return s


def _resize(s, j, step, lift):
    return s.times(j, size=np.exp(step)).add((j, 0), coef=lift)


def _draw_weights(model, s, stream, j):
    """The Polya-Gamma draw is the compiled one, which tests/sampler checks against its law."""
    n, mean, size = model.n, model.predictor(s)[j], s.size[j]
    y, logit, trials, weight = padded(4, n)
    y[:n], logit[:n] = np.where(model.seen[j], [model.y[j], model.logits(s, j, mean)], 0)
    shape = y + size
    if model.kind[j] == BINOMIAL:
        trials[:n] = model.problem.trials
        shape = np.maximum(trials, 1)
    elif model.kind[j] == TRUNCATED:
        log_zero = -size * np.logaddexp(0, logit)
        shape += size * np.floor(np.log(stream.uniforms(round_up(n))) / log_zero)
    counter = np.array([stream.counter])
    draw_polya_gamma(counter, shape, logit, weight)
    stream.counter = int(counter[0])
    z = ((y - shape / 2) / weight)[:n] - model.logits(s, j, 0.0)
    return s.put(j, z=np.where(model.seen[j], z, np.nan), weight=weight[:n] * model.seen[j])


def tops(model, s, stream):
    for j in np.flatnonzero(model.kind == COVER):
        full, bare = np.flatnonzero(model.y[j] == 1), s
        mean = model.predictor(s)[j, full]
        if len(full):
            u = stream.uniforms(len(full))
            s = s.put((j, full), z=truncnorm.ppf(u, s.size[j] - mean, np.inf, mean))
        s = bare.put(j, size=stream.scale(partial(_top_density, model, s, j)))
    return s


def _top_density(model, s, j, top):
    return model.log_joint(s.put(j, size=top).add(j, z=top - s.size[j]))


def log_rates(model, s, stream):
    for j in np.flatnonzero(model.kind == LOGNORMAL):
        mean, y = model.predictor(s)[j], model.y[j]
        u, tests = np.hstack(stream.uniforms(2 * round_up(model.n)).reshape(-1, 2, WIDTH))
        for i in np.flatnonzero(model.seen[j]):
            s = _log_rate(model, s, stream, (j, i), mean[i], u[i], tests[i])
        for _ in range(tuning._NOISE_STEPS):
            spread = 2 / np.sqrt(4 * model.problem.noise_prior[0] + 2 * (y > 0).sum())
            g = np.exp(spread * stream.normal())
            move = partial(_rescale_noise, j=j, g=g, loose=y <= tuning._LOOSE, mean=mean)
            s = metropolis(stream, "noise of log rates", model.log_joint, move, s)
    return s


def _log_rate(model, s, stream, cell, mean, u, test):
    """An independence step from a logistic at the mode, which Wright's omega gives exactly."""
    variance, offset = 1 / s.precision[cell[0]], model.problem.offset[cell[1]]
    omega = wrightomega(mean + offset + variance * model.y[cell] + np.log(variance))
    mode = np.log(omega / variance) - offset
    scale = tuning._LOGISTIC_SCALE * np.sqrt(variance / (1 + omega))

    def log_weight(s):
        return model.log_likelihood(s) + 2 * np.log(np.cosh((s.z[cell] - mode) / scale / 2))

    new = s.put(cell, z=mode + scale * np.log(u / (1 - u)))
    ratio = log_weight(new) - log_weight(s)
    return new if stream.accept("log rate", ratio, test, traced=False) else s


def _rescale_noise(s, j, g, loose, mean):
    moved = mean + g * (s.z[j] - mean)
    return s.times(j, precision=g**-2).put((j, loose), z=moved[loose])


def rescale(model, s, g, j):
    """Multiply a column's latent values, and all that is measured in their units."""
    s = s.times(j, z=g, surface=g).times((j, s.kept[j]), coef=g).times((slice(None), j), loadings=g)
    return s.times(j, size=g) if model.kind[j] == COVER else s


def draw_scale(model, s, stream, j):
    move = partial(rescale, model, j=j)
    return move(s, stream.scale(orbit(model.log_joint, move, s)))
