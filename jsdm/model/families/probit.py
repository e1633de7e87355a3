"""Presence and absence: a species is present where its predictor plus N(0, 1) is above 0."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from jsdm.model.families.base import Density, Family, Law, Rule, normal_cdf
from jsdm.numerics.cell_kinds import PROBIT


class Probit(Family):
    wording = "presence and absence with a probit link"
    quantity = "presence"
    kind = PROBIT
    in_hmsc: ClassVar[str | None] = "probit"
    takes_classes = True
    has_amounts = False

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        yield from super().rules(records)
        if not cls.has_amounts:
            yield (
                _stray_fractions(records),
                "is a fraction among presences (1) and absences (0). Correct it, or choose a "
                'family for amounts, such as "hurdle"',
            )

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        if not cls.has_amounts and (reduced := ((records > 0) & (records != 1)).sum()):
            yield (
                f"{reduced} counts or cover values were reduced to presence. To model the amounts, "
                'choose a family such as "hurdle_negative_binomial" for counts, or "cover".'
            )

    def encode(self, records: np.ndarray) -> np.ndarray:
        return np.sign(records)

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return (rng.normal(law.mean) > 0).astype(float)

    def mean(self, law: Law) -> np.ndarray:
        return self.presence(law)

    def presence(self, law: Law) -> np.ndarray:
        return normal_cdf(law.mean * (1 + law.variance) ** -0.5)

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        absence = normal_cdf(-law.mean / np.sqrt(1 + law.variance)).mean(axis=0)
        return np.where(encoded > 0, absence, 0.0), np.where(encoded > 0, 1.0, absence)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        return Density(2 * encoded - 1, 0.0, 0.0)


def _stray_fractions(records: np.ndarray) -> np.ndarray:
    """Fractions in a table of mainly 1s and 0s. A table of cover has more fractions than 1s."""
    fraction = (records != np.floor(records)) & (records > 0)
    is_cover = fraction.sum() > (records == 1).sum()
    return fraction & (not is_cover and not ((records > 1) & ~fraction).any())
