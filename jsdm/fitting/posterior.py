"""From the chains' plain draws to the labelled posterior."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jsdm.analysis.posterior.basis import as_reported
from jsdm.fitting.draw_log import Arrays, DrawLog
from jsdm.fitting.held_draws import ChosenDraws
from jsdm.model.specification import Specification
from jsdm.storage.arrays import ArrayBuilder

#: The dimensions of each variable, after chain and draw.
DIMENSIONS = {
    "coef": ("species", "term"),
    "trait_effect": ("term", "trait"),
    "loadings": ("species", "factor"),
    "n_factors": (),
    "level_n_factors": ("level",),
    "coef_covariance": ("term", "other_term"),
    "noise_variance": ("species",),
    "dispersion": ("species",),
    "cutpoints": ("species", "cut"),
    "phylogenetic_signal": (),
    "further_trait_effect": ("group", "term", "trait"),
    "further_coef_covariance": ("group", "term", "other_term"),
    "further_phylogenetic_signal": ("group",),
    "sparsity_effect": ("sparsity_trait", "factor"),
    "factor_variance": ("factor",),
    "factor_shift": ("term", "factor"),
    "skew_effect": ("term",),
    "further_skew_effect": ("group", "term"),
    "skew_score": ("species",),
    "range": ("factor",),
    "time_range": ("factor",),
    "surface_weights": ("species", "function"),
    "inclusion": ("species", "selected"),
    "inclusion_chance": ("selected",),
    "detection_coef": ("species", "detection_term"),
    "detection_trait_effect": ("detection_term", "trait"),
    "detection_coef_covariance": ("detection_term", "detection_other_term"),
    "detection_phylogenetic_signal": (),
}
#: All others are held in double precision.
_TYPES = {
    "n_factors": np.int64,
    "level_n_factors": np.int64,
    "surface_weights": np.float32,
    "inclusion": np.int8,
}

Shapes = dict[str, tuple[int, ...]]


def build_posterior(
    model: Specification,
    earlier: xr.Dataset,
    logs: Sequence[DrawLog | ChosenDraws],
    folder: Path | None = None,
) -> xr.Dataset:
    """Join each chain's `earlier` draws, if any, and those in its log.

    A log is on the prior's design, and the posterior on the model's. Draws pass through one at a
    time, and large variables end on disk in `folder`.
    """
    layout = _Layout(model, _all_shapes(model, earlier, logs))
    size = len(logs), earlier.sizes.get("draw", 0) + len(logs[0])
    builders = {
        name: ArrayBuilder(size + shape, _TYPES.get(name, float), folder)
        for name, shape in layout.shapes.items()
    }
    for index, log in enumerate(logs):
        new = (as_reported(model, draw) for draw in log)
        for draw in chain(_earlier_draws(model, earlier, index), new):
            for name, values in layout.arrange(draw).items():
                builders[name].append(values)
    variables = {
        name: (("chain", "draw", *_dimensions(name)), builder.finish())
        for name, builder in builders.items()
    }
    return _labelled(xr.Dataset(variables), model, layout.widths)


class _Layout:
    """Where each level's factors go along the one factor axis, padded to their largest number."""

    def __init__(self, model: Specification, draws: Iterator[Shapes]) -> None:
        self.widths = [1] * len(model.levels)
        seen: Shapes = {}
        for shapes in draws:
            seen |= shapes
            for level, width in enumerate(self.widths):
                self.widths[level] = max(width, shapes.get(f"loadings.{level}", (0,))[-1])
        shapes = {"loadings": (len(model.responses.labels), sum(self.widths)), "n_factors": ()}
        self._places: dict[str, tuple[str, int | None]] = {}
        for key, shape in seen.items():
            name, _, level_text = key.partition(".")
            start = None
            if name == "unit_factors":
                name, start = f"{name}_{level_text}", 0
                shape = (*shape[:-1], self.widths[int(level_text)])
            elif level_text:
                start = sum(self.widths[: int(level_text)])
                shape = (*shape[:-1], sum(self.widths))
            shapes[name], self._places[key] = shape, (name, start)
        order = [*DIMENSIONS, *sorted(shapes)]
        self.shapes = {name: shapes[name] for name in sorted(shapes, key=order.index)}

    def arrange(self, draw: Arrays) -> Arrays:
        """Return one draw as the posterior holds it."""
        arranged = {name: np.zeros(shape) for name, shape in self.shapes.items()}
        for key, values in draw.items():
            name, start = self._places[key]
            if start is None:
                arranged[name] = values
            else:
                arranged[name][..., start : start + values.shape[-1]] = values
        arranged["n_factors"] = draw["level_n_factors"].sum()
        return arranged


def _all_shapes(
    model: Specification, earlier: xr.Dataset, logs: Sequence[DrawLog | ChosenDraws]
) -> Iterator[Shapes]:
    if (first := next(_earlier_draws(model, earlier, 0), None)) is not None:
        yield {key: values.shape for key, values in first.items()}
    for log in logs:
        yield from log.shapes()


def _earlier_draws(model: Specification, posterior: xr.Dataset, index: int) -> Iterator[Arrays]:
    """Yield a chain's labelled draws as the chain gave them, but for their padding."""
    parts = {}
    for name, variable in posterior.data_vars.items():
        values = variable.to_numpy()[index]
        if "factor" in variable.dims:
            for level, grouping in enumerate(model.levels):
                own = np.flatnonzero(posterior["factor_level"].to_numpy() == grouping.name)
                parts[f"{name}.{level}"] = values[..., own[0] : own[-1] + 1]
        elif name in DIMENSIONS:
            parts[str(name)] = values
        elif str(name).startswith("unit_factors_"):
            parts[".".join(str(name).rsplit("_", 1))] = values
    for draw in range(posterior.sizes.get("draw", 0)):
        yield {key: values[draw] for key, values in parts.items()}


def _dimensions(name: str) -> tuple[str, ...]:
    if name in DIMENSIONS:
        return DIMENSIONS[name]
    level = name.removeprefix("unit_factors_")
    return f"unit_{level}", f"factor_{level}"


def _labelled(posterior: xr.Dataset, model: Specification, widths: list[int]) -> xr.Dataset:
    levels = np.array([grouping.name for grouping in model.levels], dtype=object)
    labels: dict[str, Any] = {
        "species": model.responses.labels.to_numpy(),
        "term": np.array(model.design.terms, dtype=object),
        "other_term": np.array(model.design.terms, dtype=object),
        "trait": np.array(model.trait_design.terms, dtype=object),
        "sparsity_trait": np.array(model.sparsity_design.terms, dtype=object),
        "level": levels,
        "selected": np.array(list(model.selection.terms if model.selection else ()), dtype=object),
        "group": np.array(model.groups.names[1:], dtype=object),
        **{f"unit_{i}": grouping.units.to_numpy() for i, grouping in enumerate(model.levels)},
    }
    if model.detection is not None:
        terms = np.array(model.detection.design.terms, dtype=object)
        labels |= {"detection_term": terms, "detection_other_term": terms}
    coordinates = {
        name: (name, labels.get(str(name), np.arange(size)))
        for name, size in posterior.sizes.items()
    }
    return posterior.assign_coords(coordinates).assign_coords(
        factor_level=("factor", np.repeat(levels, widths))
    )
