import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jsdm
from jsdm.analysis.prior import simulation as prior_simulation
from tests.verification.designs import survey

FAMILIES = ["probit", "gaussian", "ordinal", "copula", "negative_binomial", "poisson", "hurdle"]
LEVELS = [jsdm.Level("plot", spatial=True), jsdm.Level("year", temporal=True), jsdm.Level()]

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


@pytest.fixture(scope="module")
def everything():
    community = survey(60, 7, tree=True, values=4)
    community.y.iloc[3] = np.nan
    return jsdm.Model(
        community, "warmth", "mass", family=FAMILIES, levels=LEVELS, offset="log(effort)"
    )


def no_factors(family, sites=20_000, **options):
    return jsdm.Model(survey(sites, 2), "1", family=family, levels=[], **options)


def test_prior_draws_are_labelled_and_padded(everything):
    draws = everything.sample_prior(30, seed=1)
    assert draws.coef.sizes == {"draw": 30, "species": 8, "term": 2}
    assert list(draws.level) == ["plot", "year", "site"]
    used = (draws.loadings != 0).any("species").groupby("factor_level").sum()
    assert (used.sel(factor_level=draws.level) <= draws.level_n_factors).all()
    assert (draws.dispersion.notnull().all("draw") == np.isin(range(8), [4, 5])).all()
    xr.testing.assert_identical(draws, everything.sample_prior(30, seed=1))


def test_prior_coefficients_have_the_variance_of_the_paper():
    model = jsdm.Model(survey(10, 4), "warmth", "mass", preset="paper")
    coef = model.sample_prior(1500, seed=0).coef.sel(term="warmth").to_numpy()
    traits = model.trait_design.matrix
    root = np.linalg.cholesky(traits @ traits.T + np.eye(4))
    white = np.linalg.solve(root, coef.T)
    np.testing.assert_allclose(np.cov(white), np.eye(4), atol=4 * (2 / 1500) ** 0.5)


def test_the_default_prior_follows_the_units_of_a_gaussian_response():
    community = survey(20, 3)
    scaled = jsdm.Community(100 * community.y + 7)
    small, large = (
        jsdm.Model(one, "1", family="gaussian").sample_prior(5, seed=0)
        for one in (community, scaled)
    )
    np.testing.assert_allclose(large.coef, 100 * small.coef + 7)
    np.testing.assert_allclose(large.loadings, 100 * small.loadings)
    np.testing.assert_allclose(large.noise_variance, 100**2 * small.noise_variance)


def test_related_species_get_similar_coefficients():
    model = jsdm.Model(survey(4, 4, tree=True), "1", preset="paper", levels=[])
    truths = [model.simulate(seed=seed, phylogenetic_signal=0.9).truth for seed in range(400)]
    deviations = np.array([t.coef.values[:, 0] - t.trait_effect.item() for t in truths])
    expected = 0.9 * model.relatedness() + 0.1 * np.eye(4)
    np.testing.assert_allclose(np.cov(deviations.T), expected, atol=4 * (2 / 400) ** 0.5)


def test_a_simulated_community_keeps_the_design_and_can_be_modelled(everything):
    before = everything.community.y.copy()
    community, truth = everything.simulate(seed=2)
    pd.testing.assert_frame_equal(everything.community.y, before)
    pd.testing.assert_frame_equal(community.y.isna(), before.isna())
    np.testing.assert_array_equal(np.sort(community.y.species2), np.sort(before.species2))
    assert "simulated" in community.notes[0]
    assert truth.factors.sizes == {"site": 60, "factor": truth.n_factors}
    again = jsdm.Model(community, "warmth", family=FAMILIES, levels=LEVELS)
    assert again.responses.values.shape == (60, 8)
    pd.testing.assert_frame_equal(community.y, everything.simulate(seed=2).community.y)


def test_gaussian_responses_have_the_given_mean_and_covariance():
    loadings = np.array([[1.0, 0.0], [-0.5, 1.0]])
    model = jsdm.Model(survey(20_000, 2), "1", family="gaussian")
    y = model.simulate(seed=0, coef=[[3], [-1]], loadings=loadings, noise_variance=[1, 0.25])[0].y
    np.testing.assert_allclose(y.mean(), [3, -1], atol=0.04)
    np.testing.assert_allclose(y.cov(), loadings @ loadings.T + np.diag([1, 0.25]), atol=0.08)


def test_presences_follow_the_probit():
    y = no_factors("probit").simulate(seed=0, coef=[[-1], [0.5]]).community.y
    np.testing.assert_allclose(y.mean(), stats.norm.cdf([-1, 0.5]), atol=0.014)


def test_counts_follow_the_offset_and_the_dispersion():
    model = no_factors(["negative_binomial", "poisson"], offset="log(effort)")
    y = model.simulate(seed=0, coef=[[1], [1]], dispersion=2).community.y.to_numpy()
    mean = np.e * model.community.sites.effort.to_numpy()[:, None]
    pearson = (y - mean) / np.sqrt(mean + mean**2 / [2, np.inf])
    np.testing.assert_allclose(pearson.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(pearson.std(axis=0), 1, atol=0.04)


def test_a_hurdle_has_a_presence_and_a_lognormal_amount():
    model = no_factors(["hurdle", "probit"], offset="log(effort)")
    y = model.simulate(seed=0, coef=[[0], [0], [2]], noise_variance=0.25).community.y.species0
    amounts = np.log((y / model.community.sites.effort)[y > 0])
    np.testing.assert_allclose(
        [(y > 0).mean(), amounts.mean(), amounts.std()], [0.5, 2, 0.5], atol=0.02
    )


def test_ranked_responses_follow_their_latent_values():
    model = jsdm.Model(survey(200, 2, values=5), "warmth", family="ordinal", levels=[])
    y = model.simulate(seed=0, coef=[[0, 1e6], [0, -1e6]]).community.y
    ordered = y.iloc[np.argsort(model.community.sites.warmth)]
    assert ordered.species0.is_monotonic_increasing and ordered.species1.is_monotonic_decreasing


@pytest.mark.parametrize("waves", [False, True])
def test_spatial_factors_have_exponential_correlation(waves, monkeypatch):
    if waves:
        monkeypatch.setattr(prior_simulation, "_MOST_EXACT_UNITS", 0)
        monkeypatch.setattr(prior_simulation, "_WAVES", 20)
    model = jsdm.Model(survey(12, 2, plots=6), "1", levels=[jsdm.Level("plot", spatial=True)])
    factors = model.simulate(seed=0, loadings=np.zeros((2, 2000)), range=40).truth.factors.values
    np.testing.assert_array_equal(factors[:6], factors[6:])
    xy = model.community.coordinates.to_numpy()[:6]
    expected = np.exp(-np.linalg.norm(xy[:, None] - xy, axis=2) / 40)
    np.testing.assert_allclose(np.cov(factors[:6]), expected, atol=4 * (2 / 2000) ** 0.5)


def test_true_values_are_joined_by_label():
    model = jsdm.Model(survey(10, 2), "warmth")
    coef = pd.DataFrame([[1, 2], [3, 4]], ["species1", "species0"], ["warmth", "Intercept"])
    np.testing.assert_array_equal(model.simulate(coef=coef).truth.coef, [[4, 3], [2, 1]])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"coef": np.zeros((7, 2))}, "must be 8 by 2"),
        ({"coef": np.full((8, 2), np.nan)}, "missing or infinite"),
        ({"dispersion": {"species0": 1}}, "no value for species1"),
        ({"dispersion": "large"}, "numbers only"),
        ({"noise_variance": 0}, "above 0"),
        ({"loadings": np.ones((8, 1))}, "dict by level"),
        ({"range": {"site": 3}}, "Choose from plot, year"),
        ({"range": {"plot": -1}}, "0 or more"),
        ({"phylogenetic_signal": 1.5}, "from 0 to 1"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_true_values_are_named(everything, given, message):
    with pytest.raises(jsdm.InputError, match=message):
        everything.simulate(**given)


@pytest.mark.parametrize("name", ["dispersion", "noise_variance", "range", "phylogenetic_signal"])
def test_a_value_that_the_model_lacks_is_refused(name):
    with pytest.raises(jsdm.InputError, match=f"{name}= has no effect"):
        jsdm.Model(survey(10, 2), "1").simulate(**{name: 1})


def test_expected_sparsity_matches_the_formulas():
    levels = [jsdm.Level("plot", prior="MGP"), jsdm.Level()]
    model = jsdm.Model(survey(10, 40), "1", preset="sparse", levels=levels)
    table = model.expected_sparsity(draws=1500, seed=0)
    ceiling = 2 * np.e * np.log(40) / 40
    both = ceiling**2 * stats.norm.expect(lambda beta: stats.logistic.cdf(beta) ** 2)
    expected = [4, 20 * ceiling, 1 - ceiling / 2, 1 - np.exp(-4 * both)]
    np.testing.assert_allclose(table.loc["site"], expected, rtol=0.06)
    assert list(table.loc["plot"][1:]) == [40, 0, 1]


def test_more_factors_explain_more_variance():
    few, many = (
        jsdm.Model(survey(10, 20), "1", prior=jsdm.SIS(alpha=alpha)).variance_explained(
            draws=300, seed=0
        )
        for alpha in (1, 20)
    )
    assert few.quantile(0.05) == 0
    assert few.quantile(0.95) < many.quantile(0.05) < many.max() < 1


def test_the_levels_share_the_variance_explained(everything):
    whole, *parts = (
        everything.variance_explained(level=level, draws=20, seed=0)
        for level in (None, "plot", "year", "site")
    )
    np.testing.assert_allclose(sum(parts), whole)
    with pytest.raises(jsdm.InputError, match="plot, year, site"):
        everything.variance_explained(level="region")


@pytest.mark.parametrize(
    ("options", "arguments", "message"),
    [
        ({"prior": jsdm.MGP()}, {}, "SIS prior"),
        ({"prior": jsdm.SIS(a_theta=1)}, {}, "a_theta above 1"),
        ({"levels": LEVELS}, {}, "one of plot, year, site"),
        ({}, {"share": 90}, "between 0 and 1"),
    ],
)
def test_the_truncation_bound_says_when_it_does_not_apply(options, arguments, message):
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(survey(20, 3), "1", **options).truncation_bound(**arguments)
