"""Priors on the loadings. Each has the form loading[j, h] ~ N(0, tau_0 gamma_h phi_jh)."""

import math
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from jsdm.common.arguments import whole_number
from jsdm.errors import InputError

Scales = dict[str, np.ndarray]


class Prior:
    """A prior on the loadings. Subclass it to add one with a fixed number of factors.

    A subclass implements `draw_scales`, `update_scales` and `variance`, and `inclusion` if loadings
    can be exactly 0.

    Examples
    --------
    >>> import numpy as np
    >>> class Ridge(jsdm.Prior):
    ...     def draw_scales(self, rng, traits):
    ...         return {}
    ...     def update_scales(self, rng, scales, loadings, traits):
    ...         return scales
    ...     def variance(self, scales, traits):
    ...         return np.full((len(traits), 2), 0.5)
    >>> ridge = jsdm.Model(community, "Habitat", prior=Ridge())
    >>> float(ridge.expected_sparsity(draws=100)["n_factors"].iloc[0])
    2.0
    """

    def draw_scales(self, rng: np.random.Generator, traits: np.ndarray) -> Scales:
        """Draw the scales from their prior.

        Parameters
        ----------
        rng
            A numpy Generator.
        traits
            The species by trait design matrix.

        Returns
        -------
        dict
            The scales, as arrays.
        """
        raise NotImplementedError

    def update_scales(
        self, rng: np.random.Generator, scales: Scales, loadings: np.ndarray, traits: np.ndarray
    ) -> Scales:
        """One exact Markov step for the scales, given the loadings.

        Parameters
        ----------
        rng
            A numpy Generator.
        scales
            A dict of arrays, from `draw_scales` or `update_scales`.
        loadings
            Species by factor.
        traits
            The species by trait design matrix.

        Returns
        -------
        dict
            The new scales.
        """
        raise NotImplementedError

    def variance(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        """The variances of the loadings that are not 0.

        Parameters
        ----------
        scales
            A dict of arrays, from `draw_scales` or `update_scales`.
        traits
            The species by trait design matrix.

        Returns
        -------
        ndarray
            Species by factor.
        """
        raise NotImplementedError

    def inclusion(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        """The probabilities that the loadings are not 0.

        Parameters
        ----------
        scales
            A dict of arrays, from `draw_scales` or `update_scales`.
        traits
            The species by trait design matrix.

        Returns
        -------
        ndarray
            Species by factor.
        """
        return np.ones_like(self.variance(scales, traits))

    def draw_loadings(
        self, rng: np.random.Generator, traits: np.ndarray
    ) -> tuple[np.ndarray, Scales]:
        """Draw loadings from the prior.

        Parameters
        ----------
        rng
            A numpy Generator.
        traits
            The species by trait design matrix.

        Returns
        -------
        tuple
            The species by factor loadings, and the scales behind them.
        """
        scales = self.draw_scales(rng, traits)
        variance = self.variance(scales, traits)
        included = rng.random(variance.shape) < self.inclusion(scales, traits)
        return np.where(included, rng.normal(0, np.sqrt(variance)), 0.0), scales


@dataclass(frozen=True)
class _BuiltIn(Prior):
    """A prior whose updates are compiled into the sampler. Its settings are positive numbers."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, name = getattr(self, field.name), f"{type(self).__name__}({field.name}"
            if value is None and field.default is None:
                continue
            if field.name == "n_factors":
                value = whole_number(f"{name}=)", value)
            elif isinstance(value, Real) and 0 < float(value) < math.inf:
                value = float(value)
            else:
                raise InputError(f"{name}={value!r}): give a positive number.")
            object.__setattr__(self, field.name, value)


@dataclass(frozen=True)
class SIS(_BuiltIn):
    """The structured increasing shrinkage prior of Schiavon, Canale and Dunson.

    A species loads on a factor with probability c_p expit(traits @ beta).

    Parameters
    ----------
    alpha
        The expected number of factors.
    a_theta, b_theta
        A factor's variance is inverse gamma, with this shape and scale.
    sigma_beta
        The standard deviation of each beta.
    c_p
        By default 2e log(p) / p for p species, and 0.99 below 15.
    sigma_intercept
        Gives beta's intercept a standard deviation of its own.
    b_theta_shape
        Lets each level learn its b_theta, under a gamma prior of this shape whose mean is
        `b_theta`.

    Examples
    --------
    >>> jsdm.Model(community, "Habitat", "Guild", prior=jsdm.SIS(alpha=2))
    """

    alpha: float = 4.0
    a_theta: float = 2.0
    b_theta: float = 2.0
    sigma_beta: float = 1.0
    c_p: float | None = None
    sigma_intercept: float | None = None
    b_theta_shape: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.c_p is not None and self.c_p > 1:
            raise InputError(f"SIS(c_p={self.c_p}): c_p is a probability, so at most 1.")

    def ceiling(self, n_species: int) -> float:
        """The value of c_p for this many species.

        :meta private:
        """
        if self.c_p is not None:
            return self.c_p
        return 0.99 if n_species < 15 else 2 * math.e * math.log(n_species) / n_species

    def draw_scales(self, rng: np.random.Generator, traits: np.ndarray) -> Scales:
        """The active columns only: their number is Poisson, and they are alike."""
        count = rng.poisson(self.alpha)
        shape, sigma = self.b_theta_shape, np.full((traits.shape[1], 1), self.sigma_beta)
        slab = rng.gamma(shape, self.b_theta / shape) if shape else self.b_theta
        sigma[0] = self.sigma_intercept or self.sigma_beta
        return {
            "slab": np.array(slab),
            "theta": slab / rng.gamma(self.a_theta, size=count),
            "beta": rng.normal(0, sigma, (traits.shape[1], count)),
        }

    def variance(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        return np.tile(scales["theta"], (len(traits), 1))

    def inclusion(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        return self.ceiling(len(traits)) / (1 + np.exp(-traits @ scales["beta"]))


@dataclass(frozen=True)
class MGP(_BuiltIn):
    """The multiplicative gamma process of Bhattacharya and Dunson, with Hmsc's default settings.

    A loading's precision is psi_jh delta_1 ... delta_h.

    Parameters
    ----------
    nu
        Each psi is Ga(nu/2, nu/2).
    a1, b1, a2, b2
        The shape and rate of delta_1, and of the later deltas.
    n_factors
        Fixes the number of columns. Otherwise warm-up chooses it.

    Examples
    --------
    >>> jsdm.Model(community, "Habitat", prior=jsdm.MGP(a1=5, a2=5))
    """

    nu: float = 3.0
    a1: float = 50.0
    b1: float = 1.0
    a2: float = 50.0
    b2: float = 1.0
    n_factors: int | None = None

    def draw_scales(self, rng: np.random.Generator, traits: np.ndarray) -> Scales:
        count = self.n_factors or _unchosen_columns(len(traits))
        delta = rng.gamma(self.a2, 1 / self.b2, count)
        delta[0] = rng.gamma(self.a1, 1 / self.b1)
        return {"delta": delta, "psi": rng.gamma(self.nu / 2, 2 / self.nu, (len(traits), count))}

    def variance(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        return 1 / (scales["psi"] * np.cumprod(scales["delta"]))


@dataclass(frozen=True)
class CUSP(_BuiltIn):
    """The cumulative shrinkage process of Legramanti, Durante and Dunson.

    Parameters
    ----------
    alpha
        About this many columns are active. The last one never is.
    a_theta, b_theta
        An active column's variance is inverse gamma, with this shape and scale.
    theta_inf
        The variance of any other column.
    n_factors
        Fixes the number of columns, active or not. Otherwise warm-up chooses it.

    Examples
    --------
    >>> jsdm.Model(community, "Habitat", prior=jsdm.CUSP(alpha=2))
    """

    alpha: float = 4.0
    a_theta: float = 2.0
    b_theta: float = 2.0
    theta_inf: float = 0.05
    n_factors: int | None = None

    def draw_scales(self, rng: np.random.Generator, traits: np.ndarray) -> Scales:
        count = self.n_factors or _unchosen_columns(len(traits))
        breaks = np.append(rng.beta(1, self.alpha, count - 1), 1.0)
        active = rng.random(count) < np.cumprod(1 - breaks)
        slab = self.b_theta / rng.gamma(self.a_theta, size=count)
        return {"theta": np.where(active, slab, self.theta_inf), "active": active, "stick": breaks}

    def variance(self, scales: Scales, traits: np.ndarray) -> np.ndarray:
        return np.tile(scales["theta"], (len(traits), 1))


@dataclass(frozen=True)
class StoredPrior(Prior):
    """What a fit file keeps of a user's own prior: its description, and none of its code."""

    description: str

    def draw_scales(self, rng: np.random.Generator, traits: np.ndarray) -> Scales:
        raise InputError(
            f"This fit used the prior {self.description}, and a fit file holds no code. It can "
            "predict and be summarised. To sample more, fit the model again with that prior."
        )


BUILT_IN = {prior.__name__: prior for prior in (SIS, MGP, CUSP)}


def _unchosen_columns(n_species: int) -> int:
    """How many columns to draw when neither the user nor any data has chosen a number."""
    return min(n_species + 1, math.ceil(5 * math.log(n_species + 1)))


def prior_record(prior: Prior) -> dict[str, Any]:
    """A prior as plain values."""
    if isinstance(prior, _BuiltIn) and type(prior) in BUILT_IN.values():
        return {"name": type(prior).__name__, **asdict(prior)}
    description = prior.description if isinstance(prior, StoredPrior) else type(prior).__name__
    return {"name": "custom", "description": description}


def prior_from_record(record: dict[str, Any]) -> Prior:
    """The inverse of `prior_record`."""
    settings = {key: value for key, value in record.items() if key != "name"}
    return (StoredPrior if record["name"] == "custom" else BUILT_IN[record["name"]])(**settings)


def as_prior(prior: object) -> Prior:
    """Check a `prior=` argument, which may be a built-in prior's name."""
    if isinstance(prior, str) and prior.upper() in BUILT_IN:
        return BUILT_IN[prior.upper()]()
    if not isinstance(prior, Prior):
        raise InputError(
            f"prior={prior!r} is no prior. Give jsdm.SIS(), jsdm.MGP() or jsdm.CUSP()."
        )
    return prior
