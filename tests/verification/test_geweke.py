"""Every update, family and prior leaves the joint distribution of parameters and data unchanged."""

from dataclasses import replace

import numpy as np
import pytest

from jsdm.model.priors import CUSP, MGP, SIS, Prior
from jsdm.numerics.cell_kinds import (
    BINOMIAL,
    COUNT,
    COVER,
    GAUSSIAN,
    LOGNORMAL,
    PROBIT,
    RANKED,
    TRUNCATED,
)
from jsdm.sampler.field import make_field
from tests.verification.joint import Case, Level, make_problem, outliers, z_scores


class ColumnVariances(Prior):
    """A user's prior: two sparse columns, each with an inverse gamma variance."""

    def draw_scales(self, rng, traits):
        return {"variance": 2 / rng.gamma(3, size=2)}

    def update_scales(self, rng, scales, loadings, traits):
        rate = 2 + (loadings**2).sum(axis=0) / 2
        return {"variance": rate / rng.gamma(3 + (loadings != 0).sum(axis=0) / 2)}

    def variance(self, scales, traits):
        return np.tile(scales["variance"], (len(traits), 1))

    def inclusion(self, scales, traits):
        return np.full((len(traits), 2), 0.6)


PAPER = {"tau": 0.0, "learn_covariance": False}
PAIRS = Level(unit=(0, 0, 1, 1, 2, 2, 3, 3))
CROSSED = Level(unit=(0, 1, 2, 0, 1, 2, 0, 1))
SPACE = replace(PAIRS, points=((0, 0), (1, 0.2), (0.3, 1.0), (2, 2.0)), neighbours=3)
# On a line the exponential process is Markov, so that two neighbours give it exactly.
TIME = Level(points=tuple((t,) for t in (0, 2.0, 0.4, 1.1, 3, 2.5, 5, 4.2)), neighbours=2)
CLUMPS = Level(points=tuple((i % 3 + 0.02 * i, 0.03 * i * (i % 2)) for i in range(8)), neighbours=7)
CLUMPS_IN_TIME = Level(points=tuple((x,) for x, _ in CLUMPS.points), neighbours=2)
#: The second unit's multipliers are all 0.
SLOPES = replace(PAIRS, by=(-1.2, 0.4, 0, 0, 1.5, 1.0, 0, -0.7))
SPACE_TIME = Level(
    points=tuple((i % 2, i % 3 * 0.6, i // 2 * 0.7) for i in range(8)), neighbours=7, timed=True
)
SMALL_MGP = MGP(a1=3.0, a2=3.0, b1=2.0, b2=2.0, n_factors=3)
SMALL_CUSP = CUSP(alpha=2.0, a_theta=3.0, theta_inf=0.1, n_factors=3)
LEARNED = SIS(2.0, 3.0, 1.5, c_p=0.99, sigma_intercept=2.0, b_theta_shape=2.0)
MOSTLY_MISSING = tuple((1, i) for i in (0, 2, 3, 6))
EVERY_KIND = {"kinds": (PROBIT, GAUSSIAN, RANKED, COUNT), "classes": {2: (3, 2, 2)}}

# Counts keep V fixed: the tails of its prior reach means that no double holds.
CASES = {
    "default": Case(),
    "paper": Case(**PAPER),
    "skewed": Case(skewed=True),
    "skewed, plain": Case((PROBIT, GAUSSIAN, PROBIT), plain=True, skewed=True),
    "skewed, tree": Case(levels=(SPACE, Level()), tree=True, groups=(0, 0, 1, 0), skewed=True),
    "skewed, selection": Case(tau=0.0, sets=(-1, 0, -1), gradients=1, skewed=True),
    "default, plain": Case(plain=True),
    "paper, plain": Case(**PAPER, plain=True),
    "gaussian": Case(kinds=(GAUSSIAN,) * 4),
    "gaussian, plain": Case(kinds=(GAUSSIAN,) * 4, **PAPER, plain=True),
    "ordinal": Case(kinds=(RANKED,) * 3, classes={0: (2, 2, 2, 1), 1: (5, 3), 2: (3, 2, 2)}),
    "copula": Case(kinds=(RANKED,) * 3, **PAPER),
    "negative binomial": Case(kinds=(COUNT,) * 3, learn_covariance=False),
    "negative binomial, plain": Case(kinds=(COUNT,) * 3, **PAPER, plain=True),
    "poisson": Case(kinds=(COUNT,) * 3, **PAPER, fixed_size=1000.0),
    "hurdle": Case(kinds=(PROBIT, GAUSSIAN, PROBIT), missing=MOSTLY_MISSING),
    "hurdle, separate": Case((PROBIT, GAUSSIAN) * 2, missing=MOSTLY_MISSING, groups=(0, 1, 0, 1)),
    "hurdle of counts": Case(
        (PROBIT, TRUNCATED) * 2, learn_covariance=False, missing=MOSTLY_MISSING, groups=(0, 1, 0, 1)
    ),
    "positive counts, plain": Case((TRUNCATED,) * 3, **PAPER, plain=True),
    "cover": Case((COVER,) * 4),
    "cover, plain": Case((COVER,) * 3, **PAPER, plain=True),
    "binomial": Case((BINOMIAL,) * 3),
    "lognormal poisson": Case((LOGNORMAL,) * 3, learn_covariance=False),
    "lognormal poisson, plain": Case((LOGNORMAL,) * 3, **PAPER, plain=True),
    "amounts together": Case((COVER, BINOMIAL, LOGNORMAL, TRUNCATED), learn_covariance=False),
    "separate, tree": Case((PROBIT, PROBIT, GAUSSIAN, PROBIT), tree=True, groups=(0, 0, 1, 0)),
    "separate, tau 0": Case((PROBIT, PROBIT, COVER, COVER), tau=0.0, groups=(0, 0, 1, 1)),
    "learned slab": Case(levels=(Level(LEARNED),)),
    "learned slab, in space": Case(levels=(replace(SPACE, prior=LEARNED), Level(LEARNED))),
    "mixed": Case(kinds=(PROBIT, GAUSSIAN, RANKED, PROBIT), tree=True),
    "MGP": Case(levels=(Level(SMALL_MGP),), tau=0.0),
    "MGP, gaussian": Case(kinds=(GAUSSIAN,) * 3, levels=(Level(SMALL_MGP),)),
    "CUSP": Case(levels=(Level(SMALL_CUSP),)),
    "CUSP, gaussian": Case(kinds=(GAUSSIAN,) * 3, levels=(Level(SMALL_CUSP),), **PAPER),
    "own prior": Case(levels=(Level(ColumnVariances()),)),
    "nested levels": Case(levels=(PAIRS, Level())),
    "crossed levels": Case(levels=(PAIRS, CROSSED), **PAPER),
    "exact process": Case(levels=(SPACE,)),
    "clusters": Case(levels=(replace(CLUMPS, prior=LEARNED),)),
    "clusters on a line": Case((PROBIT, COUNT, PROBIT), (CLUMPS_IN_TIME,), **PAPER),
    "nearest neighbours": Case(kinds=(PROBIT, GAUSSIAN, PROBIT), levels=(TIME,), **PAPER),
    "space and time": Case(levels=(SPACE_TIME,)),
    "distances": Case(levels=(replace(SPACE, tabled=True),), **PAPER),
    "multiplied": Case(levels=(SLOPES, Level(by=SLOPES.by), Level())),
    "multiplied, in space": Case((PROBIT, COUNT, PROBIT), (replace(SPACE, by=SLOPES.by),), **PAPER),
    "at most two factors": Case(levels=(Level(most=2),)),
    "surfaces": Case((PROBIT, GAUSSIAN, RANKED, COVER), classes={2: (3, 2, 2)}, surfaces=True),
    "surfaces, amounts": Case(
        (PROBIT, TRUNCATED, BINOMIAL, LOGNORMAL),
        learn_covariance=False,
        groups=(0, 1, 1, 0),
        surfaces=True,
    ),
    "selection": Case((PROBIT, GAUSSIAN, PROBIT, PROBIT), tau=0.0, tree=True, sets=(-1, 0, 1)),
    "selection, surfaces": Case((PROBIT, COUNT, PROBIT), **PAPER, sets=(-1, 0, 0), surfaces=True),
    "gradients": Case((PROBIT, GAUSSIAN, PROBIT, PROBIT), gradients=2),
    "gradients, selection": Case((PROBIT, COUNT, PROBIT), **PAPER, sets=(-1, 0, -1), gradients=1),
    "tree": Case(tree=True),
    "tree, paper": Case(tree=True, **PAPER),
    "all together": Case(**EVERY_KIND, levels=(SPACE, TIME, Level(SMALL_MGP)), tree=True),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("chains", [250, pytest.param(4000, marks=pytest.mark.slow)])
@pytest.mark.thorough
def test_sweep_keeps_the_joint_distribution(name, chains):
    assert not outliers(z_scores(CASES[name], chains))


@pytest.mark.parametrize("name", ["clusters", "clusters on a line"])
def test_near_units_are_clustered(name):
    problem = make_problem(CASES[name])
    field = make_field(problem.levels[0], problem.w)
    found = {frozenset(field.row[field.by_cluster[slice(*span)]]) for span in field.clusters}
    assert {frozenset(range(first, 8, 3)) for first in range(3)} <= found


def breaking(step_name, **wrong):
    """Give one step the wrong prior, and leave all others right."""

    def tamper(chain):
        index = [step.name for step in chain.steps].index(step_name)
        step = chain.steps[index]
        prior = replace(step.update.keywords["prior"], **wrong)
        chain.steps[index] = step._replace(update=lambda state: step.update(state, prior=prior))

    return tamper


def misjudging_the_terms(chain):
    """Let the interweaving step believe that the sites say half as much as they do."""
    step = next(step for step in chain.steps if step.name == "interweaving")
    step.update._axes.information[:] /= 2


def holding_the_scores_down(chain):
    """Let no score of the skewed prior pass 1.5."""

    def clip(state):
        np.minimum(state.scores, 1.5, out=state.scores)

    chain.steps.append(chain.steps[-1]._replace(update=clip))


def shrinking_the_latents(chain):
    """Let the species see latent values that are a quarter too small."""

    def shrink(state):
        state.products.cross[:] *= 0.75
        state.products.square[:] *= 0.75**2

    index = [step.name for step in chain.steps].index("species")
    chain.steps.insert(index, chain.steps[index]._replace(update=shrink))


@pytest.mark.parametrize(
    ("name", "tamper"),
    [
        ("default, plain", breaking("births", alpha=3.0)),
        ("paper", breaking("scales", slab=np.array([3.2]))),
        ("default", breaking("sparsity walk", sigma=np.full(2, 1.3))),
        ("default", breaking("small columns", alpha=2.6)),
        ("paper, plain", shrinking_the_latents),
        ("default", misjudging_the_terms),
        ("skewed", holding_the_scores_down),
    ],
    ids=[
        "births",
        "variance",
        "sparsity effects",
        "small columns",
        "latents",
        "interweaving",
        "skew",
    ],
)
def test_a_broken_update_is_caught(name, tamper):
    assert outliers(z_scores(CASES[name], 250, tamper=tamper))
