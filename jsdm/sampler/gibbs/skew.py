"""Each species' score on the unmeasured trait that skews the prior of the coefficients.

A score is Exp(1) - 1. It stands among the traits, so all other updates take it as one of them.
"""

import math

import numpy as np

from jsdm.numerics.compiler.kernels import sampler_kernel
from jsdm.numerics.linear import dot
from jsdm.numerics.random import normal_between, uniform
from jsdm.sampler.arrays import Hierarchy, Scratch
from jsdm.sampler.gibbs.species_prior import add_to_species
from jsdm.sampler.state import State

_EFFECT, _PULL = range(2)  # Scratch vectors.


@sampler_kernel
def _draw_scores(stream: np.ndarray, hierarchy: Hierarchy, scratch: Scratch) -> None:
    c, traits = len(hierarchy.deviation), len(hierarchy.x) // len(hierarchy.member)
    effect, pull = scratch.vectors[_EFFECT], scratch.vectors[_PULL]
    for j in range(len(hierarchy.group)):
        group, weight, slope = hierarchy.group[j], 0.0, -1.0
        row = (group + 1) * traits - 1
        for term in range(c):
            effect[term] = hierarchy.trait_effect[term, row]
        for term in range(c):
            pull[term] = dot(hierarchy.precision[group, term], effect, c)
        for entry in range(hierarchy.start[j], hierarchy.start[j + 1]):
            basis, contrast = hierarchy.basis[entry], hierarchy.contrast[entry]
            weight += basis * basis
            for term in range(c):
                slope += basis * pull[term] * hierarchy.deviation[term, contrast]
        spread, score = 1 / math.sqrt(weight * dot(pull, effect, c)), hierarchy.x[row, j]
        low = -(1 + score) / spread - slope * spread
        hierarchy.x[row, j] = spread * (normal_between(uniform(stream), low, math.inf) - low) - 1
        add_to_species(hierarchy, hierarchy.deviation, j, score - hierarchy.x[row, j], effect)


def update_scores(state: State) -> None:
    """Draw each score in turn, from a normal that is cut off at -1."""
    state.call(_draw_scores, state.stream, state.hierarchy, state.scratch)
