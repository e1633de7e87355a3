"""A fit that a release saved opens, says what it said, and goes on as the model that it was.

New draws are not compared with a release's: they depend on the processor and on the moves.
"""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import jsdm
from tests.storage.formats.released_fits import PLANNED_DRAWS, answers, handed_to_the_sampler

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.ConvergenceWarning")
STORED = sorted(Path(__file__).parent.glob("*/*.nc"))
CUT_OFF = [path for path in STORED if path.stem == "cut-off"]
FINISHED = [path for path in STORED if path not in CUT_OFF]


def label(path):
    return f"{path.parent.name}-{path.stem}"


def recorded(path, prefix):
    with np.load(path.with_suffix(".npz")) as stored:
        found = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
    assert found, prefix
    return found


def assert_same_problem(problem, path):
    """What has been added to the sampler's input since is not looked at."""
    if "group" not in recorded(path, "problem."):  # All shared one hierarchy, and a fixed slab.
        assert not problem["problem.group"].any()
        assert {str(problem[name]) for name in problem if "b_theta_shape" in name} == {"None"}
    if "skewed" not in recorded(path, "problem."):
        assert not problem["problem.skewed"]
    for name, expected in recorded(path, "problem.").items():
        actual = problem[f"problem.{name}"]
        assert actual.shape == expected.shape, name
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(actual, expected, rtol=1e-9, atol=1e-12, err_msg=name)
        else:
            np.testing.assert_array_equal(actual, expected, err_msg=name)


def assert_begins_with_the_stored_draws(fit, path):
    """Later draws may have more factors, so only each level's stored corner is compared."""
    posterior = fit.posterior
    if path in FINISHED:
        then, now = (list(one.posterior.factor_level.values) for one in (jsdm.load(path), fit))
        kept = [now.index(level) + h - then.index(level) for h, level in enumerate(then)]
        posterior = posterior.isel(factor=kept)
    for name, expected in recorded(path, "draws/").items():
        corner = tuple(map(slice, expected.shape))
        np.testing.assert_array_equal(posterior[name].values[corner], expected, err_msg=name)


def test_every_kind_of_stored_fit_is_here():
    assert len(FINISHED) >= 5
    assert CUT_OFF


@pytest.mark.parametrize("path", FINISHED, ids=label)
def test_it_gives_the_summaries_and_predictions_that_it_gave(path):
    for name, table in answers(jsdm.load(path)).items():
        then = recorded(path, f"{name}/")
        table = table.set_axis(map(str, table.index)).set_axis(map(str, table.columns), axis=1)
        now = table.loc[then["rows"], then["columns"]]
        np.testing.assert_allclose(now, then["values"], rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize("path", FINISHED, ids=label)
def test_it_extends_as_the_model_that_it_was_also_after_being_saved_again(path, tmp_path):
    fit = jsdm.load(path)
    for more in (1, 2):
        with handed_to_the_sampler() as problem:
            longer = fit.extend(more, jobs=1, progress=False)
        assert_same_problem(problem, path)
        assert_begins_with_the_stored_draws(longer, path)
        assert longer.posterior.sizes["draw"] == fit.posterior.sizes["draw"] + more
        assert np.isfinite(longer.predict()).all(axis=None)
        longer.save(tmp_path / f"{more}.nc")
        fit = jsdm.load(tmp_path / f"{more}.nc")


@pytest.mark.parametrize("path", CUT_OFF, ids=label)
def test_a_run_that_was_cut_off_goes_on_from_its_saved_chains(path, tmp_path):
    shutil.copy(path, tmp_path)
    shutil.copytree(f"{path}.chains", tmp_path / f"{path.name}.chains")
    with handed_to_the_sampler() as problem, warnings.catch_warnings():
        warnings.filterwarnings("error", ".*runs again")
        fit = jsdm.resume(tmp_path / path.name, jobs=1, progress=False)
    assert_same_problem(problem, path)
    assert_begins_with_the_stored_draws(fit, path)
    assert fit.posterior.sizes["draw"] == PLANNED_DRAWS
    assert np.isfinite(fit.predict()).all(axis=None)
