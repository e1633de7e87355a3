"""Choose the sites to keep."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import align
from jsdm.common.wording import counted
from jsdm.errors import InputError
from jsdm.formula.evaluation import Evaluator
from jsdm.formula.functions import Classes
from jsdm.formula.syntax import names_in, parse


def chosen_rows(sites: pd.DataFrame, rows: Any) -> np.ndarray:
    """Mark the sites that a condition, a boolean mask or a list of labels picks."""
    if isinstance(rows, str):
        return _meeting(sites, rows)
    if not isinstance(rows, Iterable):
        raise InputError("rows takes a condition such as 'Year == 2014', a mask, or site labels.")
    given = rows if isinstance(rows, pd.Series) else pd.Series(list(rows))
    if given.dtype.kind != "b":
        found, _ = align(given.unique(), sites.index, wanted_in="rows", offered_in="the community")
        return np.isin(np.arange(len(sites)), found)
    if isinstance(rows, pd.Series):
        given = given.iloc[align(sites.index, given.index, offered_in="the mask")[0]]
    if len(given) != len(sites):
        raise InputError(f"The mask has {len(given):,} values for {counted(len(sites), 'site')}.")
    return given.to_numpy(dtype=bool, na_value=False)


def _meeting(sites: pd.DataFrame, condition: str) -> np.ndarray:
    node = parse(condition)
    if sites.index.name in names_in(node) and sites.index.name not in sites.columns:
        sites = sites.reset_index()
    value = Evaluator(sites, "sites", {}).value(node)
    if not isinstance(value, Classes) or not set(value.levels) <= {"FALSE", "TRUE"}:
        raise InputError(f"{condition!r} is not a condition. Write one such as 'Year == 2014'.")
    return np.asarray(value.labels == "TRUE")
