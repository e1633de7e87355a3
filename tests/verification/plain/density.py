"""The joint log density of the whole model, written from docs/model.md with dense matrices."""

from types import SimpleNamespace

import numpy as np
from scipy.special import expit, gammaln, log_ndtr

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
from tests.verification.joint import (
    components,
    multiplier,
    relatedness,
    surface_basis,
    surface_blocks,
    traits,
    unit_correlation,
)

LOGISTIC = (COUNT, TRUNCATED, BINOMIAL)
LOG_TWO_PI = np.log(2 * np.pi)
NUGGET = 1e-8


class Point(SimpleNamespace):
    """All unknowns, for p species, n rows, c terms and K factors. It is never changed in place.

    By factor: `level`; `loadings`, `on` and MGP's `local` precisions (K, p); `factors` by unit,
    padded to (K, n); `shift` (K, c); `theta`, which is MGP's delta; `beta`; `range_index`; and
    CUSP's `stick`, `active` and `place`, which is -1 where it is summed out.

    By species: `coef` (p, c); the noise's `precision`; `size`, which is a cover's top; the latent
    values `z` (p, n), NaN where there is none or it is integrated out; and each cell's `weight`:
    Polya-Gamma for counts, and otherwise 1, or 0 if the cell is missing and not imputed.

    By group: `trait_effect`, the lower triangle of `coef_precision`, and the index of the `signal`.
    A skewed prior's `scores` are (groups, p), and 0 outside a species' own group.
    The `surface` weights (p, M), their `scales` and the shared `shapes`; the coefficients `kept`
    (p, c), and each set's `inclusion` chance; and the `gradients`' weights on the components.

    By level: `slab`, and the `custom` scales. Warm-up learns `step` and `typical`.
    """

    def but(self, **changes):
        return Point(**vars(self) | changes)

    def put(self, index, **values):
        """The point with these values at one index of their arrays."""
        changed = {}
        for name, value in values.items():
            old = getattr(self, name)
            changed[name] = old.astype(np.result_type(old, value))
            changed[name][index] = value
        return self.but(**changed)

    def add(self, index, **values):
        return self.put(index, **{k: getattr(self, k)[index] + v for k, v in values.items()})

    def times(self, index, **values):
        return self.put(index, **{k: getattr(self, k)[index] * v for k, v in values.items()})

    def columns(self, level):
        return np.flatnonzero(self.level == level)

    def reorder(self, order):
        """The point with these factors alone, in this order."""
        return self.but(**{name: getattr(self, name)[order] for name in BY_FACTOR})

    def append(self, **column):
        """The point with one more factor, in the last place."""
        return self.but(**{k: np.concatenate([getattr(self, k), [column[k]]]) for k in BY_FACTOR})


BY_FACTOR = (
    *("level", "loadings", "on", "local", "factors", "shift", "theta", "beta", "range_index"),
    *("stick", "active", "place"),
)


def log_normal(x, mean, variance):
    return -0.5 * ((x - mean) ** 2 / variance + np.log(variance) + LOG_TWO_PI)


def log_gamma(x, shape, rate):
    return shape * np.log(rate) - gammaln(shape) + (shape - 1) * np.log(x) - rate * x


def log_inverse_gamma(x, shape, rate):
    return log_gamma(1 / x, shape, rate) - 2 * np.log(x)


def symmetric(lower):
    return lower + lower.T - np.diag(lower.diagonal())


class Model:
    """A problem with its responses. `units` numbers each level's units in its process's order."""

    def __init__(self, problem, y, units):
        self.problem, self.y, self.seen, self.units = problem, y, ~np.isnan(y), np.array(units)
        (self.p, self.n), self.c = y.shape, problem.w.shape[1]
        self.kind, self.levels = problem.kind, problem.levels
        self.groups = [np.flatnonzero(problem.group == g) for g in range(problem.n_groups)]
        self.first_rows = [np.unique(unit, return_index=True)[1] for unit in units]
        self.by = np.array([multiplier(level) for level in self.levels])
        self.surface_of, self.components = surface_blocks(problem), components(problem)
        #: By level and range, the triangular R for which R'R is a factor's precision.
        self.roots = [
            [_process_root(level, rows, index) for index in range(len(level.ranges))]
            for level, rows in zip(self.levels, self.first_rows, strict=True)
        ]
        related = np.eye(self.p) if problem.kinship is None else relatedness(problem.kinship)
        kin = [signal * related + (1 - signal) * np.eye(self.p) for signal in problem.signals]
        self._kin_roots = [[_root(k[np.ix_(own, own)]) for k in kin] for own in self.groups]

    def log_joint(self, s):
        return self.log_prior(s) + self.log_likelihood(s)

    def log_collapsed(self, s, j, own):
        """`log_joint` with some row factors integrated out. Only column j may lack latents."""
        mean, variance, _, others = self.given_others(s, j, own)
        factors = sum(self.log_factor_prior(s, h) for h in own)
        return self.log_prior(s) - factors + others + self.log_cells(s, j, mean, variance).sum()

    def given_others(self, s, j, own):
        """Column j's mean and variance given the others' values, with row factors integrated out.

        Then come the mean and covariance of those factors, and the others' log density.
        """
        rest = np.arange(self.p) != j
        if not len(own):
            mean = self.predictor(s)
            others = sum(
                self.log_cells(s, k, mean[k], 1 / s.precision[k]).sum()
                for k in np.flatnonzero(rest)
            )
            return mean[j], 1 / s.precision[j], (np.zeros((0, self.n)), np.eye(0)), others
        mean, loadings = self.predictor(s.put(own, factors=0.0)), s.loadings[own]
        root = _root(loadings[:, rest].T @ loadings[:, rest] + np.diag(1 / s.precision[rest]))
        white, gain = root @ (self.values(s) - mean)[rest], loadings[:, rest] @ root.T
        f, covariance = gain @ white, np.eye(len(own)) - gain @ gain.T
        others = log_normal(white, 0, 1).sum() + self.n * np.log(root.diagonal()).sum()
        covers = rest & (self.kind == COVER)
        others += (self.seen & np.isnan(s.z))[covers].sum(axis=1) @ np.log(s.size[covers])
        variance = 1 / s.precision[j] + loadings[:, j] @ covariance @ loadings[:, j]
        return mean[j] + loadings[:, j] @ f, variance, (f, covariance), others

    # The likelihood.

    def by_row(self, s):
        """The factors, (K, n)."""
        return self.by[s.level] * s.factors[np.arange(len(s.level))[:, None], self.units[s.level]]

    def terms(self, s):
        """The known terms and then any gradients, (c, n)."""
        known = self.problem.w.T[: self.c - len(s.gradients)]
        return np.vstack([known, s.gradients @ self.components])

    def basis(self, s):
        return surface_basis(self.problem, s.shapes)

    def predictor(self, s):
        fixed = s.coef * s.kept @ self.terms(s) + s.surface @ self.basis(s)
        return fixed + s.loadings.T @ self.by_row(s)

    def values(self, s):
        """The latent values, and those that Gaussian and cover responses give exactly."""
        exact = self.y * np.where(self.kind == COVER, s.size, 1)[:, None]
        return np.where(np.isnan(s.z), exact, s.z)

    def log_likelihood(self, s):
        mean = self.predictor(s)
        return sum(self.log_cells(s, j, mean[j], 1 / s.precision[j]).sum() for j in range(self.p))

    def log_cells(self, s, j, mean, variance):
        """By row, the log density of column j's responses with any latent values that are held."""
        z, held = s.z[j], ~np.isnan(s.z[j])
        if self.kind[j] in LOGISTIC and held.any():  # Up to terms that are free of the predictor.
            return np.where(held, s.weight[j] * mean * (z - mean / 2), 0)
        result = np.zeros(self.n)
        if held.any():
            result[held] = (log_normal(z, mean, variance) + self._given_latents(s, j))[held]
        if (alone := self.seen[j] & ~held).any():
            result[alone] = self._without_latents(s, j, mean, variance)[alone]
        return result

    def _given_latents(self, s, j):
        kind, y, z = self.kind[j], self.y[j], s.z[j]
        if kind == LOGNORMAL:
            rate = z + self.problem.offset
            return np.where(self.seen[j], y * rate - np.exp(rate) - gammaln(y + 1), 0)
        wrong = False
        if kind == RANKED:
            wrong = ((y[:, None] < y) & (z[:, None] > z)).any(axis=1)
        elif kind in (PROBIT, COVER):
            wrong = ((y == 0) & (z > 0)) | ((y == 1) & (z < self.top(s, j)))
        return np.where(wrong, -np.inf, 0)

    def top(self, s, j):
        """The latent value above which a presence, or full cover, is recorded."""
        return s.size[j] if self.kind[j] == COVER else 0.0

    def _without_latents(self, s, j, mean, variance):
        kind, y, size = self.kind[j], self.y[j], s.size[j]
        if kind == GAUSSIAN:
            return log_normal(y, mean, variance)
        if kind in (PROBIT, COVER):
            ends = log_ndtr(np.where(y == 1, mean - self.top(s, j), -mean) / np.sqrt(variance))
            if kind == PROBIT:
                return ends
            return np.where(y % 1 > 0, log_normal(size * y, mean, variance) + np.log(size), ends)
        assert kind in LOGISTIC, "Ranks and log rates cannot be integrated out."
        logit = self.logits(s, j, mean)
        success, failure = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
        if kind == BINOMIAL:
            trials = self.problem.trials
            ways = gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)
            return ways + y * success + (trials - y) * failure
        whole = gammaln(y + size) - gammaln(size) - gammaln(y + 1) + y * success + size * failure
        return whole - np.log(-np.expm1(size * failure)) if kind == TRUNCATED else whole

    def logits(self, s, j, mean):
        return mean + self.problem.offset - np.log(s.size[j])

    # The prior.

    def log_prior(self, s):
        levels = sum(self._log_level_prior(s, level) for level in range(len(self.levels)))
        rest = self._log_coefficient_prior(s) + self._log_family_prior(s)
        return levels + rest + self._log_special_prior(s)

    def _log_special_prior(self, s):
        """Of surfaces, gradients, and the sets of terms that are kept."""
        result = 0.0
        if len(self.surface_of):
            result += log_normal(s.shapes, 0, 1 / (len(self.problem.surfaces.bounds) - 1)).sum()
            variance = s.scales[self.problem.group][:, self.surface_of] ** 2
            result += log_normal(s.surface, 0, variance).sum() + log_normal(s.scales, 0, 1).sum()
        if len(s.gradients):
            result += log_normal(s.gradients, 0, 1 / len(self.components)).sum()
        for number, chance in enumerate(s.inclusion):
            kept = s.kept[:, list(self.problem.selection.set_of).index(number)]
            result += np.log(np.where(kept, chance, 1 - chance)).sum()
        return result

    def deviations(self, s):
        return s.coef - traits(self.problem, s.scores) @ s.trait_effect.T - s.loadings.T @ s.shift

    def _log_coefficient_prior(self, s):
        problem, c, deviations = self.problem, self.c, self.deviations(s)
        result = log_normal(s.trait_effect, 0, problem.sigma_b**2).sum()
        result += -s.scores.sum() if (s.scores >= -1).all() else -np.inf
        for group, own in enumerate(self.groups):
            precision, root = symmetric(s.coef_precision[group]), self._kin_roots[group]
            root = root[s.signal[group]]
            white = root @ deviations[own]
            result += c * np.log(root.diagonal()).sum() - 0.5 * np.vdot(white @ precision, white)
            result += 0.5 * len(own) * (np.linalg.slogdet(precision)[1] - c * LOG_TWO_PI)
            if problem.learn_covariance:  # Wishart(c + 1, I), whose determinant has the power 0.
                result -= 0.5 * (precision.trace() + c * (c + 1) * np.log(2))
            if problem.kinship is not None:
                result += np.log(problem.signal_prior[s.signal[group]])
        return result

    def _log_family_prior(self, s):
        problem, result = self.problem, 0.0
        for j, (kind, size) in enumerate(zip(self.kind, s.size, strict=True)):
            if kind in (GAUSSIAN, LOGNORMAL):
                result += log_gamma(s.precision[j], *problem.noise_prior)
            elif kind == COVER:
                result += log_gamma(size**2, 1, problem.cover_rate) + np.log(2 * size)
            elif kind in LOGISTIC and np.isnan(problem.fixed_size[j]):
                centre, deviation = problem.log_size_prior
                result += log_normal(np.log(size), centre, deviation**2) - np.log(size)
        return result

    def _log_level_prior(self, s, level):
        own, prior, numbers = (
            s.columns(level),
            self.levels[level].prior,
            self.levels[level].settings,
        )
        result = sum(self.log_factor_prior(s, h) for h in own) + self.log_shift_prior(s, own)
        chance, on = self.chance(s, level), s.on[own]
        result += np.log(np.where(on, chance, 1 - chance)).sum()
        result += log_normal(s.loadings[own], 0, self.variance(s, level))[on].sum()
        if prior == "SIS":
            result += 0 if len(own) <= self.levels[level].most_factors else -np.inf
            result += len(own) * np.log(numbers["alpha"]) - numbers["alpha"] - gammaln(len(own) + 1)
            result += self.log_sis_prior(s, level, own)
            if shape := numbers["b_theta_shape"]:
                result += log_gamma(s.slab[level], shape, shape / numbers["b_theta"])
        elif prior == "MGP":
            result += log_gamma(s.local[own], numbers["nu"] / 2, numbers["nu"] / 2).sum()
            result += log_gamma(s.theta[own[0]], numbers["a1"], numbers["b1"])
            result += log_gamma(s.theta[own[1:]], numbers["a2"], numbers["b2"]).sum()
        elif prior == "CUSP":
            result += _log_cusp_prior(s.reorder(own), numbers)
        return result

    def log_factor_prior(self, s, h):
        """Of factor h's range and values."""
        level, index = s.level[h], s.range_index[h]
        root = self.roots[level][index]
        white = root @ s.factors[h, : len(root)]
        constant = np.log(root.diagonal()).sum() - 0.5 * len(root) * LOG_TWO_PI
        return np.log(self.levels[level].range_prior[index]) + constant - 0.5 * white @ white

    def log_shift_prior(self, s, columns):
        tau = self.problem.tau
        return log_normal(s.shift[columns], 0, tau**2).sum() if tau else 0.0

    def log_sis_prior(self, s, level, columns):
        """Of these columns' theta and beta."""
        shape = self.levels[level].settings["a_theta"]
        theta = log_inverse_gamma(s.theta[columns], shape, s.slab[level]).sum()
        return theta + log_normal(s.beta[columns], 0, self.sigma_beta(level) ** 2).sum()

    def sigma_beta(self, level):
        numbers, traits = self.levels[level].settings, self.problem.sparsity_x.shape[1]
        rest = numbers["sigma_beta"]
        return np.array([numbers["sigma_intercept"] or rest, *[rest] * (traits - 1)])

    def variance(self, s, level):
        """By factor of a level and species, that of a loading which is not 0."""
        own, given = s.columns(level), self.levels[level]
        if given.prior == "custom":
            return given.custom.variance(s.custom[level], self.problem.sparsity_x).T
        if given.prior == "MGP":
            return 1 / (s.local[own] * np.cumprod(s.theta[own])[:, None])
        return s.theta[own, None] * np.ones(self.p)

    def chance(self, s, level):
        """By factor of a level and species, that of a loading."""
        own, given, traits = s.columns(level), self.levels[level], self.problem.sparsity_x
        if given.prior == "custom":
            return given.custom.inclusion(s.custom[level], traits).T
        if given.prior == "SIS":
            return given.settings["c_p"] * expit(s.beta[own] @ traits.T)
        return np.ones((len(own), self.p))

    def by_factor(self, s, ask):
        """`variance` or `chance` for the factors of all levels."""
        result = np.empty(s.loadings.shape)
        for level in range(len(self.levels)):
            result[s.columns(level)] = ask(s, level)
        return result


def _log_cusp_prior(s, numbers):
    """Column h is active if its place is beyond h. The last stick takes all that is left."""
    alpha, sticks = numbers["alpha"], np.append(s.stick[:-1], 1.0)
    beyond = np.cumprod(1 - sticks)
    at_place = (sticks * np.append(1, beyond[:-1]))[s.place]
    chances = np.where(s.place >= 0, at_place, np.where(s.active, beyond, 1 - beyond))
    slab = log_inverse_gamma(s.theta[s.active], numbers["a_theta"], numbers["b_theta"]).sum()
    return np.log(alpha * (1 - sticks[:-1]) ** (alpha - 1)).sum() + np.log(chances).sum() + slab


def _root(covariance):
    return np.linalg.inv(np.linalg.cholesky(covariance))


def _process_root(level, rows, index):
    """Each unit is regressed on its nearest among the earlier ones."""
    root = np.eye(len(rows))
    if index == 0:
        return root
    own = np.ix_(level.unit[rows], level.unit[rows])
    covariance = (1 - NUGGET) * unit_correlation(level, index)[own] + NUGGET * root
    distance = -covariance
    if level.time_ranges is not None:
        points = level.points[level.unit[rows]] * [1, 1, level.metric.pace]
        distance = np.linalg.norm(points[:, None] - points, axis=2)
    for u in range(len(rows)):
        used = [*np.argsort(distance[u, :u])[: level.neighbours], u]
        root[u, used] = _root(covariance[np.ix_(used, used)])[-1]
    return root
