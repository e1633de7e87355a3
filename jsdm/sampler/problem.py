"""What a chain is given: the data and the priors, as arrays and numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jsdm.numerics.cell_kinds import check_kinds


@dataclass(frozen=True, eq=False)
class LevelProblem:
    """One random level.

    `prior` is "SIS", "MGP" or "CUSP", with its numbers in `settings` (c_p among them), or "custom",
    with the user's object in `custom`. A spatial or temporal level has `points`, and its factors
    have one of `ranges`, with the probabilities `range_prior`.
    """

    unit: np.ndarray  #: (n,) each row's unit, numbered from 0 in order of appearance
    prior: str
    settings: dict[str, Any]
    custom: Any = None
    keep_factors: bool = False
    points: np.ndarray | None = None
    radius: float = 0.0
    neighbours: int = 0
    ranges: np.ndarray = field(default_factory=lambda: np.zeros(1))
    range_prior: np.ndarray = field(default_factory=lambda: np.ones(1))
    cache: dict[str, Any] = field(default_factory=dict)  #: work that the chains share


@dataclass(frozen=True, eq=False)
class Problem:
    """n sites, p columns, c site terms and q trait terms. The first term of each is the intercept.

    Draws are given for center + scale * y.
    """

    y: np.ndarray  #: (p, n), NaN where missing; RANKED columns hold any values in the right order
    kind: np.ndarray  #: (p,), from `cell_kinds`
    w: np.ndarray  #: (n, c)
    x: np.ndarray  #: (p, q), for the coefficients
    sparsity_x: np.ndarray  #: (p, any), for the sparsity pattern
    levels: tuple[LevelProblem, ...]
    sigma_b: float
    learn_covariance: bool
    tau: float
    center: np.ndarray  #: (p,)
    scale: np.ndarray  #: (p,)
    noise_prior: tuple[float, float]  #: shape and rate of a GAUSSIAN column's precision
    offset: np.ndarray  #: (n,), for COUNT columns
    fixed_size: np.ndarray  #: (p,) a COUNT column's size, or NaN to learn it
    log_size_prior: tuple[float, float]  #: mean and standard deviation
    class_bounds: dict[int, np.ndarray]  #: for each RANKED column, the values between its classes
    relatedness: np.ndarray | None = None  #: (p, p) phylogenetic correlation
    signals: np.ndarray = field(default_factory=lambda: np.zeros(1))
    signal_prior: np.ndarray = field(default_factory=lambda: np.ones(1))
    cache: dict[str, Any] = field(default_factory=dict)  #: work that the chains share

    def __post_init__(self) -> None:
        check_kinds(self.kind)
