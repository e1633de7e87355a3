"""Whether each family can hold its responses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jsdm.common.wording import joined
from jsdm.community.community import Community
from jsdm.errors import InputError
from jsdm.model.families import find_family
from jsdm.model.families.base import Family, as_slice
from jsdm.model.groups import Groups
from jsdm.model.observations import Effort
from jsdm.model.responses import Responses

_MOST_NAMED = 5


def check_responses(community: Community, families: tuple[str, ...]) -> list[str]:
    """Refuse responses that their families can't hold, and return notes on the rest."""
    y = community.y
    problems = cell_problems(y, families, community.source)
    for (species, records), name in zip(y.items(), families, strict=True):
        family = find_family(name)
        problem = family.problem_with(records)
        if species in community.categories and not family.takes_classes:
            problem = f'ordered classes can\'t be fitted as {name}. Use family="ordinal"'
        if problem:
            problems.append(f"{community.source}, column '{species}': {problem}.")
    for family, part in () if problems else _by_family(y, families):
        if problem := family.problem_with_all(part.to_numpy(float)):
            problems.append(f"{community.source}: {problem}.")
    if problems:
        raise InputError(*problems[: 4 * _MOST_NAMED])
    notes = [
        text
        for family, part in _by_family(y, families)
        for text in family.notes(part.to_numpy(float))
    ]
    return notes + _notes(y, families)


def cell_problems(y: pd.DataFrame, families: tuple[str, ...], source: str) -> list[str]:
    """A message for each kind of cell that its species' family can't hold."""
    return [
        _name_cells(part, cells, source, text)
        for family, part in _by_family(y, families)
        for cells, text in family.rules(part.to_numpy(float))
        if cells.any()
    ]


def check_limits(responses: Responses, y: pd.DataFrame, effort: Effort, source: str) -> None:
    """Refuse records above their trials, or above full cover."""
    problems = []
    for family in responses.layout.species_parts:
        part = y.iloc[:, as_slice(family.columns)]
        rules = family.limits(part.to_numpy(float), effort)
        problems += [_name_cells(part, cells, source, text) for cells, text in rules if cells.any()]
    if problems:
        raise InputError(*problems)


def mixture_notes(responses: Responses, groups: Groups, offset: str | None) -> Iterator[str]:
    """What the user should know when the columns are of several kinds."""
    layout = responses.layout
    quantities = list(dict.fromkeys(part.quantity for part in layout.parts))
    if len(quantities) > len(groups):
        yield (
            f"As in Hmsc, unlike quantities ({joined(quantities)}) share one set of trait effects "
            "and one covariance, so each pulls the other's estimates towards its own. The default "
            "preset keeps them apart."
        )
    reached = layout.species[layout.by_column(lambda family: family.takes_offset)]
    others = dict.fromkeys(np.delete(responses.families, reached))
    if offset is not None and others:
        yield (
            f"The offset {offset} does not apply to the {joined(others)} species. For effort to "
            "act on them too, put it in the formula."
        )


def _by_family(
    y: pd.DataFrame, families: tuple[str, ...]
) -> Iterator[tuple[type[Family], pd.DataFrame]]:
    for name in dict.fromkeys(families):
        own = np.array(families) == name
        yield find_family(name), y if own.all() else y.loc[:, own]


def _name_cells(y: pd.DataFrame, cells: np.ndarray, source: str, text: str) -> str:
    (i, j), *others = np.argwhere(cells)[:_MOST_NAMED]
    message = f"{source}, row '{y.index[i]}', column '{y.columns[j]}': {y.iat[i, j]:g} {text}."
    if not others:
        return message
    named = "; ".join(f"row '{y.index[i]}', column '{y.columns[j]}'" for i, j in others)
    return f"{message} In all {cells.sum()} cells are like it, among them {named}."


def _notes(y: pd.DataFrame, families: tuple[str, ...]) -> list[str]:
    values, notes = y.to_numpy(float), []
    presence = np.array([not find_family(name).has_amounts for name in families])
    unsigned = np.array([find_family(name).zero_is_absence for name in families])
    seen, missed = (values > 0).any(axis=0), (values == 0).any(axis=0)
    for which, text in ((~seen & unsigned, "never"), (seen & ~missed & presence, "always")):
        if which.any():
            names = ", ".join(map(str, y.columns[which][:_MOST_NAMED]))
            more = ", ..." if which.sum() > _MOST_NAMED else ""
            notes.append(
                f"{which.sum()} species {text} seen ({names}{more}): the estimates for them "
                "rest on the prior and on the other species."
                + " A false factor can tie them together, so do not report their associations."
                * bool(which.sum() > 1)
            )
    amounts = [find_family(name).abundance for name in families]
    if all(amounts) and np.nanmax(values, initial=0) == 1 and not (values % 1 > 0).any():
        notes.append(
            "Every response is 0 or 1, and the family is one for amounts. If the table holds only "
            'presence and absence, use family="probit".'
        )
    if unsigned.all() and (empty := (~(values > 0).any(axis=1)).sum()):
        notes.append(f"Sites with no species are kept: {empty} in all.")
    return notes
