"""Poisson counts whose log rate is the predictor plus normal noise of the species' own variance."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv, gammaln, ndtr

from jsdm.model.families.base import Density, Law, Rule, bounded_exp, normal_cdf
from jsdm.model.families.gaussian import NormalNoise
from jsdm.model.families.negative_binomial import poisson_counts, whole_numbers
from jsdm.numerics.cell_kinds import LOGNORMAL


class LognormalPoisson(NormalNoise):
    wording = "Poisson counts with a log link and normal noise on the log scale"
    quantity = abundance = "count"
    kind = LOGNORMAL
    in_hmsc = "lognormal poisson"
    takes_offset = skewed = True

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        yield from super().rules(records)
        yield whole_numbers(records)

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return poisson_counts(bounded_exp(rng.normal(law.mean, np.sqrt(law.noise_variance))), rng)

    def mean(self, law: Law) -> np.ndarray:
        return bounded_exp(law.mean + (law.variance + law.noise_variance) / 2)

    def presence(self, law: Law) -> np.ndarray:
        noisy = replace(law, variance=law.variance + law.noise_variance)
        return noisy.average(lambda log_rate: -np.expm1(-bounded_exp(log_rate)))

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        """A count is below k if its rate is below a Gamma(k), whose quantile each draw takes."""
        deviation = np.sqrt(law.variance + law.noise_variance)

        def below(counts: np.ndarray) -> np.ndarray:
            distinct, place = np.unique(counts, return_inverse=True)
            logs = np.log(gammaincinv(np.maximum(distinct, 1), ndtr(nodes[:, 0])))
            scores = (logs[:, place.reshape(counts.shape)] - law.mean) / deviation
            return normal_cdf(scores).mean(axis=0) * (counts > 0)

        return below(encoded), below(encoded + 1)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        return Density(encoded, law.noise_variance[0], -gammaln(encoded + 1))
