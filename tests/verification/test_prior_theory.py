"""The paper's results on the priors, checked by simulation."""

import numpy as np
import pytest
from scipy import stats

import jsdm
from jsdm.analysis.prior.properties import active_positions
from tests.verification.designs import survey

#: Estimates may be this many Monte Carlo standard errors from their targets.
ERRORS = 4

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


def intercept(species):
    return np.ones((species, 1))


def in_column_order(prior, traits, columns, rng):
    """The first columns of a draw, with the inactive columns of SIS in their places."""
    loadings = prior.draw_loadings(rng, traits)[0]
    if not isinstance(prior, jsdm.SIS):
        return loadings[:, :columns]
    ordered = np.zeros((len(traits), columns))
    positions = active_positions(prior.alpha, loadings.shape[1], rng)
    ordered[:, positions[positions < columns]] = loadings[:, positions < columns]
    return ordered


def stick_breaking(alpha, draws, rng, columns=80):
    """Which columns are active, exactly as the paper defines it."""
    breaks = rng.beta(1, alpha, (draws, columns))
    return rng.random(breaks.shape) < np.cumprod(1 - breaks, axis=1)


def assert_mean(values, expected):
    values = np.asarray(values, float)
    assert (abs(values.mean(axis=0) - expected) < ERRORS * stats.sem(values)).all()


def test_stick_breaking_gives_a_poisson_number_of_factors():
    counts = stick_breaking(3.0, 20_000, np.random.default_rng(0)).sum(axis=1)
    assert_mean(counts[:, None] == np.arange(9), stats.poisson(3.0).pmf(np.arange(9)))


def test_active_columns_lie_where_stick_breaking_puts_them():
    rng, alpha = np.random.default_rng(0), 3.0
    active = np.zeros((6000, 8), bool)
    for row in active:
        positions = active_positions(alpha, rng.poisson(alpha), rng)
        row[positions[positions < len(row)]] = True
    assert_mean(active, (alpha / (1 + alpha)) ** np.arange(1, 9))
    # Columns 1 and 2 are both active with probability E (1 - v_1)^2 E (1 - v_2).
    assert_mean(active[:, 0] & active[:, 1], alpha / (2 + alpha) * alpha / (1 + alpha))


@pytest.mark.parametrize(
    ("prior", "variances"),
    [
        (jsdm.SIS(alpha=2, a_theta=6, b_theta=5, c_p=0.8), lambda h: 0.4 * (2 / 3) ** h),
        (jsdm.MGP(nu=12, a1=9, a2=9, b1=8, b2=4), lambda h: 1.2 * 0.5 ** (h - 1)),
        (jsdm.CUSP(alpha=2, a_theta=6, b_theta=5), lambda h: 0.05 + 0.95 * (2 / 3) ** h),
    ],
    ids=["SIS", "MGP", "CUSP"],
)
def test_shrinkage_increases_from_column_to_column(prior, variances):
    rng = np.random.default_rng(0)
    squares = np.array([in_column_order(prior, intercept(8), 4, rng) for _ in range(4000)]) ** 2
    by_column = squares.mean(axis=1)
    assert_mean(by_column, variances(np.arange(1, 5)))
    assert (np.diff(by_column.mean(axis=0)) < 0).all()


def test_sis_shrinks_strongly_whatever_the_traits():
    rng, prior = np.random.default_rng(0), jsdm.SIS(alpha=1, a_theta=6, b_theta=5)
    traits = np.column_stack([np.ones(4), [-3, 0, 1, 5]])
    draws = np.array([in_column_order(prior, traits, 3, rng) for _ in range(8000)])
    variances = (draws**2).mean(axis=0)
    assert (variances.min(axis=0)[:-1] > variances.max(axis=0)[1:]).all()


@pytest.mark.parametrize("family", ["probit", "gaussian", "negative_binomial"])
def test_the_truncation_bound_holds(family):
    model = jsdm.Model(survey(10, 3), "1", family=family, prior=jsdm.SIS(alpha=2))
    table = model.truncation_bound(share=0.8, columns=25, draws=1500, seed=0)
    assert (table.simulated <= table.bound).all()
    assert table.simulated.iloc[0] > 0.2 and table.bound.iloc[-1] < 0.05


def test_the_bound_fails_with_the_decay_that_the_paper_prints():
    model = jsdm.Model(survey(10, 20), "1", prior=jsdm.SIS(alpha=4))
    table = model.truncation_bound(share=0.9, columns=6, draws=500, seed=0)
    printed, right, h = 1 / 20, 4 / 5, table.index.to_numpy()
    without_decay = table.bound * (1 - right) / right**h
    np.testing.assert_allclose(without_decay, 2 * np.e * np.log(20) / (1 - 0.9))
    assert (table.simulated > without_decay * printed**h / (1 - printed)).any()


def test_the_simulated_truncation_error_is_that_of_stick_breaking():
    rng, draws, p = np.random.default_rng(0), 3000, 5
    active = stick_breaking(4.0, draws, rng)
    included = rng.random((p, *active.shape)) < 0.99 * stats.logistic.cdf(
        rng.normal(size=active.shape)
    )
    squares = (included * rng.normal(size=included.shape) ** 2).sum(axis=0)
    traces = p + np.cumsum(active * squares * 2 / rng.gamma(2, size=active.shape), axis=1)
    expected = (traces[:, :12] <= 0.9 * traces[:, -1:]).mean(axis=0)
    found = jsdm.Model(survey(10, p), "1", preset="sparse").truncation_bound(
        columns=12, draws=draws, seed=1
    )
    error = np.sqrt(2 * expected * (1 - expected) / draws)
    assert (abs(found.simulated - expected) < ERRORS * error).all()


@pytest.mark.parametrize("a_theta", [1.1, 2.0])
def test_loadings_have_power_law_tails(a_theta):
    prior = jsdm.SIS(alpha=1e6, a_theta=a_theta, b_theta=a_theta)
    loadings = prior.draw_loadings(np.random.default_rng(0), intercept(1))[0]
    sizes = np.sort(abs(loadings[loadings != 0]))
    hill = 1 / np.mean(np.log(sizes[-400:] / sizes[-401]))
    assert hill == pytest.approx(2 * a_theta, rel=ERRORS / 400**0.5)
    limits = np.array([1, 3, 10])
    assert_mean(sizes[:, None] > limits, 2 * stats.t(2 * a_theta).sf(limits))


@pytest.mark.parametrize("p", [20, 200, 2000])
def test_an_sis_factor_involves_a_logarithmic_number_of_species(p):
    loadings = jsdm.SIS(alpha=500).draw_loadings(np.random.default_rng(0), intercept(p))[0]
    counts = np.count_nonzero(loadings, axis=0)
    assert_mean(counts, np.e * np.log(p))
    assert counts.max() < 4 * np.e * np.log(p)


@pytest.mark.parametrize("prior", [jsdm.MGP(n_factors=2), jsdm.CUSP(n_factors=2)])
def test_the_other_priors_do_not_grow_sparser(prior):
    rng = np.random.default_rng(0)
    few, many = (
        [np.mean(abs(prior.draw_loadings(rng, intercept(p))[0][:, 0]) > 0.1) for _ in range(300)]
        for p in (20, 2000)
    )
    assert np.mean(many) > 0.4
    assert_mean(np.subtract(many, few), 0)
