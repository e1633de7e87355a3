"""The Finnish breeding birds of Lindström et al. (2015), from Ovaskainen and Abrego (2020)."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jsdm.community.community import Community
from jsdm.datasets import catalogue

if TYPE_CHECKING:
    import geopandas as gpd

_NAME = "finnish-birds"
_CRS = "EPSG:3035"
_METRES_PER_KM = 1000


def finnish_birds() -> Community:
    """The presence of 50 species on 137 routes in 2014, as Schiavon et al. analysed it.

    The files are downloaded on first use.

    Returns
    -------
    Community
        Sites have Habitat, Effort and the temperatures AprMay, JunJul and DJF. Species have
        Migration, Mass and Superfamily, which is model-labelled.

    Examples
    --------
    >>> jsdm.datasets.finnish_birds().y.shape
    (137, 50)
    """
    surveys, traits = _table("data.csv"), _traits()
    surveys = surveys[surveys["Year"] == 2014].sort_values("Route").drop(columns="Year")
    surveys = surveys.astype({"Route": str}).set_index("Route")
    return _community((surveys[traits.index] > 0).astype(int), surveys, traits, tree=None)


def finnish_birds_all_years() -> Community:
    """The counts in all 914 surveys of 200 routes, 2006-2014, with the species' tree.

    Returns
    -------
    Community
        The columns are those of `finnish_birds`, with Route and Year.

    Examples
    --------
    >>> jsdm.datasets.finnish_birds_all_years().y.shape
    (914, 50)
    """
    surveys, traits = _table("data.csv").sort_values(["Route", "Year"]), _traits()
    surveys = surveys.astype({"Route": str})
    surveys.index = pd.Index(surveys["Route"] + "-" + surveys["Year"].astype(str), name="Survey")
    published = _file("Ctree.tre").read_text(encoding="utf-8")
    return _community(surveys[traits.index], surveys, traits, published[published.index("(") :])


def finnish_bird_grid() -> gpd.GeoDataFrame:
    """Habitat and the temperatures at 10,000 points over Finland, for maps.

    Returns
    -------
    GeoDataFrame
        A row per point. The habitat "Ma" occurs on no route, so a model of the birds cannot predict
        there.

    Examples
    --------
    >>> len(jsdm.datasets.finnish_bird_grid())
    10000
    """
    import geopandas as gpd

    grid = _table("grid_10000.csv").rename_axis("Point")
    return gpd.GeoDataFrame(grid, geometry=gpd.points_from_xy(grid["x"], grid["y"]), crs=_CRS)


def _community(
    y: pd.DataFrame, surveys: pd.DataFrame, traits: pd.DataFrame, tree: str | None
) -> Community:
    community = Community(y, surveys.drop(columns=traits.index), traits, ("x", "y"), _CRS, tree)
    community.source = "the Finnish birds"
    community.notes = (catalogue.entry(_NAME).credit, *community.notes)
    return community


def _file(name: str) -> Path:
    return catalogue.fetch(catalogue.entry(_NAME), name)


def _table(name: str) -> pd.DataFrame:
    table = pd.read_csv(_file(name))
    table[["x", "y"]] = (table[["x", "y"]] * _METRES_PER_KM).round()
    return table


def _traits() -> pd.DataFrame:
    traits = pd.read_csv(_file("traits.csv"), index_col="Species")[["Migration", "Mass"]]
    groups = tomllib.loads(catalogue.bundled("bird_superfamilies.toml").read_text(encoding="utf-8"))
    group_of = {genus: group for group, genera in groups.items() for genus in genera}
    return traits.assign(Superfamily=[group_of[name.split("_")[0]] for name in traits.index])
