"""Hmsc's covariates and traits, as our own tables and designs.

Hmsc's model matrix and ours may differ in scaling, in baselines and in contrasts. Both span the
same space, so the exact linear map between them is found from the matrices themselves.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.basis import change_of_basis
from jsdm.common.wording import listing
from jsdm.errors import InputError, Note
from jsdm.formula.design import Design, build_design
from jsdm.formula.syntax import quote
from jsdm.reading.r_values import RValue
from jsdm.storage.hmsc.r_code import formula_text
from jsdm.storage.hmsc.refusals import unrepresentable


@dataclass(frozen=True)
class Covariates:
    """A table and our design on it. Hmsc's unscaled matrix is `design.matrix @ basis`."""

    table: pd.DataFrame
    design: Design
    basis: np.ndarray


def read_covariates(hmsc: RValue, part: str, labels: pd.Index, notes: list[str]) -> Covariates:
    """Translate the part "X" or "Tr": by its formula if possible, or else by its matrix."""
    table = _table(hmsc[f"{part}Data"], labels)
    formula, matrix = hmsc[f"{part}Formula"], hmsc[part]
    names = matrix.labels(1)
    if empty := [n for n, v in zip(names, matrix.array().T, strict=True) if not v.any()]:
        notes.append(f"Left out {listing(empty)}, which {part} holds as 0 in every row.")
    if table.shape[1] and not formula.is_null:
        with suppress(InputError):
            return _translate(table, formula_text(formula), hmsc, part)
        notes.append(
            f"The {part}Formula ~{formula_text(formula)} is not one that jsdm can repeat, so the "
            f"columns of the matrix {part} are the variables. New rows need those columns."
        )
    return _from_matrix(table, hmsc, part, notes)


def _table(frame: RValue, labels: pd.Index) -> pd.DataFrame:
    """Factors keep their unused levels and their order, which as.numeric() and `<` go by."""
    columns = frame.columns()
    for name, column in frame.items:
        if column.inherits("factor"):
            levels = column.attribute("levels").strings()
            columns[name] = pd.Categorical(column.texts(), levels, column.inherits("ordered"))
        elif column.attribute("dim").array()[1:].tolist() == [1]:  # As scale() leaves it.
            columns[name] = column.array()[:, 0]
    return pd.DataFrame(
        {name: columns[name] for name in frame.labels(1) if name in columns}, labels
    )


def _from_matrix(table: pd.DataFrame, hmsc: RValue, part: str, notes: list[str]) -> Covariates:
    """Take the columns as variables, but not those that the intercept and earlier ones give."""
    kept = [np.ones(len(table))]
    table, terms = table.copy(), []
    for name, values in zip(hmsc[part].labels(1), hmsc[part].array().T, strict=True):
        if change_of_basis(np.column_stack(kept), values[:, None]) is None:
            kept.append(values)
            terms.append(name.replace("`", ""))
            table[terms[-1]] = values
        elif np.ptp(values) > 0:
            notes.append(f"Left out {name!r} of {part}, which follows from the columns before it.")
    return _translate(table, " + ".join(map(quote, terms)) or "1", hmsc, part)


def _translate(table: pd.DataFrame, formula: str, hmsc: RValue, part: str) -> Covariates:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Note)
        design = build_design(table, formula, what="sites" if part == "X" else "traits")
    basis = change_of_basis(design.matrix, hmsc[part].array())
    if basis is None:
        raise InputError(unrepresentable(f"a matrix {part} that its variables do not give"))
    if change_of_basis(hmsc[part].array(), design.matrix) is None:
        raise InputError(unrepresentable(f"a matrix {part} with no intercept"))
    return Covariates(table, design, basis)
