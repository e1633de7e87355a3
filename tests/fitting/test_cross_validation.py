import numpy as np
import pandas as pd
import pytest

import jsdm
from benchmarks.communities import survey_model
from jsdm.fitting import cross_validation
from tests.known_fits import FAMILIES, known_fit, known_model, known_sites, with_responses

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning")
SHORT = {"draws": 20, "warmup": 60, "thin": 1, "seed": 1, "progress": False}
TABLES = ("summary", "sites", "species", "predictions", "conditional_predictions", "folds")


@pytest.fixture(scope="module")
def truth():
    """Eight species that share one strong factor, and a ninth that is never seen."""
    fit = known_fit(known_model(["probit"] * 9, sites=known_sites(90)), factors=1)
    fit.posterior["loadings"][:] = 1.5
    return with_responses(fit, fit.simulate(seed=1).loc[0].assign(sp8=0.0))


@pytest.fixture(scope="module")
def scores(truth):
    return jsdm.cross_validate(truth.model, 3, species_folds=3, jobs=1, **SHORT)


def assert_same(one, other):
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_held_out_scores_are_near_those_of_the_true_model(truth, scores):
    best = truth.log_probability(truth.model.community.y.iloc[:, :8])
    assert best.mean() - 0.6 < scores.joint < best.mean() + 0.1
    assert scores.sites["joint"].corr(best) > 0.9
    assert scores.sites["plug_in"].corr(best) > 0.9
    assert scores.predictions.index.equals(best.index)


def test_other_species_improve_predictions(scores):
    means = scores.summary["mean"]
    assert means["conditional_auc"] > means["auc"] + 0.1
    assert means["conditional_brier"] < means["brier"] - 0.03


def test_undefined_scores_are_nan_and_averages_say_what_they_cover(scores):
    assert scores.species.loc["sp8", ["auc", "tjur_r2"]].isna().all()
    assert scores.summary.loc[["joint", "auc", "brier"], "covers"].tolist() == [90, 8, 9]


def test_a_folds_predictions_do_not_depend_on_its_records(truth, scores):
    held = scores.sites["fold"] == 2
    y = truth.model.community.y.copy()
    y[held] = 1 - y[held]
    again = jsdm.cross_validate(with_responses(truth, y).model, 3, hold_out=2, **SHORT)
    pd.testing.assert_frame_equal(again.predictions, scores.predictions[held], check_exact=True)


def test_a_species_is_never_given_its_own_records(truth, scores):
    held = scores.sites["fold"] == 2
    y = truth.model.community.y.copy()
    y.loc[held, "sp0"] = 1 - y.loc[held, "sp0"]
    model = with_responses(truth, y).model
    again = jsdm.cross_validate(model, 3, hold_out=2, species_folds=3, **SHORT)
    changed = (again.conditional_predictions != scores.conditional_predictions[held]).any()
    assert not changed["sp0"] and changed.sum() == 6


def test_threads_do_not_change_the_scores(truth, scores):
    assert_same(jsdm.cross_validate(truth.model, 3, species_folds=3, jobs=2, **SHORT), scores)


@pytest.mark.thorough
def test_a_cluster_does_not_change_scores_or_predictions(truth, scores, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    sites = known_sites(60_000, seed=1)
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        remote = jsdm.cross_validate(truth.model, 3, species_folds=3, client=client, **SHORT)
        predicted = truth.predict(sites, client=client)
    assert_same(remote, scores)
    pd.testing.assert_frame_equal(predicted, truth.predict(sites), check_exact=True)


def test_a_level_found_in_one_fold_runs_with_a_note():
    model = known_model(formula="habitat + temp")
    with pytest.warns(jsdm.Note) as notes:
        scores = jsdm.cross_validate(model, jsdm.GroupFolds("habitat", None), **SHORT)
    for name in ("bog", "fen", "wood"):
        assert any(f"habitat is '{name}' only in fold" in str(note.message) for note in notes)
    assert np.isfinite(scores.sites["joint"]).all()


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_every_family_and_level_together_with_gaps_and_a_huge_count():
    levels = [jsdm.Level("plot"), jsdm.Level(spatial=True), jsdm.Level("year", temporal=True)]
    place = {"tree": "(((sp0,sp1),(sp2,sp3)),((sp4,sp5),sp6),(sp7,sp8,sp9,sp10));"}
    model = known_model(
        FAMILIES, sites=known_sites(40), levels=levels, offset="log(effort)", place=place
    )
    y = model.community.y.mask(np.random.default_rng(0).random((40, 11)) < 0.1)
    y["sp4"] = [50_000, 1, *[0] * 38]
    model = with_responses(known_fit(model), y).model
    scores = jsdm.cross_validate(model, jsdm.GroupFolds("plot", 2), species_folds=2, **SHORT)
    assert np.isfinite(scores.sites[["joint", "plug_in"]]).all(axis=None)
    assert np.isfinite(scores.summary["mean"]).all()
    assert scores.summary.loc[["auc", "brier", "rmse"], "covers"].tolist() == [9, 10, 10]
    assert scores.conditions == (
        "The 'plot' factors are integrated out. The 'space' factors are kriged from other units "
        "and integrated out. Conditional on the fitted 'year' effects."
    )


def test_chains_that_disagree_are_reported(truth):
    with pytest.warns(jsdm.ConvergenceWarning, match="R-hat"):
        jsdm.cross_validate(truth.model, 2, **{**SHORT, "draws": 10, "warmup": 0})


def test_mistakes_are_refused_before_any_fitting(truth, monkeypatch):
    monkeypatch.delattr(cross_validation, "fit_model")
    for options, message in [
        ({"hold_out": 9}, "'9'"),
        ({"species_folds": 10}, "9 species"),
        ({"draws": 0}, "draws"),
    ]:
        with pytest.raises(jsdm.InputError, match=message):
            jsdm.cross_validate(truth.model, **options)
    with pytest.raises(jsdm.InputError, match="fit.model"):
        jsdm.cross_validate(truth)


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore::jsdm.Note")
@pytest.mark.thorough
def test_conditional_prediction_beats_marginal_on_held_out_birds():
    length = {"draws": 50, "warmup": 300, "thin": 4, "chains": 1}
    scores = jsdm.cross_validate(survey_model("birds"), species_folds=5, **{**SHORT, **length})
    gain = scores.species["conditional_auc"] - scores.species["auc"]
    assert gain.mean() > 2 * gain.sem()
    assert scores.species["conditional_brier"].mean() < scores.species["brier"].mean()
