"""``jsdm predict``: from a saved fit and new sites to a table or a map."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from jsdm.cli.console import say
from jsdm.cli.folder import FIT
from jsdm.cli.options import ComputeOptions, Overwrite, option, with_groups
from jsdm.errors import InputError


@dataclass
class PredictOptions:
    """What to predict."""

    given: Annotated[str | None, option("FILE", "Species already recorded at the sites.")] = None
    of: Annotated[str, option("species|richness|traits", "By default species.")] = "species"
    kind: Annotated[str, option("KIND", "mean, presence, occupancy or detection.")] = "mean"
    interval: Annotated[float | None, option("P", "Add credible intervals, such as 0.9.")] = None
    at: Annotated[
        list[str] | None, option("COLUMN=VALUE", "A value for all sites. Repeat it as needed.")
    ] = None
    category: Annotated[
        list[str] | None, option("COLUMN:CODE=CLASS", "What a code means. Repeat it as needed.")
    ] = None
    coordinates: Annotated[
        str | None, option("X,Y", "The coordinates' columns, if they had other names in fitting.")
    ] = None
    unknown: Annotated[
        str,
        option("error|nan", "What a missing value or an unfitted class gets; by default error."),
    ] = "error"
    draws: Annotated[int | None, option("N", "Use at most N draws; fewer are faster.")] = None


@with_groups
def command(
    fit: Annotated[Path, typer.Argument(metavar="FIT", help="A fit file, or the folder of one.")],
    sites: Annotated[
        list[str],
        typer.Argument(
            metavar="SITES...",
            help="A table or map layer of sites, a GeoTIFF with named bands, or COLUMN=FILE.tif "
            "for each covariate.",
        ),
    ],
    what: PredictOptions,
    compute: ComputeOptions,
    out: Annotated[
        Path, option("FILE", "A .csv, .gpkg or .tif file; by default predictions.csv.")
    ] = Path("predictions.csv"),
    overwrite: Overwrite = False,
) -> None:
    """Predict at new sites, as a table or a map."""
    from jsdm.api.stored import load

    loaded = load(fit / FIT if fit.is_dir() else fit)
    with compute.client() as client:
        loaded.predict_map(
            _source(sites),
            out,
            given=what.given,
            of=what.of,
            kind=what.kind,
            probability=what.interval,
            at=_values(what.at or [], loaded.model.community.sites),
            categories=_categories(what.category or []),
            coordinates=what.coordinates,
            unknown=what.unknown,
            draws=what.draws,
            overwrite=overwrite,
            jobs=compute.jobs,
            client=client,
            progress=not compute.quiet,
        )
    if not compute.quiet:
        say(f"Wrote {out}")


def _source(words: list[str]) -> Any:
    """One file, or GeoTIFFs by covariate. One with no name given is named after its file."""
    named = ["=" in word and not Path(word).exists() for word in words]
    if named == [False]:
        return words[0]
    pairs = [
        word if has_name else f"{Path(word).stem}={word}"
        for word, has_name in zip(words, named, strict=True)
    ]
    return _pairs(pairs, "COLUMN=FILE.tif")


def _pairs(words: list[str], form: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        name, _, value = word.partition("=")
        if not name or not value or name in pairs:
            raise InputError(f"Could not use {word!r}. Write {form}, once for each.")
        pairs[name] = value
    return pairs


def _values(words: list[str], fitted: Any) -> dict[str, Any]:
    """Values take the type that their column had in fitting."""
    values: dict[str, Any] = _pairs(words, "--at COLUMN=VALUE")
    for name in set(values) & set(fitted.select_dtypes("number").columns):
        try:
            values[name] = float(values[name])
        except ValueError:
            raise InputError(f"--at {name}={values[name]}: {name} takes a number.") from None
    return values


def _categories(words: list[str]) -> dict[str, dict[float, str]]:
    categories: dict[str, dict[float, str]] = {}
    form = "--category COLUMN:CODE=CLASS"
    for key, label in _pairs(words, form).items():
        name, _, code = key.rpartition(":")
        try:
            categories.setdefault(name, {})[float(code)] = label
        except ValueError:
            raise InputError(
                f"Could not use '{key}={label}'. Write {form}, with a number."
            ) from None
    return categories
