"""Whether a fit reproduces its data, in plain words, for the report's first section."""

from collections.abc import Iterator

import pandas as pd

from jsdm.analysis.assessment.amounts import STATISTICS, TYPICAL, are_many, judged, missed
from jsdm.analysis.assessment.checks import OF_VISITS, Check
from jsdm.analysis.assessment.mean_check import doubts
from jsdm.analysis.posterior.result import Result
from jsdm.common.wording import joined
from jsdm.model.family_choice import family_to_try
from jsdm.plots.checks import default_check
from jsdm.plots.export import is_checked
from jsdm.plots.style import rounded

_MISFIT = 0.025


def fit_to_data(result: Result) -> tuple[bool, str] | None:
    """Whether the fit's means and simulations resemble the data, and how. None if not checked."""
    problems = doubts(result)
    if not is_checked(result):
        return (False, " ".join(problems)) if problems else None
    check = default_check(result)
    of_amounts = check.summary.index.str.startswith(TYPICAL)
    of_presence = check.summary[~of_amounts].dropna()
    problems += [*_amounts(result, check, advise=not problems), *_presence(of_presence)]
    if problems:
        return False, " ".join(problems)
    amounts = f", and in the species' {joined(STATISTICS)}" * bool(of_amounts.any())
    return True, (
        "Communities simulated from the fit resemble the observed one in "
        f"{joined(of_presence.index)}{amounts}."
    )


def _presence(statistics: pd.DataFrame) -> Iterator[str]:
    misfits = statistics[~statistics["p_value"].between(_MISFIT, 1 - _MISFIT)]
    if len(misfits):
        differences = joined(f"{name} ({_beside(row)})" for name, row in misfits.iterrows())
        yield (
            f"Communities simulated from the fit differ from the observed one in {differences}. "
            "A missing covariate or random level, or another family, may account for that."
        )
    if misfits.index.isin(OF_VISITS).any():
        yield (
            "Detection may differ between units, as it does with abundance, or occupancy may have "
            "changed between visits. Uneven detection makes occupancy look lower than it is."
        )


def _amounts(result: Result, check: Check, advise: bool) -> Iterator[str]:
    """A statistic fails if it is missed for the typical species, or for many of them."""
    species = result.model.community.y.columns[judged(result.model)]
    differences, misses = [], pd.Series(0, species)
    for name in STATISTICS if len(species) else ():
        typical = check.summary.loc[[TYPICAL + name]]
        own = missed(check.amounts.xs(name, level="statistic").loc[species], name)
        misses += own
        if missed(typical, name).any():
            differences.append(f"the typical species' {name} ({_beside(typical.iloc[0])})")
        elif are_many(own):
            differences.append(f"the {name} of {own.sum():,} of {len(species):,} species")
    if differences:
        yield f"Simulated amounts differ from the observed ones in {joined(differences)}."
    if differences and advise:
        yield family_to_try(result.model, misses.sort_values(ascending=False, kind="stable").index)


def _beside(row: pd.Series) -> str:
    observed, lower, upper = (rounded(row[name]) for name in ("observed", "lower", "upper"))
    return f"observed {observed}, simulated {lower} to {upper}"
