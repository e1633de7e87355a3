import errno
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jsdm
from jsdm.fitting import driver
from jsdm.fitting.checkpoint import Checkpoint
from jsdm.fitting.run import fit_model
from tests.tiny_runs import SHORT, assert_same_run, model_with_everything, tiny_model

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning", "ignore:Sites with no")
DRAWS = 60


class Crash(Exception):
    pass


@pytest.fixture(scope="module")
def unbroken():
    return fit_model(tiny_model(), draws=DRAWS, **SHORT)


def crash_after(sweeps, run, error=Crash):
    """Do a run that saves after every block, until a save past so many sweeps fails."""
    save = Checkpoint.save

    def failing_save(self, track, snapshot):
        if track.sweeps > sweeps:
            raise error
        save(self, track, snapshot)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "SAVE_SECONDS", 0)
        patch.setattr(driver, "SAVING_SHARE", float("inf"))
        patch.setattr(driver, "_MOST_GROWTH", 1)
        patch.setattr(Checkpoint, "save", failing_save)
        with pytest.raises(error if isinstance(error, type) else type(error)):
            run()


def crashed_run(path, sweeps=30, error=Crash, **options):
    settings = {**SHORT, "draws": DRAWS, "checkpoint": path, **options}
    crash_after(sweeps, lambda: fit_model(tiny_model(), **settings), error)
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="forks a process that has loaded BLAS")
@pytest.mark.thorough
def test_a_process_killed_at_random_moments_ends_with_the_draws_of_an_unbroken_run(tmp_path):
    path, draws = tmp_path / "run.nc", 400
    done = subprocess.run(
        [sys.executable, "-m", "tests.fitting.kill_at_random", path, str(draws), "1"],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "damaged" not in done.stderr
    assert int(done.stdout) >= 3
    assert_same_run(jsdm.load(path), fit_model(tiny_model(), draws=draws, **SHORT))
    assert [file.name for file in tmp_path.glob("*run.nc*")] == ["run.nc"]


def test_a_full_disk_leaves_the_last_checkpoint_whole(unbroken, tmp_path, capsys):
    path = crashed_run(tmp_path / "run.nc", error=OSError(errno.ENOSPC, "No space left"))
    assert_same_run(jsdm.resume(path), unbroken)
    assert 20 <= int(re.search(r"Going on from sweep (\d+)", capsys.readouterr().err)[1]) <= 30


def test_a_model_with_every_part_resumes_from_the_middle_of_warmup(tmp_path):
    path, options = tmp_path / "run.nc", {**SHORT, "draws": 3}
    crash_after(7, lambda: fit_model(model_with_everything(), checkpoint=path, **options))
    resumed = jsdm.resume(path, progress=False)
    assert_same_run(resumed, fit_model(model_with_everything(), **options))


def test_an_extension_resumes_too(unbroken, tmp_path):
    path, first = tmp_path / "longer.nc", tiny_model().fit(draws=5, **SHORT)
    crash_after(40, lambda: first.extend(DRAWS - 5, checkpoint=path, progress=False))
    assert_same_run(jsdm.resume(path, progress=False), unbroken)


def test_a_run_until_convergence_resumes_to_the_same_end(tmp_path):
    path, model = tmp_path / "run.nc", tiny_model(levels=[])
    options = {**SHORT, "draws": 4, "until": "converged"}
    crash_after(28, lambda: fit_model(model, checkpoint=path, **options))
    with pytest.warns(jsdm.Note, match="Converged"):
        assert_same_run(jsdm.resume(path, progress=False), fit_model(model, **options))


def test_saving_appends_the_new_draws_and_rewrites_nothing_that_grows(tmp_path):
    early, late = (crashed_run(tmp_path / f"{sweeps}.nc", sweeps, chains=1) for sweeps in (20, 120))
    logs = [Path(f"{path}.chains/chain-0.draws").read_bytes() for path in (early, late)]
    states = [Path(f"{path}.chains/chain-0.npz").stat().st_size for path in (early, late)]
    assert logs[1].startswith(logs[0])
    assert len(logs[1]) > 8 * len(logs[0])
    assert states[1] < 1.5 * states[0]
    assert early.stat().st_size == late.stat().st_size


@pytest.mark.parametrize("name", ["chain-1.npz", "chain-1.draws"])
@pytest.mark.parametrize("keep", [0, 0.5, "one bit flipped"])
def test_a_damaged_chain_runs_again_and_gives_the_same_draws(unbroken, tmp_path, name, keep):
    path = crashed_run(tmp_path / "run.nc")
    file = tmp_path / "run.nc.chains" / name
    content = bytearray(file.read_bytes())
    content[200] ^= 1
    file.write_bytes(content if isinstance(keep, str) else content[: int(keep * len(content))])
    with pytest.warns(jsdm.Note, match="chain 1 runs again"):
        assert_same_run(jsdm.resume(path, progress=False), unbroken)


def test_the_chains_of_another_run_are_not_taken_up(unbroken, tmp_path):
    own, other = crashed_run(tmp_path / "own.nc"), crashed_run(tmp_path / "other.nc", seed=8)
    shutil.copyfile(own, other)
    with pytest.warns(jsdm.Note, match="another run"):
        assert_same_run(jsdm.resume(other, progress=False), unbroken)


def test_an_existing_file_is_never_taken_as_a_new_checkpoint(tmp_path):
    path = crashed_run(tmp_path / "run.nc")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*") if file.is_file()}
    with pytest.raises(jsdm.InputError, match="already exists.*jsdm.resume"):
        tiny_model().fit(checkpoint=path)
    assert all(file.read_bytes() == content for file, content in before.items())


def test_two_processes_cannot_run_one_checkpoint(tmp_path):
    path = crashed_run(tmp_path / "run.nc")
    with Checkpoint(path), pytest.raises(jsdm.InputError, match="Another process"):
        jsdm.resume(path)


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    path = tmp_path / "run.nc"
    fit = tiny_model().fit(draws=3, checkpoint=path, **SHORT)
    before = path.read_bytes()
    with pytest.warns(jsdm.Note, match="already finished"):
        assert_same_run(jsdm.resume(path), fit)
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore::jsdm.Note")
def test_a_model_that_the_sampler_refuses_leaves_no_checkpoint(tmp_path):
    with pytest.raises(jsdm.InputError, match="published"):
        model_with_everything().fit(sampler="published", checkpoint=tmp_path / "run.nc", **SHORT)
    assert not any(tmp_path.iterdir())
