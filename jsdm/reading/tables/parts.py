"""Choose among the tables of one file: sheets, layers, R objects, or the files of an archive."""

import re
from collections.abc import Callable, Sequence

from jsdm.common.labels import loose, match
from jsdm.common.wording import listing
from jsdm.errors import InputError

RESPONSES, SITES, TRAITS = "responses", "sites", "traits"
_MORE = "s?(data|table|tab|mat|matrix|info|variables|vars)?"
_NAMES = {
    RESPONSES: re.compile(
        "(species|spp?)?(y|response|occurrence|occ|count|abundance|abund?|comm?|community|cover|"
        f"presence|presenceabsence|pa|biomass|otu|asv|seq|record|observation|detection){_MORE}"
    ),
    SITES: re.compile(
        "(x|site|plot|sample|sam|station|event|survey|visit|env|environment|environmental|"
        f"covariate|predictor|xy|coord|coordinate|location|studydesign){_MORE}"
    ),
    TRAITS: re.compile(f"(species|spp?|functional)?(tr|trait|taxonomy|tax){_MORE}"),
    "nothing": re.compile("readme|about|notes?|metadata|legend|key|info|description|contents"),
}
_SPECIES = re.compile(f"(species|taxa|spe|spp?)(list)?{_MORE}")
"""A table of this name holds the responses, unless another does: then it holds the traits."""


def named_part(names: Sequence[str], part: str, kind: str, file: str) -> str:
    """Find the table that the user named, by its whole name or by the last piece of that."""
    if part in names:
        return part
    if (found := int(match([part], names)[0])) >= 0:
        return names[found]
    ends = [name for name in names if part in (_last(name), _stem(name))]
    if len(ends) != 1:
        problem = "has more than one" if ends else "has no"
        raise InputError(f"{file} {problem} {kind} {part!r}. It has {listing(ends or names, 20)}.")
    return ends[0]


def parts_for(role: str, names: Sequence[str]) -> list[str]:
    """List the tables that are named for a role, in the file's order."""
    found = [name for name in names if _role_of(name) == role]
    if role == TRAITS and not found and parts_for(RESPONSES, names):
        return [name for name in names if _SPECIES.fullmatch(loose(_stem(name)))]
    return found


def unclaimed(names: Sequence[str]) -> list[str]:
    """List the tables whose names do not say what they hold."""
    return [name for name in names if _role_of(name) is None]


def unnamed_part(names: Sequence[str], holds_table: Callable[[str], bool]) -> str:
    """Give the first table that is not named for something else, or else the first of all."""
    free = unclaimed(names)
    return next((name for name in (*free, *names) if holds_table(name)), names[0])


def species_part(names: Sequence[str]) -> list[str]:
    """List the tables that could hold the responses, where none is plainly named for them."""
    free = unclaimed(names)
    return [name for name in free if _SPECIES.fullmatch(loose(_stem(name)))] or free


def _role_of(name: str) -> str | None:
    stem = loose(_stem(name))
    return next((role for role, pattern in _NAMES.items() if pattern.fullmatch(stem)), None)


def _last(name: str) -> str:
    return re.split("[/$]", name)[-1]


def _stem(name: str) -> str:
    """Take "env" from "data/env.csv", "study$env" and "dune.env"."""
    bare = re.sub(r"(?i)(\.(csv|tsv|txt|xlsx?|rds|parquet|gpkg|shp|gz))+$", "", _last(name))
    return bare.rpartition(".")[2]
