"""Find the variables and terms that would give a meaningless fit."""

from collections.abc import Iterator, Sequence

import numpy as np

from jsdm.common.dates import holds_dates
from jsdm.common.labels import look_alikes, repeated
from jsdm.common.no_value import far_values, missing_codes
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.formula.evaluation import Evaluator, Value, undefined
from jsdm.formula.functions import Classes
from jsdm.formula.syntax import Name, Node, deparse

NEARLY_COLLINEAR = 0.98
"""The correlation, of a term with those of other variables, from which a note is given."""
_ROUNDING = 1e-7


def variable_problems(node: Node, value: Value, evaluator: Evaluator) -> Iterator[str]:
    """Describe what is wrong with one variable of a formula."""
    yield from code_problems(node, evaluator)
    if isinstance(node, Name) and (problem := evaluator.unsettled(node.text)):
        yield f"{problem} For classes, write factor({deparse(node)})."
    elif isinstance(value, Classes) and not undefined(value).any():
        yield from _class_problems(node, value, evaluator)


def code_problems(node: Node, evaluator: Evaluator) -> Iterator[str]:
    """Describe the codes for "no value" in the columns that an expression uses."""
    for name, values in _numeric_columns(node, evaluator):
        if (coded := missing_codes(values)).any():
            real = " If it is a real value, add a decimal such as .01." * bool(values[coded][0] > 0)
            yield (
                f"{evaluator.source}: column {name!r} is {values[coded][0]:g} in "
                f"{evaluator.rows(coded)}, which looks like a code for a missing value. Leave "
                f"such cells empty.{real}"
            )


def variable_notes(values: dict[Node, Value], evaluator: Evaluator) -> Iterator[str]:
    """Point out dates that are taken as a trend, and values that lie far from all the rest."""
    for node, value in values.items():
        if isinstance(value, Classes):
            continue
        if isinstance(node, Name) and holds_dates(evaluator.column(node.text)):
            yield (
                f"{evaluator.source}: {node.text!r} holds dates, and is one trend in days. For a "
                f"class for each date, write factor({deparse(node)})."
            )
        # A long tail that a logarithm has drawn in is no matter.
        tamed = isinstance(value, np.ndarray) and value.ndim == 1 and not far_values(value).any()
        for name, column in [] if tamed else _numeric_columns(node, evaluator):
            if (far := far_values(column)).any():
                yield (
                    f"{evaluator.source}: column {name!r} is {column[far][0]:g} in "
                    f"{evaluator.rows(far)}, far from its other values ({column[~far].min():g} to "
                    f"{column[~far].max():g}). If that stands for no value, leave the cell empty."
                )


def _numeric_columns(node: Node, evaluator: Evaluator) -> Iterator[tuple[str, np.ndarray]]:
    for name in evaluator.used(node):
        if (column := evaluator.column(name).infer_objects()).dtype.kind in "iuf":
            yield name, column.to_numpy(dtype=float, na_value=np.nan)


def _class_problems(node: Node, value: Classes, evaluator: Evaluator) -> Iterator[str]:
    where = f"{evaluator.source}: {deparse(node)}"
    seen = set(value.labels)
    plain = isinstance(node, Name) and evaluator.column(node.text).dtype != "category"
    if len(seen) == 1:
        yield f"{where} is {seen.pop()!r} in every row. Take this constant out of the formula."
    elif plain and (alike := look_alikes(value.levels)):
        yield (
            f"{where} has classes that look alike: {listing(alike)}. Spell each class one way, "
            f"or write factor({deparse(node)}) if they do differ."
        )
    elif len(seen) == len(value.labels) > 10:
        yield (
            f"{where} is text that differs in every row ({listing(value.labels, 3)}), so it "
            "cannot be a factor. Turn it into numbers, or take it out of the formula."
        )


def check_terms(raw: np.ndarray, terms: Sequence[str], source: str) -> None:
    """Refuse terms that are constant, or that share a name."""
    if twice := repeated(terms):
        raise InputError(
            f"Two terms would be called {listing(twice)}. Rename a column of {source}."
        )
    constant = np.ptp(raw, axis=0) <= 1e-12 * np.abs(raw).max(axis=0)
    if constant[1:].any():
        raise InputError(
            *(
                f"{source}: {terms[j]!r} is {raw[0, j]:g} in every row. "
                "Take this constant out of the formula."
                for j in np.flatnonzero(constant)[1:]
            )
        )


def check_rank(raw: np.ndarray, terms: Sequence[str], source: str) -> None:
    """Refuse redundant terms."""
    if len(terms) > len(raw):
        raise InputError(
            f"The formula has {len(terms)} terms, and {source} only {len(raw)} rows. Use fewer, "
            "or reduce them to a few gradients with reduce=."
        )
    if len(terms) < 3:
        return
    unit = raw[:, 1:] - raw[:, 1:].mean(axis=0)
    unit /= np.abs(unit).max(axis=0)
    triangle = np.asarray(np.linalg.qr(unit / np.linalg.norm(unit, axis=0), mode="r"))
    _refuse_redundant(triangle, terms[1:], source)


def _refuse_redundant(triangle: np.ndarray, terms: Sequence[str], source: str) -> None:
    problems = []
    kept: list[int] = []
    for j, term in enumerate(terms):
        if abs(triangle[j, j]) < _ROUNDING:
            weights = np.linalg.lstsq(triangle[:, kept], triangle[:, j])[0]
            if np.linalg.norm(triangle[:, kept] @ weights - triangle[:, j]) < 10 * _ROUNDING:
                others = [terms[k] for k, w in zip(kept, weights, strict=True) if abs(w) > 1e-5]
                problems.append(
                    f"{source}: {term!r} follows exactly from {listing(others)}, so their "
                    "effects cannot be told apart. Take one of them out of the formula."
                )
                continue
        kept.append(j)
    if problems:
        raise InputError(*problems)


def nearly_redundant(
    matrix: np.ndarray, terms: Sequence[str], variables: Sequence[tuple[str, ...]], source: str
) -> Iterator[str]:
    """Regress each term on the earlier terms of other variables; x and its square are fine."""
    if len(terms) < 3:
        return
    correlation, terms, variables = np.corrcoef(matrix[:, 1:].T), terms[1:], variables[1:]
    for j, term in enumerate(terms):
        others = [k for k in range(j) if not set(variables[k]) & set(variables[j])]
        if not others:
            continue
        weights = np.linalg.lstsq(correlation[np.ix_(others, others)], correlation[others, j])[0]
        r = np.sqrt(max(weights @ correlation[others, j], 0.0))
        if r >= NEARLY_COLLINEAR:
            main = np.abs(weights) >= 0.2 * np.abs(weights).max()
            yield (
                f"{source}: {term!r} is nearly collinear with "
                f"{listing(terms[k] for k in np.array(others)[main])} (r = {r:.4f}). Their "
                "separate effects will be poorly determined; consider leaving one out."
            )
