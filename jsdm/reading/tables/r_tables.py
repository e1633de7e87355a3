"""The data frames and matrices in an R file, also those inside lists and S4 objects."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.limits import check_cells
from jsdm.common.unpacking import File
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.reading.r_values import RObjectType, RValue, read_r_file
from jsdm.reading.tables.header import numbered_names
from jsdm.reading.tables.occupancy_lists import is_occupancy_list, occupancy_tables

_VECTORS = (RObjectType.REAL, RObjectType.INT, RObjectType.LGL, RObjectType.STR)
_SPARSE = ("dgCMatrix", "lgCMatrix", "ngCMatrix", "dgTMatrix")
_DEEPEST = 3


def r_tables(file: File) -> dict[str, RValue | pd.DataFrame]:
    """Find the tables by their names in R, such as "study$comm". A lone one is called ""."""
    found: dict[str, RValue | pd.DataFrame] = {}
    for name, value in read_r_file(file).items():
        if is_occupancy_list(value):
            tables = occupancy_tables(value, file.name).items()
            found |= {f"{name}${own}".lstrip("$"): table for own, table in tables}
        else:
            found |= dict(_within(name, value, 0))
    return found


def r_frame(table: RValue | pd.DataFrame, source: str, notes: list[str]) -> pd.DataFrame:
    """Convert a table. A data frame's row names are its index, as R's write.csv gives them."""
    if isinstance(table, pd.DataFrame):
        return table
    try:
        if table.inherits("data.frame") or _is_s4_frame(table):
            return _from_data_frame(table, source, notes)
        return _from_matrix(table, source)
    except InputError:
        raise
    except (ValueError, TypeError, LookupError):
        raise InputError(f"{source} is not a whole table. Save it again in R.") from None


def _within(name: str, value: RValue, depth: int) -> Iterator[tuple[str, RValue]]:
    is_matrix = value.kind in _VECTORS and len(value.attribute("dim")) == 2
    if is_matrix or _is_s4_frame(value) or any(map(value.inherits, ("data.frame", *_SPARSE))):
        yield name, value
    elif depth < _DEEPEST and (value.is_list or value.kind is RObjectType.S4):
        slots = [(slot, value.attribute(slot)) for slot in value.node.attributes]
        for position, (inner, part) in enumerate(value.items if value.is_list else slots, 1):
            if inner or not depth:
                yield from _within(f"{name}${inner or position}".lstrip("$"), part, depth + 1)


def _is_s4_frame(value: RValue) -> bool:
    return value.is_list and "data.frame" in value.attribute(".S3Class").strings()


def _from_data_frame(table: RValue, source: str, notes: list[str]) -> pd.DataFrame:
    columns: list[tuple[str, Any]] = []
    others = []
    check_cells(len(table[0]) if len(table) else 0, len(table), 0, source)
    for name, column in table.items:
        if column.kind in _VECTORS and column.attribute("dim").array()[1:].prod() == 1:
            columns.append((name, _column(column)))
        else:
            others.append(name)
    if others:
        notes.append(f"Left out {listing(others)} of {source}: a list or a matrix is no column.")
    rows = table.labels(0) if table.inherits("data.frame") else None
    index = pd.Index(rows or table.attribute("row.names").strings(), dtype=object)
    frame = pd.DataFrame(dict(enumerate(values for _, values in columns)), index)
    return frame.set_axis([name for name, _ in columns], axis=1)


def _column(column: RValue) -> Any:
    if column.inherits("factor"):
        levels = list(dict.fromkeys(column.attribute("levels").strings()))
        return pd.Categorical(column.texts(), levels, ordered=column.inherits("ordered"))
    if column.kind is RObjectType.STR:
        return np.array(column.texts(), dtype=object)
    values = column.array().ravel(order="F")
    if column.inherits("Date"):
        return pd.to_datetime(values, unit="D").array
    if column.inherits("POSIXct"):
        zone = next(iter(column.attribute("tzone").strings()), "") or "UTC"
        return pd.to_datetime(values, unit="s", utc=True).tz_convert(zone).tz_localize(None).array
    if column.inherits("integer64"):
        return column.node.value.view(column.node.value.dtype.str.replace("f", "i")).astype(int)
    if column.kind is RObjectType.LGL:
        return np.where(np.isnan(values), np.array(None), np.where(values > 0, "TRUE", "FALSE"))
    return values


def _from_matrix(table: RValue, source: str) -> pd.DataFrame:
    sparse = table.kind is RObjectType.S4
    height, width = map(int, table.attribute("Dim" if sparse else "dim").array())
    check_cells(height, width, 0, source)
    if sparse:
        values = _dense(table, height, width)
    else:
        flat = _column(table) if table.kind is RObjectType.STR else table.array()
        values = flat.reshape((height, width), order="F")
    names = table.attribute("Dimnames" if sparse else "dimnames")
    rows, columns = ([], []) if names.is_null else (part.strings() for part in names)
    index = pd.Index(rows, name=names.items[0][0] or None) if rows else None
    frame = pd.DataFrame(values, index, columns or numbered_names(width), copy=False)
    frame.attrs["has_header"] = bool(columns)
    return frame


def _dense(table: RValue, height: int, width: int) -> np.ndarray:
    rows, columns, starts = (table.attribute(slot).array().astype(int) for slot in "ijp")
    if len(starts):
        columns = np.repeat(np.arange(width), np.diff(starts))
    values, stored = np.zeros((height, width)), table.attribute("x")
    np.add.at(values, (rows, columns), 1.0 if stored.is_null else stored.array())
    return values
