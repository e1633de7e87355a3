"""The report's tables, as rows of cells that a page can sort."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import pandas as pd

from jsdm.analysis.assessment.explanatory import MARGINAL, explanatory_power, scored_unasked
from jsdm.analysis.posterior import diagnostics
from jsdm.analysis.posterior.detection import detection_of
from jsdm.analysis.posterior.quantities import available
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY, SUPPORTED, associations
from jsdm.analysis.summaries.contrasts import all_contrasts
from jsdm.analysis.summaries.estimates import (
    coefficient_table,
    readable_units,
    species_rates,
    summary,
)
from jsdm.analysis.summaries.factors import factors
from jsdm.analysis.summaries.trait_share import BEYOND_CHANCE
from jsdm.analysis.summaries.variance import variance_partitioning
from jsdm.plots.export import shows_pairs
from jsdm.plots.labels import readable
from jsdm.plots.style import rounded
from jsdm.report.latent import sparsity_effects
from jsdm.report.rare import rare_effects
from jsdm.report.species import species_overview

MOST_ROWS = 2000
_TEXT, _FIXED, _WHOLE, _SHARE, _ROUNDED = "s", ".2f", ",.0f", ".0%", ""
_ESTIMATE = {
    "mean": ("Mean", _FIXED),
    "lower": ("5%", _FIXED),
    "upper": ("95%", _FIXED),
    "support": ("Support", _FIXED),
}

Columns = Mapping[str, tuple[str, str]]


class Cell(NamedTuple):
    """What is shown, and for a number the value to sort by."""

    text: str
    value: str | None = None

    @property
    def is_long(self) -> bool:
        """Whether the text would push the other columns out of sight, unless it is broken."""
        return len(self.text) > 40


@dataclass(frozen=True)
class Table:
    """Headings, which of them are numeric, the rows, and a remark if rows were left out."""

    headings: list[tuple[str, bool]]
    rows: list[list[Cell]]
    remark: str = ""


def tables(result: Result) -> dict[str, Table]:
    """Every table that suits this fit, by name."""
    model = result.model
    found = {"convergence": _convergence(result), "coefficients": _coefficients(result)}
    found["species"] = _species(result)
    if len(model.design.terms) > 1:
        found["terms"] = _terms(result)
    if (contrasts := all_contrasts(result)) is not None:
        found["contrasts"] = _contrasts(contrasts)
    if (rare := rare_effects(result)) is not None:
        found["rare"] = _rare(rare)
    if scored_unasked(model):
        found["explanatory"] = _explanatory_power(result)
    if len(model.trait_design.terms) > 1:
        found["trait_share"] = _trait_shares(result)
        found["traits"] = _trait_effects(result)
    if model.levels or model.regressors.shape[1] > 1:
        found["variance"] = _variance(result)
    if model.levels:
        found["factors"], found["sparsity"] = _factors(result), _sparsity(result)
    if shows_pairs(result):
        found["associations"] = _associations(result)
    if model.detection is not None:
        found["occupancy"] = _occupancy(result)
        found["detection"] = _coefficients(detection_of(result))
        if len(model.trait_design.terms) > 1:
            found["detection_traits"] = _trait_effects(detection_of(result))
    tabled = ("coef", "trait_effect", "detection", "detection_trait_effect")
    if len(others := [name for name in available(result) if name not in tabled]):
        found["parameters"] = _parameters(result, others)
    return found


def _table(
    frame: pd.DataFrame, columns: Columns, whole: str = "", most: int | None = None
) -> Table:
    """`whole` names the call that gives all rows, should there be too many for a page."""
    forms = [form for _, form in columns.values()]
    most, named = (
        most or MOST_ROWS,
        frame.columns.intersection(["species", "other_species", "factor"]),
    )
    shown = frame[list(columns)].iloc[:most]
    rows = shown.assign(**{name: shown[name].map(readable) for name in named}).itertuples(
        index=False
    )
    return Table(
        [(heading, form != _TEXT) for heading, form in columns.values()],
        [[_cell(value, form) for value, form in zip(row, forms, strict=True)] for row in rows],
        f"Only the first {most:,} rows are here. {whole}" if len(frame) > most else "",
    )


def _cell(value: object, form: str) -> Cell:
    if form == _TEXT or not isinstance(value, Real):
        return Cell(str(value))
    number = float(value)
    if math.isnan(number):
        return Cell("", "")
    text = format(number, "z" + form) if form else rounded(number)
    return Cell(text.replace("-", "−"), f"{number:.5g}".replace("inf", "Infinity"))


def _convergence(result: Result) -> Table:
    rows = diagnostics.overview(result)
    rows["name"] = [diagnostics.NOUNS[name].capitalize() for name in rows.index]
    columns = {
        "name": ("Quantity", _TEXT),
        "checked": ("Checked", _WHOLE),
        "failing": ("Missing a target", _WHOLE),
        "worst_r_hat": ("Largest R-hat", ".3f"),
        "median_ess": ("Median effective draws", _WHOLE),
        "least_ess": ("Fewest", _WHOLE),
    }
    return _table(rows, columns)


def _coefficients(result: Result) -> Table:
    table = coefficient_table(result)
    if len(table) > MOST_ROWS:
        table["is_intercept"] = table["term"] == result.model.design.terms[0]
        table = table.sort_values(["is_intercept", "support"], ascending=[True, False])
    columns = {
        "species": ("Species", _TEXT),
        "term": ("Term", _TEXT),
        **_ESTIMATE,
        "mean_original": ("Mean in own units", _ROUNDED),
    }
    return _table(table, columns, "They are the best supported; fit.summary() gives all.")


def _trait_effects(result: Result) -> Table:
    effects = summary(result, "trait_effect").reset_index()
    return _table(effects, {"term": ("Term", _TEXT), "trait": ("Trait", _TEXT), **_ESTIMATE})


def _occupancy(result: Result) -> Table:
    columns = {
        "species": ("Species", _TEXT),
        "occupancy_observed": ("Seen at", _SHARE),
        "occupancy_mean": ("Occupies", _SHARE),
        "occupancy_lower": ("5%", _SHARE),
        "occupancy_upper": ("95%", _SHARE),
        "detection_rate_mean": ("Seen on a visit", _SHARE),
        "visits_needed_median": ("Visits needed", _WHOLE),
    }
    return _table(species_rates(result).reset_index(), columns, 'fit.summary("occupancy") has all.')


def _rare(table: pd.DataFrame) -> Table:
    names = {"species": ("Species", _TEXT), "occurrences": ("Occurrences", _WHOLE)}
    whole = "They are the best supported; fit.summary() gives all."
    return _table(table, {**names, "term": ("Term", _TEXT), **_ESTIMATE}, whole)


def _terms(result: Result) -> Table:
    table = summary(result, units=readable_units(result))
    terms = list(result.model.design.terms[1:])
    clear = table["mean"].where(table["support"] >= SUPPORTED, 0)
    signs = pd.DataFrame({"positive": clear > 0, "negative": clear < 0, "unclear": clear == 0})
    counts = signs.groupby(level="term").sum().loc[terms]
    columns = {"term": ("Term", _TEXT), **{name: (name.capitalize(), _WHOLE) for name in signs}}
    return _table(counts.reset_index(), columns)


def _contrasts(table: pd.DataFrame) -> Table:
    if len(table) > MOST_ROWS:
        table = table.sort_values("support", ascending=False, kind="stable")
    columns = {
        "variable": ("Variable", _TEXT),
        "species": ("Species", _TEXT),
        "class": ("Class", _TEXT),
        "other_class": ("Compared with", _TEXT),
        **_ESTIMATE,
    }
    if (table["averaged_over"] != "").any():
        columns["averaged_over"] = ("Averaged over", _TEXT)
    whole = "They are the best supported; fit.contrasts() gives all."
    return _table(table.reset_index(), columns, whole)


def _trait_shares(result: Result) -> Table:
    table = summary(result, "trait_share").reset_index()
    table["verdict"] = (table["p_value"] <= BEYOND_CHANCE).map({True: "Yes", False: "No"})
    columns = {
        "term": ("Term", _TEXT),
        "mean": ("Share", _SHARE),
        "lower": ("90% interval, from", _SHARE),
        "upper": ("To", _SHARE),
        "chance": ("By chance", _SHARE),
        "p_value": ("p-value", ".3f"),
        "verdict": ("More than chance?", _TEXT),
    }
    return _table(table, columns)


def _explanatory_power(result: Result) -> Table:
    table = explanatory_power(result).dropna(axis=1, how="all")
    names = {"auc": "AUC", "tjur_r2": "Tjur R²", "rmse": "RMSE", "r2": "R²"}
    if result.model.levels:
        names |= {MARGINAL + key: f"{name}, covariates alone" for key, name in names.items()}
    error = ".3f" if result.model.responses.layout.only_presence else _ROUNDED
    scores = {
        key: (name, error if key.endswith("rmse") else _FIXED)
        for key, name in names.items()
        if key in table
    }
    whole = "fit.explanatory_power() gives all."
    return _table(table.reset_index(), {"species": ("Species", _TEXT), **scores}, whole)


def _variance(result: Result) -> Table:
    shares = variance_partitioning(result)
    sources = {str(number): (name, _SHARE) for number, name in enumerate(shares)}
    table = shares.set_axis(list(sources), axis=1).reset_index()
    whole = "fit.variance_partitioning() gives all."
    return _table(table, {"species": ("Species", _TEXT), **sources}, whole)


def _associations(result: Result) -> Table:
    columns = {
        "species": ("Species", _TEXT),
        "other_species": ("Other species", _TEXT),
        "correlation": ("Correlation", _FIXED),
        **{name: _ESTIMATE[name] for name in ("lower", "upper", "support")},
        "partial_correlation": ("Partial", ".3f"),
    }
    whole = (
        f"They are the strongest; fit.associations(false_discovery={FALSE_DISCOVERY}) gives all."
    )
    return _table(
        associations(result, false_discovery=FALSE_DISCOVERY, most=MOST_ROWS + 1), columns, whole
    )


def _species(result: Result) -> Table:
    table = species_overview(result).reset_index()
    columns = {
        "species": ("Species", _TEXT),
        "auc": ("AUC", _FIXED),
        "r2": ("R²", _FIXED),
        "responses": ("Supported responses", _TEXT),
        "factors": ("Factors", _TEXT),
        "community": ("Community", _WHOLE),
        "firmness": ("Firmness", _FIXED),
        "partners": ("Strongest associations", _TEXT),
    }
    return _table(
        table, {key: own for key, own in columns.items() if key in table}, most=len(table)
    )


def _factors(result: Result) -> Table:
    found = factors(result)
    supported = (found.by_species("support") >= SUPPORTED).sum()
    details = found.details.drop(columns="species").assign(members=supported).reset_index()
    details["kind"] = details["dense"].map({True: "Dense", False: "Sparse"})
    details["leading"] = [
        ", ".join(
            f"{readable(name)} ({'+' if column[name] > 0 else '−'})"
            for name in column[column != 0].abs().nlargest(3).index
        )
        for _, column in found.loadings.items()
    ]
    columns = {
        "factor": ("Factor", _TEXT),
        "existence": ("Existence", _FIXED),
        "r_hat": ("R-hat", _FIXED),
        "kind": ("Kind", _TEXT),
        "members": ("Supported species", _WHOLE),
        "variance_share": ("Variance", _SHARE),
        "range": ("Range", _ROUNDED),
        "leading": ("Largest loadings", _TEXT),
    }
    return _table(details, {name: column for name, column in columns.items() if name in details})


def _sparsity(result: Result) -> Table:
    columns = {"factor": ("Factor", _TEXT), "trait": ("Trait", _TEXT), **_ESTIMATE}
    return _table(sparsity_effects(result), columns, "fit.factors().sparsity_effect gives all.")


def _parameters(result: Result, names: list[str]) -> Table:
    parts = {diagnostics.NOUNS[name].capitalize(): summary(result, name) for name in names}
    table = pd.concat(parts, names=["quantity", "name"]).reset_index()
    numbers = {name: (_ESTIMATE[name][0], _ROUNDED) for name in ("mean", "lower", "upper")}
    columns = {"quantity": ("Quantity", _TEXT), "name": ("Of", _TEXT), **numbers}
    return _table(table, columns, 'fit.summary("dispersion") and its like give all.')
