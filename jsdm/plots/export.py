"""The standard set of figures, as PNG files and for the report."""

import io
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import class_columns, fitted_columns
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY
from jsdm.plots import (
    checks,
    correlation,
    detection,
    effects,
    factors,
    network,
    ordination,
    predictions,
    traces,
    variance,
)
from jsdm.plots.canvas import detached
from jsdm.storage.atomic import replacing
from jsdm.storage.names import clipped

DPI = 250
_MOST_CHECKED_CELLS = 1_000_000
_MOST_PAIRED_SPECIES = 3000
_MOST_MAPPED_CELLS = 2_000_000
_MOST_CURVED_SPECIES = 3000
_MOST_CURVED_VARIABLES = 8
_CURVE_DRAWS = 200


def shows_pairs(result: Result) -> bool:
    """Whether the fit has associations, and few enough to draw unasked."""
    species = len(result.model.responses.labels)
    return bool(result.model.levels) and 1 < species <= _MOST_PAIRED_SPECIES


def is_checked(result: Result) -> bool:
    """Whether the fit has richness or abundances to check, and is small enough to do so unasked."""
    parts, y = result.model.responses.layout.species_parts, result.model.community.y
    has_richness = all(part.has_presence for part in parts) and y.shape[1] > 1
    has_abundance = any(part.abundance and part.has_presence for part in parts)
    return (has_richness or has_abundance) and y.size <= _MOST_CHECKED_CELLS


def standard_figures(result: Result) -> dict[tuple[str, str | None], Callable[[], Figure]]:
    """How to draw each figure that suits this fit, by kind, and by its variable or level."""
    model = result.model
    figures: dict[tuple[str, str | None], Callable[..., Figure]] = {
        ("coefficients", None): effects.coefficients,
        ("traces", None): traces.traces,
    }
    pairs = shows_pairs(result)
    if model.levels or model.regressors.shape[1] > 1:
        figures["variance_partitioning", None] = variance.variance_partitioning
    if is_checked(result):
        figures["predictive_check", None] = checks.predictive_check
    if _maps_richness(result):
        figures["richness_map", None] = predictions.prediction_map
    for variable in _curved_variables(result):
        figures["response_curve", variable] = partial(
            predictions.response_curve, variable=variable, draws=_CURVE_DRAWS
        )
    if model.detection is not None:
        figures["detection", None] = detection.detection
        for variable in _curved_variables(detection_of(result)):
            figures["detection_curve", variable] = partial(
                predictions.response_curve, variable=variable, kind="detection", draws=_CURVE_DRAWS
            )
    supported = partial(network.network, kind="residual", false_discovery=FALSE_DISCOVERY)
    if pairs:
        figures["correlation", None] = correlation.correlation
        figures["network", None] = supported
        figures["ordination", None] = partial(ordination.ordination, covariates=True)
    for grouping in model.levels:
        level = grouping.name if len(model.levels) > 1 else None
        figures["loadings", level] = partial(effects.loadings, level=level, matched=True)
        if pairs:
            figures["network", level] = partial(supported, level=level)
        if factors.has_places(result, grouping) or grouping.kind.keeps_factors:
            figures["factor_map", level] = partial(factors.factor_map, level=level, matched=True)
    return {key: partial(draw, result) for key, draw in figures.items()}


def _maps_richness(result: Result) -> bool:
    """Whether the sites are on a map, and have a richness that can differ between them."""
    model, y = result.model, result.model.community.y
    differ = model.regressors.shape[1] > 1 or any(g.kind.keeps_factors for g in model.levels)
    counted = y.shape[1] > 1 and all(p.has_presence for p in model.responses.layout.species_parts)
    mapped = model.community.coordinates is not None and y.size <= _MOST_MAPPED_CELLS
    return differ and counted and mapped


def _curved_variables(result: Result) -> list[str]:
    """The formula's first variables, less those with too many classes to name."""
    model = result.model
    if len(model.responses.labels) > _MOST_CURVED_SPECIES:
        return []
    columns, classes = fitted_columns(model), class_columns(model)
    drawable = [
        name
        for name in model.design.columns
        if name not in classes or columns[name].nunique() <= 12
    ]
    return drawable[:_MOST_CURVED_VARIABLES]


@remembered
def png(result: Result, kind: str, level: str | None = None) -> bytes:
    """One of the standard figures as a PNG."""
    with detached():
        figure = standard_figures(result)[kind, level]()
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def save_figures(result: Result, folder: str | os.PathLike[str]) -> list[Path]:
    """Write the standard figures into a folder, and give their paths."""
    Path(folder).mkdir(parents=True, exist_ok=True)
    paths = []
    for kind, level in standard_figures(result):
        paths.append(Path(folder) / f"{kind}{_suffix(result, kind, level)}.png")
        with replacing(paths[-1]) as temporary:
            temporary.write_bytes(png(result, kind, level))
    return paths


def _suffix(result: Result, kind: str, level: str | None) -> str:
    """A level's or variable's name made safe for a file, and numbered if two are then alike."""
    if level is None:
        return ""
    names = [name for own, name in standard_figures(result) if own == kind and name is not None]
    safe = [clipped(re.sub(r"\W+", "_", name).casefold()) for name in names]
    position = names.index(level)
    return f"-{safe[position]}" + (f"-{position + 1}" if safe.count(safe[position]) > 1 else "")
