"""A row for every species, so that a reader can look any of them up."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.explanatory import explanatory_power, scored_unasked
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY, SUPPORTED
from jsdm.analysis.summaries.estimates import readable_units, summary
from jsdm.analysis.summaries.factors import LIKELY, factors
from jsdm.analysis.summaries.network import network
from jsdm.plots.export import shows_pairs
from jsdm.plots.labels import readable, species_names

_PARTNERS = 3


def species_overview(result: Result) -> pd.DataFrame:
    """Each species' score, supported responses and factors, community, and strongest partners."""
    model = result.model
    table = pd.DataFrame(index=model.responses.labels.rename("species"))
    if scored_unasked(model):
        scores = explanatory_power(result)[["auc", "r2"]].dropna(axis=1, how="all")
        table = table.join(
            scores.drop(columns="r2") if model.responses.layout.only_presence else scores
        )
    if len(terms := model.design.terms) > 1:
        estimates = summary(result, units=readable_units(result))
        means, support = (
            estimates[n].to_numpy().reshape(len(table), -1) for n in ("mean", "support")
        )
        table["responses"] = _signed(terms[1:], means[:, 1:] * (support[:, 1:] >= SUPPORTED))
    found = factors(result)
    if (likely := found.existence >= LIKELY).any():
        clear = found.loadings.where(found.by_species("support") >= SUPPORTED, 0).loc[:, likely]
        names = [readable(name.removeprefix("factor_")) for name in clear]
        table["factors"] = _signed(names, clear.to_numpy())
    if shows_pairs(result):
        graph = network(result, "residual", false_discovery=FALSE_DISCOVERY)
        nodes = pd.DataFrame([graph.nodes[label] for label in graph], list(graph))
        table = table.join(nodes.loc[nodes["community"] > 0, ["community", "firmness"]])
        shown = dict(zip(graph, species_names(graph, for_page=True), strict=True))
        strongest = (
            sorted(graph[label].items(), key=lambda edge: -edge[1]["strength"])[:_PARTNERS]
            for label in graph
        )
        partners = [
            ", ".join(
                f"{shown[other]} ({edge['weight']:+.2f})".replace("(-", "(−") for other, edge in own
            )
            for own in strongest
        ]
        table["partners"] = pd.Series(partners, list(graph)).reindex(table.index, fill_value="")
    return table


def _signed(names: Iterable[str], values: np.ndarray) -> list[str]:
    """For each row, the names of the values that are not 0, with their signs."""
    labels = np.array(list(names), dtype=object)
    return [
        ", ".join(labels[row != 0] + np.where(row[row != 0] > 0, " (+)", " (−)")) for row in values
    ]
