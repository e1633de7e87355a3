"""What the report says of the species outside a backbone."""

from collections.abc import Iterator

import pandas as pd

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.associations import SUPPORTED
from jsdm.analysis.summaries.rare import all_coefficients
from jsdm.common.wording import counted


def rare_effects(result: Result) -> pd.DataFrame | None:
    """The rare species' coefficients other than intercepts, the best supported first."""
    if result.rare is None or (rare := result.model.rare) is None:
        return None
    table = all_coefficients(result)
    table = table[~table["backbone"] & (table["term"] != result.model.design.terms[0])]
    occurrences = pd.Series(rare.occurrences, rare.community.y.columns)
    table = table.assign(occurrences=table["species"].map(occurrences))
    return table.sort_values("support", ascending=False, kind="stable")


def rare_finding(result: Result) -> Iterator[str]:
    """How many rare species respond to the covariates, and what the rest of the page covers."""
    if (rare := result.model.rare) is None:
        return
    yield (
        f"The findings above, and the figures, are for the backbone: the "
        f"{len(result.model.responses.labels):,} species with at least "
        f"{counted(rare.least, 'occurrence')}."
    )
    if (table := rare_effects(result)) is None:
        yield f"The run was interrupted before the {len(rare):,} rarer species were fitted."
    elif len(table):
        clear = table.loc[table["support"] >= SUPPORTED, "species"].nunique()
        yield (
            f"Of the {len(rare):,} rarer species, {clear:,} have a supported response to a "
            "covariate. Theirs is an approximate fit, and much of each response is borrowed from "
            "the other species."
        )


def rare_methods(result: Result) -> Iterator[str]:
    """The sentences for the paragraph on methods."""
    if result.rare is None or (rare := result.model.rare) is None:
        return
    relatives = " and its relatives' responses" * result.model.uses_phylogeny
    yield (
        f"The joint model held those with at least {counted(rare.least, 'occurrence')}. After "
        f"Ovaskainen et al. 2025, each of the {len(rare):,} rarer species was then fitted by a "
        "probit regression on the same terms and the estimated factors, by expectation "
        f"propagation. Its prior came from the joint fit's trait effects{relatives}, and was "
        "adjusted to the rare species by empirical Bayes."
    )
