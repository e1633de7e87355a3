"""A community as the groups of a fit file, and back."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from jsdm.common.labels import label_text
from jsdm.community.columns import WRITTEN
from jsdm.community.community import Community
from jsdm.community.sparse import as_matrix, as_table, is_wide
from jsdm.community.tree import Tree
from jsdm.storage.columns import TYPE, decode, decode_labels, encode, from_plain, to_plain


def to_groups(community: Community) -> dict[str, xr.Dataset]:
    """Return the data, by the name of the group that holds each part."""
    y = community.y
    described = {
        "source": community.source,
        "notes": list(community.notes),
        "crs": community.crs,
        "coordinate_names": to_plain(community.coordinate_names),
        "categories": to_plain(tuple(community.categories.items())),
    }
    groups = {
        "observed_data": xr.Dataset(
            _responses(y),
            {"site": encode(y.index, "site"), "species": encode(y.columns, "species")},
            {"community": json.dumps(described)},
        ),
        "sites": _table_group(community.sites, "site"),
        "traits": _table_group(community.traits, "species"),
    }
    if community.coordinates is not None:
        groups["coordinates"] = _table_group(community.coordinates, "site")
    if (tree := community.tree) is not None:
        groups["tree"] = xr.Dataset(
            {
                "parent": ("node", tree.parents),
                "length": ("node", tree.lengths),
                "tip": ("species", tree.tips),
            }
        )
    return groups


def from_groups(groups: Mapping[str, xr.Dataset]) -> Community:
    """The inverse of `to_groups`. The data were checked and joined before they were saved."""
    observed = groups["observed_data"]
    described = json.loads(observed.attrs["community"])
    sites, species = decode_labels(observed["site"]), decode_labels(observed["species"])
    community = Community.__new__(Community)
    community.y = _response_table(observed, sites, species)
    community.sites = _table(groups["sites"], sites)
    community.traits = _table(groups["traits"], species)
    located = "coordinates" in groups
    community.coordinates = _table(groups["coordinates"], sites) if located else None
    community.tree = _tree(groups["tree"], species) if "tree" in groups else None
    community.source, community.crs = described["source"], described["crs"]
    community.notes = tuple(described["notes"])
    community.coordinate_names = from_plain(described["coordinate_names"])
    community.categories = dict(from_plain(described["categories"]))
    return community


def _responses(y: pd.DataFrame) -> dict[str, tuple[Any, np.ndarray]]:
    """The whole table, or for a wide one the place and value of each cell that is not 0."""
    if not is_wide(y.shape[1]):
        return {"y": (("site", "species"), y.to_numpy(float))}
    cells = as_matrix(y).tocoo()
    parts = {"y": cells.data, "y_site": cells.coords[0], "y_species": cells.coords[1]}
    return {name: ("record", values) for name, values in parts.items()}


def _response_table(observed: xr.Dataset, sites: pd.Index, species: pd.Index) -> pd.DataFrame:
    if "record" not in observed.dims:
        return pd.DataFrame(observed["y"].values, sites, species)
    places = observed["y_site"].values, observed["y_species"].values
    cells = sparse.coo_array((observed["y"].values, places), (len(sites), len(species)))
    return as_table(cells, sites, species)


def _table_group(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    """Number the columns, since a name such as C/N cannot name a netCDF variable."""
    columns = {f"column_{i}": encode(table.iloc[:, i], dimension) for i in range(table.shape[1])}
    described = {"source": table.attrs.get("source"), "index": to_plain(table.index.name)}
    described |= {WRITTEN: table.attrs[WRITTEN]} if WRITTEN in table.attrs else {}
    return xr.Dataset(columns, attrs={TYPE: json.dumps(described)})


def _table(group: xr.Dataset, labels: pd.Index) -> pd.DataFrame:
    described = json.loads(group.attrs[TYPE])
    index = labels.rename(from_plain(described["index"]))
    columns = [decode(group[f"column_{i}"]) for i in range(len(group.data_vars))]
    table = pd.concat(columns, axis=1).set_axis(index) if columns else pd.DataFrame(index=index)
    if described["source"] is not None:
        table.attrs["source"] = described["source"]
    if WRITTEN in described:
        table.attrs[WRITTEN] = described[WRITTEN]
    return table


def _tree(group: xr.Dataset, species: pd.Index) -> Tree:
    parents, lengths, tips = (np.array(group[name]) for name in ("parent", "length", "tip"))
    return Tree(parents, lengths, tips, tuple(map(label_text, species)))
