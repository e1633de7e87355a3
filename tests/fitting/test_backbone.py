"""Rare species given a backbone. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import jsdm
from jsdm.analysis.posterior.rare import Axes
from jsdm.analysis.prediction.predictor import Factors, Predictor
from jsdm.analysis.prediction.rare import _as_estimated, axis_scores
from jsdm.analysis.prediction.sites import fitted_rows
from jsdm.community import sparse as wide
from jsdm.community.overview import describe
from jsdm.community.tree_sources import tree_for
from jsdm.fitting import sampling
from jsdm.fitting.backbone import stage
from jsdm.fitting.backbone.propagation import Regressions
from jsdm.fitting.backbone.relatives import from_relatives
from jsdm.model import backbone

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")
RUN = {"draws": 40, "warmup": 100, "thin": 2, "chains": 2, "seed": 1, "progress": False}
FITTED, SPECIES = 120, 200


@pytest.fixture(scope="module")
def world():
    """Genera share their responses and their loadings on one factor. Half the sites are new."""
    rng = np.random.default_rng(5)
    genus, size = np.arange(SPECIES) % 10, rng.normal(size=SPECIES)
    slope = np.linspace(-0.8, 0.8, 10)[genus] + 0.3 * size + rng.normal(0, 0.1, SPECIES)
    loading = np.resize([0.9, -0.9], 10)[genus]
    base = np.where(rng.random(SPECIES) < 0.25, -0.5, -3.0)
    sites = pd.DataFrame({"Temp": rng.normal(size=2 * FITTED), "Plot": np.arange(240) % 40})
    sites["Soil"] = rng.choice(["clay", "sand"], 2 * FITTED)
    linear = base + np.outer(sites["Temp"], slope) + np.outer(rng.normal(size=2 * FITTED), loading)
    y = pd.DataFrame((linear > rng.normal(size=linear.shape)) * 1.0).add_prefix("otu")
    traits = pd.DataFrame({"Size": size, "Genus": [f"g{g}" for g in genus]}, y.columns)
    community = jsdm.Community(y[:FITTED], sites, traits, tree=["Genus"])
    return community, sites[FITTED:], y[FITTED:], pd.Series(slope, y.columns)


@pytest.fixture(scope="module")
def fit(world):
    return jsdm.Model(world[0], "Temp + Soil", "Size", backbone=12).fit(**RUN)


def log_score(p, y):
    return np.log(np.where(y > 0, p, 1 - p)).mean()


@pytest.mark.parametrize("presences", [0, 1, 5])
def test_a_species_posterior_is_that_of_exact_integration(presences):
    rng = np.random.default_rng(presences)
    design = np.column_stack([np.ones(100), np.sort(rng.normal(size=100))])
    signs = np.full(100, -1.0)
    signs[rng.choice(np.arange(70, 100), presences, replace=False)], signs[:5] = 1, 0
    mean, covariance = np.array([-2.0, 0.2]), np.array([[0.6, -0.1], [-0.1, 0.3]])
    grid = np.stack(np.meshgrid(np.linspace(-7, 0, 141), np.linspace(-3, 3, 121)), -1).reshape(
        -1, 2
    )
    log_density = special.log_ndtr(signs * (grid @ design.T)).sum(axis=1)
    weights = special.softmax(
        log_density + stats.multivariate_normal(mean, covariance).logpdf(grid)
    )
    exact = np.cov(grid.T, aweights=weights, ddof=0)
    found, unsettled = Regressions(design).solve(signs[None], mean[None], np.linalg.inv(covariance))
    spread = np.sqrt(np.diag(exact))
    assert not unsettled.any()
    assert (np.abs(found.mean[0] - weights @ grid) < 0.03 * spread).all()
    # With absences alone the posterior is skewed, and the normal law is a little too narrow.
    allowed = 0.12 if presences else 0.18
    assert (np.abs(found.covariance[0] - exact) < allowed * np.outer(spread, spread)).all()


def test_relatives_give_the_conditional_mean_under_the_trees_correlation():
    text = "(((a:1,b:2):0,c:2,g:0.5):1,((d:1,e:0):1,f:3):0.5,h:0);"
    species = pd.Index(list("hgfedcba"))
    tree = tree_for(text, species, pd.DataFrame(index=species), "y", [])
    known, values = np.array([1, 0, 1, 1, 0, 0, 1, 0], bool), np.arange(8.0).reshape(4, 2) - 3
    whole = 0.7 * tree.correlation() + 0.3 * np.eye(8)
    exact = whole[~known][:, known] @ np.linalg.solve(whole[known][:, known], values)
    np.testing.assert_allclose(from_relatives(tree, known, values, 0.7), exact, atol=1e-5)


def test_rare_species_borrow_their_responses_and_keep_their_own_rarity(fit, world):
    community, _, _, slope = world
    rare = fit.model.rare.labels
    assert 100 < len(rare) == (community.y.sum() < 12).sum()
    table = fit.summary().xs("Temp", level="term")
    assert list(table.index) == list(community.y.columns)
    assert table["mean"][rare].corr(slope[rare]) > 0.85
    assert slope[rare].between(table["lower"][rare], table["upper"][rare]).mean() > 0.8
    assert fit.predict()[rare].sum().sum() == pytest.approx(community.y[rare].sum().sum(), rel=0.15)


def test_they_are_predicted_nearly_as_by_the_full_fit_and_better_given_the_backbone(fit, world):
    community, sites, y, _ = world
    rare, common = fit.model.rare.labels, fit.model.community.y.columns
    full = jsdm.Model(community, "Temp + Soil", "Size").fit(**RUN).predict(sites)[rare]
    ours, given = fit.predict(sites)[rare], fit.predict(sites, y[common], draws=20)[rare]
    assert np.corrcoef(np.log(ours).values.ravel(), np.log(full).values.ravel())[0, 1] > 0.85
    assert log_score(ours, y[rare]) > 1.03 * log_score(full, y[rare])
    assert log_score(given, y[rare]) > 0.9 * log_score(ours, y[rare])
    with pytest.warns(jsdm.Note, match="outside the backbone, whose records are not used"):
        pd.testing.assert_frame_equal(fit.predict(sites, y, draws=20)[rare], given)


def test_records_narrow_the_scores_as_plain_importance_sampling_says(fit):
    by_count = np.argsort(fit.posterior["n_factors"].values.ravel())
    predictor, rng = Predictor.of(fit, index=by_count[[0, 40, -1]]), np.random.default_rng(1)
    draws, rows, records = predictor.draws, fitted_rows(fit.model)[:20], fit.model.responses.values
    rotations = fit.rare.axes.rotations(draws.loadings, draws.factor_level)
    found = axis_scores(predictor, rotations, rows, records[:20])
    exact = np.empty(found.mean.shape)
    for draw, turn in enumerate(rotations):
        factors = rng.normal(size=(10_000, len(turn)))
        for site, design in enumerate(rows.design):
            linear = draws.coef[draw] @ design + factors @ draws.loadings[draw].T
            weights = special.softmax(special.log_ndtr((2 * records[site] - 1) * linear).sum(1))
            scores = factors @ turn
            exact[draw, :, site] = weights @ (scores - weights @ scores) ** 2
    # The first axis is the true factor, which the records pin down. It takes 16 points a site.
    assert exact[:, 0].mean() < 0.2
    assert (found.deviation[:, 0] ** 2).mean() == pytest.approx(exact[:, 0].mean(), rel=0.2)


@pytest.mark.parametrize("between", [0.0, 0.2, 0.6])
def test_a_surveyed_site_is_predicted_at_its_estimated_score(between):
    axes = Axes(np.ones((5, 1)), np.zeros(1, int), np.array([0.4]))
    means = 0.5 + np.sqrt(between) * np.array([-1.0, 1.0]).reshape(2, 1, 1)
    mean, variance = _as_estimated(Factors(means, np.full((2, 1, 1), (0.6 - between) ** 0.5)), axes)
    np.testing.assert_allclose([mean - 0.5, variance], 0, atol=1e-6)
    # With nothing known of a site, its estimate could be that of any fitted one.
    mean, variance = _as_estimated(Factors(np.zeros((2, 1, 1)), np.ones((2, 1, 1))), axes)
    np.testing.assert_allclose([mean, variance - 0.4], 0, atol=1e-12)


def test_the_backbones_records_do_not_make_rare_species_commoner(fit, world):
    y, rare = world[0].y, fit.model.rare.labels
    given = fit.predict(world[0].sites[:FITTED], y.drop(columns=rare), draws=20)[rare]
    assert given.sum().sum() == pytest.approx(y[rare].sum().sum(), rel=0.1)


def test_every_answer_by_species_covers_them_all(fit, world, tmp_path):
    community, sites, _, _ = world
    every, sites = community.y.columns, sites[:3]
    p = fit.predict_interval(sites)
    assert (p["lower"] < p["upper"]).all(axis=None)
    np.testing.assert_allclose(fit.richness(sites)["mean"], p["mean"].sum(axis=1))
    sizes = fit.trait_means(sites)["mean"]["Size"]
    np.testing.assert_allclose(
        sizes, p["mean"] @ community.traits["Size"] / p["mean"].sum(axis=1), atol=0.02
    )
    np.testing.assert_allclose(fit.predict(sites[1:2]), p["mean"][1:2])
    assert list(fit.response_curve("Temp", points=2)["name"].unique()) == list(every)
    np.testing.assert_allclose(fit.variance_partitioning().loc[every].sum(axis=1), 1)
    sand = fit.summary().xs("Soilsand", level="term")["mean"]
    np.testing.assert_allclose(fit.contrasts("Soil")["mean"], sand)
    marginal = fit.summary(scale="marginal")["mean"].xs("Intercept", level="term")
    assert (
        marginal.abs() < fit.summary()["mean"].xs("Intercept", level="term").abs()
    ).mean() > 0.95
    fit.predict_map(sites, tmp_path / "map.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "map.csv")[every], p["mean"], atol=1e-4)


def test_the_report_tells_of_them(fit, tmp_path):
    page = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "which is an approximation" in page
    assert f"{SPECIES} species" in page
    assert fit.model.rare.labels[0] in page


def test_a_saved_fit_predicts_alike_and_extends_as_a_longer_run(fit, world, tmp_path, monkeypatch):
    monkeypatch.setattr(stage, "_TASK_SPECIES", 50)
    fit.model.fit(**{**RUN, "draws": 30}, jobs=1, checkpoint=tmp_path / "fit.nc")
    longer = jsdm.load(tmp_path / "fit.nc").extend(10, jobs=2, progress=False)
    longer.save(tmp_path / "longer.nc")
    sites = world[1][:2]
    pd.testing.assert_frame_equal(
        jsdm.load(tmp_path / "longer.nc").predict(sites), fit.predict(sites)
    )


def test_ctrl_c_in_the_second_stage_keeps_the_backbone(fit, tmp_path):
    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sampling, "fit_rare", interrupt)
        with pytest.warns(jsdm.Note, match="lacks the species outside the backbone"):
            fit.model.fit(**RUN, checkpoint=tmp_path / "fit.nc")
    resumed = jsdm.resume(tmp_path / "fit.nc", progress=False)
    np.testing.assert_array_equal(resumed.rare.mean, fit.rare.mean)


@pytest.mark.parametrize("levels", [[], ["Plot", jsdm.Level()]])
def test_other_levels_and_products_of_variables(world, levels):
    model = jsdm.Model(world[0], "I(Temp + 50) * Soil", levels=levels, backbone=12)
    rare, fit = model.rare.labels, model.fit(**{**RUN, "draws": 10, "warmup": 40})
    assert fit.predict()[rare].sum().sum() == pytest.approx(world[0].y[rare].sum().sum(), rel=0.2)
    assert fit.variance_partitioning().shape == (SPECIES, 1 + len(levels))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"backbone": 5, "family": "poisson"}, "presence and absence only, and not .?poisson"),
        ({"backbone": 500}, "needs two species or more.*Lower backbone= to"),
        ({"backbone": 0}, "backbone must be a whole number"),
    ],
)
def test_what_a_backbone_cannot_take_is_refused(world, options, message):
    with pytest.raises(jsdm.InputError, match=message):
        jsdm.Model(world[0], "Temp", **options)


def test_a_bad_record_of_a_rare_species_is_named(fit):
    y, name = fit.model.rare.community.y.copy(), fit.model.rare.labels[3]
    y.loc[7, name] = -1
    with pytest.raises(jsdm.InputError, match=f"row '7', column '{name}': -1 is negative"):
        jsdm.Model(jsdm.Community(y), None, backbone=12)


def test_a_wide_table_stays_sparse_and_gives_the_same_fit(fit, world, monkeypatch, tmp_path):
    dense, path = world[0], tmp_path / "fit.nc"
    for module in (wide, backbone):
        monkeypatch.setattr(module, "MOST_JOINT_SPECIES", 100)
    community = jsdm.Community(sparse.csr_array(dense.y), dense.sites, dense.traits, tree=["Genus"])
    assert describe(community) == describe(dense)
    with pytest.raises(jsdm.InputError, match="at most 100 can be fitted jointly.*backbone="):
        jsdm.Model(community, "Temp")
    jsdm.Model(community, "Temp + Soil", "Size", backbone=12).fit(**RUN, checkpoint=path)
    loaded = jsdm.load(path)
    np.testing.assert_array_equal(loaded.rare.mean, fit.rare.mean)
    assert wide.is_sparse(loaded.model.rare.community.y)
    np.testing.assert_array_equal(loaded.model.rare.community.y, dense.y)
    kept = community.filter(min_occurrences=20, rows="Temp > 0").y
    monkeypatch.undo()
    pd.testing.assert_frame_equal(kept, dense.filter(min_occurrences=20, rows="Temp > 0").y)


@pytest.mark.parametrize(("value", "message"), [(np.inf, "infinite"), (-9999, "codes for missing")])
def test_bad_cells_of_a_wide_table_are_named(monkeypatch, value, message):
    monkeypatch.setattr(wide, "MOST_JOINT_SPECIES", 2)
    with pytest.raises(jsdm.InputError, match=f"{message}.*row '1', column '2'"):
        jsdm.Community(sparse.coo_array(np.array([[1, 0, 0], [0, np.nan, value]])))
