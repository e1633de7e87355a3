"""The representative draw's factors on the map: at the fitted sites, or kriged to others."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import factor_columns
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.kriging import factor_surface
from jsdm.analysis.prediction.sites import site_table
from jsdm.analysis.summaries.representative import arrangement, representative
from jsdm.community.coordinates import coordinates_of
from jsdm.errors import InputError

if TYPE_CHECKING:
    from geopandas import GeoDataFrame


def factor_map(result: Result, level: str | None = None, *, sites: Any = None) -> "GeoDataFrame":
    """A row per site and a column per factor. At new `sites`, the spatial levels' factors only."""
    community, xy = result.model.community, fitted_coordinates(result)
    if sites is None:
        values = fitted_factors(result, level)
    else:
        table = site_table(result.model, sites)
        values, xy = kriged_factors(result, table, level), coordinates_of(table, community)
    return as_map(result, values, xy)


def as_map(result: Result, values: pd.DataFrame, xy: np.ndarray) -> "GeoDataFrame":
    """A table with a point for each row."""
    import geopandas

    points = geopandas.points_from_xy(*xy.T)
    return geopandas.GeoDataFrame(
        values.rename_axis(columns=None), geometry=points, crs=result.model.community.crs
    )


def fitted_coordinates(result: Result) -> np.ndarray:
    """The x and y of the fitted sites."""
    coordinates = result.model.community.coordinates
    if coordinates is None:
        raise InputError(
            'A map needs coordinates, as in read_community(..., coordinates=("x", "y")). '
            "Without them, fit.factors().scores and fit.predict() give tables."
        )
    return np.asarray(coordinates, dtype=float)[:, :2]


def fitted_factors(result: Result, level: str | None) -> pd.DataFrame:
    """The factors of one level, or of all, at the fitted sites."""
    own = np.isin(arrangement(result).columns, factor_columns(result, level))
    return representative(result).factors.loc[:, own]


def spatial_levels(result: Result, level: str | None) -> list[str]:
    """The names of the levels to carry to new places: this one, or all that are spatial."""
    factor_columns(result, level)
    names = [g.name for g in result.model.levels if g.kind.mapped and level in (None, g.name)]
    if not names:
        raise InputError(
            "Only a spatial level's factors can be carried to new places, and "
            f"{'this model has none' if level is None else f'{level!r} is not one'}. "
            "Fit with jsdm.Level(spatial=True), or leave out sites=."
        )
    return names


def kriged_factors(result: Result, sites: pd.DataFrame, level: str | None) -> pd.DataFrame:
    """The factors of one spatial level, or of all, at any places."""
    names, chosen = spatial_levels(result, level), arrangement(result)
    values = np.full((len(sites), result.posterior.sizes["factor"]), np.nan)
    for name in names:
        values[:, factor_columns(result, name)] = factor_surface(result, chosen.draw, sites, name)
    spatial = np.concatenate([factor_columns(result, name) for name in names])
    return chosen.table(values, sites.index).loc[:, np.isin(chosen.columns, spatial)]
