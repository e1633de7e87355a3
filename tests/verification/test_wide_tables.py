"""A wide table's coefficients have a skewed prior, so that no factor stands in for that skew."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import skew

import jsdm
from jsdm.fitting.chains import make_problem

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
SITES = 40
SHORT = {"warmup": 200, "draws": 40, "thin": 3, "chains": 1, "seed": 1, "progress": False}


def community(species=200, side=1, **options):
    """Simulated species on one weak gradient. Most are rare and a few common, or the reverse."""
    rng = np.random.default_rng(1)
    sites = pd.DataFrame({"a": rng.normal(size=SITES), "kind": rng.choice(list("xyz"), SITES)})
    intercepts = side * (rng.lognormal(0, 0.8, species) - 2)
    gradient = np.outer(rng.normal(size=SITES), rng.normal(0, 0.5, species))
    present = intercepts + gradient + rng.normal(size=(SITES, species)) > 0
    y = pd.DataFrame(present * rng.integers(1, 4, present.shape)).add_prefix("s")
    traits = pd.DataFrame({"genus": [f"g{j // 5}" for j in range(species)]}, y.columns)
    return jsdm.Community(y, sites, traits, **options)


@pytest.mark.parametrize(
    ("species", "options", "skewed"),
    [
        (200, {}, True),
        (199, {}, False),
        (200, {"preset": "sparse"}, False),
        (200, {"levels": [jsdm.Level("kind"), jsdm.Level()]}, True),
    ],
)
def test_only_the_default_is_skewed_and_only_there(species, options, skewed):
    model = jsdm.Model(community(species), "a", **options)
    assert make_problem(model).skewed == ("skewed" in repr(model)) == skewed


@pytest.mark.parametrize("side", [1, -1])
def test_skewed_prevalences_inflate_no_loadings(side):
    model = jsdm.Model(community(400, side), "a")

    def variance_of_the_extremes():
        loadings = model.fit(**SHORT | {"warmup": 1000}).posterior.loadings.values[0]
        extremes = np.argsort(side * (model.community.y > 0).sum().to_numpy())[-20:]
        return (loadings[:, extremes] ** 2).sum(axis=2).mean()

    assert variance_of_the_extremes() < 0.5  # The truth is 0.25.
    model.coefficient_prior = replace(model.coefficient_prior, skewed=False)
    assert variance_of_the_extremes() > 2


@pytest.mark.parametrize("sampler", ["exact", "plain", "published"])
def test_a_stored_fit_goes_on_as_if_it_had_never_stopped(sampler, tmp_path):
    model = jsdm.Model(community(), "a + kind")
    model.fit(**SHORT | {"draws": 20}, sampler=sampler).save(tmp_path / "fit.nc")
    fit = jsdm.load(tmp_path / "fit.nc").extend(20, progress=False)
    whole = model.fit(**SHORT, sampler=sampler).posterior
    for name in ("coef", "skew_effect", "skew_score"):
        np.testing.assert_array_equal(fit.posterior[name], whole[name])
    assert whole.trait_effect.sizes["trait"] == 1


@pytest.mark.parametrize("tree", [None, ["genus"]])
def test_a_new_species_is_as_variable_as_the_fitted_ones(tree):
    given = community(tree=tree)
    fit = jsdm.Model(given, "a").fit(**SHORT | {"draws": 400, "thin": 1})
    new = fit.predict_species(pd.DataFrame({"genus": ["other"]}, ["new"]), tree=tree)
    prevalence, found = (given.y > 0).mean(), new.mean().droplevel(1)
    assert found["mean"] == pytest.approx(prevalence.mean(), abs=0.05)
    assert found["upper"] == pytest.approx(prevalence.quantile(0.95), abs=0.08)


@pytest.mark.parametrize(
    "options",
    [
        {"family": "hurdle"},
        {"family": "ordinal"},
        {"select": True},
        {"reduce": "kind", "gradients": 1},
    ],
    ids=str,
)
def test_other_models_keep_the_skew_by_term(options):
    fit = jsdm.Model(community(), "a", **options).fit(**SHORT | {"warmup": 20, "draws": 12})
    assert fit.posterior.skew_effect.sizes["term"] == fit.posterior.coef.sizes["term"]
    assert ("further_skew_effect" in fit.posterior) == ("further_trait_effect" in fit.posterior)
    assert (fit.posterior.skew_score >= -1).all()


def test_the_prior_s_own_draws_are_skewed():
    def large_skew(species):
        coef = jsdm.Model(community(species), "a").sample_prior(200, seed=1).coef.values
        return np.quantile(abs(skew(coef[..., 0], axis=1)), 0.9)

    assert large_skew(200) > 2 * large_skew(199)
