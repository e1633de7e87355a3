"""The default run, which goes in stages until it has converged."""

from itertools import pairwise

import numpy as np
import pytest

import jsdm
from jsdm.analysis.posterior.diagnostics import has_converged, verdict
from jsdm.analysis.posterior.result import Result
from jsdm.fitting import length, sampling, settings
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.fitting.length import Length, Stage
from jsdm.fitting.run import fit_model
from jsdm.fitting.settings import choose_settings
from tests.fitting.test_checkpoint import crash_after
from tests.fitting.test_run import press_ctrl_c_at
from tests.tiny_runs import assert_same_run, tiny_model

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore::jsdm.Note")
RUN = {"chains": 2, "seed": 7, "progress": False}


@pytest.fixture
def small_stages(monkeypatch):
    """Ten draws, checked after 32, 42, 60 and 91 sweeps. So few never converge."""
    stages = Stage(12, 2), Stage(12, 3), Stage(20, 4), Stage(21, 7)
    monkeypatch.setattr(settings, "default_length", lambda _: Length(10, 12, 1, 4))
    monkeypatch.setattr(settings, "default_stages", lambda _: (12, stages))


def test_the_default_run_stops_at_the_first_stage_that_has_converged():
    with pytest.warns(jsdm.Note, match="Converged.*500 draws in each chain, from 2,500 sweeps"):
        fit = tiny_model(levels=[]).fit(**RUN)
    assert fit.settings["stopped"] == "converged"
    assert verdict(Result(fit.model, fit.posterior)).converged


@pytest.mark.usefixtures("small_stages")
def test_at_the_cap_it_warns_keeps_evenly_spaced_draws_and_extends_with_that_spacing():
    with pytest.warns(jsdm.ConvergenceWarning, match="cap for this model, 91 sweeps"):
        fit = tiny_model().fit(**RUN)
    assert [fit.settings[key] for key in ("stopped", "warmup", "thin")] == ["cap", 21, 7]
    chain = make_chain(make_problem(tiny_model()), seed=7, index=1, warmup=12)
    chain.advance(21)
    coef = fit.extend(2, progress=False).posterior["coef"].values[1]
    assert len(coef) == 12
    for kept in coef:
        chain.advance(7)
        np.testing.assert_array_equal(kept, chain.draw()["coef"])


@pytest.mark.usefixtures("small_stages")
def test_a_later_stage_can_end_the_run(monkeypatch):
    answers = iter([False, False, True])
    monkeypatch.setattr(sampling, "has_converged", lambda _: next(answers))
    record = fit_model(tiny_model(), **RUN).settings
    assert [record[key] for key in ("stopped", "sweeps", "draws")] == ["converged", 60, 10]


@pytest.mark.usefixtures("small_stages")
@pytest.mark.parametrize("sweeps", [20, 32, 50])
def test_stages_give_the_same_draws_after_ctrl_c_and_a_crash(sweeps, tmp_path):
    unbroken, path = fit_model(tiny_model(), jobs=1, **RUN), tmp_path / "run.nc"
    with pytest.MonkeyPatch.context() as patch:
        press_ctrl_c_at(patch, sweeps)
        cut = tiny_model().fit(jobs=2, **RUN)
    assert cut.settings["stopped"] == "interrupted"
    assert cut.extend(1, progress=False).settings["draws"] == cut.posterior.sizes["draw"] + 1
    cut.save(path)
    crash_after(85, lambda: jsdm.resume(path, progress=False))
    assert_same_run(jsdm.resume(path, progress=False), unbroken)


@pytest.mark.parametrize(
    "asked", [{"draws": 9}, {"warmup": 9}, {"thin": 9}, {"until": "converged"}]
)
def test_any_length_that_is_given_leaves_the_stages_out(asked):
    chosen = choose_settings(tiny_model(), **asked)
    assert (chosen.stages, chosen.tuning) == ((), None)


@pytest.mark.parametrize("sweep", [1e-4, 3e-3, 0.05, 30])
def test_stages_grow_in_small_steps_up_to_the_cap(monkeypatch, sweep):
    monkeypatch.setattr(length, "sweep_seconds", lambda _: sweep)
    tuning, stages = length.default_stages(tiny_model())
    ends = [warmup + 500 * thin for warmup, thin in stages]
    assert all(1 < later / earlier <= 1.7 for earlier, later in pairwise(ends))
    assert all(s.warmup >= max(tuning, end / 5) for s, end in zip(stages, ends, strict=True))
    assert ends[-1] <= max(451 / sweep, 1000)


def test_a_backbone_leaves_half_the_time_for_the_rare_species(monkeypatch):
    monkeypatch.setattr(length, "sweep_seconds", lambda _: 0.02)
    community = jsdm.datasets.finnish_birds()
    least = int(community.y.sum().median())
    whole, backbone = (
        length.default_stages(jsdm.Model(community, "1", backbone=given))[1][-1].thin
        for given in (None, least)
    )
    assert backbone == whole // 2


def test_the_quick_check_gives_the_verdicts_answer():
    fit = fit_model(tiny_model(), draws=600, warmup=200, thin=8, **RUN)
    answers = []
    for draws in (5, 30, 100, 200, 600):
        quick, whole = (Result(fit.model, fit.posterior.isel(draw=slice(draws))) for _ in range(2))
        answers.append(has_converged(quick))
        assert answers[-1] == verdict(whole).converged
    assert set(answers) == {False, True}
