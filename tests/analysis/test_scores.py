import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from jsdm.analysis.assessment import plug_in
from jsdm.analysis.assessment.metrics import abundance_scores, average, species_scores
from jsdm.analysis.prediction.likelihood import site_log_likelihood
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.sites import rows_at
from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.known_fits import FAMILIES, known_fit, known_model, known_sites, one_draw, with_responses


def normal_mean(y, draws=800):
    """Unit-variance records with an unknown mean, and its posterior under a flat prior."""
    fit = known_fit(known_model(["gaussian"], "1", sites=known_sites(len(y))), draws=draws)
    fit.posterior["loadings"][:], fit.posterior["noise_variance"][:] = 0.0, 1.0
    quantiles = stats.norm.ppf((np.arange(draws) + 0.5) / draws)
    fit.posterior["coef"][0, :, 0, 0] = y.mean() + quantiles / np.sqrt(len(y))
    return with_responses(fit, fit.model.community.y.assign(sp0=y))


def test_lpml_loo_and_waic_agree_with_exact_leave_one_out():
    y = np.random.default_rng(0).normal(size=30)
    fit = normal_mean(y)
    exact = stats.norm.logpdf(y, (y.sum() - y) / 29, np.sqrt(1 + 1 / 29))
    loo, waic = fit.loo(), fit.waic()
    assert fit.lpml() == pytest.approx(exact.mean(), abs=1e-3)
    assert loo.sites["log_probability"].to_numpy() == pytest.approx(exact, abs=5e-3)
    assert waic.mean == pytest.approx(exact.mean(), abs=2e-3)
    assert loo.standard_error == pytest.approx(stats.sem(exact), rel=0.01)
    assert loo.effective_parameters == pytest.approx(y.var(ddof=1), abs=0.05)
    assert loo.unreliable.empty and waic.unreliable.empty


def test_an_influential_site_is_flagged():
    fit = normal_mean(np.r_[25.0, np.random.default_rng(0).normal(size=29)])
    for score in (fit.loo(), fit.waic()):
        assert list(score.unreliable) == ["s0-0"]
        assert "'s0-0'" in repr(score)


def test_too_few_draws_are_refused():
    with pytest.raises(InputError, match="at least 25 draws"):
        known_fit(draws=10).loo()


def test_log_probability_averages_the_likelihood_and_joins_by_label():
    fit = known_fit(known_model(FAMILIES), draws=10)
    community = fit.model.community
    expected = logsumexp(site_log_likelihood(fit), axis=0) - np.log(10)
    scores = fit.log_probability(community.y.iloc[:0:-1, ::-1], community.sites)
    assert scores.index.equals(community.y.index[:0:-1])
    assert scores.to_numpy() == pytest.approx(expected[:0:-1])
    assert fit.log_probability(community.y).to_numpy() == pytest.approx(expected)


def test_the_probabilities_of_all_communities_sum_to_one():
    patterns = pd.DataFrame(np.ndindex(2, 2, 2, 2), columns=["sp0", "sp1", "sp2", "sp3"])
    sites = pd.DataFrame({"temp": 12.0}, patterns.index)
    total = np.exp(known_fit(draws=5).log_probability(patterns, sites)).sum()
    assert total == pytest.approx(1, abs=1e-3)


def test_a_site_with_no_records_is_left_out_of_scores():
    fit = known_fit(draws=30)
    y = fit.model.community.y.copy()
    y.iloc[0] = np.nan
    loo = with_responses(fit, y).loo()
    assert loo.mean == pytest.approx(fit.loo().sites["log_probability"].iloc[1:].mean())
    assert "over 19 sites" in repr(loo)
    assert np.isnan(fit.log_probability(y).iloc[0])


def test_scores_say_what_they_condition_on():
    levels = [Level("plot"), Level(spatial=True), Level()]
    fit = known_fit(known_model(levels=levels), draws=3)
    assert fit.waic().conditions == (
        "Conditional on the fitted 'plot' effects. The 'space' factors are kriged from other "
        "units and integrated out. The 'site' factors are integrated out."
    )
    sites = known_sites(2, seed=1).assign(plot=["p1", "new"])
    said = fit.log_probability(pd.DataFrame({"sp0": 1}, sites.index), sites).attrs["conditions"]
    assert "'plot' effects at 1 of 2 sites" in said


def plug_in_scores(fit, sites):
    rows = rows_at(fit.model, sites)
    return plug_in.plug_in_score(Predictor.of(fit), rows, fit.model.responses.values)


def test_the_plug_in_score_uses_the_mean_coefficients_effects_and_covariance():
    model = known_model(["gaussian"] * 5, levels=[Level("plot"), Level()])
    fit = known_fit(model, draws=30, spread=1)
    draws = {name: values.to_numpy()[0] for name, values in fit.posterior.items()}
    by_plot, by_row = np.split(draws["loadings"], 2, axis=2)
    effects = (draws["unit_factors_0"] @ by_plot.swapaxes(1, 2)).mean(axis=0)
    mean = model.design.matrix @ draws["coef"].mean(axis=0).T + effects[model.levels[0].index]
    covariance = (by_row @ by_row.swapaxes(1, 2)).mean(0) + np.diag(draws["noise_variance"].mean(0))
    exact = stats.multivariate_normal.logpdf(model.responses.values - mean, cov=covariance)
    assert plug_in_scores(fit, None) == pytest.approx(exact)


def test_with_one_draw_the_plug_in_score_is_the_likelihood():
    model = known_model(FAMILIES, levels=[Level("plot"), Level()], offset="log(effort)")
    fit = one_draw(known_fit(model), 0)
    assert plug_in_scores(fit, None) == pytest.approx(site_log_likelihood(fit)[0], abs=0.02)


@pytest.mark.parametrize("most_dense", [100, 0])
def test_components_that_are_left_out_stay_on_the_diagonal(monkeypatch, most_dense):
    fit = known_fit(known_model(["probit", "gaussian", "ordinal"]), draws=3)
    fit.posterior["loadings"][:] = 0.0
    for draw in range(3):
        fit.posterior["loadings"][0, draw, draw, 0] = 1.5 + draw / 2
    whole = plug_in_scores(fit, None)
    monkeypatch.setattr(plug_in, "MOST_COMPONENTS", 1)
    monkeypatch.setattr(plug_in, "_MOST_DENSE", most_dense)
    assert plug_in_scores(fit, None) == pytest.approx(whole, abs=0.02)


def test_species_scores_by_hand():
    present = pd.DataFrame({"a": [1, 1, 0, 0, np.nan], "never": 0.0})
    probability = pd.DataFrame({"a": [0.9, 0.4, 0.4, 0.1, 0.99], "never": 0.2})
    scores = species_scores(present, probability)
    assert scores.loc["a"].tolist() == pytest.approx([2, 2, 3.5 / 4, 0.4, 0.54 / 4])
    assert scores.loc["never"].tolist() == pytest.approx([0, 5, np.nan, np.nan, 0.04], nan_ok=True)
    assert average(scores["auc"])["covers"] == 1


def test_abundance_scores_match_scipy():
    observed, mean = (pd.DataFrame(np.random.default_rng(k).poisson(3.0, (30, 1))) for k in (0, 1))
    scores = abundance_scores(observed, mean).iloc[0]
    assert scores["spearman"] == pytest.approx(stats.spearmanr(observed[0], mean[0]).statistic)
    assert scores["rmse"] == pytest.approx(np.linalg.norm(observed - mean) / np.sqrt(30))
