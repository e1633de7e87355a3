"""What a fit found, in plain words."""

from collections.abc import Iterator

import pandas as pd

from jsdm.analysis.assessment.explanatory import MARGINAL, explanatory_power, scored_unasked
from jsdm.analysis.posterior.quantities import available
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED
from jsdm.analysis.summaries.estimates import summary, trait_findings
from jsdm.analysis.summaries.variance import RANDOM, variance_partitioning
from jsdm.common.wording import counted, joined
from jsdm.model.levels import Kind
from jsdm.plots.maps import distance_unit
from jsdm.plots.style import rounded
from jsdm.report.detection import detection_findings
from jsdm.report.latent import network_findings, shared_factors, sparsity_finding
from jsdm.report.rare import rare_finding
from jsdm.report.terms import term_findings

_IN_TIME = "that column's units (days, for dates)"


def findings(result: Result) -> list[str]:
    """A sentence or two on each thing that the model can speak of."""
    parts = (
        detection_findings,
        _explained,
        _variance,
        _responses,
        term_findings,
        _traits,
        network_findings,
        _factors,
        _structure,
        _dispersion,
        rare_finding,
    )
    return [sentence for part in parts for sentence in part(result)]


def _interval(row: pd.Series, form: str | None = None) -> str:
    mean, lower, upper = (
        rounded(row[name]) if form is None else format(row[name], form)
        for name in ("mean", "lower", "upper")
    )
    return f"{mean} (90% interval {lower} to {upper})"


def _explained(result: Result) -> Iterator[str]:
    model = result.model
    if not model.levels and model.regressors.shape[1] == 1:
        return
    if not scored_unasked(model):
        yield "The table is too large to score for this page. fit.explanatory_power() scores it."
        return
    table = explanatory_power(result)
    has_amounts = model.responses.layout.by_species(lambda family: family.has_amounts)
    parts = {
        "presence": (table.dropna(subset="auc"), {"auc": "AUC", "tjur_r2": "Tjur R²"}),
        "the recorded values": (table[has_amounts].dropna(subset="r2"), {"r2": "R²"}),
    }
    for subject, (scored, names) in parts.items():
        if len(scored):
            means = scored.fillna(0).mean()  # A constant prediction explains nothing.
            own, alone = (
                joined(
                    f"a mean {name} of {means[prefix + key]:z.2f}" for key, name in names.items()
                )
                for prefix in ("", MARGINAL)
            )
            both = f"{own} given each site's factors, and {alone} from the covariates alone"
            yield (
                f"At the fitted sites, the model explains {subject} for "
                f"{counted(len(scored), 'species')} with {both if model.levels else own}."
            )


def _variance(result: Result) -> Iterator[str]:
    shares = variance_partitioning(result).mean().dropna().sort_values(ascending=False)
    if len(shares) > 1:
        several = len(result.model.levels) > 1
        random = {
            RANDOM + g.name: f"the factors of the level {g.name}"
            if several
            else "the latent factors"
            for g in result.model.levels
        }
        parts = joined(f"{share:.0%} from {name}" for name, share in shares.rename(random).items())
        yield f"Of the variation that the model explains, an average species has {parts}."


def _responses(result: Result) -> Iterator[str]:
    table = summary(result).drop(index=result.model.design.terms[0], level="term")
    if len(table):
        clear = table[table["support"] >= SUPPORTED].index.unique("species")
        total = len(result.model.responses.labels)
        noun = "species" if total == result.model.community.y.shape[1] else "responses"
        yield f"Covariates have a supported effect on {len(clear):,} of {total:,} {noun}."


def _traits(result: Result) -> Iterator[str]:
    if len(result.model.trait_design.terms) > 1:
        yield from (sentence for sentence, _ in trait_findings(result))


def _factors(result: Result) -> Iterator[str]:
    for grouping in result.model.levels:
        count = summary(result, "n_factors").loc[grouping.name]
        share = summary(result, "variance_explained").loc[grouping.name]
        subject = (
            f"The level {grouping.name} has" if len(result.model.levels) > 1 else "The fit has"
        )
        fixed = count["lower"] == count["upper"]
        number = counted(round(count["lower"]), "latent factor")
        if not fixed:
            number = f"{count['lower']:.0f} to {count['upper']:.0f} latent factors"
        explained = _interval(share, ".0%")
        agreed = f" {shared_factors(result, grouping.name)}" if count["upper"] else ""
        yield f"{subject} {number}, with a share of the residual variance of {explained}.{agreed}"
    if sentence := sparsity_finding(result):
        yield sentence


def _structure(result: Result) -> Iterator[str]:
    quantities = available(result)
    if "range" in quantities:
        kinds = {grouping.name: grouping.kind for grouping in result.model.levels}
        for name, row in summary(result, "range").iterrows():
            divisor, unit = 1.0, _IN_TIME if kinds[name] is Kind.TIME else "the table's units"
            if kinds[name].mapped:
                divisor, unit = distance_unit(result.model.community.crs)
            reach, unit = _interval(row / divisor), unit or "the coordinates' units"
            yield f"The level {name} has a mean range of {reach}, in {unit}."
            if kinds[name] is Kind.SPACE_TIME:
                lasting = _interval(summary(result, "time_range").loc[name])
                yield f"Its mean range in time is {lasting}, in {_IN_TIME}."
    if "phylogenetic_signal" in quantities:
        groups = result.model.groups
        for group, (_, row) in enumerate(summary(result, "phylogenetic_signal").iterrows()):
            signal = groups.about(group, "the phylogenetic signal in the responses")
            yield f"{signal} is {_interval(row, '.2f')}, on a scale from 0 to 1."


def _dispersion(result: Result) -> Iterator[str]:
    if "dispersion" not in available(result):
        return
    responses, means = result.model.responses, summary(result, "dispersion")["mean"]
    for part in responses.layout.parts:
        if "dispersion" in part.parameters:
            family = responses.families[responses.species[part.columns[0]]]
            species = f"{family} species" if len(set(responses.families)) > 1 else "species"
            median = rounded(means[responses.labels[part.columns]].median())
            yield f"The median {species} has {part.dispersion_wording.format(median)}."
