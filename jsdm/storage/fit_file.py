"""The fit file: a whole fit as one netCDF-4 file of numbers, text and JSON.

docs/fit-file.md describes the format. A change that an older reader would misread needs a new
`FORMAT_VERSION`, and a small file of that version among the tests.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr

from jsdm._version import __version__
from jsdm.analysis.posterior.rare import Axes, RarePosterior
from jsdm.analysis.posterior.result import Result
from jsdm.errors import InputError
from jsdm.model.specification import Specification
from jsdm.storage import columns, community_groups
from jsdm.storage.arrays import is_large, stored_array
from jsdm.storage.atomic import check_writable
from jsdm.storage.checksummed import checksum_holds, write_with_checksum

FORMAT_VERSION = 3
_ARRAY = "jsdm_array"
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_SMALLEST_COMPRESSED_BYTES = 4096
#: Variables that are mostly zeros or repeats. Other draws are noise, and do not compress.
_COMPRESSED = ("loadings", "sparsity_effect", "factor_shift", "y")


def write_fit(result: Result, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Save a result. The file is replaced whole or not at all."""
    check_writable(path, overwrite=overwrite)
    arrays: list[np.ndarray] = []
    attributes = {
        "format_version": FORMAT_VERSION,
        "inference_library": "jsdm",
        "inference_library_version": __version__,
        "model": json.dumps(result.model.record(), default=partial(_set_aside, arrays)),
        "settings": json.dumps(result.settings, default=columns.to_plain),
    }
    groups = community_groups.to_groups(result.model.all_rows)
    if result.posterior.data_vars:
        groups = {"posterior": _posterior_group(result.posterior), **groups}
    if result.rare is not None:
        groups["rare"] = _rare_group(result.rare)
    if arrays:
        groups["model_arrays"] = xr.Dataset(
            {
                f"array_{k}": ([f"axis_{k}_{axis}" for axis in range(values.ndim)], values)
                for k, values in enumerate(arrays)
            }
        )
    if result.states:
        groups["state"] = _state_group(result.states)
    encoding = {
        f"/{name}": {key: _encoding(key, value) for key, value in group.variables.items()}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    write_with_checksum(tree, encoding, Path(path))


def read_fit(path: str | os.PathLike[str]) -> Result:
    """Load a result. Nothing in the file is run as code, and large draws stay on disk."""
    path = Path(path)
    _check_whole(path)
    try:
        groups = _read_groups(path)
        attributes = groups[""].attrs
        community = community_groups.from_groups(groups)
        record = json.loads(attributes["model"], object_hook=partial(_taken_back, groups))
        return Result(
            Specification.from_record(record, community),
            _posterior(groups["posterior"]) if "posterior" in groups else xr.Dataset(),
            json.loads(attributes["settings"]),
            _states(groups["state"]) if "state" in groups else (),
            _rare(groups["rare"]) if "rare" in groups else None,
        )
    except (KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"{path} does not hold a valid fit: {error}") from error


def _set_aside(arrays: list[np.ndarray], value: Any) -> Any:
    """A model's arrays go in a group of their own, and its JSON names them."""
    if not isinstance(value, np.ndarray):
        return columns.to_plain(value)
    arrays.append(value)
    return {_ARRAY: f"array_{len(arrays) - 1}"}


def _taken_back(groups: dict[str, xr.Dataset], entry: dict[str, Any]) -> Any:
    is_array = isinstance(entry.get(_ARRAY), str) and len(entry) == 1
    return groups["model_arrays"][entry[_ARRAY]].to_numpy() if is_array else entry


def check_exists(path: Path) -> None:
    """Refuse a path that is not a file."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the fit file, such as {path / 'fit.nc'}.")
    if not path.exists():
        raise InputError(f"There is no file {path}. Check the name and the folder.")


def _check_whole(path: Path) -> None:
    check_exists(path)
    with path.open("rb") as file:
        is_netcdf = file.read(len(_HDF5_SIGNATURE)) == _HDF5_SIGNATURE
    whole = checksum_holds(path)
    foreign = InputError(
        f"{path} is not a jsdm fit file. Give a file written by fit.save or jsdm fit; "
        "for a model saved by Hmsc, use jsdm.read_hmsc."
    )
    damaged = InputError(
        f"{path} is damaged: it was cut short or changed after it was saved. "
        "Copy it again from where it came from, or fit the model again."
    )
    if whole is False or path.stat().st_size == 0:
        raise damaged
    if not is_netcdf:
        raise foreign
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(np.ravel(file.attrs.get("format_version", 0))[0])
    except (OSError, RuntimeError, KeyError, ValueError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {version}, from a newer version of jsdm. This is jsdm "
            f"{__version__}, which reads formats up to {FORMAT_VERSION}. Upgrade jsdm to open it."
        )
    if version < 1:
        raise foreign
    if not whole:
        raise damaged


def _read_groups(path: Path) -> dict[str, xr.Dataset]:
    with h5py.File(path, "r", locking=False) as file:
        stored = file.get("posterior", {})
        mapped = {name: _mapped(path, stored[name]) for name in stored}
    undecoded = dict.fromkeys(("mask_and_scale", "decode_times", "decode_timedelta"), False)
    with (
        path.open("rb") as raw,
        xr.open_datatree(raw, engine="h5netcdf", **undecoded) as tree,  # type: ignore[arg-type]
    ):
        groups = {name: node.to_dataset(inherit=False) for name, node in tree.children.items()}
        for name, values in mapped.items():
            if values is not None:
                groups["posterior"][name] = groups["posterior"][name].dims, values
        loaded = {name: group.load().drop_encoding() for name, group in groups.items()}
        return {"": xr.Dataset(attrs=tree.attrs), **loaded}


def _mapped(path: Path, stored: h5py.Dataset) -> np.ndarray | None:
    """Return a large variable as a view of the file, or None if it should be read."""
    if stored.dtype.kind != "f" or not is_large(stored.nbytes):
        return None
    offset = stored.id.get_offset()
    return None if offset is None else stored_array(path, stored.shape, stored.dtype, offset)


def _encoding(name: object, variable: xr.Variable) -> dict[str, Any]:
    encoding: dict[str, Any] = {"_FillValue": None}
    mappable = "draw" in variable.dims and is_large(variable.nbytes)
    if name in _COMPRESSED and variable.nbytes >= _SMALLEST_COMPRESSED_BYTES and not mappable:
        encoding |= {"zlib": True, "complevel": 1, "shuffle": False}
    return encoding


def _posterior_group(posterior: xr.Dataset) -> xr.Dataset:
    labels = {
        name: columns.encode(_as_index(values), str(values.dims[0]))
        for name, values in posterior.coords.items()
    }
    return posterior.assign_coords(labels)


def _as_index(values: xr.DataArray) -> pd.Index:
    return values.to_index() if values.name in values.dims else pd.Index(values.to_numpy())


def _posterior(group: xr.Dataset) -> xr.Dataset:
    labels = {
        name: (values.dims, columns.decode_labels(values)) for name, values in group.coords.items()
    }
    plain = {name: (dims, index.to_numpy()) for name, (dims, index) in labels.items()}
    return group.drop_vars(list(labels)).assign_coords(plain)


def _rare_group(rare: RarePosterior) -> xr.Dataset:
    return xr.Dataset(
        {
            "mean": (("rare_species", "value"), rare.mean),
            "root": (("rare_species", "entry"), rare.root),
            "axis_loadings": (("backbone_species", "axis"), rare.axes.loadings),
            "axis_level": ("axis", rare.axes.level),
            "axis_variance": ("axis", rare.axes.variance),
        }
    )


def _rare(group: xr.Dataset) -> RarePosterior:
    axes = Axes(*(group[f"axis_{name}"].values for name in ("loadings", "level", "variance")))
    return RarePosterior(axes, group["mean"].values, group["root"].values)


def _state_group(states: Sequence[Mapping[str, np.ndarray]]) -> xr.Dataset:
    """Keep each chain's arrays as their bytes, so that they come back bit for bit."""
    variables = {}
    for index, state in enumerate(states):
        arrays = {name: np.asarray(values) for name, values in state.items()}
        layout = [(name, values.dtype.str, values.shape) for name, values in arrays.items()]
        raw = np.frombuffer(b"".join(values.tobytes() for values in arrays.values()), np.uint8)
        variables[f"chain_{index}"] = (f"byte_{index}", raw, {"layout": json.dumps(layout)})
    return xr.Dataset(variables)


def _states(group: xr.Dataset) -> list[dict[str, np.ndarray]]:
    states = []
    for index in range(len(group.data_vars)):
        stored, offset, state = group[f"chain_{index}"], 0, {}
        for name, dtype, shape in json.loads(stored.attrs["layout"]):
            values = np.frombuffer(stored.values, dtype, math.prod(shape), offset)
            state[name] = values.reshape(shape).copy()
            offset += values.nbytes
        states.append(state)
    return states
