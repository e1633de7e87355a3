"""Response curves, and what counts as extrapolation."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.errors import InputError
from jsdm.model.levels import Level
from tests.known_fits import known_fit, known_model, known_sites


@pytest.fixture(scope="module")
def fit():
    formula = "habitat + temp + I(temp^2) + log(area) + factor(year)"
    model = known_model(["poisson"] * 3, formula, levels=[Level("plot")], offset="log(effort)")
    return known_fit(model, draws=20)


def test_a_curve_is_the_prediction_at_typical_sites_of_no_known_unit(fit):
    fitted = fit.model.community.sites
    curve = fit.response_curve("temp", at={"area": 2.0}, points=5)
    typical = {"habitat": "bog", "year": 2000, "effort": fitted.effort.median(), "area": 2.0}
    sites = pd.DataFrame({"temp": np.linspace(fitted.temp.min(), fitted.temp.max(), 5), **typical})
    expected, one = fit.predict_interval(sites), curve[curve["name"] == "sp1"]
    assert one["value"].tolist() == sites["temp"].tolist()
    for statistic in ("mean", "lower", "upper"):
        assert one[statistic].to_numpy() == pytest.approx(expected[statistic, "sp1"].to_numpy())


def test_classes_richness_and_traits(fit):
    assert fit.response_curve("habitat", of="richness")["value"].tolist() == ["bog", "fen", "wood"]
    years = fit.response_curve("year", of="traits")
    assert sorted(set(years["value"])) == [2000, 2001, 2002, 2003]
    assert set(years["name"]) == {"mass", "diet: insect", "diet: seed"}


@pytest.mark.parametrize(
    ("variable", "at", "message"),
    [
        ("tmep", None, "Did you mean 'temp'"),
        ("temp", {"x": 1}, "'x'"),
        ("temp", {"habitat": "sea"}, "'sea'"),
    ],
)
def test_mistakes_are_named(fit, variable, at, message):
    with pytest.raises(InputError, match=message):
        fit.response_curve(variable, at=at)


@pytest.fixture(scope="module")
def tangled():
    """Rain rises with temp, area falls steeply with it, and the habitats lie along it."""
    sites, rng = known_sites(90), np.random.default_rng(4)
    sites["rain"] = 3 * sites.temp + rng.normal(0, 4, 90)
    sites["area"] = np.exp(-sites.temp / 2 + rng.normal(0, 0.5, 90))
    sites["habitat"] = np.array(["bog", "fen", "wood"])[np.digitize(sites.temp, [8, 11])]
    sites["effort"] = sites.temp.rank()
    formula = "temp + rain + log(area) + habitat"
    return known_fit(known_model(["poisson"] * 2, formula, sites=sites, offset="log(effort)"))


def test_other_covariates_can_follow_a_number(tangled):
    sites = tangled.model.community.sites
    curve = tangled.response_curve("temp", others="follow", points=7)
    grid = pd.DataFrame(curve.attrs["others"]).assign(temp=curve["value"][:7])
    line = np.polyval(np.polyfit(sites.temp, sites.rain, 1), grid.temp)
    np.testing.assert_allclose(grid.rain, line.clip(sites.rain.min(), sites.rain.max()))
    assert list(grid.habitat) == [
        ["bog", "fen", "wood"][k] for k in np.digitize(grid.temp, [8, 11])
    ]
    assert grid.area.iloc[-1] == sites.area.min() and set(grid.effort) == {sites.effort.median()}
    np.testing.assert_allclose(curve["mean"], tangled.predict(grid).to_numpy().T.ravel())


def test_other_covariates_can_follow_a_class_unless_they_are_held(tangled):
    sites = tangled.model.community.sites
    others = tangled.response_curve("habitat", others="follow", at={"rain": 20}).attrs["others"]
    np.testing.assert_allclose(others["temp"], sites.groupby("habitat").temp.mean())
    assert others["rain"] == [20] * 3
    with pytest.raises(InputError, match="Did you mean 'follow'"):
        tangled.response_curve("temp", others="following")


def test_the_followers_are_those_of_hmscs_gradient(data_dir):
    """The figures are from constructGradient in Hmsc 3.4-0, with its defaults."""
    with pytest.warns(jsdm.Note):
        birds = jsdm.read_hmsc(data_dir / "finnish-birds" / "hmsc" / "birds-2014.rds")
    along = birds.response_curve("AprMay", others="follow", points=20).attrs["others"]
    assert along["Habitat"] == ["We"] + ["Co"] * 19
    by_class = birds.response_curve("Habitat", others="follow").attrs["others"]
    assert by_class["AprMay"] == pytest.approx([6.31883, 5.76176, 3.48556, 7.47649, 2.11841], 1e-5)


def test_new_values_new_combinations_and_new_classes_are_extrapolation():
    sites = known_sites(60)
    sites["rain"] = sites["temp"] + np.random.default_rng(1).normal(0, 0.5, 60)
    fit = known_fit(known_model(formula="temp + rain + habitat", sites=sites))
    fitted = fit.extrapolation(sites)
    assert not fitted["extrapolated"].any() and fitted["distance"].max() == pytest.approx(1)
    new = pd.DataFrame({"temp": [10, 40, 7, 10], "rain": [10, 10, 13, 10], "habitat": "bog"})
    new.loc[3, "habitat"] = "sea"
    flags = fit.extrapolation(new)
    assert flags["extrapolated"].tolist() == [False, True, True, True]
    assert flags["outside"].tolist() == ["", "temp", "", ""]


def test_a_rare_class_is_no_extrapolation_at_ordinary_values():
    sites = known_sites(60).assign(habitat=["bog", *["fen"] * 59])
    fit = known_fit(known_model(formula="temp + habitat", sites=sites))
    assert not fit.extrapolation(sites.assign(habitat="bog"))["extrapolated"].any()


@pytest.mark.parametrize("zone", [None, "Europe/Helsinki"])
def test_a_date_can_lead_follow_or_stay(zone):
    sites = known_sites(21).sort_values("temp")
    sites["date"] = pd.date_range("2020-05-01", periods=21, freq="2D", tz=zone)
    fit = known_fit(known_model(formula="temp + date", sites=sites))
    curve = fit.response_curve("date", others="follow", points=3)
    assert list(curve["value"][:3]) == list(sites.date[::10])
    assert curve.attrs["others"]["temp"][1] == pytest.approx(sites.temp.mean())
    assert set(fit.response_curve("temp").attrs["others"]["date"]) == {sites.date.iloc[10]}
    following = fit.response_curve("temp", others="follow").attrs["others"]["date"]
    assert following == sorted(following) and following[0] < sites.date.iloc[5]
