"""Which sets of terms each species has in its predictor (Kuo and Mallick 1998).

A coefficient that is left out stays in the prior, so traits and relatives inform it as before.
"""

import math
from dataclasses import dataclass

import numpy as np

from jsdm.numerics.compiler.array_groups import ArrayGroup
from jsdm.numerics.compiler.kernels import inner, sampler_kernel
from jsdm.numerics.linear import cholesky, dot, fill, log_diagonal, solve_lower, solve_upper
from jsdm.numerics.random import accept, gamma, normal
from jsdm.sampler.arrays import Cells, Hierarchy, Products, Regression, Scratch, column_count
from jsdm.sampler.gibbs.species_prior import add_to_species, conditional_mean, own_part
from jsdm.sampler.state import State

_OUT, _IN = range(2)  # Scratch matrices, and scratch vectors.
_OWN, _MEAN, _CHANGE = range(2, 5)  # Scratch vectors.


@dataclass(frozen=True, eq=False)
class _Sets(ArrayGroup):
    start: np.ndarray  #: (sets + 1,)
    terms: np.ndarray  #: those of each set, after the intercept, which moves with every set
    chance: np.ndarray  #: (sets,)
    learned: np.ndarray  #: (sets,)


@inner
def _evidence(
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    products: Products,
    j: int,
    terms: np.ndarray,
    seen: int,
    system: np.ndarray,
    linear: np.ndarray,
    scratch: Scratch,
) -> float:
    """The log mass of these terms' coefficients, if the likelihood has the first `seen` of them.

    Their normal is left factorised.
    """
    c, effects, gram = regression.bounds[0], regression.effects[j], products.gram[cells.gram_of[j]]
    own, mean = scratch.vectors[_OWN], scratch.vectors[_MEAN]
    own_part(regression, j, own)
    kin = conditional_mean(hierarchy, j, own, mean)
    for a, term in enumerate(terms):
        prior, precision = hierarchy.precision[hierarchy.group[j], term], cells.precision[j]
        slope = products.cross[j, term] - dot(gram[term], effects, column_count(regression))
        linear[a] = kin * (dot(prior, mean, c) - dot(prior, own, c))
        for b, other in enumerate(terms):
            system[a, b] = kin * prior[other]
            linear[a] += system[a, b] * (effects[other] + hierarchy.hidden[j, other])
            system[a, b] += precision * gram[term, other] * (a < seen and b < seen)
            slope += gram[term, other] * effects[other]
        linear[a] += precision * slope * (a < seen)
    cholesky(system, len(terms))
    solve_lower(system, linear, len(terms))
    return 0.5 * dot(linear, linear, len(terms)) - log_diagonal(system, len(terms))


@sampler_kernel
def _select(
    stream: np.ndarray,
    cells: Cells,
    regression: Regression,
    hierarchy: Hierarchy,
    products: Products,
    sets: _Sets,
    scratch: Scratch,
) -> None:
    p, systems, vectors = len(cells.z), scratch.matrices, scratch.vectors
    for k in range(len(sets.chance)):
        terms, count = sets.terms[sets.start[k] : sets.start[k + 1]], 0
        for j in range(p):
            odds = math.log(sets.chance[k] / (1 - sets.chance[k]))
            for state in (_OUT, _IN):
                given = (terms, len(terms) if state else 1, systems[state], vectors[state], scratch)
                mass = _evidence(cells, regression, hierarchy, products, j, *given)
                odds += mass if state else -mass
            state = int(accept(stream, min(odds, 0.0) - math.log1p(math.exp(-abs(odds)))))
            count, values, change = count + state, vectors[state], vectors[_CHANGE]
            for a in range(len(terms)):
                values[a] += normal(stream)
            solve_upper(systems[state], values, len(terms))
            fill(change, 0.0, regression.bounds[0])
            for a, term in enumerate(terms):
                change[term] = values[a] - regression.effects[j, term] - hierarchy.hidden[j, term]
                regression.effects[j, term] = values[a] if state or a == 0 else 0.0
                hierarchy.hidden[j, term] = values[a] - regression.effects[j, term]
            add_to_species(hierarchy, hierarchy.deviation, j, 1.0, change)
        if sets.learned[k]:
            kept = gamma(stream, 1.0 + count)
            sets.chance[k] = kept / (kept + gamma(stream, 1.0 + p - count))


class SelectionUpdate:
    """z and its products must be current."""

    def __init__(self, state: State) -> None:
        selection = state.problem.selection
        assert selection is not None
        sets = [[0, *np.flatnonzero(selection.set_of == k)] for k in range(len(selection.chance))]
        start, learned = np.cumsum([0, *map(len, sets)]), np.isnan(selection.chance)
        self._sets = _Sets(start, np.concatenate(sets), state.inclusion_chance, learned)

    def __call__(self, state: State) -> None:
        groups = (state.cells, state.regression, state.hierarchy, state.products, self._sets)
        state.call(_select, state.stream, *groups, state.scratch)
