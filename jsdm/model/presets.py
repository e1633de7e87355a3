"""Named settings for the priors other than that of the loadings."""

from dataclasses import dataclass, replace

import numpy as np

from jsdm.errors import InputError
from jsdm.model.priors import MGP, SIS, Prior

#: Shape and rate of the gamma prior on a Gaussian response's precision.
NOISE_PRIOR = (1.0, 0.3)
#: Mean and standard deviation of the normal prior on the log of a negative binomial's size.
LOG_SIZE_PRIOR = (1.0, 2.0)
#: The Poisson family is the negative binomial with this size.
POISSON_SIZE = 1000.0
#: The rate of the exponential prior on the precision of the square root of a share of cover.
COVER_RATE = 1e-4
#: The values that the phylogenetic signal can take.
SIGNAL_GRID = np.arange(100) / 100


def grid_prior(size: int) -> np.ndarray:
    """Probabilities on a grid of ranges or signals: half on the first, 0, and the rest even."""
    return np.append(0.5, np.full(size - 1, 0.5 / (size - 1))) if size > 1 else np.ones(1)


@dataclass(frozen=True)
class CoefficientPrior:
    """coef_j ~ N(b x_j + A loadings_j, V), with b ~ N(0, `sigma_b`^2) and A ~ N(0, `tau`^2).

    V is the identity, or inverse Wishart(c + 1, I) for c terms when `learn_covariance` holds.
    If it is `skewed`, x_j ends in an unmeasured trait, which is Exp(1) - 1.
    """

    sigma_b: float
    learn_covariance: bool
    tau: float
    skewed: bool = False


@dataclass(frozen=True)
class Preset:
    """`standardise` says whether the priors apply to Gaussian responses after standardising.

    `centre_variables` says whether they apply to products and powers of centred variables.
    `separate` gives each family, and a hurdle's amounts, trait effects and a covariance of its own.
    From `wide` species on, the coefficients' prior is skewed. So many species would outweigh a
    factor's prior, and that factor would stand in for the skew of their prevalences.
    """

    coefficients: CoefficientPrior
    loadings: Prior
    standardise: bool
    centre_variables: bool = True
    separate: bool = True
    wide: float = np.inf

    def coefficients_for(self, species: int) -> CoefficientPrior:
        """The prior for this many species."""
        return replace(self.coefficients, skewed=species >= self.wide)


#: Each level learns the size of its loadings, and a factor may touch a few species or nearly all.
LEARNED_SIS = SIS(b_theta=0.5, c_p=0.99, sigma_intercept=3.0, b_theta_shape=1.0)

PRESETS = {
    "default": Preset(CoefficientPrior(1.0, True, 0.5), LEARNED_SIS, standardise=True, wide=200),
    "sparse": Preset(CoefficientPrior(1.0, True, 0.5), SIS(), standardise=True),
    "paper": Preset(
        CoefficientPrior(1.0, False, 0.0), SIS(), standardise=False, centre_variables=False
    ),
    "hmsc": Preset(
        CoefficientPrior(1.0, True, 0.0),
        MGP(),
        standardise=False,
        centre_variables=False,
        separate=False,
    ),
}
#: Hmsc with YScale = TRUE.
PRESETS["hmsc_scaled"] = replace(PRESETS["hmsc"], standardise=True)


def find_preset(name: str) -> Preset:
    """The preset of this name."""
    if not isinstance(name, str) or name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. Choose from {', '.join(PRESETS)}.")
    return PRESETS[name]
