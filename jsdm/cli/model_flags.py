"""Turn the text of ``--level``, ``--family`` and ``--prior`` into the parts of a model."""

from __future__ import annotations

import re
from dataclasses import fields, replace
from typing import Any, Protocol

from jsdm.common.labels import label_text
from jsdm.common.wording import listing, nearest
from jsdm.community.community import Community
from jsdm.errors import InputError
from jsdm.model.levels import Level
from jsdm.model.priors import BUILT_IN, Prior

_CALL = re.compile(r"\s*(\w+)\s*(?:\((.*)\))?\s*")
#: LEVEL=TERM, where the sign is no part of a test such as a == b or a >= b.
_NAMED = re.compile(r"([^=<>!(]+)=([^=].*)")


class LevelFlags(Protocol):
    """The options that describe levels."""

    level: list[str] | None
    spatial: list[str] | None
    temporal: list[str] | None
    space: bool
    space_time: list[str] | None
    distances: list[str] | None
    by: list[str] | None
    max_factors: int | None
    neighbours: int | None
    no_site_level: bool


def levels_from(options: LevelFlags, community: Community) -> list[Level]:
    """Return the levels that the options name, then the site level, then those of --by."""
    if options.neighbours is not None and not (
        options.spatial or options.space or options.space_time
    ):
        raise InputError("--neighbours applies to spatial levels. Give --spatial or --space too.")
    in_space = {"spatial": True, "neighbours": options.neighbours}
    kinds: list[tuple[list[str] | None, dict[str, Any]]] = [
        (options.level, {}),
        (options.spatial, in_space),
        (options.temporal, {"temporal": True}),
    ]
    named: dict[str, Level] = {}
    for paths, kind in kinds:
        for path in paths or []:
            columns = [path] if path in community.sites.columns else path.split("/")
            for depth, column in enumerate(columns):
                level = named.get(column, Level(column))
                named[column] = replace(level, within=tuple(columns[:depth]) or level.within)
            named[columns[-1]] = replace(named[columns[-1]], **kind)
    for entry in options.distances or []:
        column, _, file = entry.partition("=")
        if not file:
            raise InputError(f"--distances {entry} needs a column and a file: Lake=distances.csv.")
        named[column] = replace(named.get(column, Level(column)), distances=file)
    levels, space = list(named.values()), Level(spatial=True, neighbours=options.neighbours)
    levels += [space] * options.space
    for entry in options.space_time or []:
        place, _, time = entry.rpartition("=")
        levels.append(replace(space, column=place or None, temporal=time))
    levels += [] if options.no_site_level else [Level()]
    like = {"space": space, "site": Level()} | {c: Level(c) for c in community.sites.columns}
    like |= {level.name: level for level in levels}
    for entry in options.by or []:
        name, term = ("", entry) if (found := _NAMED.fullmatch(entry)) is None else found.groups()
        if name and name not in like:
            raise InputError(f"--by names the level {name!r}. Choose from {listing(like, 25)}.")
        levels.append(replace(like[name] if name else Level(), by=term))
    return [replace(level, max_factors=options.max_factors) for level in levels]


def families_from(entries: list[str], community: Community) -> str | dict[Any, str]:
    """Return one family, or one for each species when some entries read SPECIES=NAME."""
    general = [entry for entry in entries if "=" not in entry] or ["probit"]
    if len(general) > 1:
        raise InputError(
            f"--family is given as {listing(general)}. Give one family, and any exceptions as "
            "--family SPECIES=NAME."
        )
    exceptions = [entry.rpartition("=") for entry in entries if "=" in entry]
    if not exceptions:
        return general[0]
    species = {label_text(label): label for label in community.y.columns}
    families = dict.fromkeys(community.y.columns, general[0])
    for name, _, family in exceptions:
        if name not in species:
            close = nearest(name, species)
            hint = f"Did you mean {close!r}?" if close else f"They are {listing(species)}."
            raise InputError(f"--family names {name!r}, which is not among the species. {hint}")
        families[species[name]] = family
    return families


def prior_from(text: str | None) -> Prior | None:
    """Read "MGP" or "SIS(alpha=8, c_p=0.5)"."""
    if text is None:
        return None
    call = _CALL.fullmatch(text)
    if call is None or call[1].upper() not in BUILT_IN:
        raise InputError(
            f"--prior {text} is no prior. Give {', '.join(BUILT_IN)}, or one with its settings, "
            'as in "SIS(alpha=8)".'
        )
    prior = BUILT_IN[call[1].upper()]
    known = [field.name for field in fields(prior)]
    entries = [entry for entry in (call[2] or "").split(",") if entry.strip()]
    return prior(**dict(_setting(entry, known) for entry in entries))


def _setting(entry: str, known: list[str]) -> tuple[str, Any]:
    name, _, value = (part.strip() for part in entry.partition("="))
    if name not in known:
        raise InputError(f"--prior has no setting {name!r}. This prior has {listing(known)}.")
    try:
        return name, int(value) if value.isdigit() else float(value)
    except ValueError:
        raise InputError(f"--prior: {name} needs a number, not {value!r}.") from None
