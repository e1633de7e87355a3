"""Values to and from the plain lists that R/convert.R reads and writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import geopandas as gpd
import networkx as nx
import numpy as np
import pandas as pd
import xarray as xr

Message = dict[str, Any]


class Handle:
    """Holds an object that stays in Python, so that reticulate does not convert it."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _column_from_r(sent: Message) -> pd.Series:
    kind = sent["kind"]
    if kind == "geometry":
        return gpd.GeoSeries.from_wkb(sent["values"], crs=sent["crs"])
    values = np.frombuffer(sent["values"])
    missing = np.isnan(values)
    if kind in ("number", "logical"):
        numbers = pd.Series(np.where(missing, np.nan, values))
        if kind == "logical":
            return numbers.astype("boolean" if missing.any() else bool)
        whole = (numbers.abs() < 2**53).all() and (numbers == numbers.round()).all()
        return numbers.astype(int) if whole else numbers
    codes = np.where(missing, 0, values).astype(int) - 1
    classes = pd.Series(pd.Categorical.from_codes(codes, sent["levels"], kind == "ordered"))
    if kind == "date":
        return pd.to_datetime(classes.astype(object))
    return classes.astype(object) if kind == "text" else classes


def from_r(sent: Message, labelled: bool = False) -> Any:
    """A named vector is a dict, or if `labelled` a Series. A vector of one is a single value."""
    if sent["kind"] == "plain":
        return sent["value"].value if isinstance(sent["value"], Handle) else sent["value"]
    names = sent["names"]
    if sent["kind"] == "table":
        columns = [_column_from_r(column) for column in sent["columns"]]
        table = pd.DataFrame(dict(enumerate(columns)), range(len(sent["rows"])))
        table = table.set_axis(names, axis=1).set_axis(sent["rows"])
        shapes = [n for n, c in zip(names, columns, strict=True) if isinstance(c, gpd.GeoSeries)]
        return gpd.GeoDataFrame(table, geometry=shapes[0]) if shapes else table
    if sent["kind"] == "list":
        items = [from_r(item) for item in sent["items"]]
    else:
        items = _column_from_r(sent["column"]).tolist()
        if len(items) == 1 and not names:
            return items[0]
    if names and labelled:
        return pd.Series(items, names)
    return dict(zip(names, items, strict=True)) if names else items


def _bytes(values: Any) -> bytearray:
    return bytearray(np.asarray(values, float).tobytes("F"))


def _column_to_r(column: pd.Series) -> Message:
    types = pd.api.types
    if isinstance(column, gpd.GeoSeries):
        crs = column.crs.to_wkt() if column.crs else None
        return {"kind": "geometry", "values": column.to_wkb(hex=True).tolist(), "crs": crs}
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordered" if column.cat.ordered else "factor"
    elif types.is_numeric_dtype(column):
        kind = "logical" if types.is_bool_dtype(column) else "number"
        return {"kind": kind, "values": _bytes(column.to_numpy(float, na_value=np.nan))}
    elif types.is_datetime64_any_dtype(column):
        since = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
        return {"kind": "date", "values": _bytes(since.dt.total_seconds())}
    else:
        kind, column = "text", column.map(str, na_action="ignore").astype("category")
    codes, levels = column.cat.codes.astype(float), [str(x) for x in column.cat.categories]
    return {"kind": kind, "values": _bytes(codes.where(codes >= 0) + 1), "levels": levels}


def _table_to_r(table: pd.DataFrame) -> Message:
    """Labels become row names, or leading columns if it takes several to name a row."""
    if table.columns.nlevels > 1:
        return to_r({name: table[name] for name in table.columns.unique(0)})
    attrs = {name: to_r(value) for name, value in table.attrs.items()}
    if table.index.nlevels > 1 or not table.index.is_unique:
        table = table.reset_index()
    numbered = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    return {
        "kind": "table",
        "length": len(table),
        "rows": [] if numbered else [str(label) for label in table.index],
        "names": [str(name) for name in table],
        "columns": [_column_to_r(column) for _, column in table.infer_objects().items()],
        "attrs": attrs,
    }


def to_r(value: Any) -> Message:
    """Tables, arrays and plain values go to R. Anything else stays here."""
    if value is None:
        return {"kind": "none"}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool | str | Path):
        return {"kind": "plain", "value": str(value) if isinstance(value, Path) else value}
    if isinstance(value, int | float):  # R's integers have 32 bits, and a seed may have more.
        return {"kind": "plain", "value": float(value)}
    if isinstance(value, pd.Series):
        value = value.to_frame("value" if value.name is None else value.name)
    if isinstance(value, pd.DataFrame):
        return _table_to_r(value)
    if isinstance(value, xr.DataArray) and value.dtype.kind not in "biuf":
        value = value.values.tolist()
    if isinstance(value, np.ndarray | xr.DataArray):
        dims = getattr(value, "dims", ())
        labels = {dim: [str(x) for x in np.asarray(value[dim])] for dim in dims} or None
        shape = value.shape or (1,)
        return {"kind": "array", "values": _bytes(value), "shape": shape, "labels": labels}
    if isinstance(value, nx.Graph):
        nodes = pd.DataFrame([{"name": name, **data} for name, data in value.nodes(data=True)])
        value = {"edges": nx.to_pandas_edgelist(value, "from", "to"), "nodes": nodes}
    if isinstance(value, Mapping) and not isinstance(value, xr.Dataset):
        items = [to_r(item) for item in value.values()]
        return {"kind": "list", "names": [str(key) for key in value] or None, "items": items}
    if type(value) in (list, tuple):
        if value and all(isinstance(item, str) for item in value):
            return {"kind": "plain", "value": list(value)}
        return {"kind": "list", "names": None, "items": [to_r(item) for item in value]}
    return {"kind": "object", "value": Handle(value), "type": type(value).__name__}
