"""Counts with the mean exp(predictor), and the variance mean + mean^2 / size."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from scipy.special import betainc, gammaln, polygamma

from jsdm.model import presets
from jsdm.model.families.base import Density, Family, Law, Rule, bounded_exp
from jsdm.numerics.cell_kinds import COUNT

#: numpy draws no Poisson count with a mean much larger, and the count is then its mean anyway.
_LARGEST_RATE = 1e18


class NegativeBinomial(Family):
    wording = "negative binomial counts with a log link"
    quantity = abundance = "count"
    kind = COUNT
    stored = ("noise_variance", "dispersion")
    parameters: ClassVar[tuple[str, ...]] = ("dispersion",)
    dispersion_wording = (
        "a negative binomial size of {}. Smaller sizes mean more clumped counts, and very large "
        "ones are Poisson"
    )
    in_hmsc: ClassVar[str | None] = "lognormal poisson"
    unlike_hmsc = "Hmsc has no negative binomial, so it will fit its lognormal Poisson."
    takes_offset = skewed = True

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        yield from super().rules(records)
        yield whole_numbers(records)

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise is the gamma mixing on the log scale."""
        size = dispersion if self.parameters else np.full_like(dispersion, self.fixed_size)
        return polygamma(1, size), size

    def mean_prior_precision(self) -> float:
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        sizes = np.exp(presets.LOG_SIZE_PRIOR[0] + presets.LOG_SIZE_PRIOR[1] * nodes)
        return float(np.average(1 / self.complete(sizes, sizes)[0], weights=weights))

    def absorb(self, variance: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        """The negative binomial with the same mean and variance."""
        size = 1 / ((1 + 1 / dispersion) * np.exp(variance) - 1)
        return np.ones_like(variance), variance / 2, size

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return poisson_counts(
            rng.gamma(law.dispersion, bounded_exp(law.mean) / law.dispersion), rng
        )

    def mean(self, law: Law) -> np.ndarray:
        return bounded_exp(law.mean + law.variance / 2)

    def presence(self, law: Law) -> np.ndarray:
        return law.average(lambda predictor: above_zero(predictor, law.dispersion))

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        predictor = law.mean + nodes * np.sqrt(law.variance)
        return tuple(at_most(y, predictor, law.dispersion).mean(0) for y in (encoded - 1, encoded))

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        size = law.dispersion[0]
        return Density(
            encoded, size, gammaln(encoded + size) - gammaln(size) - gammaln(encoded + 1)
        )


def whole_numbers(records: np.ndarray) -> Rule:
    """The rule that all families of counts have."""
    fraction = (records != np.floor(records)) & ~np.isnan(records)
    return (
        fraction,
        'is not a whole number, so it is no count. Use family="cover", or "hurdle" for biomass',
    )


def poisson_counts(rate: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(rate > _LARGEST_RATE, rate, rng.poisson(np.minimum(rate, _LARGEST_RATE)))


def above_zero(predictor: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The probability that a count is not 0."""
    return -np.expm1(-size * np.log1p(bounded_exp(predictor) / size))


def at_most(count: np.ndarray, predictor: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The distribution function, which is 0 at -1."""
    success = size / (size + bounded_exp(predictor))
    return betainc(size, np.maximum(count, 0) + 1, success) * (count >= 0)
