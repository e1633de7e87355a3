"""Tell the user how a run ended, and whether its draws can be trusted."""

from __future__ import annotations

import warnings

from jsdm.analysis.posterior.diagnostics import verdict
from jsdm.analysis.posterior.result import Result
from jsdm.errors import ConvergenceWarning, note


def report_ending(result: Result, *, stacklevel: int = 2) -> None:
    """Say which rule stopped the run, and warn if it has not converged.

    `stacklevel` counts from the caller of this function, as it does for `warnings.warn`.
    """
    settings = result.settings
    reached = f"{settings['draws']:,} draws in each chain"
    if settings["stopped"] == "converged":
        reached += f", from {settings['sweeps']:,} sweeps"
        note(f"Converged: the targets for R-hat and effective sample size hold, with {reached}.")
        return
    if settings["stopped"] == "interrupted":
        rare = " Until then, it lacks the species outside the backbone." * bool(result.model.rare)
        note(f"Interrupted. The fit keeps {reached}; fit.extend(draws) adds more.{rare}")
        return
    judged = verdict(result)
    if settings["stopped"] == "time":
        budget = f"The time budget of {settings['max_minutes']:g} minutes ran out, with {reached}."
        if judged.converged:
            note(f"{budget} The targets for R-hat and effective sample size hold.")
            return
        warnings.warn(f"{budget} {judged.message}", ConvergenceWarning, stacklevel=stacklevel + 1)
    elif settings["stopped"] == "cap":
        cap = f"The default run ended at its cap for this model, {settings['sweeps']:,} sweeps."
        warnings.warn(f"{cap} {judged.message}", ConvergenceWarning, stacklevel=stacklevel + 1)
    elif not judged.converged:
        warnings.warn(judged.message, ConvergenceWarning, stacklevel=stacklevel + 1)
