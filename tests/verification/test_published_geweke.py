"""Geweke's joint-distribution test of the paper's sampler, with adaptation off.

A chain that starts from the prior, and alternates a sweep with new data, stays at the prior if
every step is right. The means of independent chains give the Monte Carlo error.
"""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from jsdm.sampler.published import steps as published_steps
from jsdm.sampler.published.state import Setup, State, draw_columns, traits

SITES, SPECIES, COLUMNS = 5, 4, 4
FALSE_ALARM = 1e-3


def make_setup(gaussian, paper, groups=(0, 0, 0, 0), b_theta_shape=None, skewed=False):
    rng = np.random.default_rng(0)
    y = np.zeros((SITES, SPECIES))
    y[0, 0] = y[1, 3] = np.nan
    w, x, sparsity = (
        np.column_stack([np.ones(size), rng.standard_normal(size)])
        for size in (SITES, SPECIES, SPECIES)
    )
    x = np.pad(x, ((0, 0), (0, int(skewed))))
    return Setup(
        y,
        np.array(gaussian),
        w,
        np.array(groups),
        np.hstack([x * np.equal(groups, group)[:, None] for group in range(max(groups) + 1)]),
        sparsity,
        alpha=2.0,
        a_theta=3.0,
        b_theta=2.5,
        b_theta_shape=b_theta_shape,
        sigma_beta=np.array([1.6, 1.2]),
        c_p=0.8,
        tau=0.0 if paper else 0.5,
        sigma_b=0.6,
        learn_v=not paper,
        a_sigma=3.0,
        b_sigma=5.0,
        skewed=skewed,
    )


SETUPS = {
    "probit": make_setup([False] * 4, paper=True),
    "gaussian": make_setup([True] * 4, paper=True),
    "mixed, with V and A learned": make_setup([True, False] * 2, paper=False),
    "two groups, learned slab": make_setup([True, False] * 2, False, (0, 1, 0, 1), 3.0),
    "two groups, skewed": make_setup([True, False] * 2, False, (0, 1, 0, 1), skewed=True),
}


def from_prior(setup, rng):
    shape = setup.b_theta_shape
    slab = rng.gamma(shape, setup.b_theta / shape) if shape else setup.b_theta
    columns = draw_columns(setup, slab, COLUMNS, rng)
    columns["rho"] = rng.random(COLUMNS) < np.cumprod(1 - columns["v"])
    root = rng.standard_normal((setup.group.max() + 1, 2, 3))
    covariance = np.linalg.inv(root @ root.mT) if setup.learn_v else np.eye(2)[None]
    b = rng.normal(0, setup.sigma_b, (2, setup.x.shape[1]))
    scatter = np.linalg.cholesky(covariance)[setup.group] @ rng.standard_normal((SPECIES, 2, 1))
    m = rng.standard_exponential(SPECIES) - 1 if setup.skewed else np.zeros(SPECIES)
    mu = traits(setup, m) @ b.T + scatter[..., 0]
    precision = rng.gamma(setup.a_sigma, 1 / setup.b_sigma, SPECIES)
    sigma2 = np.where(setup.gaussian, 1 / precision, 1.0)
    return State(setup.y.copy(), mu, b, covariance, np.array(slab), sigma2, m=m, **columns)


def with_new_data(setup, state, rng):
    state.z = rng.normal(setup.w @ state.mu.T + state.eta @ state.loadings.T, state.sigma2**0.5)
    y = np.where(setup.gaussian, state.z, state.z > 0)
    return replace(setup, y=np.where(np.isnan(setup.y), np.nan, y))


def statistics(setup, state):
    residual = (state.z - setup.w @ state.mu.T - state.eta @ state.loadings.T) / state.sigma2**0.5
    deviation = state.mu - traits(setup, state.m) @ state.b.T
    bounded = {
        "mu": state.mu,
        "|mu|": abs(state.mu),
        "|mu - b x|": abs(deviation),
        "|b|": abs(state.b),
        "V": np.diagonal(state.V, axis1=1, axis2=2),
        "b_theta": state.b_theta / 3,
        "V with mu": state.V[setup.group, 0, 1] * deviation[:, 0] * deviation[:, 1],
        "m": state.m,
        "|m|": abs(state.m),
        "sigma2": state.sigma2,
        "theta": state.theta,
        "|lambda*|": abs(state.lambda_star),
        "|lambda|": abs(state.loadings),
        "|beta|": abs(state.beta),
        "beta with phi": (setup.x_sparsity @ state.beta) * state.phi,
        "|A|": abs(state.A),
        "|eta|": abs(state.eta),
        "eta with A": state.eta * (setup.w @ state.A),
        "|residual|": abs(residual),
        "|missing residual|": abs(residual[np.isnan(setup.y)]),
        "residual with eta": residual * (state.eta @ state.loadings.T),
    }
    shares = {
        "phi": state.phi.mean(),
        "active": state.rho.mean(),
        "first active": state.rho[0],
        "v": state.v.mean(),
        "v with rho": state.v[0] * state.rho[0],
    }
    return {name: np.tanh(value).mean() for name, value in bounded.items()} | shares


def chain_means(setup, steps, sweeps, rng):
    state, rows = from_prior(setup, rng), []
    for _ in range(sweeps):
        data = with_new_data(setup, state, rng)
        for step in steps:
            step(data, state, rng)
        rows.append(list(statistics(data, state).values()))
    return np.mean(rows, axis=0)


def failures(setup, chains, sweeps, steps=published_steps.STEPS):
    rng, forward = np.random.default_rng(1), []
    for _ in range(20 * chains):
        state = from_prior(setup, rng)
        forward.append(statistics(with_new_data(setup, state, rng), state))
    names, expected = np.array(list(forward[0])), np.array([list(f.values()) for f in forward])
    found = np.array([chain_means(setup, steps, sweeps, rng) for _ in range(chains)])
    varies = np.ptp(expected, axis=0) > 0
    assert np.allclose(found[:, ~varies], expected[0, ~varies])
    p_values = stats.ttest_ind(found[:, varies], expected[:, varies], equal_var=False).pvalue
    return list(names[varies][p_values < FALSE_ALARM / varies.sum()])


@pytest.mark.parametrize("name", SETUPS)
@pytest.mark.parametrize("size", [(80, 30), pytest.param((400, 60), marks=pytest.mark.slow)])
def test_sweeps_keep_the_joint_distribution(name, size):
    assert failures(SETUPS[name], *size) == []


def test_a_wrong_step_is_caught():
    def ignoring_the_ceiling(setup, state, rng):
        published_steps.update_sparsity_effects(replace(setup, c_p=1.0), state, rng)

    setup = replace(SETUPS["probit"], c_p=0.4)
    right = published_steps.update_sparsity_effects
    steps = [ignoring_the_ceiling if step is right else step for step in published_steps.STEPS]
    assert "phi" in failures(setup, 40, 25, steps)
