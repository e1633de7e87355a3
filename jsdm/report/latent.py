"""What the network and the matched factors show, in plain words."""

from collections.abc import Iterator

import pandas as pd
from scipy import stats

from jsdm.analysis.posterior.diagnostics import R_HAT_TARGET
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import FALSE_DISCOVERY, SUPPORTED, associations
from jsdm.analysis.summaries.factors import LIKELY, SURE, factors
from jsdm.analysis.summaries.network import FIRM, network
from jsdm.common.wording import counted, joined
from jsdm.plots.export import shows_pairs
from jsdm.plots.labels import readable, short

_UNINFORMED = 0.8
"""The share of the prior's standard deviation above which the data have said next to nothing."""


def network_findings(result: Result) -> Iterator[str]:
    """How many associations there are, the strongest, and the communities that they form."""
    count = len(result.model.responses.labels)
    if not shows_pairs(result):
        if count > 1 and result.model.levels:
            yield "There are too many pairs of species for a page. fit.associations() lists them."
        return
    graph = network(result, "residual", false_discovery=FALSE_DISCOVERY)
    pairs, edges = counted(count * (count - 1) // 2, "pair"), graph.number_of_edges()
    if not edges:
        yield f"After the covariates, no association is supported among the {pairs} of species."
        return
    positive = sum(weight > 0 for *_, weight in graph.edges(data="weight"))
    best = associations(result, false_discovery=FALSE_DISCOVERY, most=1).iloc[0]
    yield (
        f"After the covariates, the {pairs} of species show {positive:,} positive and "
        f"{edges - positive:,} negative associations, of which {FALSE_DISCOVERY:.0%} at most are "
        f"expected to be false. The strongest is between {readable(best['species'])} and "
        f"{readable(best['other_species'])}, with a residual correlation of "
        f"{best['correlation']:.2f} (90% interval {best['lower']:.2f} to {best['upper']:.2f})."
    )
    if groups := max(number for _, number in graph.nodes(data="community")):
        firm = sum(firmness >= FIRM for _, firmness in graph.nodes(data="firmness"))
        yield (
            f"The positive ones form {groups} {'community' if groups == 1 else 'communities'}. "
            f"Of {count:,} species, {firm:,} {'is' if firm == 1 else 'are'} firmly placed in one."
        )


def shared_factors(result: Result, level: str) -> str:
    """How many of a level's factors the draws agree on."""
    details = factors(result, level).details
    likely = details[details["existence"] >= LIKELY]
    if likely.empty:
        return "The draws agree on none of them."
    sure = int((likely["existence"] >= SURE).sum())
    kinds = ((sure, "near certain"), (len(likely) - sure, "likely"))
    found = joined(
        f"{count} {'is' if count == 1 else 'are'} {word}" for count, word in kinds if count
    )
    text = f"Matched across draws, {found}."
    if unsettled := int((likely["r_hat"] > R_HAT_TARGET).sum()):
        text += f" The chains disagree on {unsettled} of these, so run longer before you use them."
    return text


def sparsity_effects(result: Result) -> pd.DataFrame:
    """The traits' effects on belonging to the likely factors, without the intercepts."""
    found = factors(result)
    table = found.sparsity_effect.reset_index()
    likely = table["factor"].isin(found.existence.index[found.existence >= LIKELY])
    return table[likely & (table["trait"] != result.model.sparsity_design.terms[0])]


def sparsity_finding(result: Result) -> str:
    """Whether traits say which species belong to which factor, or the data cannot tell."""
    table = sparsity_effects(result)
    if table.empty:
        return ""
    clear = table[table["support"] >= SUPPORTED].sort_values("support", ascending=False)
    effects = counted(len(table), "trait effect")
    if clear.empty:
        left = (table["sd"] / table["prior_sd"]).median()
        if left < _UNINFORMED:
            return f"Of {effects} on which species belong to a factor, none is supported."
        return (
            "The data cannot tell whether traits decide which species belong to a factor. Of "
            f"{effects}, none is supported, and they remain {min(left, 1):.0%} as uncertain as "
            "before the data were seen."
        )
    named = joined(
        f"{short(row.trait)} {'raises' if row.mean > 0 else 'lowers'} the odds of belonging to "
        f"{readable(row.factor)}"
        for row in clear.head(3).itertuples()
    )
    by_luck = stats.binom.sf(len(clear) - 1, len(table), 2 * (1 - SUPPORTED)) > 0.05
    return (
        f"Of {effects} on which species belong to a factor, {len(clear)} "
        f"{'is' if len(clear) == 1 else 'are'} supported: {named}."
        + " Up to one in ten can be by chance, so take this as a lead."
        * bool(by_luck)
    )
