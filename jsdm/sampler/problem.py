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
class Kinship:
    """Where the columns stand on a tree. Columns of different blocks are unrelated."""

    parents: np.ndarray  #: (nodes,) in preorder, with -1 for the root
    depths: np.ndarray  #: (nodes,) distances from the root
    tips: np.ndarray  #: (p,) each column's node
    blocks: np.ndarray  #: (p,) numbered from 0; a block lies within one group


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
    kinship: Kinship | None = None
    signals: np.ndarray = field(default_factory=lambda: np.zeros(1))
    signal_prior: np.ndarray = field(default_factory=lambda: np.ones(1))
    cache: dict[str, Any] = field(default_factory=dict)  #: work that the chains share

    def __post_init__(self) -> None:
        check_kinds(self.kind)

    @property
    def n_groups(self) -> int:
        return int(self.group.max()) + 1

    @property
    def x_by_group(self) -> np.ndarray:
        """(p, groups * q): each column's traits in the places of its own group, and 0 elsewhere."""
        own = self.group[:, None] == np.arange(self.n_groups)
        return (own[:, :, None] * self.x[:, None]).reshape(len(self.x), -1)

    def hierarchy_draw(self, **by_group: np.ndarray) -> dict[str, np.ndarray]:
        """Name values as the posterior does: the first group's, and those of any further ones."""
        draw = {name: np.array(values[0]) for name, values in by_group.items()}
        if self.n_groups > 1:
            draw |= {f"further_{name}": np.array(values[1:]) for name, values in by_group.items()}
        return draw
