"""What a chain is given: the data and the priors, as arrays and numbers."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jsdm.numerics.cell_kinds import check_kinds
from jsdm.numerics.geometry import Metric

NO_LIMIT = 1_000_000


@dataclass(frozen=True, eq=False)
class LevelProblem:
    """One random level.

    `prior` is "SIS", "MGP" or "CUSP", with its numbers in `settings` (c_p among them), or "custom",
    with the user's object in `custom`. A spatial or temporal level has `points`, and its factors
    have one of `ranges`, with the probabilities `range_prior`. In space and time, those after the
    first are a grid, along which `time_ranges` changes fastest.
    """

    unit: np.ndarray  #: (n,) each row's unit, numbered from 0 in order of appearance
    prior: str
    settings: dict[str, Any]
    custom: Any = None
    keep_factors: bool = False
    points: np.ndarray | None = None
    metric: Metric = field(default_factory=Metric)
    neighbours: int = 0
    ranges: np.ndarray = field(default_factory=lambda: np.zeros(1))
    range_prior: np.ndarray = field(default_factory=lambda: np.ones(1))
    time_ranges: np.ndarray | None = None
    by: np.ndarray | None = None  #: (n,) what multiplies the factors in each row
    most_factors: int = NO_LIMIT
    cache: dict[str, Any] = field(default_factory=dict)  #: work that the chains share

    def reach(self, index: int) -> np.ndarray:
        """One of the ranges, with its range in time if there is one."""
        return np.array([own[index] for own in (self.ranges, self.time_ranges) if own is not None])


@dataclass(frozen=True, eq=False)
class Surfaces:
    """Functions of the sites, on which each species has normal weights.

    Surface s has the functions from `bounds[s]` to `bounds[s + 1]`. In each group of species, their
    weights share a standard deviation, which is half-normal. Species also share shapes: there are
    `shared` more functions, each a sum of the others with weights N(0, 1 / surfaces), and each with
    a standard deviation of its own. Draws are given with those folded into the others.
    """

    basis: np.ndarray  #: (n, functions)
    bounds: np.ndarray
    shared: int

    @property
    def blocks(self) -> np.ndarray:
        """`bounds`, followed by those of the shared functions."""
        return np.append(self.bounds, self.bounds[-1] + 1 + np.arange(self.shared))


@dataclass(frozen=True, eq=False)
class Selection:
    """Sets of terms that a species may leave out."""

    set_of: np.ndarray  #: (c,) each term's set, or -1 if it is always in
    chance: np.ndarray  #: (sets,) of being in, or NaN to learn it under a uniform prior


@dataclass(frozen=True, eq=False)
class Reduction:
    """The last `count` terms are gradients: sums of the r `covariates`, with weights N(0, 1 / r).

    Draws are given for the other terms and the covariates, which go to these `places`.
    """

    covariates: np.ndarray  #: (n, r)
    count: int
    places: np.ndarray


@dataclass(frozen=True, eq=False)
class Kinship:
    """Where the columns stand on a tree. Columns of different blocks are unrelated."""

    parents: np.ndarray  #: (nodes,) in preorder, with -1 for the root
    depths: np.ndarray  #: (nodes,) distances from the root
    tips: np.ndarray  #: (p,) each column's node
    blocks: np.ndarray  #: (p,) numbered from 0; a block lies within one group


@dataclass(frozen=True, eq=False)
class Detection:
    """Repeated visits: a probit with no levels, which holds where a species occupies the unit."""

    problem: "Problem"
    unit: np.ndarray  #: (visits,)


@dataclass(frozen=True, eq=False)
class Problem:
    """n sites, p columns, c site terms and q trait terms. The first term of each is the intercept.

    Draws are given for center + scale * y. Each `group` of columns has its own trait effects,
    covariance and phylogenetic signal.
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
    offset: np.ndarray  #: (n,), for the kinds that count
    fixed_size: np.ndarray  #: (p,) a negative binomial's size, or NaN to learn it
    log_size_prior: tuple[float, float]  #: mean and standard deviation
    class_bounds: dict[int, np.ndarray]  #: for each RANKED column, the values between its classes
    group: np.ndarray  #: (p,) numbered from 0
    trials: np.ndarray  #: (n,), for BINOMIAL columns
    cover_rate: float  #: of the exponential prior on the square of a COVER column's top
    skewed: bool = False  #: whether each column has one more trait, which is Exp(1) - 1
    kinship: Kinship | None = None
    signals: np.ndarray = field(default_factory=lambda: np.zeros(1))
    signal_prior: np.ndarray = field(default_factory=lambda: np.ones(1))
    surfaces: Surfaces | None = None
    selection: Selection | None = None  #: it needs a `tau` of 0
    reduction: Reduction | None = None
    detection: Detection | None = None  #: y then says whether a species was ever seen
    cache: dict[str, Any] = field(default_factory=dict)  #: work that the chains share

    def __post_init__(self) -> None:
        check_kinds(self.kind)
        if self.selection is not None and self.tau:
            raise ValueError("A shift would move the coefficients that a species leaves out.")

    @property
    def common_terms(self) -> int:
        """How many of the first terms are known, and in the predictor of every species."""
        if self.selection is not None:
            return 1
        return self.w.shape[1] - (self.reduction.count if self.reduction else 0)

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def x_by_group(self) -> np.ndarray:
        """(p, groups * q): each column's traits in the places of its own group, and 0 elsewhere.

        If the prior is skewed, each group has one more place, which is left for the scores.
        """
        own = self.group[:, None] == np.arange(self.n_groups)
        x = np.pad(self.x, ((0, 0), (0, int(self.skewed))))
        return (own[:, :, None] * x[:, None]).reshape(len(x), -1)

    def hierarchy_draw(
        self, effects: np.ndarray, scores: np.ndarray, **by_group: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Name values as the posterior does: the first group's, and those of any further ones.

        `effects` are those of `x_by_group`, and `scores` count only if the prior is skewed.
        """
        effects = np.array(np.hsplit(effects, self.n_groups))
        by_group["trait_effect"] = effects[..., : self.x.shape[1]]
        if self.skewed:
            by_group["skew_effect"] = effects[..., -1]
        draw = {name: np.array(values[0]) for name, values in by_group.items()}
        if self.n_groups > 1:
            draw |= {f"further_{name}": np.array(values[1:]) for name, values in by_group.items()}
        return draw | ({"skew_score": scores} if self.skewed else {})
