"""Write a fit's tables, networks, maps, figures and report into a folder."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import pandas as pd

from jsdm.analysis.posterior.diagnostics import diagnostics
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import correlation, partial_correlation
from jsdm.analysis.summaries.estimates import coefficient_table, summary
from jsdm.analysis.summaries.factor_maps import factor_map
from jsdm.analysis.summaries.network import network
from jsdm.plots.export import save_figures
from jsdm.report.html import write_report
from jsdm.storage.atomic import replacing
from jsdm.storage.spreadsheet import write_csv


def write_outputs(result: Result, folder: Path) -> list[Path]:
    """Write everything but the fit file, tables first, and return the files."""
    written = [
        _table(coefficient_table(result), folder / "coefficients.csv", index=False),
        _table(summary(result, "trait_effect"), folder / "trait_effects.csv"),
        _table(diagnostics(result), folder / "diagnostics.csv", index=False),
        *_associations(result, folder, level=None),
    ]
    levels = [grouping.name for grouping in result.model.levels]
    if len(levels) > 1:
        for level, name in zip(levels, folder_names(levels), strict=True):
            (folder / "levels" / name).mkdir(parents=True, exist_ok=True)
            written += _associations(result, folder / "levels" / name, level)
    written += save_figures(result, folder / "figures")
    return [*written, write_report(result, folder / "report.html")]


def folder_names(levels: list[str]) -> list[str]:
    """Name a folder after each level, in a way that any file system takes and tells apart."""
    names: list[str] = []
    for level in levels:
        name = re.sub(r"[^\w-]+", "_", level)[:60] or "level"
        while name.casefold() in map(str.casefold, names):
            name += "_"
        names.append(name)
    return names


def _associations(result: Result, folder: Path, level: str | None) -> Iterator[Path]:
    yield _table(correlation(result, level=level), folder / "correlation.csv")
    yield _table(partial_correlation(result, level=level), folder / "partial_correlation.csv")
    with replacing(folder / "network.graphml") as temporary:
        nx.write_graphml(network(result, "partial", level=level), temporary)
    yield folder / "network.graphml"
    if result.model.community.coordinates is not None and result.model.levels:
        with replacing(folder / "factors.gpkg") as temporary, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            factor_map(result, level=level).to_file(temporary, layer="factors", index=True)
        yield folder / "factors.gpkg"


def _table(frame: pd.DataFrame, path: Path, *, index: bool = True) -> Path:
    write_csv(frame, path, index=index)
    return path
