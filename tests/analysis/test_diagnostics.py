"""What is checked, and what the verdict tells the user."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jsdm.analysis.posterior.diagnostics import MOST_PAIRS, checked_pairs
from tests.made_up_fits import SHAPES, made_up_fit, with_posterior


@pytest.fixture(scope="module")
def fit():
    return made_up_fit(chains=4, draws=200)


def changed(fit, name):
    return fit.posterior[name].to_numpy().copy()


def test_only_identified_quantities_are_checked():
    table = made_up_fit(**SHAPES["everything"]).diagnostics()
    assert set(table.quantity) == {
        *("coef", "trait_effect", "correlation", "n_factors", "variance_explained"),
        *("range", "phylogenetic_signal", "dispersion", "noise_variance"),
    }
    assert (table.quantity == "correlation").sum() == 4 * 17 * 16 // 2
    assert "Genus species0, Genus species4 (year)" in set(table.name)


def test_chains_whose_factors_differ_in_order_and_sign_have_converged(fit):
    loadings = changed(fit, "loadings")
    loadings[0] = -loadings[0, :, :, ::-1]
    verdict = with_posterior(fit, loadings=loadings).verdict()
    assert verdict.converged
    assert verdict.shortfall == 1


def test_one_stray_coefficient_is_named_with_what_to_do(fit):
    coef = changed(fit, "coef")
    coef[0, :, 3, 3] += 0.3
    verdict = with_posterior(fit, coef=coef).verdict()
    assert not verdict.converged
    for words in ("have not converged", "1 of 60 coefficients", "Genus species3, temp", "extend("):
        assert words in verdict.message


def test_a_factor_that_one_chain_lacks_is_caught_in_the_correlations(fit):
    loadings = changed(fit, "loadings")
    loadings[0, :, :, 0] = 0
    verdict = with_posterior(fit, loadings=loadings).verdict()
    assert not verdict.converged
    assert "3 of 9 correlations" in verdict.message


def test_chains_that_agree_but_move_slowly_are_too_short(fit):
    coef = changed(fit, "coef")
    slow = lfilter([1], [1, -0.97], np.random.default_rng(3).normal(size=100))
    coef[:, :, 0, 0] = np.tile(slow, 2)
    verdict = with_posterior(fit, coef=coef).verdict()
    assert not verdict.converged
    assert "too short" in verdict.message


def test_the_number_of_factors_earns_a_remark_only(fit):
    counts = changed(fit, "n_factors")
    counts[0] += 2
    verdict = with_posterior(fit, n_factors=counts).verdict()
    assert verdict.converged
    assert "number of factors" in verdict.message


def test_a_very_short_run_is_not_called_converged():
    verdict = made_up_fit(draws=3).verdict()
    assert not verdict.converged
    assert "cannot be checked" in verdict.message


def test_hmsc_users_are_not_told_to_extend_the_fit():
    message = made_up_fit(draws=20, **SHAPES["from Hmsc"]).verdict().message
    assert "run Hmsc" in message
    assert "extend" not in message


def test_many_pairs_are_sampled_the_same_way_each_time_and_it_is_said():
    fit = made_up_fit(120, draws=20)
    pairs = checked_pairs(fit)
    assert len(np.unique(pairs, axis=0)) == MOST_PAIRS
    assert (pairs[:, 0] < pairs[:, 1]).all() and pairs.max() == 119
    np.testing.assert_array_equal(pairs, checked_pairs(fit))
    assert "5,000 of the 7,140 pairs" in fit.verdict().message
    assert fit.diagnostics().attrs["note"] in fit.verdict().message
