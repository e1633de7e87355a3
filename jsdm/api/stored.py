"""Open a saved fit, or finish a run from its checkpoint."""

import os
from typing import Any

from jsdm.analysis.posterior.memo import pass_on
from jsdm.analysis.posterior.result import Result
from jsdm.api.fit import Fit, sampled
from jsdm.api.model import Model
from jsdm.common.shell import shell_word
from jsdm.errors import InputError, note
from jsdm.model.specification import Specification
from jsdm.storage.fit_file import read_fit


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a saved fit, from this release or any earlier one. No code from the file is run.

    Parameters
    ----------
    path
        A file from `Fit.save`, the command line or a checkpoint.

    Returns
    -------
    Fit
        With its model and data.

    Examples
    --------
    >>> fit.save("my-fit.nc")
    >>> jsdm.load("my-fit.nc").settings["seed"]
    1
    """
    result = read_fit(path)
    how = f"Finish it with jsdm.resume({os.fspath(path)!r}), or: jsdm resume {shell_word(path)}"
    if not result.posterior.data_vars:
        raise InputError(f"{path} is the checkpoint of a run that has not finished. {how}")
    if result.settings.get("stopped") in ("running", "interrupted"):
        done, planned = result.settings["draws"], result.settings["planned_draws"]
        note(f"{path} is an unfinished run, with {done:,} of {planned:,} draws a chain. {how}")
    return as_fit(result)


def resume(
    path: str | os.PathLike[str],
    *,
    jobs: int | None = None,
    progress: bool = True,
    threads: int | None = None,
    client: Any = None,
) -> Fit:
    """Finish a run from its checkpoint, with the draws that an unbroken run would give.

    Parameters
    ----------
    path
        The checkpoint. The finished fit replaces it.
    jobs, progress, threads, client
        As in `Model.fit`.

    Returns
    -------
    Fit
        The finished run.

    Examples
    --------
    >>> first = model.fit(draws=100, warmup=100, checkpoint="run.nc", progress=False)
    >>> jsdm.resume("run.nc", progress=False).settings["draws"]
    100
    """
    from jsdm.fitting.resources import Resources
    from jsdm.fitting.run import resume_run

    return as_fit(sampled(lambda: resume_run(path, Resources(jobs, threads, client, progress))))


def as_fit(result: Result) -> Fit:
    """Give a result, and its model, the methods that users call."""
    fit = Fit(as_model(result.model), result.posterior, result.settings, result.states, result.rare)
    pass_on(result, fit)
    return fit


def as_model(specification: Specification) -> Model:
    """Give a specification the methods that users call."""
    if isinstance(specification, Model):
        return specification
    model = Model.__new__(Model)
    vars(model).update(vars(specification))
    return model
