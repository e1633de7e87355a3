"""Checks on amounts: quiet for the right model, and clear about a wrong one."""

import warnings

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.analysis.assessment import mean_check
from jsdm.report.adequacy import fit_to_data
from jsdm.report.findings import findings
from jsdm.report.methods import methods
from tests.known_fits import known_fit, known_model, known_sites, with_responses

RUN = {"draws": 100, "warmup": 200, "thin": 2, "chains": 1, "seed": 1, "progress": False}
AMOUNTS = ["negative_binomial", "lognormal_poisson", "hurdle", "hurdle_negative_binomial"]

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")


def notes_of(call, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call(*arguments, **options)
    return " ".join(str(warning.message) for warning in caught)


def test_each_species_statistics_leave_out_its_gaps():
    fit = known_fit(known_model(["poisson", "probit", "cover"], sites=known_sites(4)))
    y = fit.model.community.y.copy()
    y[:] = [[0, 1, 50], [2, 0, np.nan], [np.nan, 1, np.nan], [7, 1, np.nan]]
    amounts = with_responses(fit, y).predictive_check().amounts
    assert list(amounts.index.unique("species")) == ["sp0", "sp2"]
    assert list(amounts.loc["sp0", "observed"]) == pytest.approx([3, 26 / 3, 1 / 3, 7])
    assert amounts.loc[("sp2", "variance"), "upper"] == 0
    assert known_fit().predictive_check().amounts.empty


@pytest.mark.parametrize("family", [*AMOUNTS, "cover", "binomial"])
def test_the_right_model_passes(family):
    fit = known_fit(known_model([family] * 6, sites=known_sites(150)), factors=1)
    fit = with_responses(fit, fit.simulate(seed=1).loc[0])
    assert "amounts differ" not in fit_to_data(fit)[1]
    assert notes_of(fit.predict) == ""


def test_counts_that_vary_too_little_are_caught_though_their_means_are_right():
    clumped, plain = (
        known_fit(known_model([family] * 6, sites=known_sites(150), levels=[]))
        for family in ("negative_binomial", "poisson")
    )
    clumped.posterior["dispersion"][:], plain.posterior["dispersion"][:] = 0.4, 1000.0
    fit = with_responses(plain, clumped.simulate(seed=1).loc[0])
    agrees, text = fit_to_data(fit)
    assert not agrees and "species' mean" not in text and notes_of(fit.predict) == ""
    for words in ("variance", "share of zeros", "largest value", '"hurdle_negative_binomial"'):
        assert words in text


def test_misses_in_both_directions_do_not_cancel():
    fit = known_fit(known_model(["poisson"] * 6, "1", sites=known_sites(150), levels=[]))
    fit.posterior["coef"][:], fit.posterior["dispersion"][:] = 3.0, 1000.0
    fit = with_responses(fit, fit.simulate(seed=1).loc[0])
    fit.posterior["coef"][0, 0, :2, 0] = [2.5, 3.5]
    assert "the mean of 2 of 6 species" in fit_to_data(fit)[1]


@pytest.fixture(scope="module")
def patchy_counts():
    """In half of the traps nearly nothing is caught, for a reason that was not measured."""
    rng = np.random.default_rng(4)
    sites = pd.DataFrame({"moisture": rng.normal(size=90)})
    mean = np.resize([50, 0.1], (90, 1)) * np.exp(0.3 * sites.to_numpy())
    y = pd.DataFrame(rng.poisson(mean * rng.gamma(4, 1 / 4, (90, 7)))).add_prefix("beetle")
    return jsdm.Community(y, sites)


def test_counts_far_above_the_data_are_flagged(patchy_counts, tmp_path, monkeypatch):
    fit = jsdm.Model(patchy_counts, "moisture", family="negative_binomial").fit(**RUN)
    assert (fit.predict().mean() > 2 * patchy_counts.y.mean()).all()
    monkeypatch.setattr(mean_check, "predict_rows", None)  # The answer is remembered.
    for text in (
        notes_of(fit.predict),
        notes_of(fit.predict_interval, patchy_counts.sites[:2]),
        notes_of(fit.response_curve, "moisture"),
        notes_of(fit.predict_map, patchy_counts.sites, tmp_path / "map.csv"),
        fit_to_data(fit)[1],
    ):
        assert "7 of the 7" in text and 'Try family="hurdle_negative_binomial"' in text
    assert notes_of(fit.predict, kind="presence") == notes_of(fit.richness) == ""
    assert fit.predictive_check().summary.loc["typical largest value", "p_value"] > 0.95


def test_following_the_advice_ends_in_means_that_match(patchy_counts):
    """The few counts in poor traps are all 1, which a hurdle's counts also take for a long tail."""
    hurdle = jsdm.Model(patchy_counts, "moisture", family="hurdle_negative_binomial").fit(**RUN)
    assert 'Try family="copula"' in notes_of(hurdle.predict)
    fit = jsdm.Model(patchy_counts, "moisture", family="copula").fit(**RUN)
    assert (fit.predict().mean() / patchy_counts.y.mean()).between(0.8, 1.25).all()
    assert "amounts differ" not in fit_to_data(fit)[1]


def test_cover_stays_in_range_and_a_hurdle_of_it_is_flagged(tmp_path):
    rng = np.random.default_rng(5)
    sites = pd.DataFrame({"light": rng.normal(size=120)})
    cover = 100 * rng.random((120, 5)) ** np.exp(-sites.to_numpy()) * (rng.random((120, 5)) < 0.8)
    community = jsdm.Community(pd.DataFrame(cover.round(1)).add_prefix("moss"), sites)
    assert 'use family="cover"' in notes_of(jsdm.Model, community, "light", family="hurdle")
    hurdle, fit = (jsdm.Model(community, "light", family=f).fit(**RUN) for f in ("hurdle", "cover"))
    assert "none is above 100" in notes_of(hurdle.predict)
    assert "none is above 100" in notes_of(hurdle.predict_map, sites, tmp_path / "map.csv")
    assert 'family="cover"' in fit_to_data(hurdle)[1]
    assert "none is above" not in notes_of(hurdle.predict, pd.DataFrame({"light": [-2.0]}))
    assert notes_of(fit.predict) == ""
    assert (fit.predict().mean() / community.y.mean()).between(0.8, 1.25).all()
    ends = fit.predict_interval(pd.DataFrame({"light": [-30.0, 30.0]})).to_numpy()
    assert 0 <= ends[0].min() <= ends[0].max() < 1 and 90 < ends[1].min() <= ends[1].max() <= 100
    assert "square root of the share" in " ".join(findings(fit))


def test_presence_and_amount_have_their_own_trait_effects():
    rng = np.random.default_rng(6)
    sites = pd.DataFrame({"heat": rng.normal(size=160)})
    traits = pd.DataFrame({"size": np.linspace(-1.65, 1.65, 18)}).rename("moth{}".format)
    slopes = np.outer(sites["heat"], 0.5 * traits["size"])
    y = (rng.normal(slopes) > 0) * np.exp(rng.normal(-slopes, 0.4))
    community = jsdm.Community(pd.DataFrame(y, columns=traits.index), sites, traits)
    fit, probit = (
        jsdm.Model(community, "heat", "size", family=family).fit(**RUN)
        for family in ("hurdle", "probit")
    )
    effects = fit.summary("trait_effect")["mean"].xs("size", level="trait")
    assert list(effects[["heat", "heat [amount]"]]) == pytest.approx([0.5, -0.5], abs=0.12)
    assert (fit.trait_share()[["heat", "heat [amount]"]] > 0.85).all()
    new = pd.DataFrame({"size": [1.6]}, ["new"]), pd.DataFrame({"heat": [-2.0, 2.0]})
    expected = probit.predict_species(*new)["mean"]
    pd.testing.assert_frame_equal(fit.predict_species(*new)["mean"], expected, atol=0.05)
    said = " ".join(findings(fit))
    assert "For presence, traits account" in said and "For amounts, traits account" in said
    assert "separately for presence and amounts" in methods(fit)[0]
