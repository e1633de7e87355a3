"""Write a fit's tables, networks, maps, figures and report into a folder."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from jsdm.analysis.assessment.explanatory import explanatory_power, scored_unasked
from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.diagnostics import diagnostics
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predict import predict
from jsdm.analysis.prediction.records import OWN
from jsdm.analysis.summaries.associations import (
    FALSE_DISCOVERY,
    associations,
    correlation,
    partial_correlation,
)
from jsdm.analysis.summaries.contrasts import all_contrasts
from jsdm.analysis.summaries.estimates import coefficient_table, species_rates, summary
from jsdm.analysis.summaries.factor_maps import fitted_coordinates, fitted_factors
from jsdm.analysis.summaries.factors import factors as matched_factors
from jsdm.analysis.summaries.network import network
from jsdm.analysis.summaries.rare import all_coefficients, of_all_species
from jsdm.analysis.summaries.variance import variance_partitioning
from jsdm.plots.export import save_figures, shows_pairs
from jsdm.report.html import write_report
from jsdm.storage.atomic import replacing
from jsdm.storage.graphml import write_graphml
from jsdm.storage.map_files import write_layer
from jsdm.storage.names import folder_names, note_respelled
from jsdm.storage.spreadsheet import write_csv


def write_outputs(result: Result, folder: Path) -> list[Path]:
    """Write everything but the fit file, tables first, and return the files."""
    written = [*_tables(result, folder), *_associations(result, folder, level=None)]
    levels = [grouping.name for grouping in result.model.levels]
    if len(levels) > 1:
        for level, name in zip(levels, folder_names(levels), strict=True):
            (folder / "levels" / name).mkdir(parents=True, exist_ok=True)
            written += _associations(result, folder / "levels" / name, level)
    written += _over_all_draws(result, folder)
    written += save_figures(result, folder / "figures")
    return [*written, write_report(result, folder / "report.html")]


def _tables(result: Result, folder: Path) -> Iterator[Path]:
    model = result.model
    yield _table(all_coefficients(result), folder / "coefficients.csv", index=False)
    yield _table(summary(result, "trait_effect"), folder / "trait_effects.csv")
    yield _table(diagnostics(result), folder / "diagnostics.csv", index=False)
    if len(model.trait_design.terms) > 1:
        yield _table(summary(result, "trait_share"), folder / "trait_share.csv")
    if (contrasts := all_contrasts(result)) is not None:
        yield _table(contrasts, folder / "contrasts.csv")
    for name, part in (("inclusion", model.selection), ("gradient", model.reduction)):
        if part is not None:
            yield _table(summary(result, name), folder / f"{name}.csv")
    if model.detection is not None:
        detection = coefficient_table(detection_of(result))
        yield _table(detection, folder / "detection.csv", index=False)
        yield _table(summary(result, "detection_trait_effect"), folder / "detection_traits.csv")
        yield _table(species_rates(result), folder / "occupancy.csv")
        yield _table(predict(result, given=OWN), folder / "occupancy_by_unit.csv")
    if model.levels or model.regressors.shape[1] > 1:
        yield _table(
            of_all_species(result, variance_partitioning), folder / "variance_partitioning.csv"
        )
    if scored_unasked(model):
        yield _table(explanatory_power(result), folder / "explanatory_power.csv")


def _associations(result: Result, folder: Path, level: str | None) -> Iterator[Path]:
    yield _table(correlation(result, level=level), folder / "correlation.csv")
    yield _table(partial_correlation(result, level=level), folder / "partial_correlation.csv")
    if shows_pairs(result):
        yield _table(associations(result, level), folder / "associations.csv", index=False)
    changed = write_graphml(network(result, "partial", level=level), folder / "network.graphml")
    if level is None:
        note_respelled(changed, "GraphML")
    yield folder / "network.graphml"
    if result.model.community.coordinates is not None and result.model.levels:
        factors, xy = fitted_factors(result, level), fitted_coordinates(result)
        with replacing(folder / "factors.gpkg") as temporary:
            write_layer(
                temporary, "factors", factors, xy, result.model.community.crs, geometry="geom"
            )
        yield folder / "factors.gpkg"


def _over_all_draws(result: Result, folder: Path) -> Iterator[Path]:
    """The network and the factors that the report shows."""
    if shows_pairs(result):
        graph = network(result, "residual", false_discovery=FALSE_DISCOVERY)
        write_graphml(graph, folder / "supported_network.graphml")
        yield folder / "supported_network.graphml"
    found, community = matched_factors(result), result.model.community
    if found.details.empty:
        return
    yield _table(found.details, folder / "matched_factors.csv")
    yield _table(found.loading_intervals, folder / "matched_loadings.csv")
    if len(found.sparsity_effect):
        yield _table(found.sparsity_effect, folder / "sparsity_effects.csv")
    if community.coordinates is not None:
        values, xy = (
            found.scores.join(found.scores_sd.add_suffix("_sd")),
            fitted_coordinates(result),
        )
        with replacing(folder / "matched_factors.gpkg") as temporary:
            write_layer(temporary, "factors", values, xy, community.crs, geometry="geom")
        yield folder / "matched_factors.gpkg"


def _table(frame: pd.DataFrame, path: Path, *, index: bool = True) -> Path:
    write_csv(frame, path, index=index)
    return path
