"""Amounts with many zeros: a probit for presence, and a lognormal for the amount where present."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from jsdm.model.families.base import Density, Family, Law, bounded_exp, normal_cdf
from jsdm.model.families.cover import seeming_ceiling
from jsdm.model.families.gaussian import Gaussian
from jsdm.model.families.probit import Probit
from jsdm.model.observations import Effort


class LogAmount(Gaussian):
    """A hurdle's second column. It is missing where the species is absent."""

    quantity = "log amount"
    takes_offset = shares_units = True

    def encode(self, records: np.ndarray) -> np.ndarray:
        return np.log(np.where(records > 0, records, np.nan))

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return bounded_exp(encoded)

    def for_sampler(self, records: np.ndarray, effort: Effort) -> np.ndarray:
        return self.encode(records) - effort.offset

    def standard_units(self, values: np.ndarray) -> tuple[float, float]:
        """Log amounts have a natural scale, which a rare species' few values estimate badly."""
        return super().standard_units(values)[0], 1.0

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        predictor = law.mean + nodes * np.sqrt(law.variance)
        at_most = normal_cdf((encoded - predictor) / np.sqrt(law.noise_variance))
        return (np.average(at_most, axis=0, weights=presence_at(law, nodes)),) * 2

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        """An amount is held as its logarithm, and scored on its own scale."""
        of_log = super().density(law, encoded)
        return of_log._replace(constant=of_log.constant - encoded)


class Hurdle(Probit):
    wording = "a hurdle, with probit presence and log-normal amounts"
    amount: ClassVar[type[Family]] = LogAmount
    abundance = "amount"
    unlike_hmsc = "A hurdle species becomes two: its presence, and the log of its amount."
    takes_classes = False
    has_amounts = skewed = True

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        if (full := seeming_ceiling(records)) is not None:
            yield (
                f"These look like cover, which cannot pass {full:g}. A hurdle's amounts have no "
                'ceiling, so its predictions can. If they are cover, use family="cover".'
            )

    def missed_ceiling(self, records: np.ndarray) -> float:
        return seeming_ceiling(records, reach=0.25) or np.inf

    def for_new_species(self, columns: np.ndarray, standardised: bool) -> tuple[Family, str]:
        remark = "For a new hurdle species, the probability of presence is given, and no amount."
        return Probit(columns, np.empty((len(columns), 0))), remark

    def mean(self, law: Law) -> np.ndarray:
        """E[presence x amount]. Weighting by the amount shifts the presence by their covariance."""
        assert law.other is not None
        amount = bounded_exp(law.other.mean + (law.other.variance + law.other.noise_variance) / 2)
        return amount * normal_cdf((law.mean + law.shared) / np.sqrt(1 + law.variance))


def presence_line(presence: Law, amount_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(a, b): with the amount's predictor x deviations from its mean, presence has Phi(a + b x)."""
    slope = presence.shared / np.maximum(np.sqrt(amount_variance), 1e-12)
    rest = np.sqrt(1 + presence.variance - slope**2)
    return presence.mean / rest, slope / rest


def presence_at(amount: Law, nodes: np.ndarray) -> np.ndarray:
    """The chance of presence, when the amount's predictor is `nodes` deviations from its mean."""
    assert amount.other is not None
    level, slope = presence_line(replace(amount.other, shared=amount.shared), amount.variance)
    return normal_cdf(level + slope * nodes)
