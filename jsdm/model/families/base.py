"""What the rest of jsdm may ask of a family."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from jsdm.model.observations import Effort

_LARGEST_LOG = 200.0  # keeps a wild draw's mean, and its square, finite
NODES, WEIGHTS = np.polynomial.hermite_e.hermegauss(24)
WEIGHTS /= WEIGHTS.sum()

#: Which cells break a rule, and the end of a sentence that begins with such a cell's value.
Rule = tuple[np.ndarray, str]


@dataclass(frozen=True, eq=False)
class Law:
    """A family's columns under some draws. Arrays broadcast to (draws, columns, rows).

    The linear predictor is normal with this `mean` and `variance`; the variance is that of the
    factors which are not known. Where a species has two columns, each has the `other`, and their
    predictors have the covariance `shared`.
    """

    mean: np.ndarray
    variance: np.ndarray
    noise_variance: np.ndarray
    dispersion: np.ndarray
    cutpoints: np.ndarray  #: (draws, columns, cuts)
    effort: Effort
    shared: np.ndarray
    other: Law | None = None

    def of(self, columns: np.ndarray) -> Law:
        """The law of some columns alone. Neighbouring columns are not copied."""
        own = (slice(None), as_slice(columns))
        names = ("mean", "variance", "noise_variance", "dispersion", "cutpoints")
        return replace(self, **{name: getattr(self, name)[own] for name in names})

    def average(self, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """The mean of a smooth function of the linear predictor, by Gauss-Hermite quadrature."""
        if not self.variance.any():
            return function(self.mean)
        deviation, total = np.sqrt(self.variance), np.zeros(self.mean.shape)
        for node, weight in zip(NODES, WEIGHTS, strict=True):
            total += weight * function(self.mean + node * deviation)
        return total


class Density(NamedTuple):
    """Cells as `jsdm.analysis.integration.densities` takes them, each (columns, rows).

    `constant` is the part of the log density that does not depend on the linear predictor.
    """

    first: np.ndarray
    second: np.ndarray | float
    constant: np.ndarray | float


class Family(ABC):
    """How records follow from a linear predictor, for the columns of a model that share a family.

    Records are *encoded* for fitting, and arrays of them are (columns, rows), NaN where missing.
    """

    #: For the methods paragraph: "Responses were modelled as ...".
    wording: ClassVar[str]
    #: What the linear predictor measures. Only columns of one quantity can be compared.
    quantity: ClassVar[str]
    #: What a record measures, if it is an abundance that can be added over species.
    abundance: ClassVar[str | None] = None
    #: The likelihood in compiled code, from `jsdm.numerics.cell_kinds`.
    kind: ClassVar[int]
    #: The posterior's variables that hold a value for each column, and those that it estimates.
    stored: ClassVar[tuple[str, ...]] = ()
    parameters: ClassVar[tuple[str, ...]] = ()
    #: For the report, what the `dispersion` means: "The median species has ...", with {} for it.
    dispersion_wording: ClassVar[str] = "a dispersion of {}"
    #: The size of a count column, if it is not estimated.
    fixed_size: ClassVar[float] = np.nan
    #: A second column, for how much there is of a species where it is present.
    amount: ClassVar[type[Family] | None] = None
    #: Hmsc's name for the nearest family that it has, and how that one differs.
    in_hmsc: ClassVar[str | None] = None
    unlike_hmsc: ClassVar[str] = ""
    takes_offset: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False
    #: Whether ordered classes, such as Braun-Blanquet's, are fit responses.
    takes_classes: ClassVar[bool] = False
    #: Whether each distinct record is a class, so that one that was not fitted has no probability.
    has_classes: ClassVar[bool] = False
    takes_negatives: ClassVar[bool] = False
    #: Whether a record above 0 means that a species is present, and 0 that it is not.
    has_presence: ClassVar[bool] = True
    #: Whether a species that is never above 0 deserves a note.
    zero_is_absence: ClassVar[bool] = True
    #: Whether more than presence is modelled.
    has_amounts: ClassVar[bool] = True
    has_intercept: ClassVar[bool] = True
    #: Whether a preset may put the priors in the `standard_units` of each column.
    standardised: ClassVar[bool] = False
    #: Whether all its columns share those units. Units of their own would erase the differences
    #: among species that traits and the tree explain.
    shares_units: ClassVar[bool] = False
    #: Whether a mean is the exponential of a variance. Its own posterior mean is then infinite.
    skewed: ClassVar[bool] = False

    def __init__(self, columns: np.ndarray, records: np.ndarray) -> None:
        """`columns` are positions in the model. A subclass may learn from their `records`."""
        self.columns = columns

    def learned(self) -> dict[str, Any]:
        """Attributes that were set from the records, and that a saved fit or a fold must keep."""
        return {}

    # Validating.

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        """The records that the family can't hold. Here `records` is (rows, species)."""
        yield np.isinf(records), "is not finite. Leave the cell empty if it is missing"
        if not cls.takes_negatives:
            yield (
                records < 0,
                "is negative, which no presence, count or amount can be. Leave the cell empty if "
                'it is missing, or use family="gaussian"',
            )

    def limits(self, records: np.ndarray, effort: Effort) -> Iterator[Rule]:
        """`rules` that depend on the effort, or on what was learned from the fitted records."""
        yield from ()

    @classmethod
    def problem_with(cls, records: pd.Series) -> str | None:
        """Why one species' records can't be fitted as a whole, if they can't."""
        return None

    @classmethod
    def problem_with_all(cls, records: np.ndarray) -> str | None:
        """The same for the records of all its species together."""
        return None

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        """What the user should know of how these records are taken."""
        yield from ()

    # Encoding.

    def encode(self, records: np.ndarray) -> np.ndarray:
        return records

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        return encoded

    def for_sampler(self, records: np.ndarray, effort: Effort) -> np.ndarray:
        """The values that the sampler's kernel takes."""
        return self.encode(records)

    def coarsened(self, records: np.ndarray) -> np.ndarray:
        """Records with no more detail than simulated ones have."""
        return records

    def class_bounds(self) -> dict[int, np.ndarray]:
        """For each ranked column, the values between its classes."""
        return {}

    def standard_units(self, values: np.ndarray) -> tuple[float, float]:
        """The centre and scale of one column's values."""
        return 0.0, 1.0

    # Parameters.

    def complete(self, noise: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's noise variance and dispersion, of which only `parameters` are free."""
        return np.ones_like(noise), np.full_like(dispersion, np.nan)

    def prior_dispersion(self, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A draw from the prior, given one of negative binomial `sizes`."""
        return sizes

    def mean_prior_precision(self) -> float:
        """The prior mean of 1 / noise variance."""
        return 1.0

    def absorb(self, variance: np.ndarray, dispersion: np.ndarray) -> tuple[np.ndarray, ...]:
        """Take some variance of the linear predictor into the noise.

        Gives what to multiply the predictor by, what to add to it, and the new dispersion.
        """
        return (1 + variance) ** -0.5, np.zeros_like(variance), dispersion

    def missed_ceiling(self, records: np.ndarray) -> float:
        """A bound that the records seem to have, and that this family's predictions can pass."""
        return np.inf

    def for_new_species(self, columns: np.ndarray, standardised: bool) -> tuple[Family, str]:
        """The family of species that were not fitted, and any remark on how to read them."""
        new = copy.copy(self)
        new.columns = columns
        return new, ""

    # The distribution.

    @abstractmethod
    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        """Encoded records, with the linear predictor at `law.mean`."""

    def simulate_afresh(self, law: Law, rng: np.random.Generator, old: np.ndarray) -> np.ndarray:
        """Records to stand in place of the `old` ones, under a draw from the prior."""
        return self.decode(self.simulate(law, rng)[0])

    @abstractmethod
    def mean(self, law: Law) -> np.ndarray:
        """The expected record, in the user's units."""

    @abstractmethod
    def presence(self, law: Law) -> np.ndarray:
        """The probability of a record above 0."""

    @abstractmethod
    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The probability of less than each record, and of at most it, averaged over draws.

        Where no formula integrates the predictor, each draw takes its own of the normal `nodes`.
        """

    @abstractmethod
    def density(self, law: Law, encoded: np.ndarray) -> Density:
        """The records' density under one draw, as a function of the linear predictor."""


def as_slice(positions: np.ndarray) -> np.ndarray | slice:
    """Increasing positions as a slice, if they have no gap."""
    first, last = int(positions[0]), int(positions[-1])
    return slice(first, last + 1) if last - first + 1 == len(positions) else positions


def bounded_exp(values: np.ndarray) -> np.ndarray:
    """The exponential, held below a number that no abundance reaches."""
    return np.exp(np.minimum(values, _LARGEST_LOG))


def normal_cdf(values: np.ndarray) -> np.ndarray:
    """Phi. It is compiled, and checking a model should not have to load the compiler."""
    from jsdm.numerics import normal_arrays

    return normal_arrays.normal_cdf(values)
