"""Carry a table that has rows by species over to the species outside a backbone."""

import copy
import warnings
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
import pandas as pd
import xarray as xr

from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.summaries.estimates import coefficient_table
from jsdm.errors import Note
from jsdm.model.responses import Responses

_DRAWS = 400
_BLOCKS_AT_ONCE = 8


def of_all_species(result: Result, table_of: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
    """Give `table_of(result)` with the rare species' rows too, in the community's order.

    The table must follow from each species' own coefficients and loadings, and name it as `species`
    in its index or a column.
    """
    table, rare = table_of(result), result.model.rare
    if rare is None or result.rare is None:
        return table
    with warnings.catch_warnings(action="ignore", category=Note):  # The backbone's were given.
        table = pd.concat([table, *map(table_of, _as_results(result))])
    in_index = "species" in table.index.names
    species = table.index.get_level_values("species") if in_index else table["species"]
    table = table.iloc[np.argsort(rare.community.y.columns.get_indexer(species), kind="stable")]
    return table if in_index else table.reset_index(drop=True)


@remembered
def all_coefficients(result: Result) -> pd.DataFrame:
    """`coefficient_table` for all species. With a `backbone`, a column says which are in it."""
    table = of_all_species(result, coefficient_table)
    if result.model.rare is not None:
        table["backbone"] = table["species"].isin(result.model.responses.labels)
    return table


def _as_results(result: Result) -> Iterator[Result]:
    """Yield the rare species a few hundred at a time, as fits whose factors are the axes."""
    model, rare = result.model, result.rare
    assert rare is not None and model.rare is not None
    terms, labels, blocks = len(model.design.terms), model.rare.labels, rare.draws(_DRAWS)
    levels = np.array([model.levels[level].name for level in rare.axes.level], dtype=object)
    while parts := list(islice(blocks, _BLOCKS_AT_ONCE)):
        own = labels[parts[0][0].start : parts[-1][0].stop]
        values = np.concatenate([draws for _, draws in parts]).transpose(2, 0, 1)[None]
        coef = np.ascontiguousarray(model.design.from_prior(values[..., :terms]))
        loadings = np.ascontiguousarray(values[..., terms:] * np.sqrt(rare.axes.variance))
        variables = {
            "coef": (("chain", "draw", "species", "term"), coef),
            "loadings": (("chain", "draw", "species", "factor"), loadings),
        }
        part = copy.copy(model)
        part.rare = None
        part.responses = Responses(
            pd.DataFrame(np.zeros((1, len(own))), columns=own), ("probit",) * len(own)
        )
        yield Result(part, xr.Dataset(variables, {"factor_level": ("factor", levels)}))
