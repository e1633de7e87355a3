"""Any numbers: the linear predictor plus normal noise of the species' own variance."""

import numpy as np

from jsdm.model import presets
from jsdm.model.families.base import Density, Family, Law, normal_cdf
from jsdm.numerics.cell_kinds import GAUSSIAN


class NormalNoise(Family):
    """What the families share in which each species learns the variance of some normal noise."""

    stored = parameters = ("noise_variance",)

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return noise, np.full_like(dispersion, np.nan)

    def mean_prior_precision(self) -> float:
        return presets.NOISE_PRIOR[0] / presets.NOISE_PRIOR[1]

    def absorb(self, variance: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        return np.ones_like(variance), np.zeros_like(variance), dispersion


class Gaussian(NormalNoise):
    wording = "Gaussian"
    quantity = "value"
    kind = GAUSSIAN
    in_hmsc = "normal"
    takes_negatives = standardised = True
    has_presence = zero_is_absence = False

    def standard_units(self, values: np.ndarray) -> tuple[float, float]:
        seen = values[~np.isnan(values)]
        if not len(seen):
            return 0.0, 1.0
        return seen.mean(), seen.std(ddof=1) if np.ptp(seen) else 1.0

    def for_new_species(self, columns: np.ndarray, standardised: bool) -> tuple[Family, str]:
        remark = "A new Gaussian response is given in standard deviations from its own mean."
        return super().for_new_species(columns, standardised)[0], remark if standardised else ""

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(law.mean, np.sqrt(law.noise_variance))

    def mean(self, law: Law) -> np.ndarray:
        return law.mean

    def presence(self, law: Law) -> np.ndarray:
        return np.full(law.mean.shape, np.nan)

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        deviation = np.sqrt(law.noise_variance + law.variance)
        return (normal_cdf((encoded - law.mean) / deviation).mean(axis=0),) * 2

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        variance = law.noise_variance[0]
        return Density(encoded, 1 / variance, -0.5 * np.log(2 * np.pi * variance))
