"""Design matrices from formulas, and the recipes that repeat them on new rows."""

import copy
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from jsdm.common.wording import listing
from jsdm.errors import InputError, note
from jsdm.formula import design_checks, origins
from jsdm.formula.classes import in_use
from jsdm.formula.columns import Column, aliases, columns_of, label
from jsdm.formula.evaluation import DROP_HINT, LANGUAGE, Evaluator, Value, undefined
from jsdm.formula.functions import Classes, factor, numeric
from jsdm.formula.lessons import Memory
from jsdm.formula.syntax import Name, Node, deparse, parse
from jsdm.formula.terms import Term, columns_used, expand, has_dot, removes_intercept, spell


@dataclass(frozen=True, eq=False)
class Design:
    """A formula's standardised matrix, with all that is needed to build it for other rows.

    `matrix` is `(raw - center) / scale`, with a column for each of `terms`. The intercept and
    contrasts stay as they are. `variables` gives the table's columns that each term uses, and
    `levels` the classes of each categorical variable, the baseline first. `aliases` holds the
    products of classes that were left out, each as the sum of raw terms that it was in fitting.

    Results are for the columns of `matrix`. The prior and the sampler stand on `prior_matrix`,
    which spans the same space: it is `matrix @ prior_basis`, or `matrix` itself if that is None.
    """

    formula: str
    what: str
    terms: tuple[str, ...]
    variables: tuple[tuple[str, ...], ...]
    center: np.ndarray
    scale: np.ndarray
    levels: dict[str, list[str]]
    memory: dict[str, Memory] = field(repr=False)
    matrix: np.ndarray = field(repr=False)
    notes: tuple[str, ...] = ()
    prior_basis: np.ndarray | None = field(default=None, repr=False)
    aliases: dict[str, list[float]] = field(default_factory=dict, repr=False)
    language: int = LANGUAGE

    @property
    def columns(self) -> tuple[str, ...]:
        """The table's columns that the formula uses."""
        return tuple(dict.fromkeys(name for names in self.variables for name in names))

    @property
    def prior_matrix(self) -> np.ndarray:
        """The matrix that the prior stands on: products are those of centred variables."""
        return self.for_prior(self.matrix)

    @property
    def centred_terms(self) -> tuple[str, ...]:
        """The terms whose column in `prior_matrix` is far from their own."""
        pairs = zip(self.terms[1:], self.matrix.T[1:], self.prior_matrix.T[1:], strict=True)
        return tuple(term for term, own, centred in pairs if origins.differs_much(own, centred))

    def term_sets(self, among: Sequence[int]) -> dict[str, list[int]]:
        """Some terms' positions, in sets that share no variable, named by their variables."""
        sets: list[list[int]] = []
        for term in among:
            names = set(self.variables[term])
            linked = [own for own in sets if any(names & set(self.variables[k]) for k in own)]
            sets = [own for own in sets if own not in linked] + [sorted(sum(linked, [term]))]
        return {
            " & ".join(dict.fromkeys(name for k in own for name in self.variables[k])): own
            for own in sorted(sets)
        }

    def for_prior(self, rows: np.ndarray) -> np.ndarray:
        """Turn rows of `matrix`, or those from `apply`, into rows of `prior_matrix`."""
        return rows if self.prior_basis is None else rows @ self.prior_basis

    def from_prior(self, coefficients: np.ndarray, axis: int = -1) -> np.ndarray:
        """Turn coefficients of `prior_matrix`, along one axis, into those of `matrix`."""
        if self.prior_basis is None:
            return coefficients
        return np.moveaxis(np.moveaxis(coefficients, axis, -1) @ self.prior_basis.T, -1, axis)

    def to_prior(self, coefficients: np.ndarray, axis: int = -1) -> np.ndarray:
        """The inverse of `from_prior`."""
        if self.prior_basis is None:
            return coefficients
        inverse = np.linalg.inv(self.prior_basis)
        return np.moveaxis(np.moveaxis(coefficients, axis, -1) @ inverse.T, -1, axis)

    def evaluator(self, table: pd.DataFrame) -> Evaluator:
        """Give what works out the formula's variables on any rows, as it did on the fitted ones."""
        return Evaluator(table, self.what, self.memory, self.columns, self.language)

    def apply(self, table: pd.DataFrame, unknown: Literal["error", "nan"] = "error") -> np.ndarray:
        """Build the matrix for other rows, on the fitted scale.

        A row with a missing value, or with a level not seen in fitting, is an error, or all NaN
        with `unknown="nan"`.
        """
        if unknown not in ("error", "nan"):
            raise InputError(f"unknown is 'error' or 'nan', not {unknown!r}.")
        terms, evaluator = expand(self.formula, self.columns), self.evaluator(table)
        values = _values(terms, evaluator)
        problems: list[str] = []
        unusable = np.zeros(len(table), dtype=bool)
        for node, value in values.items():
            values[node] = value = self._as_fitted(node, value, evaluator)
            unseen = self._unseen(node, value)
            unusable |= unseen | undefined(value)
            if unknown == "error":
                problems += evaluator.gaps(node, value)
                problems += self._describe_unseen(node, value, unseen, evaluator)
        if problems:
            hint = " Correct it, or pass unknown='nan' (--unknown nan) to get NaN in such rows."
            raise InputError(*(problem + hint for problem in dict.fromkeys(problems)))
        columns = columns_of(terms, values, self.levels, evaluator)
        raw = np.column_stack([c.values for c in columns if c.name not in self.aliases])
        raw[unusable] = np.nan
        self._note_new_combinations(columns, raw, evaluator)
        return (raw - self.center) / self.scale

    def recipe(self) -> dict[str, Any]:
        """Give everything but the matrix, as plain values that JSON can hold.

        A key that the first release lacked is left out where it has that release's meaning, so a
        stored recipe comes back unchanged. A checkpoint is recognised by it.
        """
        later = {
            "notes": list(self.notes),
            "prior_basis": self.prior_basis is not None and self.prior_basis.tolist(),
            "aliases": copy.deepcopy(self.aliases),
            "language": self.language > 1 and self.language,
        }
        return {
            "formula": self.formula,
            "what": self.what,
            "terms": list(self.terms),
            "variables": [list(names) for names in self.variables],
            "center": self.center.tolist(),
            "scale": self.scale.tolist(),
            "levels": copy.deepcopy(self.levels),
            "memory": copy.deepcopy(self.memory),
            **{key: value for key, value in later.items() if value},
        }

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any], table: pd.DataFrame) -> "Design":
        """Rebuild a design on some rows. Its terms may be constant there, as in a fold."""
        design = cls(
            formula=recipe["formula"],
            what=recipe["what"],
            terms=tuple(recipe["terms"]),
            variables=tuple(tuple(names) for names in recipe["variables"]),
            center=np.array(recipe["center"], dtype=float),
            scale=np.array(recipe["scale"], dtype=float),
            levels=recipe["levels"],
            memory=recipe["memory"],
            matrix=np.empty((0, 0)),
            notes=tuple(recipe.get("notes", ())),
            prior_basis=np.array(recipe["prior_basis"], float) if "prior_basis" in recipe else None,
            aliases=recipe.get("aliases", {}),
            language=recipe.get("language", 1),
        )
        return replace(design, matrix=design.apply(table))

    def _note_new_combinations(
        self, columns: list[Column], raw: np.ndarray, evaluator: Evaluator
    ) -> None:
        new = np.zeros(len(raw), dtype=bool)
        for column in (column for column in columns if column.name in self.aliases):
            weights = np.array(self.aliases[column.name])
            new |= abs(column.values - raw @ weights) > 1e-6 * (abs(raw) @ abs(weights))
        if new.any():
            note(
                f"{evaluator.source}: the classes in {evaluator.rows(new)} were not seen together "
                "in fitting, or too seldom to tell their joint effect. The prediction there "
                "assumes that the terms which were left out are 0."
            )

    def _as_fitted(self, node: Node, value: Value, evaluator: Evaluator) -> Value:
        if deparse(node) in self.levels:
            return factor(value)
        if isinstance(value, Classes):
            raise InputError(evaluator.not_numbers(label(node), value))
        return value

    def _unseen(self, node: Node, value: Value) -> np.ndarray:
        if not isinstance(value, Classes):
            return np.zeros_like(undefined(value))
        known = pd.Series(value.labels).isin(self.levels[deparse(node)]).to_numpy()
        return ~known & ~undefined(value)

    def _describe_unseen(
        self, node: Node, value: Value, unseen: np.ndarray, evaluator: Evaluator
    ) -> Iterator[str]:
        if isinstance(value, Classes) and unseen.any():
            yield (
                f"{evaluator.source}: {label(node)} is {listing(pd.unique(value.labels[unseen]))} "
                f"in {evaluator.rows(unseen)}, which was not seen in fitting. The fitted levels "
                f"are {listing(self.levels[deparse(node)], 20)}."
            )


def build_design(
    table: pd.DataFrame,
    formula: str | None,
    what: str = "sites",
    *,
    centred: bool = True,
    reduced: Collection[str] = (),
) -> Design:
    """Build and check the design matrix of a formula on the sites or the traits.

    `centred` puts the prior on products of centred variables, where that keeps the model the same.
    The terms of `reduced` variables may be collinear, and outnumber the rows.
    """
    memory: dict[str, Memory] = {}
    evaluator = Evaluator(table, what, memory)
    terms, source = expand(formula, list(evaluator.columns)), evaluator.source
    values = _fitted_values(terms, evaluator)
    notes = list(_without_intercept(formula, terms, values, source))
    notes += dict.fromkeys(design_checks.variable_notes(values, evaluator))
    levels = {deparse(n): list(v.levels) for n, v in values.items() if isinstance(v, Classes)}
    columns = columns_of(terms, values, levels, evaluator)
    if left_out := aliases(columns):
        columns = [column for column in columns if column.name not in left_out]
        notes.append(
            f"{source}: left out {listing(left_out)}, as R does. No row has such classes "
            "together, or the other terms already stand for them."
        )
    names = tuple(column.name for column in columns)
    variables = tuple(column.variables for column in columns)
    products = [column.product() for column in columns]
    raw = np.column_stack([column.values for column in columns])
    own = [k for k, used in enumerate(variables) if not set(used) & set(reduced)]
    design_checks.check_terms(raw, names, source)
    _check_rank(raw[:, own], [names[k] for k in own], [products[k] for k in own], source)
    center = np.array([0.0 if c.is_contrast else c.values.mean() for c in columns])
    scale = np.array([1.0 if c.is_contrast else c.values.std(ddof=1) for c in columns])
    matrix = (raw - center) / scale
    centring = origins.centre(matrix, products, np.abs(raw).max(axis=0) / scale)
    design = Design(
        _text(formula, terms), what, names, variables, center, scale, levels, memory, matrix
    )
    design = replace(design, prior_basis=centring.basis if centred else None, aliases=left_out)
    notes += origins.origin_notes(centring, names, source, centred=centred)
    notes += design_checks.nearly_redundant(
        design.prior_matrix[:, own], [names[k] for k in own], [variables[k] for k in own], source
    )
    for text in notes:
        note(text)
    return replace(design, notes=tuple(notes))


def evaluate_term(table: pd.DataFrame, term: str) -> np.ndarray:
    """Work out one numeric expression, such as the offset `log(Effort)`, for every row."""
    evaluator = Evaluator(table, "sites")
    node = parse_term(term, evaluator)
    value = evaluator.value(node)
    if isinstance(value, Classes):
        raise InputError(evaluator.not_numbers(label(node), value))
    if problems := evaluator.gaps(node, value):
        raise InputError(*(f"{text} Correct it, or leave such rows out." for text in problems))
    return numeric(value)


def check_term(table: pd.DataFrame, term: str) -> None:
    """Refuse a code for "no value" in the columns of an expression that is about to be fitted."""
    evaluator = Evaluator(table, "sites")
    if problems := list(design_checks.code_problems(parse_term(term, evaluator), evaluator)):
        raise InputError(*problems)


def parse_term(term: str, evaluator: Evaluator) -> Node:
    """Parse one expression. A column's exact name needs no backticks."""
    if not isinstance(term, str):
        raise InputError(
            f"Expected an expression such as 'log(Effort)', not {type(term).__name__}."
        )
    return Name(term) if term in evaluator.columns else parse(term)


def _values(terms: list[Term], evaluator: Evaluator) -> dict[Node, Value]:
    evaluator.require(columns_used(terms))
    nodes = dict.fromkeys(node for term in terms for node in term)
    return {node: evaluator.value(node) for node in nodes}


def _fitted_values(terms: list[Term], evaluator: Evaluator) -> dict[Node, Value]:
    values, problems = _values(terms, evaluator), []
    for node, value in values.items():
        if isinstance(value, Classes):
            values[node] = value = in_use(value)
        problems += [
            f"{gap} Correct it, or leave such rows out with {DROP_HINT}."
            for gap in evaluator.gaps(node, value)
        ]
        problems += design_checks.variable_problems(node, value, evaluator)
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return values


def _without_intercept(
    formula: str | None, terms: list[Term], values: dict[Node, Value], source: str
) -> Iterator[str]:
    """Accept `f - 1`, where the classes' own columns would add up to the intercept."""
    if not removes_intercept(formula):
        return
    if not any(all(isinstance(values[node], Classes) for node in term) for term in terms):
        raise InputError(
            "A model always has an intercept. Take the '0' or '- 1' out of the formula."
        )
    yield (
        f"{source}: {str(formula).strip()!r} is fitted as {spell(terms)!r}, which describes the "
        "same model. The intercept stands for one class, and the others are differences from it."
    )


def _check_rank(
    raw: np.ndarray, names: list[str], products: list[origins.Product], source: str
) -> None:
    try:
        design_checks.check_rank(raw, names, source)
    except InputError as error:
        if not (far := origins.far_from_zero(products)):
            raise
        try:
            design_checks.check_rank(origins.all_centred(raw, products), names, source)
        except InputError:
            raise error from None
        raise InputError(
            f"{source}: the values of {listing(far)} lie so far from zero that rounding spoils "
            "their products and powers. Centre them, as scale(a) * b and poly(x, 3) do."
        ) from None


def _text(formula: str | None, terms: list[Term]) -> str:
    """Spell out a dot, so that it keeps its meaning on a table with other columns."""
    as_typed = terms and not has_dot(formula) and not removes_intercept(formula)
    return str(formula).strip() if as_typed else spell(terms)
