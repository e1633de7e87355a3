"""Each species' own surfaces, from the formula to the report. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import jsdm
from jsdm.model.families import FAMILIES
from tests.tiny_runs import tiny_community

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note", "ignore::jsdm.ConvergenceWarning")
RUN = {"draws": 100, "warmup": 200, "thin": 2, "chains": 1, "seed": 1, "progress": False}
BRIEF = {**RUN, "draws": 4, "warmup": 12, "thin": 1}


def world(curved, sites=600, species=12):
    """Half of the sites are fitted. No species is associated with another."""
    rng = np.random.default_rng(3)
    table = pd.DataFrame(rng.uniform(-2, 2, (sites, 4)), columns=["warmth", "soil", "x", "y"])
    linear = table[["warmth", "soil"]].to_numpy() @ rng.normal(0, 0.4, (2, species))
    linear += curved * np.sin(2 * table[["warmth"]].to_numpy() + rng.uniform(0, 6, species))
    y = pd.DataFrame(linear > rng.normal(size=linear.shape), dtype=float).add_prefix("species")
    community = jsdm.Community(y[: sites // 2], table, coordinates=("x", "y"))
    return community, table[sites // 2 :], ndtr(linear[sites // 2 :])


@pytest.fixture(scope="module")
def curved():
    return jsdm.Model(world(1.2)[0], "s(warmth) + soil").fit(**RUN)


def error(fit, sites, truth):
    return np.sqrt(np.mean((fit.predict(sites).to_numpy() - truth) ** 2))


def test_a_curved_truth_is_found_and_its_false_associations_go(curved):
    community, sites, truth = world(1.2)
    straight = jsdm.Model(community, "warmth + soil").fit(**RUN)
    assert error(curved, sites, truth) < 0.4 * error(straight, sites, truth)
    assert len(straight.associations()) > 20 and len(curved.associations()) <= 1
    shares = curved.variance_partitioning().mean()
    assert list(shares.index) == ["warmth", "soil", "Random: site"] and shares["warmth"] > 0.7


def test_a_straight_truth_costs_little():
    community, sites, truth = world(0.0)
    plain, smooth = (
        jsdm.Model(community, "warmth + soil", smooth=s).fit(**RUN) for s in (False, True)
    )
    assert error(smooth, sites, truth) < error(plain, sites, truth) + 0.01
    assert smooth.associations().empty
    assert list(smooth.summary("surface_scale").index) == [
        "s(warmth, soil)",
        "s(space)",
        "s(warmth, soil, space)",
    ]


def test_far_from_the_data_the_linear_part_is_left_with_wider_intervals(curved):
    surface, design = curved.model.surfaces[0], curved.model.design
    sites = pd.DataFrame({"warmth": [0.0, 30.0], "soil": 0.0})
    near, far = surface.functions(design.apply(sites), None)
    assert near[-1] == 0 and far[-1] == pytest.approx(1) and np.abs(far[:-1]).max() < 1e-3
    assert not curved.model.regressors[:, -1].any()
    flat = jsdm.Fit(curved.model, curved.posterior.assign(coef=0 * curved.posterior["coef"]))
    interval = flat.predict_interval(sites)
    widths = (interval["upper"] - interval["lower"]).mean(axis=1)
    assert widths[1] > 1.5 * widths[0]


def test_sites_are_predicted_alike_however_they_are_given(tmp_path):
    community = world(1.2, sites=120)[0]
    fit = jsdm.Model(community, "warmth + soil", smooth=True).fit(**BRIEF)
    sites, whole = community.sites, fit.predict()
    np.testing.assert_allclose(fit.predict(sites[::-7]), whole[::-7])
    fit.predict_map(sites, tmp_path / "map.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "map.csv")[whole.columns], whole, atol=1e-6)
    gaps = fit.predict(sites.assign(x=sites["x"].mask(sites.index == 3)), unknown="nan")
    assert gaps.isna().any(axis=1).to_numpy().nonzero()[0].tolist() == [3]
    with pytest.raises(jsdm.InputError, match="'x'"):
        fit.predict(sites.drop(columns=["x", "y"]))


def test_a_surface_does_not_depend_on_a_covariates_origin_or_units():
    community = world(1.2, sites=120)[0]
    moved = community.sites.assign(warmth=1000 + 30 * community.sites["warmth"])
    first, second = (
        jsdm.Model(jsdm.Community(community.y, sites), "s(warmth, soil)").regressors
        for sites in (community.sites, moved)
    )
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_takes_surfaces_selection_gradients_and_multipliers(family, tmp_path):
    rng, tiny = np.random.default_rng(0), tiny_community(counts=True)
    sites = tiny.sites.assign(**dict(zip("abc", rng.normal(size=(3, len(tiny.y))), strict=True)))
    model = jsdm.Model(
        jsdm.Community(tiny.y.clip(upper=9), sites),
        "s(Temp) + Habitat",
        family=family,
        trials=9 if family == "binomial" else None,
        levels=[jsdm.Level("Plot", by="a", max_factors=1), jsdm.Level()],
        select=True,
        reduce="a + b + c",
        gradients=1,
    )
    model.fit(**{**BRIEF, "draws": 2}).save(tmp_path / "fit.nc")
    fit, whole = jsdm.load(tmp_path / "fit.nc").extend(2, progress=False), model.fit(**BRIEF)
    assert fit.posterior.equals(whole.posterior)
    assert np.isfinite(fit.predict(sites)).all(axis=None)
    assert np.isfinite(fit.log_probability(model.community.y, sites)).all()
    assert model.simulate(seed=1).community.y.shape == tiny.y.shape


def test_cross_validation_new_species_and_the_report(curved, tmp_path):
    run = {key: value for key, value in RUN.items() if key != "progress"} | {
        "draws": 20,
        "warmup": 60,
    }
    straight = jsdm.Model(curved.model.community, "warmth + soil")
    smooth, plain = (
        jsdm.cross_validate(m, 2, **run, progress=False) for m in (curved.model, straight)
    )
    assert smooth.species["auc"].mean() > plain.species["auc"].mean() + 0.05
    assert curved.predict_species(pd.DataFrame(index=["new"])).shape == (300, 3)
    curve = curved.response_curve("warmth").query("name == 'species0'")["mean"]
    assert (np.diff(np.sign(np.diff(curve))) != 0).sum() >= 2
    page = curved.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "own surfaces have a typical size" in page and "Matérn" in page


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("s(Habitat)", {}, "s.. takes numbers"),
        ("s(Temp):Habitat", {}, "stands alone"),
        ("s(Temp, k = 5)", {}, "smoothness is learned"),
        ("s(Temp + 1)", {}, "inside I"),
        ("Temp", {"smooth": "yes"}, "True or False"),
        ("s(Temp)", {"backbone": 12}, "backbone= does not go with 'surfaces'"),
    ],
)
def test_what_is_no_surface_is_refused(formula, options, message):
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(tiny_community(), formula, **options)
