"""Levels with a multiplier, in space and time, in series, or by distances. Data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import jsdm
from jsdm import Level
from jsdm.cli.model_flags import levels_from
from jsdm.cli.options import ModelOptions
from tests.verification.designs import survey

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
RUN = {"draws": 100, "warmup": 200, "thin": 2, "chains": 1, "seed": 1, "progress": False}
BRIEF = {"draws": 4, "warmup": 12, "thin": 1, "chains": 1, "seed": 1, "progress": False}
LOADINGS = np.resize([1.2, -1.2, 0.0], (12, 1))


def fit_to(community, level, **truth):
    def model(data):
        return jsdm.Model(data, "warmth", levels=[level])

    simulated = model(community).simulate(
        seed=1, coef=np.zeros((12, 2)), loadings=LOADINGS, **truth
    )
    return model(simulated.community).fit(**RUN), simulated.truth


def places_of(community):
    return community.sites.groupby("plot")[["x", "y"]].first()


def table_of(places, metric="euclidean"):
    return pd.DataFrame(cdist(places, places, metric), places.index, places.index)


def test_associations_grow_with_their_multiplier():
    fit, _ = fit_to(survey(1500, 12), Level(by="warmth"))
    size = fit.model.multipliers["warmth"].size
    for value in (0, -0.5, 2):
        variance = (1.2 * value / size) ** 2
        found = fit.correlation(at={"warmth": value}).iloc[0::3, 1::3].to_numpy().mean()
        assert found == pytest.approx(-variance / (1 + variance), abs=0.07)
    assert fit.associations(at={"warmth": 0}).empty and fit.network(at={"warmth": 2}).size()
    sites = pd.DataFrame({"warmth": np.repeat([0.0, 3.0], 400)})
    first, second = np.split(fit.simulate(sites, seed=1).to_numpy()[:, [0, 3]], 2)
    assert abs(np.corrcoef(first.T)[0, 1]) < 0.2 and np.corrcoef(second.T)[0, 1] > 0.5
    with pytest.raises(jsdm.InputError, match="at names 'effort'"):
        fit.correlation(at={"effort": 1})


def test_each_plot_gets_its_own_slopes():
    community = survey(600, 12, plots=15)
    fit, truth = fit_to(community, Level("plot", by="warmth"))
    plots = community.sites.drop_duplicates("plot")
    warm, cold = (fit.predict(plots.assign(warmth=value)).iloc[:, 0] for value in (1, -1))
    assert (
        np.corrcoef(warm - cold, truth["factors"].sel(site=plots.index.to_numpy())[:, 0])[0, 1]
        > 0.9
    )


def test_one_field_in_space_and_time_finds_both_ranges():
    community = survey(640, 12, plots=80, years=8)
    fit, truth = fit_to(community, Level(spatial=True, temporal="year"), range=25.0)
    for name in ("range", "time_range"):
        row = fit.summary(name).iloc[0]
        assert row["lower"] / 2 < truth[name].item() < 2 * row["upper"]
    sites = community.sites
    np.testing.assert_allclose(fit.predict(sites[:5]), fit.predict()[:5])
    soon, late = (fit.predict(sites.assign(year=year)).std().iloc[0] for year in (2008, 5000))
    assert soon > 2 * late
    with pytest.warns(jsdm.Note, match="no column 'year'"):
        fit.predict(sites[:5].drop(columns="year"))


def test_each_group_has_a_series_of_its_own():
    community = survey(600, 12, plots=6, years=100)
    fit, truth = fit_to(community, Level("year", temporal=True, within="plot"), range=8.0)
    assert 4 < fit.summary("range")["mean"].iloc[0] < 16
    sites = community.sites.assign(warmth=0.0)
    between = fit.predict(sites.assign(year=sites["year"] + 0.5)).iloc[:, 0]
    assert np.corrcoef(between, truth["factors"][:, 0])[0, 1] > 0.7
    assert fit.predict(sites.assign(plot="new")).std().max() < 1e-9


def test_distances_give_what_the_same_coordinates_do(tmp_path):
    community = survey(240, 12, plots=60)
    places, seen = places_of(community), community.sites["plot"] != "plot7"
    table_of(places).where(np.tri(60, dtype=bool)).to_csv(tmp_path / "distances.csv")
    fit, _ = fit_to(community, Level("plot", spatial=True), range=30.0)
    data = fit.model.community.take(np.flatnonzero(seen))
    fits = [
        jsdm.Model(data, "warmth", levels=[Level("plot", **kind)]).fit(**RUN)
        for kind in ({"spatial": True}, {"distances": tmp_path / "distances.csv"})
    ]
    fits[1].save(tmp_path / "fit.nc")
    first, second = (
        one.predict(community.sites) for one in (fits[0], jsdm.load(tmp_path / "fit.nc"))
    )
    assert (first - second).abs().mean(axis=None) < 0.02 and (first - second)[~seen].abs().max(
        axis=None
    ) < 0.1
    assert not fits[1].model.notes


def test_distances_with_no_valid_covariance_are_repaired_or_refused():
    def between_two_sides(size):
        """Each unit is 1 from all of the other side, and 2 from its own."""
        side = np.arange(2 * size) < size
        return pd.DataFrame(1.0 + (side[:, None] == side) - 2 * np.eye(2 * size))

    given = between_two_sides(3)
    assert np.linalg.eigvalsh(np.exp(-given / 10)).min() < 0
    repaired = Level("plot", distances=given).distances
    assert "nearest distances that do are used" in repaired.notes[0]
    assert np.linalg.eigvalsh(np.exp(-repaired.values[:-1, :-1] / 10)).min() > -1e-12
    with pytest.raises(jsdm.InputError, match="no valid covariance.*differ from them by"):
        Level("plot", distances=between_two_sides(20) ** 3)


def test_unconnected_rivers_are_unrelated():
    community = survey(40, 4, plots=8)
    table = table_of(places_of(community))
    table[np.not_equal.outer(np.arange(8) < 4, np.arange(8) < 4)] = np.inf
    (level,) = jsdm.Model(community, "1", levels=[Level("plot", distances=table)]).levels
    gaps = level.metric.gaps(level.points, level.points)[..., 0]
    assert (
        np.exp(-gaps[:4, 4:] / level.ranges[-1]).max() == 0
        and level.ranges[-1] == gaps[gaps < 200].max()
    )


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ((0, 1), -1.0, "is negative"),
        ((0, 1), 500.0, "differs from the way back"),
        ((2, 2), 1.0, "must be 0"),
        ((0, 1), "far", "is not a number"),
    ],
)
def test_a_bad_distance_is_named(cell, value, message):
    table = table_of(places_of(survey(40, 4, plots=8))).astype(object)
    table.iloc[cell] = value
    with pytest.raises(jsdm.InputError, match=f"from 'plot{cell[0]}' to 'plot{cell[1]}' {message}"):
        Level("plot", distances=table)


def test_a_third_coordinate_counts():
    flat = survey(300, 12, plots=100)
    sites = flat.sites.assign(
        x=flat.sites["x"] / 100, y=flat.sites["y"] / 100, depth=flat.sites["x"]
    )
    fit, truth = fit_to(
        jsdm.Community(flat.y, sites, coordinates=("x", "y", "depth")),
        Level(spatial=True),
        range=20.0,
    )
    moved = fit.predict(sites.assign(x=0.5, y=0.5)).iloc[:, 0]
    assert np.corrcoef(moved, truth["factors"][:, 0])[0, 1] > 0.8
    with pytest.raises(jsdm.InputError, match="'depth'"):
        fit.predict(sites.drop(columns="depth"))
    with pytest.raises(jsdm.InputError, match="share one unit"):
        jsdm.Community(flat.y, sites, coordinates=("x", "y", "depth"), crs="EPSG:4326")


@pytest.mark.parametrize("prior", [None, jsdm.MGP(a1=2, a2=2), jsdm.CUSP()])
def test_no_prior_passes_max_factors(prior):
    community = (
        jsdm.Model(survey(150, 12), "1")
        .simulate(seed=1, loadings=2 * np.tile(np.eye(4), (3, 1)))
        .community
    )
    model = jsdm.Model(community, "1", prior=prior, levels=[Level(max_factors=2)])
    assert model.fit(**{**RUN, "draws": 20}).posterior["n_factors"].max() == 2
    assert model.sample_prior(50, seed=1)["n_factors"].max() == 2


def test_all_kinds_together_are_cross_validated_mapped_and_reported(tmp_path):
    flat = survey(80, 6, plots=16)
    sites = flat.sites.assign(depth=flat.sites["x"] % 7)
    community = jsdm.Community(flat.y, sites, coordinates=("x", "y", "depth"))
    table_of(places_of(flat), "cityblock").to_csv(file := tmp_path / "distances.csv")
    flags = {"temporal": ["plot/year"], "space_time": ["year"], "distances": [f"plot={file}"]}
    levels = levels_from(
        ModelOptions(**flags, by=["space=warmth", "effort > 1"], max_factors=2), community
    )
    names = ["plot", "year", "space and year", "site", "space by warmth", "site by effort > 1"]
    assert [level.name for level in levels] == names
    model = jsdm.Model(community, "warmth", levels=levels)
    assert np.isfinite(jsdm.cross_validate(model, 2, **BRIEF).joint)
    fit = model.fit(**{**BRIEF, "draws": 10})
    fit.predict_map(
        sites.drop(columns=["year", "depth"]), tmp_path / "map.gpkg", at={"year": 2001, "depth": 3}
    )
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "mean range in time" in page and "multiplied by warmth" in page
    with pytest.raises(jsdm.InputError, match="export to Hmsc has no place for by=, the level"):
        jsdm.export_hmsc(model, tmp_path / "hmsc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "plot"}, "a level takes one"),
        ({"by": "rain"}, "no column 'rain'"),
        ({"temporal": "year"}, "is for a spatial level"),
        ({"max_factors": 2, "prior": jsdm.MGP(n_factors=3)}, "fixes 3 factors"),
    ],
)
def test_a_level_that_makes_no_sense_is_refused(options, message):
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(survey(40, 4), "1", levels=[Level(**options)])
