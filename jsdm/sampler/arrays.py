"""The groups of arrays that kernels take.

Species j's linear predictor is `effects[j] @ design`. The first c rows of the design are the site
terms, and the rest are the factors, level by level, each spread over the rows of its units. So a
"column" d of the loadings is row d of the design, and all arrays by column share that index.
A species' own surface, if it has one, adds to that. It is taken out of z, so that the updates given
z need not know of it. Axes over sites and columns are padded to whole lanes. Padded sites hold 0.
"""

from dataclasses import dataclass

import numpy as np

from jsdm.numerics.cell_kinds import COVER, RANKED
from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inline, inner
from jsdm.numerics.compiler.lanes import WIDTH, load, store
from jsdm.numerics.products import combine, row_set


@dataclass(frozen=True, eq=False)
class Cells(ArrayGroup):
    """The responses, and the Gaussian values z that stand in for them."""

    n: int
    likelihood: np.ndarray  #: (p,) each column's kind
    kind: np.ndarray  #: (p,) that of its latent values: PROBIT, GAUSSIAN, RANKED, COUNT or COVER
    #: (p, n) 0 if missing, -1 for an absence, else 1. COVER: -1 for none, 1 for full, else 0
    sign: np.ndarray
    #: (p, n) values; for RANKED and LOGNORMAL the latent ones. No rows if all are PROBIT
    y: np.ndarray
    counts: np.ndarray  #: (p, n) of LOGNORMAL columns. No rows if there is none
    offset: np.ndarray  #: (n,)
    trials: np.ndarray  #: (n,) at least 1
    size: np.ndarray  #: (p,) a negative binomial's size, or a COVER column's top; else 1
    cover_rate: float
    z: np.ndarray  #: (p, n) z in the first part of a sweep, and z less its mean in the second
    stretch: np.ndarray  #: (p,) a factor that z has yet to be multiplied by
    precision: np.ndarray  #: (p,) of a GAUSSIAN column's noise, else 1
    weighted: np.ndarray  #: (p,) whether `weight` multiplies that precision
    weight: np.ndarray  #: (p, n) Polya-Gamma weights, or 0 where missing. No rows if none is used
    observed: np.ndarray  #: (p,) how many cells are not missing
    gram_of: np.ndarray  #: (p,) the column's place in `Products.gram`: 0 unless it is weighted
    surface: np.ndarray  #: (p, n) the sum of a species' surfaces. No rows if there is none
    surface_weights: np.ndarray  #: (p, functions), not padded
    surface_precision: np.ndarray  #: (p, functions) of their prior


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
    """The prior on the coefficients: in each group, coef - b x - A loadings is matrix normal.

    Its rows have the covariance Q = signal C + (1 - signal) I, and its columns V. The rows are held
    as independent contrasts, of which each species enters a few. Contrast m belongs to the group
    of species m, and without a tree it is that species itself.
    """

    group: np.ndarray  #: (p,)
    member: np.ndarray  #: (groups, p) 1 for the species of a group
    x: np.ndarray  #: (groups * q, p) the traits, in the rows of the species' own group
    trait_effect: np.ndarray  #: (c, groups * q) b
    precision: np.ndarray  #: (groups, c, c) V^-1
    deviation: np.ndarray  #: (c, p) the contrasts of that difference
    start: np.ndarray  #: (p + 1,) where each species' entries start in the next two
    contrast: np.ndarray  #: a contrast that the species enters
    basis: np.ndarray  #: and its coefficient there
    #: (p, c) where a species leaves a term out, its effect is 0, and this is the coefficient that
    #: the prior speaks of. Elsewhere it is 0. No rows if no term may be left out
    hidden: np.ndarray


@dataclass(frozen=True, eq=False)
class Products(ArrayGroup):
    """All that the updates of species need of the sites."""

    gram: np.ndarray  #: (1 + weighted, columns, columns) design diag(weight) design'
    cross: np.ndarray  #: (p, columns) z diag(weight) design'
    square: np.ndarray  #: (p,) z diag(weight) z'


@dataclass(frozen=True, eq=False)
class Scratch(ArrayGroup):
    """Room to work in, so that a sweep allocates nothing. No update relies on what another left.

    Each file names the rows that it uses, in constants at its top.
    """

    matrices: np.ndarray  #: (6, columns, columns)
    vectors: np.ndarray  #: (16, columns)
    rows: np.ndarray  #: (12, n)
    factor_rows: np.ndarray  #: (columns, n)
    species_rows: np.ndarray  #: (2 columns + 4, p)


@inline
def column_count(regression: Regression) -> int:
    """The site terms and all factors."""
    return regression.bounds[len(regression.bounds) - 1]


@inline
def add_surface(
    cells: Cells, j: int, factor: float, start: int, stop: int, row: np.ndarray
) -> None:
    """Add a multiple of species j's surface, if it has one, at some sites."""
    for i in range(start, stop if len(cells.surface) else 0, WIDTH):
        store(row, i, load(row, i) + factor * load(cells.surface, (j, i)))


@inline
def predictor(cells: Cells, regression: Regression, j: int, out: np.ndarray) -> None:
    """Species j's linear predictor at all sites."""
    combine(regression.design, column_count(regression), regression.effects[j], 0, len(out), out)
    add_surface(cells, j, 1.0, 0, len(out), out)


@inline
def is_left_out(hierarchy: Hierarchy, j: int, term: int) -> bool:
    return len(hierarchy.hidden) > 0 and hierarchy.hidden[j, term] != 0


@inner
def carried_prior(cells: Cells, j: int) -> tuple[int, float]:
    """When a species is rescaled by g, it carries along its surface and its top.

    Their prior and Jacobian are g^power exp(-squares g^2 / 2). Give the power and the squares.
    """
    power, squares = cells.surface_weights.shape[1], 0.0
    for m in range(power):
        squares += cells.surface_precision[j, m] * cells.surface_weights[j, m] ** 2
    if cells.kind[j] == COVER:
        return power + 2, squares + 2 * cells.cover_rate * cells.size[j] ** 2
    return power, squares


@inner
def rescale_carried(cells: Cells, j: int, g: float) -> None:
    """Multiply those by g, and the latent values that a RANKED column keeps."""
    if cells.kind[j] == RANKED:
        row_set(cells.y[j], g, cells.y[j])
    elif cells.kind[j] == COVER:
        cells.size[j] *= g
    if len(cells.surface):
        row_set(cells.surface[j], g, cells.surface[j])
        for m in range(cells.surface_weights.shape[1]):
            cells.surface_weights[j, m] *= g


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
