"""Ordered classes: the latent values, the predictor plus N(0, 1), keep the records' order."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from jsdm.errors import InputError
from jsdm.model.families.base import Density, Family, Law, normal_cdf
from jsdm.model.observations import Effort
from jsdm.numerics.cell_kinds import RANKED

#: The most classes of an ordinal response. A copula's values are grouped into this many for scores.
MOST_CLASSES = 32
_FAR = 1e4  # stands in for an infinite cutpoint
_WIDEST = 2048  # over twice the arcsinh of any float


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

    def encode(self, values: np.ndarray, zero_is_absence: bool) -> np.ndarray:
        """The class of each value, plus a fraction that keeps the value if it is not the class's.

        A value that was not fitted joins the nearest class, but a presence never joins the
        absences. Where no class will do it lies off the scale, at -1 or one past the last class.
        """
        index = np.searchsorted(self.bounds, values)
        mean = self.means[index]
        alone = len(self.means) == 1
        index += (values > mean) & ((mean == 0) | alone)
        index -= (values < mean) & (index == 0) & (((values == 0) & zero_is_absence) | alone)
        return index + np.where(values == mean, 0.0, 0.5 + np.arcsinh(values) / _WIDEST)

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """The values that `encode` was given, to ten digits."""
        index, fraction = np.divmod(np.nan_to_num(encoded), 1)
        values = self.means[index.astype(int).clip(0, len(self.means) - 1)]
        kept = np.sinh((fraction[fraction > 0] - 0.5) * _WIDEST)
        values[fraction > 0] = [float(f"{value:.10g}") for value in kept]
        return np.where(np.isnan(encoded), np.nan, values)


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
        #: Jeffreys' chance for what none of a species' records showed.
        self.unseen = 0.5 / (1 + (~np.isnan(records)).sum(axis=1))
        self.least_amount = np.min(records, where=records > 0, initial=np.inf)

    @classmethod
    def problem_with(cls, records: pd.Series) -> str | None:
        if records.nunique() <= MOST_CLASSES:
            return None
        return (
            f"{records.nunique()} different values are too many classes (at most {MOST_CLASSES}). "
            'Use family="copula"'
        )

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        if cls.zero_is_absence and np.nanmin(records, initial=np.inf) > 0:
            yield (
                "No ordinal record is 0, so every species counts as present at every site, as in "
                "richness. If the lowest class means absent, number the classes from 0."
            )

    def encode(self, records: np.ndarray) -> np.ndarray:
        pairs = zip(self.classes, records, strict=True)
        return np.array([own.encode(values, self.zero_is_absence) for own, values in pairs])

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        pairs = zip(self.classes, encoded, strict=True)
        return np.array([own.decode(values) for own, values in pairs])

    def for_sampler(self, records: np.ndarray, effort: Effort) -> np.ndarray:
        """The sampler keeps the order of all values, also within a class."""
        return records

    def coarsened(self, records: np.ndarray) -> np.ndarray:
        return self.decode(np.floor(self.encode(records)))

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
        amount = self.least_amount if np.isfinite(self.least_amount) else 1.0
        return _expected(law, [own.means for own in self.classes]) + amount * self._spread(law)

    def presence(self, law: Law) -> np.ndarray:
        steps = [np.heaviside(own.means, 0.0) for own in self.classes]
        return _expected(law, steps) + self._spread(law)

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        deviation = np.sqrt(1 + law.variance)
        edges = _edges(law, self._nearest(encoded))
        return tuple(normal_cdf((edge - law.mean) / deviation).mean(axis=0) for edge in edges)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        nearest = self._nearest(encoded)
        lower, upper = _edges(law, nearest)
        off_scale = nearest != np.floor(encoded)
        chance = np.where(off_scale, self.unseen[:, None], 1 - self._overlooked())
        return Density(lower[0], upper[0], np.log(chance))

    def _nearest(self, encoded: np.ndarray) -> np.ndarray:
        return np.floor(encoded).clip(0, [[len(own.means) - 1] for own in self.classes])

    def _overlooked(self) -> np.ndarray:
        """The chance of presence, as (columns, 1), for the species that were never seen."""
        return (self.unseen * [not own.means.any() for own in self.classes])[:, None]

    def _spread(self, law: Law) -> np.ndarray:
        """The same chance as (draws, columns, 1), spread over its Beta posterior for intervals."""
        count, chance = len(law.mean), self._overlooked()[:, 0]
        spread = np.zeros((count, len(chance), 1))
        for j in np.flatnonzero(chance):
            shares = (np.random.default_rng(j).permutation(count) + 0.5) / count
            quantiles = betaincinv(0.5, max(0.5 / chance[j] - 0.5, 0.5), shares)
            spread[:, j, 0] = np.minimum(quantiles * chance[j] / quantiles.mean(), 1.0)
        return spread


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
