"""What a prediction is of, and how its draws are summarised."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.rare import RarePosterior
from jsdm.analysis.posterior.result import Result
from jsdm.errors import InputError, note
from jsdm.model.specification import Specification

STATISTICS = ("mean", "lower", "upper")


class Rare(NamedTuple):
    """The species outside a backbone: their mask, and the `prior_basis` of their coefficients."""

    posterior: RarePosterior
    is_rare: np.ndarray
    basis: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Query:
    """Species, their richness or their mean traits, with an interval if `probability` is set."""

    of: str
    kind: str
    probability: float | None
    names: pd.Index
    traits: np.ndarray | None = None  #: (names, species), NaN where a species' trait is unknown
    #: Which names take the median over draws. An expected count or amount is the exponential of
    #: a variance with a heavy-tailed posterior, so its own posterior mean is infinite.
    skewed: np.ndarray | None = None
    rare: Rare | None = None

    @property
    def statistics(self) -> tuple[str, ...]:
        """The names of the summaries, in order."""
        return STATISTICS[:1] if self.probability is None else STATISTICS

    def combine(self, values: np.ndarray) -> np.ndarray:
        """From (..., species, rows) to (..., names, rows)."""
        if self.of == "species":
            return values
        return self.from_sums(self.sums(values, slice(None)))

    def sums(self, values: np.ndarray, species: slice | np.ndarray) -> np.ndarray:
        """What the values (..., species, rows) of some species add to richness or trait means."""
        values = np.nan_to_num(values)
        if self.traits is None:
            return values.sum(axis=-2, keepdims=True)
        traits = self.traits[:, species]
        return np.vstack([np.nan_to_num(traits), ~np.isnan(traits)]) @ values

    def from_sums(self, sums: np.ndarray) -> np.ndarray:
        """From the `sums` over all species to (..., names, rows)."""
        if self.traits is None:
            return sums
        with np.errstate(invalid="ignore"):
            return np.divide(*np.split(sums, 2, axis=-2))

    def summarise(self, values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        """From (draws, species, rows), and weights (draws, rows), to (statistics, names, rows)."""
        return self.describe(self.combine(values), weights)

    def describe(self, values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
        """The same for values that are already combined."""
        mean = values.mean(axis=0) if weights is None else np.einsum("sji,si->ji", values, weights)
        if self.skewed is not None and self.skewed.any():
            mean[self.skewed] = _quantiles(values[:, self.skewed], np.array([0.5]), weights)[0]
        if self.probability is None:
            return mean[None]
        return np.stack([mean, *central_interval(values, self.probability, weights)])

    def table(self, summary: np.ndarray, index: pd.Index) -> pd.DataFrame:
        """Label (rows, statistics x names). With an interval, the statistic heads the columns."""
        columns = self.names
        if self.probability is not None:
            columns = pd.MultiIndex.from_product([STATISTICS, self.names])
        return pd.DataFrame(summary, index, columns, copy=False)


def make_query(
    model: Specification, of: str = "species", kind: str = "mean", probability: float | None = None
) -> Query:
    """Check what the user asked for."""
    if kind not in ("mean", "presence"):
        more = " With visits, it may be 'occupancy' or 'detection'." * bool(model.detection)
        raise InputError(f"kind is 'mean' or 'presence', not {kind!r}.{more}")
    if of not in ("species", "richness", "traits"):
        raise InputError(f"of is 'species', 'richness' or 'traits', not {of!r}.")
    if probability is not None:
        check_probability(probability)
    if of == "species":
        skewed = model.responses.layout.by_species(lambda family: family.skewed) & (kind == "mean")
        return Query(of, kind, probability, model.community.y.columns, skewed=skewed)
    _check_presence(model, of)
    if of == "richness":
        return Query(of, "presence", probability, pd.Index(["richness"]))
    # Traits are weighted by abundance only where all species measure it in one way.
    measures = {part.abundance for part in model.responses.layout.species_parts}
    alike = len(measures) == 1 and None not in measures
    traits = _trait_values(model.community.traits)
    return Query(
        of, kind if alike else "presence", probability, traits.columns, traits.to_numpy().T
    )


def query_of_all(result: Result, of: str, kind: str, probability: float | None) -> Query:
    """The same, with the species outside a backbone too."""
    query, rare = make_query(result.model, of, kind, probability), result.model.rare
    if rare is None or result.rare is None:
        return query
    query = replace(query, rare=Rare(result.rare, rare.is_rare, result.model.design.prior_basis))
    if of == "traits":
        traits = _trait_values(rare.community.traits)
        return replace(query, names=traits.columns, traits=traits.to_numpy().T)
    return replace(query, names=rare.community.y.columns, skewed=None) if of == "species" else query


def check_probability(probability: object) -> None:
    """Refuse an interval's probability unless it lies between 0 and 1."""
    if not isinstance(probability, Real) or not 0 < float(probability) < 1:
        raise InputError(
            f"An interval's probability lies between 0 and 1, such as 0.9, not {probability!r}."
        )


def central_interval(
    values: np.ndarray, probability: float, weights: np.ndarray | None = None
) -> np.ndarray:
    """The equal-tailed interval over the first axis, as (2, ...). Its ends are draws."""
    return _quantiles(values, np.array([1 - probability, 1 + probability]) / 2, weights)


def _quantiles(values: np.ndarray, shares: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    shares = shares - 1e-9
    draws_last = np.array(np.moveaxis(values, 0, -1), order="C")
    if weights is None:
        draws_last.sort(axis=-1)
        return np.moveaxis(draws_last[..., (shares * len(values)).astype(int)], -1, 0)
    order = draws_last.argsort(axis=-1)
    reached = np.take_along_axis(weights.T[None], order, axis=-1).cumsum(axis=-1)
    ranks = np.stack([(reached < share).sum(axis=-1) for share in shares], axis=-1)
    ends = np.take_along_axis(draws_last, np.take_along_axis(order, ranks, axis=-1), axis=-1)
    return np.moveaxis(ends, -1, 0)


def _check_presence(model: Specification, of: str) -> None:
    gaussian = model.responses.layout.by_species(lambda family: not family.has_presence).sum()
    if gaussian == len(model.responses.families):
        raise InputError(
            f"Predicting {of} needs species that can be absent, and Gaussian responses never are."
        )
    if gaussian:
        note(f"{gaussian} Gaussian responses have no presence, and are left out of the {of}.")


def _trait_values(traits: pd.DataFrame) -> pd.DataFrame:
    """Numeric traits as they are, and a 0/1 column for each class of the others."""
    if not traits.shape[1]:
        raise InputError("Trait means need traits. Give the community a table of them.")
    parts = [
        column.astype(float)
        if pd.api.types.is_numeric_dtype(column)
        else pd.get_dummies(column, prefix=str(name), prefix_sep=": ", dtype=float).mask(
            column.isna(), axis=0
        )
        for name, column in traits.items()
    ]
    return pd.concat(parts, axis=1).rename_axis(columns="trait")
