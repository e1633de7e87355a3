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


class LevelFlags(Protocol):
    """The options that describe levels."""

    level: list[str] | None
    spatial: list[str] | None
    temporal: list[str] | None
    space: bool
    neighbours: int | None
    no_site_level: bool


def levels_from(options: LevelFlags, community: Community) -> list[Level]:
    """Return the levels of --level, --spatial, --temporal and --space, then the site level."""
    if options.neighbours is not None and not (options.spatial or options.space):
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
    space = [Level(None, **in_space)] if options.space else []  # type: ignore[arg-type]
    return [*named.values(), *space, *([] if options.no_site_level else [Level()])]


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
