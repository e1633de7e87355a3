"""The Gibbs steps of supplements S2.1 and S3.1 of Schiavon, Canale and Dunson.

They are plain numpy and share nothing with the compiled sampler, so that each checks the other.
Step numbers are those of S3.1. docs/paper.md lists the misprints that are corrected here.
"""

import numpy as np
from scipy.special import expit, log_ndtr, logit, ndtri_exp

from jsdm.numerics.logistic_weights import logistic_weights
from jsdm.sampler.published.state import (
    Setup,
    State,
    draw_columns,
    inclusion_probability,
    score_places,
    traits,
)

Generator = np.random.Generator


def update_coefficients(setup: Setup, state: State, rng: Generator) -> None:
    """Step 1: mu."""
    prior = np.linalg.inv(state.V)[setup.group]
    precision = prior + (setup.w.T @ setup.w) / state.sigma2[:, None, None]
    evidence = (state.z - state.eta @ state.loadings.T).T @ setup.w / state.sigma2[:, None]
    state.mu = _normal_rows(
        precision,
        evidence + np.einsum("jab,jb->ja", prior, traits(setup, state.m) @ state.b.T),
        rng,
    )


def update_trait_effects(setup: Setup, state: State, rng: Generator) -> None:
    """Step 2: b. Its rows are drawn together, since they depend on each other if V is learned."""
    precision, linear = np.eye(state.b.size) / setup.sigma_b**2, np.zeros(state.b.size)
    for group, prior in enumerate(np.linalg.inv(state.V)):
        x, mu = traits(setup, state.m)[setup.group == group], state.mu[setup.group == group]
        precision, linear = precision + np.kron(prior, x.T @ x), linear + (prior @ mu.T @ x).ravel()
    state.b = _normal_columns(precision, linear, rng).reshape(state.b.shape)


def update_coefficient_covariance(setup: Setup, state: State, rng: Generator) -> None:
    """V, when it is learned. The paper fixes it."""
    if not setup.learn_v:
        return
    for group in range(len(state.V)):
        deviation = (state.mu - traits(setup, state.m) @ state.b.T)[setup.group == group]
        p, c = deviation.shape
        scale = np.eye(c) + deviation.T @ deviation
        root = _normal_columns(scale, np.zeros((c, p + c + 1)), rng)
        state.V[group] = np.linalg.inv(root @ root.T)


def update_scores(setup: Setup, state: State, rng: Generator) -> None:
    """m, which is Exp(1) - 1, when the prior is skewed. The paper has none."""
    if not setup.skewed:
        return
    effect = state.b.T[score_places(setup)]
    pull = np.einsum("jab,jb->ja", np.linalg.inv(state.V)[setup.group], effect)
    spread = (pull * effect).sum(axis=1) ** -0.5
    center = ((pull * (state.mu - setup.x @ state.b.T)).sum(axis=1) - 1) * spread**2
    log_tail = log_ndtr((center + 1) / spread) - rng.standard_exponential(center.size)
    state.m = center - spread * ndtri_exp(log_tail)


def update_latent(setup: Setup, state: State, rng: Generator) -> None:
    """Step 3: z, truncated at 0 for presence and absence, and free where y is missing."""
    mean = setup.w @ state.mu.T + state.eta @ state.loadings.T
    missing = np.isnan(setup.y)
    spread = np.broadcast_to(np.sqrt(state.sigma2), mean.shape)
    state.z[missing] = rng.normal(mean[missing], spread[missing])
    binary = ~missing & ~setup.gaussian
    side, center = 2 * setup.y[binary] - 1, mean[binary]
    log_tail = log_ndtr(side * center) - rng.standard_exponential(center.size)
    state.z[binary] = center - side * ndtri_exp(log_tail)


def update_factors(setup: Setup, state: State, rng: Generator) -> None:
    """Step 4: eta."""
    weighted = state.loadings / state.sigma2[:, None]
    precision = np.eye(state.rho.size) + state.loadings.T @ weighted
    linear = _epsilon(setup, state) @ weighted + setup.w @ state.A
    state.eta = _normal_columns(precision, linear.T, rng).T


def update_factor_shift(setup: Setup, state: State, rng: Generator) -> None:
    """A, when tau is positive. The paper has none."""
    if setup.tau > 0:
        precision = setup.w.T @ setup.w + np.eye(len(state.A)) / setup.tau**2
        state.A = _normal_columns(precision, setup.w.T @ state.eta, rng)


def update_noise(setup: Setup, state: State, rng: Generator) -> None:
    """Step 2 of S2.1: the noise variance of each Gaussian column."""
    if setup.gaussian.any():
        residual = _residual(setup, state)[:, setup.gaussian]
        rate = setup.b_sigma + (residual**2).sum(axis=0) / 2
        shape = setup.a_sigma + len(residual) / 2
        state.sigma2[setup.gaussian] = rate / rng.gamma(shape, size=rate.size)


def update_sparsity_effects(setup: Setup, state: State, rng: Generator) -> None:
    """Step 5: beta, by Polya-Gamma augmentation of the logistic half of phi."""
    x = setup.x_sparsity
    score = x @ state.beta
    share = expit(score)
    held_back = rng.random(score.shape) * (1 - setup.c_p * share) < share * (1 - setup.c_p)
    kappa = (state.phi | held_back) - 0.5
    weights = logistic_weights(score, rng)
    precision = (weights.T[:, None, :] * x.T) @ x + np.eye(x.shape[1]) / setup.sigma_beta**2
    state.beta = _normal_rows(precision, kappa.T @ x, rng).T


def update_loadings(setup: Setup, state: State, rng: Generator) -> None:
    """Step 6: lambda*, a species at a time. Those that are switched off follow the prior."""
    used = state.phi & state.rho
    gram = (state.eta.T @ state.eta) * (used[:, :, None] & used[:, None, :])
    precision = np.diag(1 / state.theta) + gram / state.sigma2[:, None, None]
    linear = used * (_epsilon(setup, state).T @ state.eta) / state.sigma2[:, None]
    state.lambda_star = _normal_rows(precision, linear, rng)


def update_active_columns(setup: Setup, state: State, rng: Generator) -> None:
    """Steps 7.1 and 7.3: the indicators u, which decide rho, and then the stick breaks v."""
    position = np.arange(state.rho.size)
    log_weights = np.log(state.v) + np.append(0.0, np.cumsum(np.log1p(-state.v[:-1])))
    gram, cross = state.eta.T @ state.eta, _epsilon(setup, state).T @ state.eta
    loadings, u = state.loadings, np.empty_like(position)
    for h in position:
        loadings[:, h] = 0.0
        column = state.lambda_star[:, h] * state.phi[:, h]
        gain = _log_gain(column, cross[:, h] - loadings @ gram[h], gram[h, h], state.sigma2).sum()
        u[h] = np.argmax(log_weights + gain * (position > h) + rng.gumbel(size=position.size))
        state.rho[h] = u[h] > h
        loadings[:, h] = column * state.rho[h]
    at = np.bincount(u, minlength=u.size)
    beyond = u.size - np.cumsum(at)
    breaks = rng.beta(1.0 + at[:-1], setup.alpha + beyond[:-1])
    state.v[:-1] = np.minimum(breaks, np.nextafter(1.0, 0.0))


def update_column_variances(setup: Setup, state: State, rng: Generator) -> None:
    """Step 7.2: theta. Then b_theta, if it is learned; the paper fixes it."""
    rate = state.b_theta + (state.lambda_star**2).sum(axis=0) / 2
    state.theta = rate / rng.gamma(setup.a_theta + len(state.phi) / 2, size=rate.size)
    if shape := setup.b_theta_shape:
        rate = shape / setup.b_theta + (1 / state.theta).sum()
        state.b_theta = np.array(rng.gamma(shape + setup.a_theta * state.theta.size) / rate)


def update_sparsity(setup: Setup, state: State, rng: Generator) -> None:
    """Step 8: phi, a column at a time."""
    prior_log_odds = logit(inclusion_probability(setup, state.beta))
    thresholds = rng.logistic(size=state.phi.shape)
    gram, cross = state.eta.T @ state.eta, _epsilon(setup, state).T @ state.eta
    loadings = state.loadings
    for h in range(state.rho.size):
        loadings[:, h] = 0.0
        column = state.lambda_star[:, h] * state.rho[h]
        gain = _log_gain(column, cross[:, h] - loadings @ gram[h], gram[h, h], state.sigma2)
        state.phi[:, h] = prior_log_odds[:, h] + gain > thresholds[:, h]
        loadings[:, h] = column * state.phi[:, h]


STEPS = (
    update_coefficients,
    update_trait_effects,
    update_coefficient_covariance,
    update_scores,
    update_latent,
    update_factors,
    update_factor_shift,
    update_noise,
    update_sparsity_effects,
    update_loadings,
    update_active_columns,
    update_column_variances,
    update_sparsity,
)


def adapt_truncation(setup: Setup, state: State, rng: Generator) -> None:
    """Section 3.2: leave one inactive column if there are more, and otherwise add one."""
    kept = state.rho.copy()
    if kept.sum() == kept.size - 1:
        kept[-1] = True
        state.v[-1] = min(rng.beta(1.0, setup.alpha), np.nextafter(1.0, 0.0))
    for name, fresh in draw_columns(setup, float(state.b_theta), 1, rng).items():
        setattr(state, name, np.concatenate([getattr(state, name)[..., kept], fresh], axis=-1))


def _epsilon(setup: Setup, state: State) -> np.ndarray:
    return state.z - setup.w @ state.mu.T


def _residual(setup: Setup, state: State) -> np.ndarray:
    return _epsilon(setup, state) - state.eta @ state.loadings.T


def _log_gain(
    column: np.ndarray, cross: np.ndarray, squares: float, sigma2: np.ndarray
) -> np.ndarray:
    """Return each species' gain in log-likelihood from adding a column of loadings.

    `cross` is the product of the factor with the residuals, and `squares` that with itself.
    """
    return column * (cross - column * squares / 2) / sigma2


def _normal_columns(precision: np.ndarray, linear: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw from N(P^-1 l, P^-1) for each column l of `linear`."""
    noise = np.linalg.cholesky(precision) @ rng.standard_normal(linear.shape)
    return np.linalg.solve(precision, linear + noise)


def _normal_rows(precisions: np.ndarray, linear: np.ndarray, rng: Generator) -> np.ndarray:
    """Draw from N(P^-1 l, P^-1) for each row l of `linear`, each with its own precision P."""
    return _normal_columns(precisions, linear[:, :, None], rng)[:, :, 0]
