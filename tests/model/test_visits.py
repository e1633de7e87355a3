"""Occupancy and detection, from the model to the report. The data are simulated."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, ndtr

import jsdm
from tests.verification.designs import revisited

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
RUN = {"draws": 150, "warmup": 200, "thin": 2, "chains": 1, "seed": 1, "progress": False}
BRIEF = {**RUN, "draws": 4, "warmup": 12, "thin": 1}
LOADINGS = np.resize([1.0, -1.0, 0.0], (12, 1))


def model_of(community, **options):
    options = {"visits": "plot", "detection": "warmth + effort"} | options
    return jsdm.Model(community, "warmth", **options)


def simulated(detection, units=400):
    """Occupancy rises with warmth, with a slope of 0.8."""
    truth = {"coef": np.tile([0.2, 0.8], (12, 1)), "detection": np.tile(detection, (12, 1))}
    return model_of(revisited(units, 12)).simulate(seed=1, loadings=LOADINGS, **truth)


@pytest.fixture(scope="module")
def world():
    """Detection falls where occupancy rises."""
    community, truth = simulated([-0.3, -0.6, 0.4])
    return model_of(community).fit(**RUN), truth


def slope(fit, quantity="coef"):
    return fit.summary(quantity)["mean"].xs("warmth", level="term").mean()


def test_it_finds_the_slope_that_the_plain_model_misses(world):
    fit, _ = world
    assert slope(fit) == pytest.approx(0.8, abs=0.15)
    assert slope(fit, "detection") == pytest.approx(-0.6, abs=0.08)
    assert slope(jsdm.Model(fit.model.community, "warmth").fit(**RUN)) < 0.15
    assert fit.correlation().iloc[0::3, 1::3].mean(axis=None) == pytest.approx(-0.5, abs=0.12)


def test_with_perfect_detection_it_is_the_plain_model():
    fit = model_of(simulated([9.0, 0, 0], 200).community, detection=None).fit(**RUN)
    plain = jsdm.Model(fit.model.community, "warmth").fit(**RUN)
    assert (fit.predict() - plain.predict()).abs().mean(axis=None) < 0.005
    assert (fit.correlation() - plain.correlation()).abs().mean(axis=None) < 0.02
    assert (fit.summary("visits_needed") == 1).all(axis=None)


def test_the_chance_of_presence_where_never_seen_is_calibrated(world):
    fit, truth = world
    seen, occupied = fit.model.community.y.to_numpy() > 0, truth["occupied"].to_numpy()
    chance = fit.predict(given="visits").to_numpy()
    np.testing.assert_allclose(chance[seen], 1)
    bins = pd.DataFrame({"said": chance[~seen], "was": occupied[~seen]})
    bins = bins.groupby(pd.qcut(bins["said"], 4), observed=True).mean()
    np.testing.assert_allclose(bins["said"], bins["was"], atol=0.06)
    assert bins["was"].iloc[-1] > 0.6
    richness = fit.richness(given="visits")["mean"]
    assert richness.mean() == pytest.approx(occupied.sum(axis=1).mean(), abs=0.3)
    assert richness.mean() > seen.sum(axis=1).mean() + 1.5


def test_the_summaries_by_species(world):
    fit, truth = world
    occupancy, rate = fit.summary("occupancy"), fit.summary("detection_rate")["mean"]
    assert (occupancy["mean"] - truth["occupied"].mean("site")).abs().mean() < 0.04
    np.testing.assert_allclose(occupancy["observed"], fit.model.community.y.mean())
    np.testing.assert_allclose(rate, fit.predict(kind="detection").mean(), atol=1e-6)
    needed = np.log(0.05) / np.log(1 - rate)
    np.testing.assert_allclose(fit.summary("visits_needed")["median"], needed + 0.5, atol=0.6)
    curve = fit.response_curve("effort", kind="detection").query("name == 'species0'")
    assert curve["mean"].is_monotonic_increasing


def test_a_units_likelihood_sums_over_occupancy_inside_the_integral(world):
    fit, _ = world
    one = jsdm.Fit(fit.model, fit.posterior.isel(draw=[0], factor=[0]))
    one.posterior["loadings"][0, 0, :, 0] = LOADINGS[:, 0]
    rows, draw = fit.model.all_rows, one.posterior.isel(chain=0, draw=0)
    y = rows.y[rows.sites["plot"].isin([f"plot{i}" for i in range(20)])].copy()
    y.iloc[::7, 2] = np.nan
    nodes, weights = np.polynomial.hermite_e.hermegauss(120)
    design = pd.DataFrame(fit.model.detection.design.matrix, rows.y.index)
    expected = []
    for place, (_, own) in enumerate(y.groupby(rows.sites["plot"], sort=False)):
        chance = ndtr(
            (2 * own - 1) * (design.loc[own.index] @ draw["detection_coef"].values.T).values
        )
        mean = draw["coef"].values @ fit.model.design.matrix[place]
        present = ndtr(mean + np.outer(nodes, LOADINGS))
        each = present * chance.prod().values + (1 - present) * (own.max() == 0).values
        expected.append(logsumexp(np.log(each).sum(axis=1), b=weights / weights.sum()))
    for sites in (None, rows.sites):
        np.testing.assert_allclose(one.log_probability(y, sites), expected, atol=0.01)


def test_checks_pass_here_and_fail_when_detection_is_uneven(world):
    fit, _ = world
    assert fit.predictive_check().summary["p_value"].between(0.02, 0.98).all()
    assert fit.residuals().to_numpy().std() == pytest.approx(1, abs=0.04)
    rows, rng = fit.model.all_rows, np.random.default_rng(0)
    rates = rng.choice([0.15, 0.95], (400, 12))[fit.model.observations.unit]
    y = pd.DataFrame(rng.random(rates.shape) < rates, rows.y.index, rows.y.columns, float)
    uneven = model_of(jsdm.Community(y, rows.sites), levels=[]).fit(**RUN)
    assert uneven.predictive_check().summary.loc["share seen on every visit", "p_value"] < 0.01


def test_cross_validation_keeps_a_unit_together_and_agrees_with_loo(world):
    fit, _ = world
    held = jsdm.cross_validate(fit.model, 4, hold_out=1, species_folds=2, **{**RUN, "draws": 40})
    assert len(held.sites) == 100 and held.sites.index.str.startswith("plot").all()
    loo = fit.loo().sites["log_probability"][held.sites.index]
    assert held.joint == pytest.approx(loo.mean(), abs=0.15)
    assert held.species["conditional_auc"].mean() > held.auc + 0.02
    assert held.predictions.mean(axis=None) > fit.model.community.y.mean(axis=None) + 0.1


def test_many_seasons_are_saved_extended_mapped_and_reported(tmp_path):
    community = revisited(16, 6, visits=6, tree=True)
    community.sites["year"] = 2000 + np.arange(96) // 48
    community.y.iloc[3], community.y.iloc[5, 0] = np.nan, np.nan
    community.sites.iloc[3, 1] = np.nan
    levels = [jsdm.Level("plot", spatial=True), jsdm.Level("year"), jsdm.Level()]
    model = model_of(community, trait_formula="mass", visits=["plot", "year"], levels=levels)
    assert model.community.y.index[0] == "plot0, 2000" and len(model.all_rows.y) == 95
    model.fit(**{**BRIEF, "draws": 6}).save(tmp_path / "fit.nc")
    fit = jsdm.load(tmp_path / "fit.nc").extend(4, progress=False)
    assert fit.posterior.equals(model.fit(**{**BRIEF, "draws": 10}).posterior)
    sites = model.all_rows.sites
    for kind in ("occupancy", "detection"):
        fit.predict_map(sites, tmp_path / f"{kind}.csv", kind=kind)
        mapped = pd.read_csv(tmp_path / f"{kind}.csv")[community.y.columns]
        np.testing.assert_allclose(mapped, fit.predict(sites, kind=kind), atol=1e-6)
    assert fit.predict(sites, given=model.all_rows.y).index.equals(model.community.y.index)
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Occupancy and detection" in page and "Dorazio, R. M." in page


def test_the_command_line(tmp_path):
    from jsdm.cli.main import main

    community = revisited(20, 4)
    community.y.to_csv(tmp_path / "y.csv")
    community.sites.to_csv(tmp_path / "visits.csv")
    flags = {"sites": tmp_path / "visits.csv", "visits": "plot", "detection": "effort"}
    flags |= {"formula": "warmth", "draws": 10, "warmup": 10, "thin": 1, "out": tmp_path / "out"}
    words = itertools.chain(*((f"--{name}", str(value)) for name, value in flags.items()))
    assert not main(["fit", str(tmp_path / "y.csv"), *words, "--quiet"])
    assert len(pd.read_csv(tmp_path / "out/occupancy_by_unit.csv")) == 20
    assert len(pd.read_csv(tmp_path / "out/detection.csv")) == 8


def only_first_sightings(community):
    first = community.y.groupby(community.sites["plot"]).cumsum() == 1
    return jsdm.Community(community.y * first, community.sites)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"formula": "effort"}, "'effort' differs between visits to one unit"),
        (None, {"levels": [jsdm.Level("year")]}, "'year' differs between visits.*seasons"),
        (lambda community: community.take(range(20)), {}, "Every unit of 'plot' has one visit"),
        (lambda community: community.take(range(24)), {}, "too few repeats.*4 return visits"),
        (only_first_sightings, {}, "No species was seen twice"),
        (None, {"visits": "plots"}, "no column 'plots'"),
        (None, {"visits": None}, "detection= needs visits="),
        (None, {"family": "poisson"}, "visits= models presence"),
        (None, {"backbone": 5}, "backbone= does not go with 'visits='"),
    ],
)
def test_what_cannot_be_fitted_is_refused(change, options, message):
    community = revisited(20, 4)
    options = {"formula": "warmth", "visits": "plot", "detection": "effort"} | options
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(change(community) if change else community, **options)


def test_a_model_without_visits_has_no_detection():
    fit = jsdm.Model(revisited(20, 4), "warmth").fit(**BRIEF)
    for ask in (lambda: fit.summary("detection"), lambda: fit.predict(kind="occupancy")):
        with pytest.raises(jsdm.InputError, match="does not tell detection from occupancy"):
            ask()
    with pytest.raises(jsdm.InputError, match="a model with visits="):
        fit.predict(given="visits")
