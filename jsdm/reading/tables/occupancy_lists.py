"""spOccupancy's list of data, as a table of detections and a table of visits."""

import numpy as np
import pandas as pd

from jsdm.errors import InputError
from jsdm.reading.r_values import RObjectType, RValue

_COVARIATES = ("occ.covs", "det.covs", "coords")


def is_occupancy_list(value: RValue) -> bool:
    """Whether this has an array `y` of species by sites by visits, and perhaps by seasons."""
    return value.is_list and len(value["y"].attribute("dim")) in (3, 4)


def occupancy_tables(value: RValue, source: str) -> dict[str, pd.DataFrame]:
    """The tables `y` and `visits`, each with a row for every visit that has a record."""
    try:
        y, covariates = value["y"].array(), _covariates(value)
    except (ValueError, TypeError):
        raise InputError(f"{source}: y and its covariates must be whole arrays.") from None
    keys = ["site", "season", "visit"] if y.ndim == 4 else ["site", "visit"]
    made = np.nonzero(~np.isnan(y).all(axis=0))
    visits = pd.DataFrame(
        {key: _labels(value["y"], axis)[made[axis - 1]] for axis, key in enumerate(keys, 1)}
    )
    visits.index = pd.Index(list(map("_".join, visits.to_numpy())), name="survey")
    for name, cells in covariates:
        if cells.shape != y.shape[1 : cells.ndim + 1]:
            raise InputError(
                f"{source}: {name!r} has the shape {cells.shape}, and y has {y.shape}. y must be "
                f"species by {' by '.join(keys)}, and each covariate must follow it from the site."
            )
        column = pd.Series(cells[made[: cells.ndim]], visits.index)
        if name not in visits or not column.equals(visits[name]):
            visits[name + "_2" * (name in visits)] = column
    species = _labels(value["y"], 0, "species")
    return {"y": pd.DataFrame(np.moveaxis(y, 0, -1)[made], visits.index, species), "visits": visits}


def _covariates(value: RValue) -> list[tuple[str, np.ndarray]]:
    found: list[tuple[str, np.ndarray]] = []
    for key in _COVARIATES:
        if (part := value[key]).is_list:
            found += [(name, _cells(inner)) for name, inner in part.items]
        elif not part.is_null:
            cells = _cells(part).reshape(len(_cells(part)), -1)
            usual = "XYZ" if key == "coords" else [f"V{k + 1}" for k in range(cells.shape[1])]
            found += zip(part.labels(1) or usual, cells.T, strict=False)
    return found


def _cells(part: RValue) -> np.ndarray:
    if part.inherits("data.frame"):
        return np.column_stack([_cells(column) for column in part])
    if part.kind is not RObjectType.STR and not part.inherits("factor"):
        return part.array()
    shape = part.attribute("dim").array().astype(int)
    return np.array(part.texts(), dtype=object).reshape(shape if shape.size else -1, order="F")


def _labels(array: RValue, axis: int, prefix: str = "") -> np.ndarray:
    count = int(array.attribute("dim").array()[axis])
    return np.array(array.labels(axis) or [f"{prefix}{k + 1}" for k in range(count)], dtype=object)
