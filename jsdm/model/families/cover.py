"""Shares of cover, with exact zeros and full cover: a censored Gaussian (Rosett and Nelson 1975).

The square root of the share is `dispersion` times (the predictor plus N(0, 1)), held within 0 and
1. So presence is a probit, as in the other families, and the root evens out the noise of low and
high cover.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jsdm.model import presets
from jsdm.model.families.base import Density, Family, Law, Rule, normal_cdf
from jsdm.model.observations import Effort
from jsdm.numerics.cell_kinds import COVER

#: A table with at most this share of its amounts above 1 is one of proportions, with mistakes.
_STRAY_SHARE = 0.02


def full_cover(records: np.ndarray) -> float:
    """1 for proportions, and 100 for percentages."""
    return 100.0 if (records > 1).sum() > _STRAY_SHARE * (records > 0).sum() else 1.0


def seeming_ceiling(records: np.ndarray, reach: float = 0.8) -> float | None:
    """Full cover, if the amounts `reach` this share of it and none passes it.

    Whole numbers are taken for counts, unless they heap on 100 or on multiples of 5.
    """
    full, amounts = full_cover(records), records[records > 0]
    if not len(amounts) or (records < 0).any() or (amounts == 1).all():
        return None
    large = amounts[amounts >= 10]
    heaped = (amounts == full).sum() > 1 or (large % 5 == 0).sum() > max(len(large) / 2, 5)
    is_count = (amounts == np.floor(amounts)).all() and not heaped
    return full if not is_count and reach * full <= amounts.max() <= full else None


class Cover(Family):
    wording = (
        "cover, whose square root was a Gaussian censored at none and at full cover (Rosett and "
        "Nelson 1975)"
    )
    quantity = abundance = "cover"
    kind = COVER
    stored = parameters = ("dispersion",)
    dispersion_wording = (
        "noise with a standard deviation of {}, in the square root of the share that it covers"
    )

    def __init__(self, columns: np.ndarray, records: np.ndarray) -> None:
        super().__init__(columns, records)
        self.full = full_cover(records)

    def learned(self) -> dict[str, Any]:
        return {"full": self.full}

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        if full_cover(records) == 1:
            yield "No cover is above 1, so it is taken as proportions, with 1 for full cover."
        else:
            yield "Cover is taken as percentages, with 100 for full cover."

    def limits(self, records: np.ndarray, effort: Effort) -> Iterator[Rule]:
        units = " If the table holds percentages, divide them all by 100." * (self.full == 1)
        yield (
            records > self.full,
            f"is more than full cover, which is {self.full:g}. Correct it.{units} For cover that "
            'is summed over layers, use family="hurdle"',
        )

    def encode(self, records: np.ndarray) -> np.ndarray:
        return np.sqrt(records / self.full)

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return self.full * encoded**2

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.ones_like(noise), dispersion

    def prior_dispersion(self, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.exponential(1 / presets.COVER_RATE, len(sizes)) ** -0.5

    def absorb(self, variance: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        shrink = (1 + variance) ** -0.5
        return shrink, np.zeros_like(variance), dispersion / shrink

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return (law.dispersion * rng.normal(law.mean)).clip(0, 1)

    def mean(self, law: Law) -> np.ndarray:
        """The second moment of a normal between 0 and 1, plus its chance of being above."""
        mean, deviation = law.dispersion * law.mean, law.dispersion * np.sqrt(1 + law.variance)
        some, full = mean / deviation, (mean - 1) / deviation
        above = normal_cdf(full)
        ends = mean * np.exp(-0.5 * some**2) - (mean + 1) * np.exp(-0.5 * full**2)
        between = (mean**2 + deviation**2) * (normal_cdf(some) - above)
        return self.full * (above + between + deviation * ends / np.sqrt(2 * np.pi)).clip(0, 1)

    def presence(self, law: Law) -> np.ndarray:
        return normal_cdf(law.mean * (1 + law.variance) ** -0.5)

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        score = (encoded / law.dispersion - law.mean) / np.sqrt(1 + law.variance)
        below = normal_cdf(score).mean(axis=0)
        return np.where(encoded > 0, below, 0.0), np.where(encoded < 1, below, 1.0)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        """Cover between the ends is scored as a density in the user's own units."""
        side, dispersion = (encoded >= 1) - (encoded <= 0) * 1.0, law.dispersion[0]
        stretch = 2 * self.full * np.where(side, 1, encoded) * dispersion * np.sqrt(2 * np.pi)
        return Density(encoded / dispersion, side, np.where(side, 0.0, -np.log(stretch)))
