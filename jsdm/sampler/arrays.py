"""The groups of arrays that kernels take.

Species j's linear predictor is `effects[j] @ design`. The first c rows of the design are the site
terms, and the rest are the factors, level by level, each spread over the rows of its units. So a
"column" d of the loadings is row d of the design, and all arrays by column share that index.
Axes over sites and columns are padded to whole lanes. Padded sites hold 0.
"""

from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inline, inner


@dataclass(frozen=True, eq=False)
class Cells(ArrayGroup):
    """The responses, and the Gaussian values z that stand in for them."""

    n: int
    kind: np.ndarray  #: (p,)
    sign: np.ndarray  #: (p, n) 0 if missing, -1 for an absence of a PROBIT column, else 1
    y: np.ndarray  #: (p, n) values; for RANKED the latent ones. No rows if all are PROBIT
    z: np.ndarray  #: (p, n) z in the first part of a sweep, and z less its mean in the second
    stretch: np.ndarray  #: (p,) a factor that z has yet to be multiplied by
    precision: np.ndarray  #: (p,) of a GAUSSIAN column's noise, else 1
    weighted: np.ndarray  #: (p,) whether `weight` multiplies that precision
    weight: np.ndarray  #: (p, n) Polya-Gamma weights, or 0 where missing. No rows if none is used
    observed: np.ndarray  #: (p,) how many cells are not missing


@dataclass(frozen=True, eq=False)
class Regression(ArrayGroup):
    """Level l holds the columns from `bounds[l]` to `bounds[l + 1]`, so `bounds[0]` is c."""

    bounds: np.ndarray
    design: np.ndarray  #: (columns, n)
    effects: np.ndarray  #: (p, columns) the coefficients, then the loadings
    variance: np.ndarray  #: (p, columns) a loading's prior variance, if it is not 0
    odds: np.ndarray  #: (p, columns) its prior odds of not being 0; infinite for dense priors
    shift: np.ndarray  #: (columns, c) A', which moves the coefficients' prior mean


@dataclass(frozen=True, eq=False)
class Columns(ArrayGroup):
    """What each column's prior holds."""

    theta: np.ndarray  #: SIS and CUSP: the variance. MGP: delta
    beta: np.ndarray  #: SIS: (columns, traits)
    stick: np.ndarray  #: CUSP: v
    active: np.ndarray  #: CUSP: 0 for a column in the spike
    range_index: np.ndarray


@dataclass(frozen=True, eq=False)
class Hierarchy(ArrayGroup):
    """The prior on the coefficients: coef - b x - A loadings is matrix normal, with V and Q."""

    precision: np.ndarray  #: (c, c) V^-1
    deviation: np.ndarray  #: (c, p) that difference; with a tree, times `basis`
    basis: np.ndarray  #: (p, p) the eigenvectors of Q. No rows without a tree
    inverse: np.ndarray  #: (p,) the eigenvalues of Q^-1


@dataclass(frozen=True, eq=False)
class Products(ArrayGroup):
    """All that the updates of species need of the sites."""

    gram: np.ndarray  #: (columns, columns) design design'
    cross: np.ndarray  #: (p, columns) z design'
    square: np.ndarray  #: (p,) |z|^2


@dataclass(frozen=True, eq=False)
class Scratch(ArrayGroup):
    """Room to work in, so that a sweep allocates nothing. No update relies on what another left.

    Each file names the rows that it uses, in constants at its top.
    """

    matrices: np.ndarray  #: (6, columns, columns)
    vectors: np.ndarray  #: (16, columns)
    rows: np.ndarray  #: (12, n)
    factor_rows: np.ndarray  #: (columns, n)
    species_rows: np.ndarray  #: (2 columns + 2, p)


@inline
def column_count(regression: Regression) -> int:
    """The site terms and all factors."""
    return regression.bounds[len(regression.bounds) - 1]


@inner
def _copy_column(regression: Regression, columns: Columns, target: int, source: int) -> None:
    for by_column in (regression.design, regression.shift, columns.beta):
        for i in range(by_column.shape[1]):
            by_column[target, i] = by_column[source, i]
    for by_species in (regression.effects, regression.variance, regression.odds):
        for j in range(len(by_species)):
            by_species[j, target] = by_species[j, source]
    for values in (columns.theta, columns.stick, columns.active):
        values[target] = values[source]
    columns.range_index[target] = columns.range_index[source]


@inner
def insert_column(regression: Regression, columns: Columns, level: int, position: int) -> None:
    """Take in the column that was prepared in the last place of the arrays."""
    for d in range(column_count(regression), position, -1):
        _copy_column(regression, columns, d, d - 1)
    _copy_column(regression, columns, position, len(regression.design) - 1)
    for later in range(level + 1, len(regression.bounds)):
        regression.bounds[later] += 1


@inner
def remove_column(regression: Regression, columns: Columns, level: int, position: int) -> None:
    """Close the gap that a column leaves."""
    for d in range(position, column_count(regression) - 1):
        _copy_column(regression, columns, d, d + 1)
    for later in range(level + 1, len(regression.bounds)):
        regression.bounds[later] -= 1
