"""Selection among terms, and reduction to gradients. All data are simulated."""

import numpy as np
import pandas as pd
import pytest

import jsdm

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
RUN = {"draws": 150, "warmup": 200, "thin": 2, "chains": 1, "seed": 1, "progress": False}


def community_with(coef, sites=300):
    rng = np.random.default_rng(2)
    table = pd.DataFrame(rng.normal(size=(sites, coef.shape[1]))).add_prefix("v")
    linear = table.to_numpy() @ coef.T
    return jsdm.Community(pd.DataFrame(linear > rng.normal(size=linear.shape), dtype=float), table)


def test_species_keep_the_terms_that_they_respond_to():
    rng = np.random.default_rng(1)
    used = rng.random((20, 6)) < [0.9, 0.5, 0.2, 0.2, 0, 0]
    community = community_with(used * rng.choice([-0.8, 0.8], used.shape))
    fit = jsdm.Model(community, ". + I(v0^2)", select=True).fit(**RUN)
    chances = fit.summary("inclusion")["mean"].unstack().to_numpy()
    assert chances[used].min() > 0.9 and chances[~used].mean() < 0.2
    left_out = fit.posterior["inclusion"].sel(selected="v0").to_numpy() == 0
    assert (
        np.abs(fit.posterior["coef"].sel(term=["v0", "I(v0^2)"]).to_numpy()[left_out]).max() < 1e-12
    )
    assert fit.predict_species(pd.DataFrame(index=["new"])).notna().all(axis=None)


def test_a_mapping_fixes_the_chances_and_keeps_the_other_terms_in():
    model = jsdm.Model(community_with(np.zeros((40, 2)), 10), ".", select={"v1": 0.25})
    zero = (model.sample_prior(50, seed=1)["coef"] == 0).mean(("draw", "species"))
    np.testing.assert_allclose(zero, [0, 0, 0.75], atol=0.04)


@pytest.mark.parametrize("sites", [200, 25])
def test_many_covariates_act_through_their_gradient(sites):
    weights = np.append([0.8, -0.6], np.zeros(28))
    coef = np.outer(np.linspace(-1.5, 1.5, 24), weights)
    fit = jsdm.Model(community_with(coef, sites), "1", reduce=".", gradients=1).fit(**RUN)
    draws = fit.posterior["coef"].to_numpy()[0, :, :, 1:]
    assert (np.linalg.matrix_rank(draws, tol=1e-9) == 1).all()
    found = fit.summary("gradient").loc["gradient_1", "mean"]
    assert abs(np.corrcoef(found, weights)[0, 1]) > (0.95 if sites == 200 else 0.5)
    assert np.corrcoef(draws.mean(axis=0).ravel(), coef.ravel())[0, 1] > (
        0.95 if sites == 200 else 0.5
    )
    assert fit.ordination(covariates="only").share.iloc[0] > 0.8


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("v0", {"reduce": "v0 + v1 + v2"}, "'v0' is in the formula and in reduce="),
        ("v0", {"reduce": "v1 + v2"}, "2 gradients would not reduce"),
        ("v0", {"gradients": 2}, "gradients= is for reduce="),
        ("1", {"select": True}, "terms to choose among"),
        ("v0", {"select": {"v1": 0.5}}, "select= names 'v1'"),
        ("v0", {"select": {"v0": 1}}, "between 0 and 1"),
        ("v0 * v1", {"select": {"v0": 0.2, "v1": 0.3}}, "selected together"),
    ],
)
def test_what_makes_no_sense_is_refused(formula, options, message):
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(community_with(np.zeros((3, 4)), 20), formula, **options)
