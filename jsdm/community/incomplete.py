"""Find and leave out the sites and species that lack a value which a model needs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsdm.common.wording import counted, listing
from jsdm.community.community import Community
from jsdm.formula.design import parse_term
from jsdm.formula.evaluation import Evaluator, undefined
from jsdm.formula.syntax import Name, Node
from jsdm.formula.terms import columns_used, expand


def drop_incomplete(
    community: Community,
    formula: str | None,
    trait_formula: str | None,
    offset: str | None = None,
    columns: Sequence[str] = (),
) -> Community:
    """Leave out the sites and species for which a term or a named column has no finite value."""
    sites, traits = community.sites, community.traits
    extra: list[Node] = [Name(str(column)) for column in columns]
    extra += [] if offset is None else [parse_term(offset, Evaluator(sites, "sites"))]
    rows = incomplete_rows(sites, formula, "sites", extra)
    species = incomplete_rows(traits, trait_formula, "traits")
    notes = [
        f"Dropped {counted(int(lost.sum()), noun)} with missing or undefined values: "
        f"{listing(table.index[lost])}."
        for noun, lost, table in (("site", rows, sites), ("species", species, traits))
        if lost.any()
    ]
    return community._subset(~rows, ~species, notes) if notes else community


def incomplete_rows(
    table: pd.DataFrame, formula: str | None, what: str, extra: Sequence[Node] = ()
) -> np.ndarray:
    """Mark the rows in which a formula's term, or an extra expression, has no finite value."""
    evaluator = Evaluator(table, what, {})
    terms = [*expand(formula, list(evaluator.columns)), tuple(extra)]
    evaluator.require(columns_used(terms))
    lost = np.zeros(len(evaluator.table), dtype=bool)
    for node in {node for term in terms for node in term}:
        lost |= undefined(evaluator.value(node))
    return lost
