"""Each compiled update gives the ratios and the state that its plain version does.

docs/mathematics.md describes the updates.
"""

import re
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pytest

from jsdm.model.priors import SIS
from jsdm.numerics.cell_kinds import COUNT, COVER, GAUSSIAN, LOGNORMAL, PROBIT, RANKED, TRUNCATED
from tests.verification import test_geweke as geweke
from tests.verification.joint import Case, Level
from tests.verification.plain import cells, collapsed, columns, factors, scales, species, terms
from tests.verification.plain.replay import replay, start
from tests.verification.plain.small_columns import small_columns

_MOST_STATES = 60
_ROWS = tuple(range(18))
_SCATTERED = tuple((i * 0.618 % 1 * 3, i * i * 0.377 % 1 * 2) for i in _ROWS)
_STRONG = SIS(1.5, 3.0, 6.0, sigma_beta=2.0, c_p=0.99)
_UNIT_NOISE = (PROBIT, RANKED, COVER)
CASES = geweke.CASES | {
    "unweighted": Case(
        (*_UNIT_NOISE, GAUSSIAN, LOGNORMAL), classes={1: (3, 2, 2, 1)}, groups=(0, 0, 0, 1, 1)
    ),
    "positive counts": Case((TRUNCATED,) * 3, learn_covariance=False),
    # The responses say enough here for moves of pairs to be refused.
    "strong": Case(
        (PROBIT, GAUSSIAN, GAUSSIAN),
        (Level(_STRONG, tuple(i // 3 for i in _ROWS)), Level(_STRONG, _ROWS)),
    ),
    "two by row": Case(levels=(geweke.PAIRS, geweke.TIME, Level())),
    "dense in time": Case(levels=(replace(geweke.TIME, prior=geweke.SMALL_CUSP),), tau=0.0),
    # More than the 16 rows, species or columns that compiled code takes at once.
    "long": Case((*_UNIT_NOISE, LOGNORMAL), levels=(Level(unit=_ROWS),)),
    "long, in space": Case(
        (PROBIT, COUNT, GAUSSIAN), (Level(unit=_ROWS, points=_SCATTERED, neighbours=3),)
    ),
    "long, exact": Case(levels=(Level(unit=_ROWS, points=_SCATTERED, neighbours=17),)),
    "wide": Case((PROBIT,) * 17),
    "many factors": Case((PROBIT, GAUSSIAN), (Level(SIS(18.0, 3.0, 0.5, c_p=0.6)),), missing=()),
    "very long": Case((PROBIT, GAUSSIAN), (Level(unit=tuple(range(50))),), missing=()),
}


class Update(NamedTuple):
    """A plain version, and its cases, each with the moves that must go both ways there."""

    plain: object
    cases: dict
    least_states: int = 2


def _for_kinds(*kinds):
    return [f"{move}, {kind}" for kind in kinds for move in ("leaps", "switch")]


def _once(*names):
    return dict.fromkeys(names, ())


UPDATES = {
    "contrasts": Update(lambda model, s, stream: s, _once("tree")),
    "direct species": Update(
        collapsed.direct_species,
        {
            "negative binomial": _for_kinds("count"),
            "positive counts": _for_kinds("truncated"),
            "binomial": _for_kinds("binomial"),
            "lognormal poisson": _for_kinds("lognormal"),
            **_once("amounts together", "long, in space", "surfaces, amounts"),
            **_once("selection, surfaces"),
        },
        least_states=1,
    ),
    "direct factors": Update(
        factors.direct_factors,
        {
            "amounts together": ["direct factor"],
            **_once("all together", "long, in space", "multiplied, in space", "surfaces, amounts"),
        },
    ),
    "ranks": Update(cells.ranks, {"ordinal": ["rank warp"], **_once("mixed", "long", "surfaces")}),
    "counts": Update(
        cells.counts,
        {
            "negative binomial": ["size"],
            "hurdle of counts": ["size and intercept"],
            **_once("poisson", "amounts together", "all together", "long, in space"),
            **_once("surfaces, amounts"),
        },
    ),
    "tops": Update(
        cells.tops, {"cover": ["normal envelope", "gamma envelope"], **_once("long", "surfaces")}
    ),
    "log rates": Update(
        cells.log_rates,
        dict.fromkeys(("lognormal poisson", "long", "surfaces, amounts"), ("log rate", "noise")),
    ),
    "latents": Update(
        cells.latents, _once("unweighted", "mixed", "hurdle", "gaussian", "long", "surfaces")
    ),
    "species": Update(
        species.species,
        {
            "unweighted": ["normal envelope", "pattern"],
            **_once("separate, tree", "all together", "hurdle, separate", "own prior", "paper"),
            **_once("long", "many factors", "surfaces", "selection", "selection, surfaces"),
        },
    ),
    "selection": Update(
        terms.selection,
        {"selection": ["kept"], **_once("selection, surfaces", "gradients, selection")},
    ),
    "interweaving": Update(
        species.interweaving,
        {
            "unweighted": ["stretch"],
            **_once("all together", "paper", "wide", "skewed", "hurdle, separate"),
        },
        least_states=1,
    ),
    "pairs": Update(
        columns.pairs,
        {
            "strong": ["rotation", "shear across levels", "pair's beta", "density for variance"],
            "dense in time": ["rotation of two ranges"],
            **_once("learned slab", "MGP, gaussian", "negative binomial", "multiplied"),
            **_once("tree", "hurdle, separate", "selection"),
        },
        least_states=1,
    ),
    "collapsed": Update(
        collapsed.collapsed,
        {
            "default": ["leaps, probit", "switch, probit, on", "switch, probit, off"],
            "gaussian": _for_kinds("gaussian"),
            "ordinal": _for_kinds("ranked"),
            "cover": _for_kinds("cover"),
            **_once("unweighted", "mixed", "nested levels", "exact process", "MGP", "long"),
            **_once("many factors", "two by row", "surfaces", "selection", "gradients"),
        },
        least_states=1,
    ),
    "row factors": Update(factors.row_factors, _once("unweighted", "two by row", "hurdle", "long")),
    "unit factors": Update(
        factors.unit_factors,
        {
            "clusters": ["range given scores", "slice"],
            **_once("exact process", "clusters on a line", "long, exact"),
            **_once("space and time", "distances", "multiplied", "multiplied, in space"),
            **_once("crossed levels", "all together", "long, in space"),
        },
    ),
    "births": Update(
        columns.births,
        {
            **dict.fromkeys(("unweighted", "learned slab, in space"), ("birth", "death")),
            **_once("paper", "all together", "wide", "multiplied", "at most two factors"),
        },
    ),
    "small columns": Update(
        small_columns,
        {
            **dict.fromkeys(
                ("default", "unweighted"), ("small birth of several", "small death of several")
            ),
            "mixed": ["small birth of one", "small death of one"],
            **_once("paper", "two by row", "learned slab", "long", "selection"),
            "surfaces": ["small birth of several", "small death of several"],
        },
        least_states=1,
    ),
    "scales": Update(
        scales.scales,
        _once("learned slab, in space", "default", "MGP", "CUSP", "CUSP, gaussian", "own prior"),
    ),
    "sparsity walk": Update(
        scales.sparsity_walk, {"learned slab": ["sparsity walk"], **_once("wide")}
    ),
    "sparsity effects": Update(scales.sparsity_effects, _once("learned slab", "default", "wide")),
    "alignment": Update(
        factors.alignment,
        {
            "exact process": ["range with its scale"],
            "dense in time": ["range given values", "scale given variances"],
            **_once("all together", "crossed levels", "learned slab, in space", "separate, tau 0"),
            **_once("tree, paper", "own prior", "long, in space"),
            **_once("space and time", "multiplied", "selection", "gradients"),
        },
    ),
    "gradients": Update(terms.gradients, _once("gradients", "gradients, selection")),
    "surfaces": Update(
        terms.surfaces,
        {"surfaces": ["surface scale"], **_once("surfaces, amounts", "selection, surfaces")},
    ),
    "skew": Update(species.skew, _once("skewed", "skewed, tree", "skewed, selection")),
    "hierarchy": Update(
        species.hierarchy,
        _once("separate, tree", "tree", "tree, paper", "unweighted", "wide", "selection", "skewed"),
    ),
}


@pytest.mark.parametrize("name", UPDATES)
def test_an_update_agrees_with_its_plain_version(name):
    plain, cases, least_states = UPDATES[name]
    for case, moves in cases.items():
        unseen = set(product(moves, (True, False)))
        for seed in range(_MOST_STATES):
            for made in replay(CASES[case], seed, name, plain):
                unseen -= {(move, made.accepted) for move in moves if made.move.startswith(move)}
            if not unseen and seed + 1 >= least_states:
                break
        assert not unseen, f"These outcomes never came up in the case '{case}'."


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_every_update_of_a_case_agrees(case):
    for name in _step_names(CASES[case]):
        replay(CASES[case], 100, name, UPDATES[name].plain)


def _step_names(case):
    return dict.fromkeys(step.name for step in start(case, 0)[0].steps)


def test_every_update_has_a_plain_version():
    assert {name for case in geweke.CASES.values() for name in _step_names(case)} == set(UPDATES)


def test_every_update_has_its_mathematics():
    page = (Path(__file__).parents[3] / "docs" / "mathematics.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^### (.+)", page.lower(), re.MULTILINE)) == set(UPDATES)
