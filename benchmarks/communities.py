"""The real communities that the benchmarks use, read from the folder that JSDM_DATA names.

`python -m benchmarks.rebuild` makes that folder from their public sources.
"""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jsdm


class Survey(NamedTuple):
    """A community's folder and response file, and the formulas that the benchmarks fit to it."""

    folder: str
    responses: str
    formula: str
    trait_formula: str | None = None
    traits: str | None = None  #: a table to read even with no trait formula


SURVEYS = {
    "birds": Survey(
        "finnish-birds/2014",
        "occurrences.csv",
        "Habitat + AprMay + I(AprMay^2)",
        "Migration + log(Mass) + Superfamily",
    ),
    "beetles": Survey(
        "beetles", "counts.csv", "pH + Moist + Elevation + Management", "LTL + LPW + LRL"
    ),
    "swiss-birds": Survey("swiss-birds", "counts.csv", "elev + I(elev^2) + forest"),
    "beech-fungi": Survey(
        "beech-fungi",
        "occurrences.csv",
        "log(DBH.CM) + AVERDP + I(AVERDP^2) + TEMPR + PRECIP",
        "FB.type + Lifestyle",
    ),
    "kelp-forest": Survey(
        "kelp-forest", "cover.csv", "log1p(KELP_FRONDS) + PERCENT_ROCKY", "GROUP"
    ),
    "soil-microbes": Survey("soil-microbes", "counts.csv", "SOM + pH + Phosp"),
    "soil-fungi": Survey(
        "soil-fungi",
        "reads.csv",
        "precipitation_dmi + soil_ph + ellenberg_l + ellenberg_f + ellenberg_n",
        traits="taxonomy.csv",
    ),
    "zooplankton": Survey(
        "zooplankton",
        "occurrences.csv",
        "log(conductivity) + pH + water_temp + log(water_depth) + colour + log(chla)"
        " + log(lake_area)",
        "Body_size + Predators",
    ),
    "amazon-palms": Survey(
        "amazon-palms",
        "occurrences.csv",
        "bio6 + bio15 + band4 + logCat + I(logCat^2) + logHAND + habitat",
        "human_food + material + medicine + use_intensity",
    ),
    "american-birds": Survey(
        "american-birds",
        "occurrences.csv",
        "bio2 + bio3 + bio5 + bio8 + bio9 + bio15 + bio16 + bio18",
    ),
    "birds-nine-years": Survey(
        "finnish-birds/source", "data.csv", "Habitat + poly(AprMay, 2)", "Migration + log(Mass)"
    ),
}


class Design(NamedTuple):
    """A community as a published study models it."""

    survey: str
    family: str = "probit"
    levels: tuple[jsdm.Level, ...] = (jsdm.Level(),)
    coordinates: tuple[str, str] | None = None
    crs: str | None = None
    min_occurrences: int | None = None


_SPACE, _DEGREES = (jsdm.Level(spatial=True),), "EPSG:4326"
DESIGNS = {
    0: Design("birds"),
    1: Design("zooplankton"),
    2: Design("beetles", "negative_binomial"),
    3: Design("swiss-birds", levels=_SPACE, coordinates=("coordx", "coordy")),
    4: Design("amazon-palms", levels=_SPACE, coordinates=("lon", "lat"), crs=_DEGREES),
    5: Design(
        "birds-nine-years",
        levels=(jsdm.Level("Route", spatial=True), jsdm.Level("Year"), jsdm.Level()),
    ),
    6: Design(
        "kelp-forest",
        "hurdle",
        (jsdm.Level("SITE"), jsdm.Level("YEAR"), jsdm.Level()),
        min_occurrences=20,
    ),
    7: Design("beech-fungi"),
    8: Design("soil-microbes"),
    9: Design("american-birds", levels=_SPACE, coordinates=("Longitude", "Latitude"), crs=_DEGREES),
    10: Design("beetles", "lognormal_poisson"),
}


class NoData(Exception):
    """A real community is not on this machine."""


def folder_of(name: str) -> Path:
    """Give the folder of a community, or else the one of this name."""
    within = SURVEYS[name].folder if name in SURVEYS else name
    root = os.environ.get("JSDM_DATA")
    if not root or not (folder := Path(root, within)).is_dir():
        raise NoData(f"needs {within} in the folder that JSDM_DATA names")
    return folder


def read_survey(name: str, **options: Any) -> jsdm.Community:
    """Read a community. The options are those of `jsdm.read_community`."""
    folder, survey = folder_of(name), SURVEYS[name]
    if name == "birds-nine-years":
        return jsdm.datasets.finnish_birds_all_years()
    table = "traits.csv" if survey.trait_formula else survey.traits
    traits = folder / table if table else None
    return jsdm.read_community(folder / survey.responses, folder / "sites.csv", traits, **options)


def survey_model(name: str, community: jsdm.Community | None = None, **options: Any) -> jsdm.Model:
    """Model a community with its usual formulas. The options are those of `jsdm.Model`."""
    survey = SURVEYS[name]
    return jsdm.Model(
        community or read_survey(name), survey.formula, survey.trait_formula, **options
    )


def design_model(number: int, **options: Any) -> jsdm.Model:
    """Model a design of the panel. The options are those of `jsdm.Model`."""
    design = DESIGNS[number]
    community = read_survey(design.survey, coordinates=design.coordinates, crs=design.crs)
    if design.min_occurrences:
        community = community.filter(min_occurrences=design.min_occurrences)
    return survey_model(
        design.survey, community, family=design.family, levels=list(design.levels), **options
    )


def folds_of(name: str, sites: pd.Index, own: bool = True) -> list[np.ndarray]:
    """For each of four folds, the sites held out: by the folder's folds.csv, or else at random."""
    if own and (path := folder_of(name) / "folds.csv").exists():
        fold = pd.read_csv(path, index_col=0, dtype=str)["split1"][sites].to_numpy()
    else:
        fold = np.random.default_rng(1).permutation(len(sites)) % 4
    return [fold == label for label in sorted(set(fold))]
