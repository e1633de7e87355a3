"""Successes out of known trials, each with the chance expit(predictor)."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, expit, gammaln

from jsdm.model.families.base import Density, Family, Law, Rule
from jsdm.model.families.negative_binomial import whole_numbers
from jsdm.model.observations import Effort
from jsdm.numerics.cell_kinds import BINOMIAL

_LOGISTIC_VARIANCE = np.pi**2 / 3
#: expit(x) is close to Phi(x times the root of this) (Zeger, Liang and Albert 1988).
_AS_PROBIT = (16 * np.sqrt(3) / (15 * np.pi)) ** 2


class Binomial(Family):
    wording = "successes out of known trials with a logit link"
    quantity = "log-odds"
    abundance = "successes"
    kind = BINOMIAL
    stored = ("noise_variance",)
    fixed_size = 1.0
    takes_offset = takes_trials = True

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        yield from super().rules(records)
        yield whole_numbers(records)

    def limits(self, records: np.ndarray, effort: Effort) -> Iterator[Rule]:
        yield records > effort.trials[:, None], "is more than the row's trials. Correct one of them"

    def for_sampler(self, records: np.ndarray, effort: Effort) -> np.ndarray:
        return np.where(effort.trials > 0, records, np.nan)

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The noise is that of the logistic behind a single trial."""
        return np.full_like(noise, _LOGISTIC_VARIANCE), np.full_like(dispersion, np.nan)

    def mean_prior_precision(self) -> float:
        return 1 / _LOGISTIC_VARIANCE

    def absorb(self, variance: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        return (1 + _AS_PROBIT * variance) ** -0.5, np.zeros_like(variance), dispersion

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(law.effort.trials.astype(np.int64), expit(law.mean)).astype(float)

    def mean(self, law: Law) -> np.ndarray:
        return law.effort.trials * law.average(expit)

    def presence(self, law: Law) -> np.ndarray:
        return law.average(lambda logit: -np.expm1(-law.effort.trials * np.logaddexp(0, logit)))

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        chance, trials = expit(law.mean + nodes * np.sqrt(law.variance)), law.effort.trials
        below = bdtr(np.maximum(encoded - 1, 0), trials.astype(np.int64), chance) * (encoded > 0)
        return below.mean(axis=0), bdtr(encoded, trials.astype(np.int64), chance).mean(axis=0)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        failures = law.effort.trials - encoded
        ways = gammaln(law.effort.trials + 1) - gammaln(encoded + 1) - gammaln(failures + 1)
        return Density(encoded, failures, ways)
