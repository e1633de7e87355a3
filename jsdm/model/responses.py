"""A model's columns, each under its family: one per species, then one for each amount."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsdm.model.families import find_family
from jsdm.model.families.base import Family, Law
from jsdm.model.observations import Effort


class Layout:
    """Which family each column has, without the records. It is what prediction needs.

    `parts` are the families with their columns, and `species` is each column's species. `other`
    is the second column of a species that has two, and otherwise the column itself.
    """

    def __init__(self, parts: tuple[Family, ...], species: np.ndarray) -> None:
        self.parts, self.species, self.n_species = parts, species, int(species.max()) + 1
        self.other = species.copy()
        self.other[species[self.n_species :]] = np.arange(self.n_species, len(species))

    @property
    def species_parts(self) -> list[Family]:
        """The parts that stand for species, and not for their amounts."""
        return [part for part in self.parts if part.columns[0] < self.n_species]

    @property
    def only_presence(self) -> bool:
        """Whether no species has amounts."""
        return not any(part.has_amounts for part in self.parts)

    def by_column(self, ask: Callable[[Family], Any]) -> np.ndarray:
        """Each column's family's answer."""
        answers, which = [ask(part) for part in self.parts], np.empty(len(self.species), np.int64)
        for position, part in enumerate(self.parts):
            which[part.columns] = position
        return np.array(answers)[which]

    def by_species(self, ask: Callable[[Family], Any]) -> np.ndarray:
        """Each species' family's answer."""
        return self.by_column(ask)[: self.n_species]

    def estimates(self, name: str) -> np.ndarray:
        """The columns for which a parameter is estimated, and not fixed by the family."""
        return self.by_column(lambda family: name in family.parameters)

    def stores(self, name: str) -> bool:
        """Whether the posterior has this variable."""
        return any(name in part.stored for part in self.parts)

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Noise variances and dispersions by column, with what each family fixes or derives."""
        noise, dispersion = np.array(noise, float), np.array(dispersion, float)
        for part in self.parts:
            own = (..., part.columns)
            noise[own], dispersion[own] = part.complete(noise[own], dispersion[own])
        return noise, dispersion

    def laws(
        self, whole: Law, parts: Sequence[Family] | None = None
    ) -> Iterator[tuple[Family, Law]]:
        """Each part with its share of the law of all columns, whose `shared` is by amount."""
        for part in self.parts if parts is None else parts:
            law, other = whole.of(part.columns), self.other[part.columns]
            if other[0] != part.columns[0]:
                amounts = np.maximum(other, part.columns) - self.n_species
                law = replace(law, other=whole.of(other), shared=whole.shared[:, amounts])
            yield part, law

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """Encoded records (columns, rows) in the user's units (species, rows)."""
        values = np.empty(encoded.shape)
        for part in self.parts:
            values[part.columns] = part.decode(encoded[part.columns])
        return self.join(values)

    def join(self, values: np.ndarray) -> np.ndarray:
        """Records by species, from those by column: an amount counts where there is a presence."""
        joined, own = values[: self.n_species], self.species[self.n_species :]
        joined[own] = np.where(joined[own] > 0, values[self.n_species :], joined[own])
        return joined


class Responses:
    """A community's records under their `families`, one name for each species.

    `labels` names the columns, and `species` gives each one's position in the community.
    `learned` is what the method of that name gave, for a model that goes on with other records.
    """

    def __init__(
        self, y: pd.DataFrame, families: tuple[str, ...], learned: Mapping[str, Any] | None = None
    ) -> None:
        self._y, self.families = y, families
        names, kinds = np.array(families), {name: find_family(name) for name in families}
        doubled = np.flatnonzero([kinds[name].amount is not None for name in families])
        self.species = np.append(np.arange(len(families)), doubled)
        self.labels = y.columns
        if len(doubled):
            amounts = [f"{self.labels[j]} [amount]" for j in doubled]
            self.labels = pd.Index([*self.labels, *amounts], name=self.labels.name)
        wanted = [(family, np.flatnonzero(names == name)) for name, family in kinds.items()]
        wanted += [
            (family.amount, len(names) + np.flatnonzero(names[doubled] == name))
            for name, family in kinds.items()
            if family.amount is not None
        ]
        parts = tuple(family(columns, self.records(columns)) for family, columns in wanted)
        self.layout = Layout(parts, self.species)
        for name, part in zip(kinds, parts, strict=False):
            vars(part).update(
                {
                    key: (learned or {}).get(name, {}).get(key, own)
                    for key, own in part.learned().items()
                }
            )

    def learned(self) -> dict[str, Any]:
        """What the families took from the records, by family."""
        parts = self.layout.species_parts
        return {self.families[part.columns[0]]: part.learned() for part in parts if part.learned()}

    def records(self, columns: np.ndarray, y: pd.DataFrame | None = None) -> np.ndarray:
        """The records behind some columns, as (columns, rows). They may be a view of the table."""
        values, species = (self._y if y is None else y).to_numpy(float).T, self.species[columns]
        return values if len(species) == len(values) else values[species]

    @cached_property
    def values(self) -> np.ndarray:
        """The fitted responses, encoded."""
        return self.encode(self._y)

    def encode(self, y: pd.DataFrame) -> np.ndarray:
        """Sites by columns, NaN where missing, from a table of the model's species in order."""
        values = np.empty((len(self.species), len(y)))
        for part in self.layout.parts:
            values[part.columns] = part.encode(self.records(part.columns, y))
        return values.T

    def for_sampler(self, effort: Effort) -> np.ndarray:
        """Columns by sites, as the sampler's kernels take them."""
        values = np.empty((len(self.species), len(self._y)))
        for part in self.layout.parts:
            values[part.columns] = part.for_sampler(self.records(part.columns), effort)
        return values
