import numpy as np
import pandas as pd
import pytest

import jsdm
from benchmarks.paper import birds, sensitivity, simulation, study
from benchmarks.paper.measures import classification_errors, covariance_error, gaussian_lpml
from benchmarks.paper.scenarios import SIZES, simulate_scenario

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::jsdm.Note")]

TRUTH = np.array([[1.0, 0.0], [1.0, 0.0], [1.0, 2.0], [0.0, 2.0]])


def errors_of(draw, threshold=0.0):
    return classification_errors(draw[None], [draw.shape[1]], TRUTH, threshold)


def test_the_order_and_signs_of_columns_cause_no_error():
    draw = -TRUTH[:, ::-1]
    assert errors_of(draw) == (0, 0)
    assert covariance_error(draw[None], TRUTH) == 0


def test_the_covariance_error_is_a_mean_over_draws_and_distinct_elements():
    assert covariance_error(np.array([TRUTH, 0 * TRUTH]), TRUTH) == (5 + 25 + 16 + 16) / 10 / 2


def test_spare_and_missing_columns_count_as_errors():
    assert errors_of(np.column_stack([TRUTH, [0, 0.04, 0, 0]])) == (1 / 8, 1 / 8)
    assert errors_of(np.column_stack([TRUTH, [0, 0.04, 0, 0]]), threshold=0.05) == (0, 0)
    assert errors_of(TRUTH[:, :1]) == (2 / 8, 2 / 8)


def test_one_wrong_loading_can_reverse_the_order_of_the_columns():
    draw = TRUTH[:, ::-1].copy()
    draw[0, 0] = 0.1
    assert errors_of(draw) == (5 / 8, 1 / 8)


def test_the_closed_form_lpml_is_that_of_the_fit():
    community = simulate_scenario("b", SIZES[16], np.random.default_rng(0))[0]
    model = jsdm.Model(community, "1", family="gaussian")
    fit = study.fit(model, chains=1, warmup=20, draws=10, thin=1, seed=0)
    assert gaussian_lpml(fit) == pytest.approx(fit.lpml(), abs=1e-4)


@pytest.mark.parametrize("size", SIZES.values())
@pytest.mark.parametrize("scenario", "abcd")
def test_scenarios_are_as_the_paper_describes_them(scenario, size):
    community, loadings = simulate_scenario(scenario, size, np.random.default_rng(0))
    filled = loadings != 0
    assert community.y.shape == (250, size.species)
    assert abs(loadings[filled]).min() >= 1 / 3
    assert filled.mean() == pytest.approx(1 if scenario == "a" else size.filled, abs=0.01)
    if scenario != "a":
        assert (np.diff(filled.sum(axis=0)) < 0).all()
    if scenario != "b":
        assert all((np.diff(abs(row[row != 0])) < 0).all() for row in loadings)


def test_the_quick_simulation_study_finds_the_factors(tmp_path):
    simulation.main(["--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "summary.csv", index_col=["scenario", "method"])
    assert len(table) == 13 and table.notna().all().all()
    assert "/ *-28.17* |" in (tmp_path / "tables.md").read_text()
    assert table.lpml.between(-30, -26).all()
    assert table.n_factors["a", "SIS"] == pytest.approx(4, abs=1)
    assert table.error_matched["b", "SIS"] < table.error_matched["b", "MGP"]


def test_a_stopped_study_continues_to_the_same_results(tmp_path, monkeypatch):
    def run(folder):
        simulation.main(["--quick", "--scenarios", "b", "--jobs", "1", "--out", str(folder)])
        return pd.read_csv(folder / "summary.csv")

    def stopping_once(task):
        scored.append(task.method)
        if len(scored) == 2:
            raise KeyboardInterrupt
        return score(task)

    unbroken, score, scored = run(tmp_path / "unbroken"), simulation.score, []
    monkeypatch.setattr(simulation, "score", stopping_once)
    with pytest.raises(SystemExit):
        run(tmp_path / "stopped")
    pd.testing.assert_frame_equal(run(tmp_path / "stopped"), unbroken)
    assert scored == ["SIS", "MGP", "MGP", "CUSP"]


def test_a_cluster_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("dask.distributed")
    command = ["--quick", "--scenarios", "b", "--methods", "SIS", "--out"]
    simulation.main([*command, str(tmp_path / "here")])
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        simulation.main(
            [*command, str(tmp_path / "there"), "--scheduler", cluster.scheduler_address]
        )
    here, there = (pd.read_csv(tmp_path / name / "summary.csv") for name in ("here", "there"))
    pd.testing.assert_frame_equal(here, there)


def test_the_quick_sensitivity_study(tmp_path):
    sensitivity.main(["--quick", "--out", str(tmp_path)])
    medians = pd.read_csv(tmp_path / "prior.csv").pivot(
        index="alpha", columns="b_theta", values="median"
    )
    assert (np.diff(medians, axis=0) > 0).all() and (np.diff(medians, axis=1) > 0).all()
    posterior = pd.read_csv(tmp_path / "posterior.csv")
    assert (abs(posterior["median"] - posterior["true"]) < 0.1).all()


def test_the_quick_bird_comparison(tmp_path, data_dir):
    birds.main(["--quick", "--out", str(tmp_path)])
    table = pd.read_csv(tmp_path / "summary.csv")
    assert {"SIS", "MGP"} <= set(table.method)
    assert table.lpml.between(-23, -19).all()
