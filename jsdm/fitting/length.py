"""Default run lengths and expected costs. They follow from sizes alone, never from a clock."""

import math
from typing import NamedTuple

import numpy as np

from jsdm.model.levels import Kind
from jsdm.model.specification import Specification
from jsdm.numerics.cell_kinds import COUNT, latent_kinds

_CHAINS = 4
_DRAWS = 500
#: Sweeps in a chain for up to 50 species. More species have more factors, which mix more slowly.
_USUAL_SWEEPS = 7000
#: A chain is cut to about this time, but never below the shortest run.
_MOST_SECONDS = 130
_LEAST_WARMUP = 500
_TYPICAL_FACTORS = 12
#: Large tables support more factors than that: about one for this many cells, at first.
_CELLS_A_FACTOR = 50_000
#: A run in stages may give a chain this many seconds, by the cells of the table. Four chains on two
#: slow cores then take at most about 15 minutes, or 40 for a large survey.
_CAP_CELLS, _CAP_SECONDS = (200_000, 350_000), (450, 1200)
#: A backbone gets this share of that time, since the rare species and their outputs come after it.
_BACKBONE_SHARE = 0.5
#: Each is a quarter to a half above the last, and shares many of its multiples with its neighbours.
_THINNINGS = (1, 2, 3, 4, 6, 8, 12, 16, 20, 24, 32, 40, 48, 64, 80, 96, 128, 160, 192, 256)
#: A run seldom converges with less thinning, so that is tried only where it would save much time.
_USUAL_FIRST_THIN, _WORTH_A_CHECK_SECONDS = 4, 10
#: For every four sweeps that a stage's draws span, it drops at least one as warm-up.
_DROPPED_DRAWS = _DRAWS // 4
#: A small table has few factors to find, and needs only the least warm-up.
_USUAL_TUNING, _FEW_CELLS = 1000, 10_000


class Stage(NamedTuple):
    """A point at which the default run is checked, and the draws that it would then keep."""

    warmup: int
    thin: int


class Length(NamedTuple):
    """A chain runs warmup + draws * thin sweeps."""

    draws: int
    warmup: int
    thin: int
    chains: int


def sweep_seconds(model: Specification) -> float:
    """Roughly how long a sweep takes on one slow core. A fast one takes a third as long."""
    n, p = len(model.community.y), len(model.responses.labels)
    kinds, levels = model.responses.layout.by_column(lambda family: family.kind), model.levels
    factors = [min(_TYPICAL_FACTORS, p / 5) + 4 * grouping.kind.placed for grouping in levels]
    columns = (
        len(model.design.terms) + sum(factors) + min(n * p / _CELLS_A_FACTOR, 15) * bool(levels)
    )
    weighted = (latent_kinds(kinds) == COUNT).mean()
    species = model.responses.layout.n_species
    dearer = 1 + max(weighted, 0.5 * (p > species))
    passes = species + p * weighted  # A hurdle's amounts have few cells.
    microseconds = 100 + columns * (0.85 * p * dearer + 0.0048 * n * passes)
    if functions := sum(map(len, model.surfaces)):
        microseconds += 250 + p * functions * (0.06 + 0.00025 * n * (1 + 3 * (dearer > 1)))
    if (visits := model.detection) is not None:
        terms = len(visits.design.terms)
        microseconds += 100 + p * len(visits.community.y) * (0.012 + 0.0008 * terms)
    for grouping in levels:
        if grouping.kind.placed:
            microseconds += len(grouping.units) * (3.5 + 0.003 * grouping.neighbours)
    return microseconds / 1e6


def chain_bytes(model: Specification) -> int:
    """Roughly how much memory a running chain holds, apart from its draws."""
    n, p = len(model.community.y), len(model.responses.labels)
    # Latent values, a warm-up's copy of them, signs, and typical numbers with their saved copy.
    # Other families add values and weights.
    per_cell = (21 if model.responses.layout.only_presence else 37) + 8 * bool(model.surfaces)
    columns = len(model.design.terms) + 3 * _TYPICAL_FACTORS * len(model.levels)
    processes = sum(
        8 * len(g.ranges) * len(g.units) * g.neighbours for g in model.levels if g.kind.placed
    )
    tree = 128 * p * (len(model.design.terms) + 4) * model.uses_phylogeny
    grams = 0 if model.responses.layout.only_presence else 8 * p * columns**2
    visits = chain_bytes(model.detection) if model.detection else 0
    return per_cell * n * p + 8 * columns * (3 * n + 6 * p) + processes + tree + grams + visits


def default_length(model: Specification) -> Length:
    """A run of fixed length that suits the size of the data."""
    wanted = _USUAL_SWEEPS * math.sqrt(max(len(model.responses.labels) / 50, 1))
    if not all(grouping.kind is Kind.ROWS for grouping in model.levels):
        wanted *= 2
    sweeps = min(wanted, _MOST_SECONDS / sweep_seconds(model))
    warmup = max(_LEAST_WARMUP, min(1000, 100 * round(sweeps / 400)), 100 * round(sweeps / 700))
    return Length(_DRAWS, warmup, max(1, round((sweeps - warmup) / _DRAWS)), _CHAINS)


def default_stages(model: Specification) -> tuple[int, tuple[Stage, ...]]:
    """The sweeps that tune the sampler, and the stages at which the default run may stop."""
    sweep = sweep_seconds(model)
    cells = len(model.community.y) * len(model.responses.labels)
    most = float(np.interp(cells, _CAP_CELLS, _CAP_SECONDS)) / sweep
    most *= 1 if model.rare is None else _BACKBONE_SHARE
    tuning = max(_LEAST_WARMUP, min(_USUAL_TUNING, 100 * round(most / 600)) * (cells > _FEW_CELLS))
    last = int(min((most - tuning) / _DRAWS, most / (_DRAWS + _DROPPED_DRAWS), _THINNINGS[-1]))
    first = _USUAL_FIRST_THIN if _DRAWS * sweep < _WORTH_A_CHECK_SECONDS else 1
    thinnings = [thin for thin in _THINNINGS if first <= thin < 0.9 * last] + [max(last, 1)]
    return tuning, tuple(
        Stage(thin * max(math.ceil(tuning / thin), _DROPPED_DRAWS), thin) for thin in thinnings
    )
