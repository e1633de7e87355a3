"""New sites mean what the fitted ones meant, however they are written."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import beta

from jsdm import Community, InputError, Level, Note, read_community
from jsdm.model.specification import Specification
from jsdm.storage.community_groups import from_groups, to_groups
from tests.known_fits import known_fit, known_model, known_sites

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.errors.Note")
DAYS = pd.to_datetime(["2020-03-04", "2020-05-06", "2020-06-21", "2020-07-01"])


def fitted(*levels, formula="temp", families=("probit",) * 3, **options):
    sites = known_sites(20)
    unit = np.arange(20) % 5
    sites = sites.assign(plot=[f"{k + 1:02}" for k in unit], day=np.resize(DAYS, 20))
    sites = sites.assign(x=5000.0 * unit + np.arange(20), y=3000.0 * (unit % 2))
    model = known_model(families, formula, sites=sites, levels=levels, **options)
    return known_fit(model, draws=3, reach=9000.0), sites


@pytest.fixture(scope="module")
def spatial():
    return fitted(Level("plot", spatial=True))


@pytest.mark.parametrize(
    ("level", "respelled"),
    [
        (Level("plot"), lambda s: s["plot"].astype(int)),
        (Level("plot"), lambda s: "X" + s["plot"] + " "),
        (Level("plot", within="habitat"), lambda s: s["plot"].astype(float)),
        (Level("year"), lambda s: s["year"].astype(str) + ".0"),
        (Level("day"), lambda s: s["day"].dt.strftime("%d.%m.%Y")),
        (Level("day"), lambda s: s["day"].dt.date),
        (Level("day", temporal=True), lambda s: s["day"].dt.strftime("%Y%m%d").astype(int)),
        (Level("day", temporal=True), lambda s: s["day"].dt.strftime("%d %b %y")),
    ],
)
def test_units_are_recognised_in_any_spelling(level, respelled, tmp_path):
    fit, sites = fitted(level)
    new = sites.assign(**{level.column: respelled(sites)}).rename(columns=str.upper)
    new.to_csv(tmp_path / "new.csv")
    for given in (new, tmp_path / "new.csv"):
        np.testing.assert_allclose(fit.predict(given), fit.predict())
    assert not np.allclose(fit.predict(sites.drop(columns=level.column)), fit.predict())


def test_a_note_counts_the_units_that_were_recognised():
    fit, sites = fitted(Level("plot"))
    with pytest.warns(Note, match="Recognised 1 of 3 units of the level 'plot'.*'A', 'B'"):
        fit.predict(sites.iloc[:4].assign(plot=["A", "01", "B", "A"]))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict(sites)


@pytest.mark.parametrize("day", [43894, 2020, "43894", "04/03/2020"])
def test_numbers_and_unclear_dates_are_refused_for_a_level_of_dates(day):
    fit, sites = fitted(Level("day", temporal=True))
    with pytest.raises(InputError, match=f"held dates.*'{day}' in row 's0-0'.*2014-05-31"):
        fit.predict(sites.iloc[:1].assign(day=day))
    np.testing.assert_allclose(fit.predict(sites[:1].assign(day="2020-03-04")), fit.predict()[:1])


def test_dates_are_refused_for_a_level_of_years():
    fit, sites = fitted(Level("year", temporal=True))
    for dates in (sites["day"], sites["day"].astype(str)):
        with pytest.raises(InputError, match="should hold numbers, but has '2020-03-04'"):
            fit.predict(sites.assign(year=dates))


def test_the_order_of_dates_and_the_unit_are_remembered_by_a_stored_fit():
    sites = pd.DataFrame({"day": ["03/04/2020", "05/06/2020"] * 3, "depth": ["5 cm", "9 cm"] * 3})
    read = read_community(pd.DataFrame({"a": [0, 1] * 3, "b": 1}), sites, dates="mdy")
    levels = [Level("day", temporal=True)]
    fit = known_fit(Specification(from_groups(to_groups(read)), "depth", levels=levels))
    np.testing.assert_allclose(fit.predict(sites[:1]), fit.predict()[:1])
    with pytest.raises(InputError, match="numbers in 'cm', but has '5 m'"):
        fit.predict(sites[:1].assign(depth="5 m"))


def test_cells_that_the_model_does_not_use_stop_nothing(tmp_path):
    fit, sites = fitted(Level())
    sites.assign(area="large", day="spring").to_csv(tmp_path / "new.csv")
    np.testing.assert_allclose(fit.predict(tmp_path / "new.csv"), fit.predict())


def test_coordinates_outrank_labels_and_each_row_stands_alone(spatial):
    fit, sites = spatial
    grid = pd.DataFrame({"temp": 9.0, "x": [19e3, 14e3, 2500, 7e3, 1e3], "y": 1500.0})
    expected = fit.predict(grid)
    assert expected.std().min() > 0.005
    with pytest.warns(Note, match="have the label of a fitted unit.*coordinates are used"):
        np.testing.assert_allclose(fit.predict(grid.assign(plot=range(1, 6))), expected)
    np.testing.assert_allclose(fit.predict(grid.assign(plot="new")), expected)
    for same in (sites, sites.assign(x=sites["x"].round(-2)), sites.drop(columns=["x", "y"])):
        np.testing.assert_allclose(fit.predict(same), fit.predict())


def test_coordinates_in_other_units_are_pointed_out(spatial):
    fit, sites = spatial
    grid = sites[["temp", "x", "y"]].iloc[1:5]
    far, near = (grid.assign(x=grid["x"] * k, y=grid["y"] * k) for k in (1000, 0.001))
    with pytest.warns(Note, match="4 sites.*far outside the survey, by up to 9.. times"):
        fit.predict(far)
    with pytest.warns(Note, match="one tiny corner"):
        fit.predict(near)
    assert fit.extrapolation(far)["outside"].tolist() == ["coordinates"] * 4
    assert not fit.extrapolation(grid)["extrapolated"].any()


def test_coordinates_under_other_names(spatial, tmp_path):
    fit, sites = spatial
    grid, out = sites[["x", "y", "temp"]], tmp_path / "out.csv"
    expected = fit.predict(grid)
    np.testing.assert_allclose(
        fit.predict(grid.set_axis(["East", "North", "temp"], axis=1)), expected
    )
    grid.set_axis(["u", "v", "temp"], axis=1).to_csv(tmp_path / "grid.csv", index=False)
    with pytest.raises(InputError, match=r"were called 'x', 'y'.*\(--coordinates\)"):
        fit.predict_map(tmp_path / "grid.csv", out)
    fit.predict_map(tmp_path / "grid.csv", out, coordinates="u,v")
    np.testing.assert_allclose(pd.read_csv(out)[expected.columns], expected, rtol=1e-6)


@pytest.mark.parametrize("gap", [np.nan, -9999.0, -3.4028235e38])
@pytest.mark.parametrize("column", ["temp", "effort", "y", "year"])
def test_a_gap_or_a_code_anywhere_gives_an_error_or_nan(column, gap):
    levels = Level(spatial=True), Level("year", temporal=True)
    fit, sites = fitted(*levels, families=("poisson",) * 2, offset="log(effort)")
    new = sites.iloc[:3].astype({column: float})
    new.loc["s0-1", column] = gap
    with pytest.raises(InputError, match="'s0-1'"):
        fit.predict(new)
    expected = fit.predict().iloc[:3].copy()
    expected.loc["s0-1"] = np.nan
    np.testing.assert_allclose(fit.predict(new, unknown="nan"), expected)
    assert fit.predict(new.iloc[[1]], unknown="nan").isna().all(axis=None)


def test_a_column_may_have_the_name_of_a_level_with_no_column():
    sites = known_sites(20).reset_index(drop=True).rename(columns={"plot": "site", "year": "space"})
    levels = [Level("site"), Level("space"), Level(spatial=True), Level()]
    model = known_model(sites=sites, levels=levels)
    assert [(level.name, len(level.units)) for level in model.take(np.arange(20)).levels] == [
        ("site", 5), ("space", 4), ("location", 20), ("row", 20),
    ]  # fmt: skip


@pytest.fixture(scope="module")
def ordinal():
    y = pd.DataFrame({"a": np.resize([0, 3], 19), "b": np.resize([0, 1, 2], 19), "unseen": 0})
    return known_fit(Specification(Community(y), None, family="ordinal"), draws=3)


def test_a_class_that_was_not_fitted_is_still_a_presence(ordinal):
    new = pd.DataFrame(index=range(4))
    given = pd.DataFrame({"a": [0, 1, 3, 4], "unseen": [0, np.nan, np.nan, 2]})
    means, presence = (ordinal.predict(new, given, kind=kind) for kind in ("mean", "presence"))
    np.testing.assert_allclose(means["a"], [0, 1, 3, 4])
    np.testing.assert_allclose(presence["a"], [0, 1, 1, 1])
    np.testing.assert_allclose(means["unseen"].iloc[[0, 3]], [0, 2])
    assert abs(means["b"][1] - means["b"][2]) < abs(means["b"][1] - means["b"][0]) / 5


def test_a_species_that_was_never_seen_is_unlikely_and_not_impossible(ordinal):
    new = pd.DataFrame(index=range(3))
    scores = ordinal.log_probability(pd.DataFrame({"unseen": [0, 1, 3]}), new)
    np.testing.assert_allclose(np.exp(scores), [0.975, 0.025, 0.025], atol=1e-4)
    np.testing.assert_allclose(ordinal.predict(new, kind="presence")["unseen"], 0.025)
    interval = known_fit(ordinal.model, draws=200).predict_interval(new, kind="presence")
    assert interval["upper"].loc[0, "unseen"] == pytest.approx(beta(0.5, 19.5).ppf(0.95), rel=0.05)


def test_classes_numbered_from_one_get_a_note():
    y = pd.DataFrame({"a": [1, 2, 3, 1], "b": [2, 1, 1, 4]})
    with pytest.warns(Note, match="number the classes from 0"):
        Specification(Community(y), None, family="ordinal")
    assert not Specification(Community(y - 1), None, family="ordinal").notes[:-1]


def test_true_and_false_are_the_same_units_in_a_file(tmp_path):
    sites = known_sites(20).assign(burnt=[True, False] * 10)
    fit = known_fit(known_model(sites=sites, levels=[Level("burnt")]))
    sites.to_csv(tmp_path / "new.csv")
    np.testing.assert_allclose(fit.predict(tmp_path / "new.csv"), fit.predict())


def test_a_gap_in_the_trials_gives_nan_if_asked():
    sites = pd.DataFrame({"pins": [4, 5, 6, 8] * 3})
    y = pd.DataFrame({"a": [0, 1, 3, 2] * 3, "b": [4, 0, 1] * 4})
    fit = known_fit(Specification(Community(y, sites), None, family="binomial", trials="pins"))
    found = fit.predict(pd.DataFrame({"Pins": [4, np.nan, 8]}), unknown="nan")["a"]
    np.testing.assert_allclose(found, np.array([1, np.nan, 2]) * fit.predict()["a"][0])
