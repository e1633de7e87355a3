"""Which family suits a table of records. This is the rule of docs/families.md."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jsdm.community.community import Community
from jsdm.model.families.cover import full_cover, seeming_ceiling
from jsdm.model.families.hurdle_negative_binomial import FEW_ABOVE_1, share_above_1
from jsdm.model.specification import Specification

#: With fewer zeros than this share, a hurdle's presence part has little to learn.
_FEW_ZEROS = 0.05
_FEW_CLASSES = 10


class Suggestion(NamedTuple):
    """A family, and what in the records speaks for it."""

    family: str
    reason: str


def suggest_family(community: Community, species: pd.Index | None = None) -> Suggestion:
    """The family for these species, or for all."""
    y = community.y if species is None else community.y[species]
    classes = y.columns.isin(list(community.categories))
    if classes.all():
        return Suggestion("ordinal", "the records are ordered classes")
    values = y.to_numpy(float)[:, ~classes]
    family, reason = _for_numbers(values[~np.isnan(values)])
    if classes.any():
        reason += f'. The {classes.sum():,} with ordered classes need "ordinal"'
    return Suggestion(family, reason)


def family_to_try(model: Specification, species: pd.Index) -> str:
    """Advice for a model that misses the amounts of these species, the worst first."""
    fitted = pd.Series(model.responses.families, model.community.y.columns)
    family = fitted[species].iloc[0]
    better = suggest_family(model.community, fitted.index[fitted == family]).family
    instead = f' in place of "{family}"' * (fitted.nunique() > 1)
    ranks = "it takes each species' amounts as they come"
    if better in (family, "probit") or family == "binomial":
        if family == "copula":
            return "Try another covariate or random level."
        return f'Try family="copula"{instead}: {ranks}.'
    needs = " with trials=" * (better == "binomial")
    return f'Try family="{better}"{needs}{instead}. If that misses too, try "copula": {ranks}.'


def _for_numbers(values: np.ndarray) -> Suggestion:
    if (values < 0).any():
        return Suggestion("gaussian", "some records are negative")
    if np.isin(values, (0, 1)).all():
        return Suggestion("probit", "the records are presences and absences")
    if values.max() <= 1 or seeming_ceiling(values):
        units = "proportions" if full_cover(values) == 1 else "percentages"
        return Suggestion(
            "cover",
            f'the records look like {units}. If they have no ceiling, use "hurdle"',
        )
    if (values == np.floor(values)).all():
        return _for_whole_numbers(values)
    percentages = '. If they are percentages, use "cover"' * bool(values.max() <= 100)
    if (values == 0).any():
        return Suggestion("hurdle", f"the records are amounts with exact zeros{percentages}")
    return Suggestion(
        "gaussian", f"the records are never 0. Take logarithms if they are skewed{percentages}"
    )


def _for_whole_numbers(values: np.ndarray) -> Suggestion:
    most, zeros = values.max(), (values == 0).mean()
    classes = '. If they number ordered classes, use "ordinal"' * bool(most <= _FEW_CLASSES)
    if (values == most).sum() > max(2 * (values == most - 1).sum(), 10):
        return Suggestion(
            "binomial",
            f"the records pile up at {most:g}, like successes out of that many trials. Give the "
            f"number of trials{classes}",
        )
    if share_above_1(values) < FEW_ABOVE_1:
        return Suggestion("probit", "nearly all counts above 0 are 1")
    if zeros < _FEW_ZEROS:
        return Suggestion("negative_binomial", f"the records are counts with few zeros{classes}")
    return Suggestion(
        "hurdle_negative_binomial", f"the records are counts, and {zeros:.0%} are 0{classes}"
    )
