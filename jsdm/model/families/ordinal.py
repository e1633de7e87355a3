"""Ordered classes: the latent values, the predictor plus N(0, 1), keep the records' order."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.errors import InputError
from jsdm.model.families.base import Density, Family, Law, normal_cdf
from jsdm.model.observations import Effort
from jsdm.numerics.cell_kinds import RANKED

#: The most classes of an ordinal response. A copula's values are grouped into this many for scores.
MOST_CLASSES = 32
_FAR = 1e4  # stands in for an infinite cutpoint


@dataclass(frozen=True, eq=False)
class Classes:
    """A ranked column's classes: the `bounds` between them, and each one's mean value."""

    bounds: np.ndarray
    means: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "Classes":
        """A class per distinct value, or groups of similar size when there are too many."""
        values = np.sort(values[~np.isnan(values)])
        if not len(values):
            return cls(np.empty(0), np.full(1, np.nan))
        distinct = np.unique(values)
        tops = distinct
        if len(distinct) > MOST_CLASSES:
            shares = np.arange(1, MOST_CLASSES + 1) / MOST_CLASSES
            tops = np.unique(np.quantile(values, shares, method="inverted_cdf"))
        bounds = (tops[:-1] + distinct[np.searchsorted(distinct, tops[:-1]) + 1]) / 2
        index = np.searchsorted(bounds, values)
        return cls(bounds, np.bincount(index, values) / np.bincount(index))

    def index(self, values: np.ndarray) -> np.ndarray:
        """The class of each value. One not seen in fitting joins the nearest class."""
        return np.where(np.isnan(values), np.nan, np.searchsorted(self.bounds, values))


class Ordinal(Family):
    wording = "ordered classes with a probit link"
    quantity = "rank"
    kind = RANKED
    stored = ("cutpoints",)
    takes_classes = has_classes = takes_negatives = True
    has_intercept = False

    def __init__(self, columns: np.ndarray, records: np.ndarray) -> None:
        super().__init__(columns, records)
        self.classes = [Classes.of(values) for values in records]

    @classmethod
    def problem_with(cls, records: pd.Series) -> str | None:
        if records.nunique() <= MOST_CLASSES:
            return None
        return (
            f"{records.nunique()} different values are too many classes (at most {MOST_CLASSES}). "
            'Use family="copula"'
        )

    def encode(self, records: np.ndarray) -> np.ndarray:
        pairs = zip(self.classes, records, strict=True)
        return np.array([classes.index(values) for classes, values in pairs])

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        pairs = zip(self.classes, np.nan_to_num(encoded).astype(int), strict=True)
        return np.where(np.isnan(encoded), np.nan, [classes.means[k] for classes, k in pairs])

    def for_sampler(self, records: np.ndarray, effort: Effort) -> np.ndarray:
        """The sampler keeps the order of all values, also within a class."""
        return records

    def class_bounds(self) -> dict[int, np.ndarray]:
        return {int(j): own.bounds for j, own in zip(self.columns, self.classes, strict=True)}

    def for_new_species(self, columns: np.ndarray, standardised: bool) -> tuple[Family, str]:
        raise InputError(
            "A new ordinal or copula species can't be predicted: its classes are learned from its "
            "own records. Fit the community as presence to predict where it occurs."
        )

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        latent, classes = rng.normal(law.mean), np.zeros(law.mean.shape)
        for cut in range(law.cutpoints.shape[2]):
            classes += latent > law.cutpoints[:, :, cut, None]
        return classes

    def simulate_afresh(self, law: Law, rng: np.random.Generator, old: np.ndarray) -> np.ndarray:
        """Ranks give cutpoints no prior, so the old values are dealt out in a new order."""
        dealt = old.copy()
        for values, latent in zip(dealt, rng.normal(law.mean[0]), strict=True):
            seen = np.flatnonzero(~np.isnan(values))
            values[seen[np.argsort(latent[seen])]] = np.sort(values[seen])
        return dealt

    def mean(self, law: Law) -> np.ndarray:
        return _expected(law, [classes.means for classes in self.classes])

    def presence(self, law: Law) -> np.ndarray:
        return _expected(law, [np.heaviside(classes.means, 0.0) for classes in self.classes])

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        deviation = np.sqrt(1 + law.variance)
        edges = _edges(law, encoded)
        return tuple(normal_cdf((edge - law.mean) / deviation).mean(axis=0) for edge in edges)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        lower, upper = _edges(law, encoded)
        return Density(lower[0], upper[0], 0.0)


def _edges(law: Law, encoded: np.ndarray) -> list[np.ndarray]:
    """The cutpoints below and above each record's class."""
    ends = ((0, 0), (0, 0), (1, 1))
    edges = np.pad(law.cutpoints.clip(-_FAR, _FAR), ends, constant_values=(-_FAR, _FAR))
    return [np.take_along_axis(edges, encoded[None].astype(int) + k, axis=2) for k in (0, 1)]


def _expected(law: Law, values_by_column: list[np.ndarray]) -> np.ndarray:
    """The lowest class's value, plus each step up times the probability of taking it."""
    total, deviation = np.empty(law.mean.shape), np.sqrt(1 + law.variance)
    for j, values in enumerate(values_by_column):
        total[:, j] = values[0]
        for cut, step in enumerate(np.diff(values)):
            if step:
                above = law.mean[:, j] - law.cutpoints[:, j, cut, None]
                total[:, j] += step * normal_cdf(above / deviation[:, j])
    return total
