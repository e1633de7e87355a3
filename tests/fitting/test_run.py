import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jsdm
from jsdm.fitting import sampling
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.fitting.driver import Driver
from jsdm.fitting.interrupts import Interrupted
from jsdm.fitting.resources import Resources
from jsdm.fitting.run import fit_model
from jsdm.storage import arrays
from tests.tiny_runs import SHORT, assert_same_run, model_with_everything, tiny_model

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")


@pytest.fixture(scope="module")
def unbroken():
    return fit_model(tiny_model(), draws=200, jobs=1, **SHORT)


def press_ctrl_c_at(monkeypatch, sweeps):
    """Send this process a real SIGINT, once, when a chain has passed so many sweeps."""
    take, sent = Driver._take, []

    def take_and_interrupt(self, lane, block):
        take(self, lane, block)
        lane.block = 3
        if block.sweeps >= sweeps and not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    monkeypatch.setattr(Driver, "_take", take_and_interrupt)


def test_each_draw_is_the_chain_after_warmup_plus_a_multiple_of_thin():
    model = model_with_everything()
    posterior = fit_model(model, draws=4, **SHORT).posterior.isel(chain=2, draw=3)
    chain = make_chain(make_problem(model), seed=7, index=2, warmup=12)
    chain.advance(12 + 4 * 2)
    draw = chain.draw()
    np.testing.assert_array_equal(posterior["coef"], draw["coef"])
    assert posterior["n_factors"] == draw["level_n_factors"].sum()
    for i, level in enumerate(["Plot", "Year", "site"]):
        stored = posterior["loadings"].values[:, posterior["factor_level"].values == level]
        width = draw[f"loadings.{i}"].shape[1]
        np.testing.assert_array_equal(stored[:, :width], draw[f"loadings.{i}"])
        assert not stored[:, width:].any()
    factors = draw["unit_factors.1"]
    np.testing.assert_array_equal(posterior["unit_factors_1"][:, : factors.shape[1]], factors)
    assert list(posterior["unit_1"].values) == ["2001", "2002", "2004"]
    assert "unit_factors_2" not in posterior


@pytest.mark.parametrize("options", [{"jobs": 2}, {"jobs": 5}, {"jobs": 4, "threads": 2}])
def test_the_draws_do_not_depend_on_jobs_or_threads(unbroken, options):
    assert_same_run(fit_model(tiny_model(), draws=200, **options, **SHORT), unbroken)


def test_chains_and_seeds_differ_and_a_picked_seed_is_kept(unbroken):
    assert not np.array_equal(*unbroken.posterior["coef"].values[:2])
    options = {"draws": 2, "warmup": 2, "chains": 1, "thin": 1, "progress": False}
    first, second = (fit_model(tiny_model(), **options) for _ in range(2))
    assert not first.posterior["coef"].equals(second.posterior["coef"])
    assert_same_run(fit_model(tiny_model(), seed=first.settings["seed"], **options), first)


def test_100_draws_saved_loaded_and_extended_by_100_are_200_at_once(unbroken, tmp_path):
    tiny_model().fit(draws=100, **SHORT).save(tmp_path / "fit.nc")
    half = jsdm.load(tmp_path / "fit.nc")
    for _ in range(2):  # Extending leaves the first fit as it was.
        assert_same_run(half.extend(100, progress=False), unbroken)


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (model_with_everything, {}),
        (lambda: tiny_model(prior=jsdm.MGP()), {}),
        (lambda: tiny_model(prior=jsdm.CUSP()), {"sampler": "plain"}),
        (lambda: tiny_model(preset="paper"), {"sampler": "published"}),
        (lambda: tiny_model(levels=[]), {}),
    ],
)
def test_every_kind_of_model_extends_exactly_from_its_file(make, options, tmp_path):
    make().fit(draws=5, checkpoint=tmp_path / "fit.nc", **options, **SHORT)
    extended = jsdm.load(tmp_path / "fit.nc").extend(6, progress=False)
    assert_same_run(extended, fit_model(make(), draws=11, **options, **SHORT))


def test_large_draws_go_to_disk_and_stay_there_when_loaded(unbroken, monkeypatch, tmp_path):
    monkeypatch.setattr(arrays, "LARGE_BYTES", 20_000)
    fit = tiny_model().fit(draws=200, **SHORT)
    fit.save(tmp_path / "fit.nc")
    for result in (fit, jsdm.load(tmp_path / "fit.nc")):
        assert isinstance(result.posterior["loadings"].values.base, np.memmap)
        assert not isinstance(result.posterior["n_factors"].values.base, np.memmap)
        assert_same_run(result, unbroken)


def test_ctrl_c_returns_what_was_drawn_and_it_extends_to_the_unbroken_run(unbroken, monkeypatch):
    press_ctrl_c_at(monkeypatch, 60)
    with pytest.warns(jsdm.Note, match="Interrupted. The fit keeps"):
        fit = tiny_model().fit(draws=200, jobs=2, **SHORT)
    kept = fit.posterior.sizes["draw"]
    assert 24 <= kept < 200
    assert fit.settings["stopped"] == "interrupted"
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert_same_run(fit.extend(200 - kept, progress=False), unbroken)


@pytest.mark.parametrize(("sweeps", "has_draws"), [(4, False), (60, True)])
def test_ctrl_c_leaves_a_checkpoint_that_resumes(
    unbroken, monkeypatch, tmp_path, sweeps, has_draws
):
    path = tmp_path / "run.nc"
    press_ctrl_c_at(monkeypatch, sweeps)
    with pytest.raises(Interrupted) as caught:
        fit_model(tiny_model(), draws=200, checkpoint=path, **SHORT)
    assert (caught.value.result is not None) == has_draws
    monkeypatch.undo()
    with pytest.warns(jsdm.Note, match="resume") if has_draws else pytest.raises(jsdm.InputError):
        jsdm.load(path)
    assert_same_run(jsdm.resume(path, progress=False), unbroken)
    assert_same_run(jsdm.load(path), unbroken)
    assert list(tmp_path.iterdir()) == [path]


def test_until_converged_goes_on_past_a_short_run_and_says_so():
    model = tiny_model(levels=[])
    options = {**SHORT, "draws": 10, "warmup": 100}
    with pytest.warns(jsdm.ConvergenceWarning) as warned:
        short = model.fit(**options)
    assert warned[0].filename == __file__
    with pytest.warns(jsdm.Note, match="Converged"):
        fit = model.fit(until="converged", **options)
    assert fit.settings["stopped"] == "converged"
    assert fit.diagnostics().query("quantity == 'coef'")["r_hat"].max() <= 1.05
    assert_same_run(short.extend(until="converged", progress=False), fit)


def test_the_time_budget_ends_a_run_with_a_warning_and_a_usable_fit(monkeypatch):
    monkeypatch.setattr(sampling, "has_converged", lambda _: False)
    with pytest.warns(jsdm.ConvergenceWarning, match="time budget of 1e-09 minutes ran out"):
        fit = tiny_model().fit(draws=10**5, until="converged", max_minutes=1e-9, **SHORT)
    assert fit.settings["stopped"] == "time"
    assert_same_run(fit, fit_model(tiny_model(), draws=10, **SHORT))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be a whole number of 1 or more, not 0"),
        ({"thin": 1.5}, "thin must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"chains": "4"}, "chains must be"),
        ({"seed": -3}, "seed must be"),
        ({"threads": 0}, "threads must be"),
        ({"sampler": "nuts"}, "no sampler 'nuts'"),
        ({"until": "done"}, "converged"),
        ({"max_minutes": 5}, "time budget of until"),
        ({"until": "converged", "max_minutes": float("nan")}, "above 0"),
        ({"checkpoint": True}, "name of a file"),
        ({"client": "tcp://127.0.0.1:8786"}, "dask.distributed.Client"),
    ],
)
def test_bad_settings_are_refused_by_name(options, message):
    with pytest.raises(jsdm.InputError, match=message):
        tiny_model().fit(**options)


def test_a_fit_with_no_chain_states_cannot_be_extended(unbroken):
    with pytest.raises(jsdm.InputError, match="cannot be extended"):
        jsdm.Fit(unbroken.model, unbroken.posterior).extend(5)


def test_spare_cores_go_to_the_chains_of_large_data_only():
    large = SimpleNamespace(community=SimpleNamespace(y=np.empty((2000, 200))))
    assert Resources(jobs=8).threads_per_chain(large, chains=2) == 4
    assert Resources(jobs=2).threads_per_chain(large, chains=4) == 1
    assert Resources(jobs=8).threads_per_chain(tiny_model(), chains=2) == 1
    assert Resources(jobs=8, threads=4).chains_at_once(4) == 2


def test_a_script_with_no_main_guard_runs_parallel_chains_and_logs_progress(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[2])!r})\n"
        "from tests.tiny_runs import tiny_model\n"
        "print('started')\n"
        "print(tiny_model().fit(draws=200, warmup=9, thin=1, chains=2, jobs=2).settings['draws'])\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["started", "200"]
    assert "% " in done.stderr
    assert " left\n" in done.stderr
