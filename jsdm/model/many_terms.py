"""Two ways to cope with many covariates: species select among them, or they share gradients."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from jsdm.common.arguments import whole_number
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.formula.design import Design
from jsdm.formula.terms import columns_used, expand, spell

_GRADIENTS = 2


@dataclass(frozen=True)
class Reduction:
    """The `terms` of the design, by position, that act only through `count` gradients."""

    terms: Sequence[int]
    count: int

    @classmethod
    def of(cls, design: Design, variables: Collection[str], count: Any) -> Reduction | None:
        if not variables:
            if count is not None:
                raise InputError("gradients= is for reduce=, which names the covariates to reduce.")
            return None
        terms = [k for k, names in enumerate(design.variables) if set(names) & set(variables)]
        count = _GRADIENTS if count is None else whole_number("gradients", count)
        if len(terms) <= count:
            raise InputError(
                f"reduce= gives {len(terms)} terms, which {count} gradients would not reduce. Ask "
                "for fewer gradients, or put the terms in the formula."
            )
        return cls(terms, count)

    def places(self, design: Design) -> np.ndarray:
        """The positions of the other terms, and then of these."""
        return np.append(np.setdiff1d(np.arange(len(design.terms)), self.terms), self.terms)


def with_reduced(
    formula: str | None, reduce: str | None, columns: Sequence[str], in_use: Collection[str]
) -> tuple[str | None, tuple[str, ...]]:
    """One formula for all terms, and the variables to reduce. A dot skips the columns `in_use`."""
    if reduce is None:
        return formula, ()
    own = expand(formula, columns)
    taken = columns_used(own)
    reduced = expand(reduce, [name for name in columns if name not in {*taken, *in_use}])
    if not reduced:
        raise InputError(f'reduce={reduce!r} has no term. Give a formula, as in "a + b + c".')
    if both := [name for name in columns_used(reduced) if name in taken]:
        raise InputError(f"{listing(both)} is in the formula and in reduce=. Keep it in one.")
    return spell([*own, *reduced]), columns_used(reduced)


@dataclass(frozen=True)
class Selection:
    """By name, the `terms` that are in or out together, and their `chance`; None if learned."""

    terms: Mapping[str, Sequence[int]]
    chance: Sequence[float | None]

    @classmethod
    def of(cls, design: Design, select: Any, reduction: Reduction | None) -> Selection | None:
        """Terms that share a variable are one set. A mapping names those that may be left out."""
        if not isinstance(select, Mapping | bool | np.bool_):
            raise InputError(
                f"select= is True, or maps variables to their chances of being in, not {select!r}."
            )
        if not select:
            return None
        reduced = reduction.terms if reduction else ()
        sets = design.term_sets([k for k in range(1, len(design.terms)) if k not in reduced])
        if not sets:
            raise InputError("select= needs a formula with terms to choose among.")
        if not isinstance(select, Mapping):
            return cls(sets, [None] * len(sets))
        set_of = {v: name for name, own in sets.items() for k in own for v in design.variables[k]}
        chances: dict[str, float] = {}
        for variable, chance in select.items():
            if variable not in set_of:
                raise InputError(f"select= names {variable!r}. Choose from {listing(set_of, 25)}.")
            if not isinstance(chance, Real) or not 0 < float(chance) < 1:
                raise InputError(f"select= gives {variable!r} {chance!r}. Give between 0 and 1.")
            if chances.setdefault(set_of[variable], float(chance)) != chance:
                raise InputError(f"{set_of[variable]} are selected together. Give them one chance.")
        return cls({name: sets[name] for name in chances}, list(chances.values()))

    def set_of(self, design: Design) -> np.ndarray:
        """Each term's set, or -1."""
        sets = np.full(len(design.terms), -1)
        for number, terms in enumerate(self.terms.values()):
            sets[list(terms)] = number
        return sets
