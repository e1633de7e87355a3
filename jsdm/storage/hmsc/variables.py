"""A design's formula and columns, in a form from which R builds the same model matrix.

Hmsc takes only numbers, logicals and factors, with no gaps. So text and dates change their type
on the way, and a call that would then mean something else goes as a column of its results.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsdm.formula.classes import in_use
from jsdm.formula.design import Design
from jsdm.formula.evaluation import Evaluator
from jsdm.formula.functions import Classes
from jsdm.formula.syntax import Call, Constant, Name, Node, deparse, is_switch
from jsdm.formula.terms import columns_used, expand, spell
from jsdm.storage.hmsc.levels import spare_name

#: What these make of a column of text depends on its being text, or on all of a factor's levels.
_BY_TYPE = {"as.numeric", "as.double", "as.integer", "ifelse", "<", "<=", ">", ">="}
_EQUALITIES = {"==", "!=", "%in%"}


class Variables(NamedTuple):
    """The columns that a formula uses, and the order of the classes in those that have them."""

    table: pd.DataFrame
    classes: dict[str, tuple[str, ...]]
    formula: str


def variables_for_r(design: Design, table: pd.DataFrame) -> Variables:
    """Give what R needs to build `design` on these rows."""
    evaluator, terms = design.evaluator(table), expand(design.formula, design.columns)
    sources: dict[str, Node] = {name: Name(name) for name in design.columns}

    def rewritten(node: Node) -> Node:
        if not isinstance(node, Call):
            return node
        if _reads_otherwise(node, design, evaluator) and _by_row(evaluator.evaluate(node)):
            others = [name for name, source in sources.items() if source != node]
            name = spare_name(deparse(node).replace("`", ""), others)
            sources[name] = node
            return Name(name)
        keywords = tuple(
            (key, Constant(value == Name("T")))
            if is_switch(key, value) and deparse(value) in design.columns
            else (key, rewritten(value))
            for key, value in node.keywords
        )
        return replace(node, arguments=tuple(map(rewritten, node.arguments)), keywords=keywords)

    for_r = [tuple(map(rewritten, term)) for term in terms]
    columns, classes = {}, {}
    for name in (name for name in columns_used(for_r) if name in sources):
        value = evaluator.value(sources[name])
        columns[name] = value.labels if isinstance(value, Classes) else value
        if isinstance(value, Classes):
            classes[name] = tuple(design.levels.get(deparse(sources[name]), in_use(value).levels))
    formula = design.formula if for_r == terms else spell(for_r)
    return Variables(pd.DataFrame(columns, table.index), classes, formula)


def _by_row(value: object) -> bool:
    rows = value.labels if isinstance(value, Classes) else value
    return isinstance(rows, np.ndarray) and rows.ndim == 1


def _reads_otherwise(call: Call, design: Design, evaluator: Evaluator) -> bool:
    columns = [evaluator.column(name).infer_objects() for name in evaluator.used(call)]
    if any(column.dtype.kind == "M" or column.isna().any() for column in columns):
        return True
    if call.function == "relevel":  # R takes no numbers to relevel, and a number as a position.
        parts = [*call.arguments, *(value for _, value in call.keywords)]
        return any(isinstance(evaluator.evaluate(part), float | np.ndarray) for part in parts)
    by_type = call.function in _BY_TYPE or (call.function in _EQUALITIES and design.language == 1)
    return by_type and any(column.dtype.kind not in "iuf" for column in columns)
