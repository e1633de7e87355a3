"""Check the true values that a user fixes for a simulation, and put them in the model's order."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.prior.draws import Fixed
from jsdm.errors import InputError
from jsdm.model.specification import Specification


def fixed_values(model: Specification, given: Mapping[str, Any]) -> Fixed:
    """Read the arguments of `Model.simulate` that are not None."""
    given = {name: value for name, value in given.items() if value is not None}
    species, responses = model.responses.labels, model.responses
    placed = [grouping.name for grouping in model.levels if grouping.kind.placed]
    needs = {
        "noise_variance": (
            responses.layout.estimates("noise_variance").any(),
            "Gaussian, lognormal Poisson or hurdle species",
        ),
        "dispersion": (
            responses.layout.estimates("dispersion").any(),
            "negative binomial or cover species",
        ),
        "phylogenetic_signal": (model.uses_phylogeny, "phylogeny"),
        "detection": (model.detection, "visits"),
        "loadings": (model.levels, "random level"),
        "range": (placed, "spatial or temporal level"),
    }
    for name, (present, part) in needs.items():
        if name in given and not present:
            raise InputError(f"{name}= has no effect, since the model has no {part}. Leave it out.")
    values: dict[str, Any] = {}
    if "coef" in given:
        values["coef"] = _array("coef", given["coef"], species, model.design.terms)
    if "detection" in given and model.detection is not None:
        terms = model.detection.design.terms
        values["detection"] = _array("detection", given["detection"], species, terms)
    for name in {"noise_variance", "dispersion"} & set(given):
        values[name] = _positive(name, given[name], species)
    if "phylogenetic_signal" in given:
        values["phylogenetic_signal"] = _number(
            "phylogenetic_signal", given["phylogenetic_signal"], 1
        )
    loadings = _by_level("loadings", given, [grouping.name for grouping in model.levels])
    ranges = _by_level("range", given, placed)
    return Fixed(
        loadings={name: _array("loadings", one, species, None) for name, one in loadings.items()},
        range={name: _number("range", one, np.inf) for name, one in ranges.items()},
        **values,
    )


def _by_level(name: str, given: Mapping[str, Any], levels: list[str]) -> Mapping[str, Any]:
    value = given.get(name, {})
    if not isinstance(value, Mapping):
        if len(levels) > 1:
            raise InputError(
                f"Give {name}= as a dict by level, with keys from {', '.join(levels)}."
            )
        return {levels[0]: value}
    if unknown := [str(key) for key in value if key not in levels]:
        raise InputError(
            f"{name}= names the level '{unknown[0]}'. Choose from {', '.join(levels)}."
        )
    return value


def _number(name: str, value: Any, most: float) -> float:
    number = _array(name, value)
    if not 0 <= number <= most:
        bounds = f"from 0 to {most:g}" if most < np.inf else "of 0 or more"
        raise InputError(f"{name}={number:g}: give a number {bounds}.")
    return float(number)


def _positive(name: str, value: Any, species: pd.Index) -> np.ndarray:
    single = np.ndim(value) == 0 and not isinstance(value, Mapping)
    values = _array(name, [value] * len(species) if single else value, species)
    if (values <= 0).any():
        raise InputError(f"{name} of '{species[values.argmin()]}' must be above 0.")
    return values


def _array(name: str, value: Any, *axes: Sequence[Any] | pd.Index | None) -> np.ndarray:
    """Finite numbers with these labels on each axis. An axis of None may have any length."""
    if isinstance(value, xr.DataArray):
        value = value.to_pandas()
    if isinstance(value, Mapping):
        value = pd.Series(value)
    if isinstance(value, pd.Series | pd.DataFrame) and value.ndim == len(axes):
        for axis, labels in enumerate(axes):
            if labels is not None:
                value = value.take(_positions(name, value.axes[axis], labels), axis=axis)
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}= must hold numbers only.") from None
    sizes = [None if labels is None else len(labels) for labels in axes]
    pairs = zip(sizes, array.shape, strict=False)
    if array.ndim != len(axes) or any(size not in (None, found) for size, found in pairs):
        wanted = " by ".join("any number" if size is None else str(size) for size in sizes)
        raise InputError(
            f"{name}= has the shape {array.shape}. It must be {wanted or 'one number'}."
        )
    if not np.isfinite(array).all():
        raise InputError(f"{name}= holds a missing or infinite value. Give finite numbers.")
    return array


def _positions(name: str, offered: pd.Index, wanted: Sequence[Any] | pd.Index) -> list[int]:
    position = {str(label): number for number, label in enumerate(offered)}
    if len(position) < len(offered):
        raise InputError(f"{name}= has a label twice. Give each once.")
    if missing := [str(label) for label in wanted if str(label) not in position]:
        raise InputError(f"{name}= gives no value for {', '.join(missing[:10])}. Add them.")
    return [position[str(label)] for label in wanted]
