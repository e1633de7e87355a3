"""Predict straight to a file, so that a map never has to fit in memory."""

from __future__ import annotations

import os
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jsdm.analysis.assessment.mean_check import warn_of_means
from jsdm.analysis.posterior.detection import on_scale
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.covariates import Envelope
from jsdm.analysis.prediction.predict import (
    Chunk,
    chunk_size,
    note_unusable,
    predict_chunk,
    predictor_for,
)
from jsdm.analysis.prediction.records import encode_given
from jsdm.analysis.prediction.request import Query, query_of_all
from jsdm.analysis.prediction.sites import blocks, rows_at
from jsdm.common.labels import free_name, label_text, repeated
from jsdm.common.wording import listing
from jsdm.errors import InputError, note
from jsdm.parallel import map_tasks
from jsdm.storage import map_files
from jsdm.storage.atomic import check_writable, replacing
from jsdm.storage.map_files import Layout, Piece
from jsdm.storage.map_sources import Categories, Source, from_rasters, from_table
from jsdm.storage.rasters import is_raster

_FEWEST_REPORTED = 100_000
_WRITERS = {
    ".csv": map_files.write_table,
    ".gpkg": map_files.write_points,
    ".tif": map_files.write_raster,
    ".tiff": map_files.write_raster,
}


@dataclass(frozen=True)
class MapRequest:
    """What to predict. These are arguments of `Fit.predict_map`."""

    given: Any
    of: str
    kind: str
    probability: float | None
    at: Mapping[str, Any] | None
    categories: Categories | None
    unknown: str
    draws: int | None
    coordinates: Any = None


def write_map(
    result: Result,
    sites: Any,
    path: str | os.PathLike[str],
    request: MapRequest,
    *,
    overwrite: bool = False,
    jobs: int | None = None,
    client: Any = None,
    report: Callable[[int, int], None],
) -> None:
    """Write the whole file, or leave an earlier one as it was.

    A large map calls `report` with the work done so far, and the whole.
    """
    result, kind = on_scale(result, request.kind)
    model, suffix = result.model, Path(path).suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path} has no known format. End its name with .csv, .gpkg or .tif.")
    query = query_of_all(result, request.of, kind, request.probability)
    _check_target(Path(path), sites, request.given, overwrite)
    if not is_raster(sites):
        source = from_table(
            model, sites, request.at, request.categories, suffix, request.coordinates
        )
    elif request.given is None:
        source = from_rasters(model, sites, request.at, request.categories)
    else:
        raise InputError("Records are joined to sites by label, so given needs a table of sites.")
    tally: Counter[str] = Counter()
    run, largest = partial(map_tasks, jobs=jobs, client=client), np.zeros(len(query.names))
    pieces = _tracked(_pieces(result, query, source, request, tally, run), largest)
    with replacing(path) as temporary:
        _WRITERS[suffix](temporary, _layout(query, source), _reported(pieces, source, report))
    note_unusable(tally["unusable"])
    if query.kind == "mean":
        warn_of_means(result, largest if query.of == "species" else None)
    if tally["extrapolated"]:
        note(
            f"{tally['extrapolated']:,} of {tally['sites']:,} sites are unlike any fitted one, "
            "and are flagged as extrapolated."
        )


def _check_target(path: Path, sites: Any, given: Any, overwrite: bool) -> None:
    inputs = [given, *(sites.values() if isinstance(sites, Mapping) else [sites])]
    for name in inputs:
        if isinstance(name, str | os.PathLike) and Path(name).resolve() == path.resolve():
            raise InputError(f"{path} is one of the inputs. Write the predictions elsewhere.")
    check_writable(path, overwrite=overwrite)


def _layout(query: Query, source: Source) -> Layout:
    endings = ["", *(f" [{statistic}]" for statistic in query.statistics[1:])]
    columns = [label_text(name) + ending for ending in endings for name in query.names]
    if twice := repeated(columns):
        raise InputError(f"{listing(twice)} names both a species and an interval. Rename it.")
    columns.append(free_name("extrapolated", columns))
    label = free_name(str(source.labels.name or "site"), columns)
    coordinates = tuple(free_name(name, [label, *columns]) for name in source.coordinates)
    plain = all(str(name).isascii() for name in source.labels)
    return Layout(columns, label, coordinates, source.crs, source.grid, plain)


def _pieces(
    result: Result, query: Query, source: Source, request: MapRequest, tally: Counter[str], run: Any
) -> Iterator[Piece]:
    """Predictions in order. Each chunk's labels and flags wait here while a worker has it."""
    model, conditioned = result.model, request.given is not None
    predictor, envelope = predictor_for(result, request.draws, conditioned), Envelope(model)
    waiting: deque[Piece] = deque()

    def chunks() -> Iterator[Chunk]:
        for table, xy, cells in source.patches:
            rows = rows_at(model, table, request.unknown)
            given = encode_given(model, request.given, rows)
            flags = np.where(rows.usable, envelope.flags(table, rows.design), np.nan)[:, None]
            unusable, extrapolated = int(np.isnan(flags).sum()), int(np.nansum(flags))
            tally.update(sites=len(rows), unusable=unusable, extrapolated=extrapolated)
            for part in blocks(len(rows), chunk_size(predictor, query, conditioned)):
                places = _cut(xy, part), _cut(cells, part)
                waiting.append(Piece(rows.labels[part], *places, flags[part]))
                yield rows[part], _cut(given, part)

    for values in run(partial(predict_chunk, predictor, query), chunks()):
        piece = waiting.popleft()
        yield piece._replace(values=np.hstack([values, piece.values]))


def _tracked(pieces: Iterator[Piece], largest: np.ndarray) -> Iterator[Piece]:
    """Pass the pieces on, keeping the `largest` value in each of their first columns."""
    for piece in pieces:
        np.fmax(largest, np.fmax.reduce(piece.values[:, : len(largest)]), out=largest)
        yield piece


def _reported(
    pieces: Iterator[Piece], source: Source, report: Callable[[int, int], None]
) -> Iterator[Piece]:
    done, grid = 0, source.grid
    whole = len(source.labels) if grid is None else grid.height * grid.width
    for piece in pieces:
        done = done + len(piece.labels) if piece.cells is None else int(piece.cells[-1]) + 1
        if whole >= _FEWEST_REPORTED:
            report(done, whole)
        yield piece


def _cut(values: np.ndarray | None, part: slice) -> np.ndarray | None:
    return None if values is None else values[part]
