"""Everything that a chain holds, and how it is saved and restored."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jsdm.numerics.cell_kinds import COUNT, COVER, GAUSSIAN, LOGNORMAL, PROBIT, RANKED, latent_kinds
from jsdm.numerics.compiler.ahead import version_for
from jsdm.numerics.compiler.lanes import padded, round_up
from jsdm.numerics.random import new_stream
from jsdm.sampler.arrays import Cells, Columns, Hierarchy, Products, Regression, Scratch
from jsdm.sampler.contrasts import make_merges
from jsdm.sampler.field import make_field
from jsdm.sampler.problem import Problem

#: Below this share of observed cells, leaving the missing out mixes better than imputing them.
_FEW_OBSERVED = 0.7
_WORD = 2**64
_FIRST_SCALE = 0.5  # of a surface
#: The kinds whose latent values outlive a sweep, by their names in a snapshot.
_LATENT_VALUES = {"ranked": RANKED, "log_rates": LOGNORMAL}


class State:
    """The parameters, the latent values and the random streams of one chain."""

    def __init__(self, problem: Problem, seed: np.random.SeedSequence, threads: int = 1) -> None:
        self.problem = problem
        p, c = len(problem.y), problem.w.shape[1]
        compiled, library = seed.spawn(2)
        self.stream = new_stream(compiled)
        self.generator = np.random.Generator(np.random.PCG64(library))
        self.cells = _cells(problem)
        common = problem.w[:, : problem.common_terms]
        self.fields = [make_field(level, common) for level in problem.levels]
        #: The levels with a unit for each row. Unless cells are weighted, those of their factors
        #: that have a range of 0 are drawn together, and can be integrated out.
        self.row_levels = [
            level
            for level, field in enumerate(self.fields)
            if field.by_row and not self.cells.weighted.any()
        ]
        self.merges, start, contrast = make_merges(problem)
        self.hierarchy = _hierarchy(problem, start, contrast)
        #: (groups, p) the rows of the traits that hold a skewed prior's scores, if there are any.
        places = len(self.hierarchy.x) // problem.n_groups
        self.scores = self.hierarchy.x[problem.x.shape[1] :: places, :p][: p * problem.skewed]
        self.signal_index = np.zeros(problem.n_groups, np.int64)
        #: Each SIS level's b_theta, which may be learned.
        self.slab = np.array([level.settings.get("b_theta", 1.0) for level in problem.levels])
        #: Learned in warm-up, at the rate `adapting`: each cell's typical number for the metric
        #: of the collapsed update, and each species' step.
        self.typical = padded(*problem.y.shape, dtype=np.float32)
        self.step = np.full(p, 0.6)
        #: The scales of users' own priors, by level.
        self.custom: dict[int, dict[str, np.ndarray]] = {}
        self.adapting = 0.0
        #: The surfaces' functions by site, the scales of their weights by group and block, and the
        #: shared functions as sums of the others.
        self.surface_basis, self.surface_scales, self.shapes = _surfaces(problem)
        #: By set of terms, the chance that a species has it.
        chance = problem.selection.chance if problem.selection else np.empty(0)
        self.inclusion_chance = np.nan_to_num(np.array(chance, float), nan=0.5)
        #: The reduced covariates' principal axes and components, and the weights on those.
        self.principal_axes, self.components = _components(problem)
        gradients = problem.reduction.count if problem.reduction else 0
        self.gradient_weights = np.zeros((gradients, len(self.components)))
        #: Constants that an update lays out on its first call.
        self.kept: dict[Any, Any] = {}
        self._versions: dict[tuple[Any, int], Callable[..., None]] = {}
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads - 1) if threads > 1 else None
        self._allocate(np.full(len(problem.levels) + 1, c), 0)
        self.lay_out_surfaces()

    def lay_out_surfaces(self) -> None:
        """Work out each species' surface and its prior, from the weights and scales."""
        if (surfaces := self.problem.surfaces) is not None:
            cells, precisions = self.cells, self.surface_scales[self.problem.group] ** -2
            own, shared = np.split(self.surface_basis, surfaces.bounds[-1:])
            np.matmul(self.shapes, own, out=shared)
            np.matmul(cells.surface_weights, self.surface_basis, out=cells.surface)
            cells.surface_precision[...] = np.repeat(precisions, np.diff(surfaces.blocks), axis=1)

    def guess_typical(self) -> None:
        """Set the cells' typical numbers from the present predictors alone."""
        cells, regression, size = self.cells, self.regression, self.regression.bounds[-1]
        for j, kind in enumerate(cells.kind):
            value = regression.effects[j, :size] @ regression.design[:size]
            value += cells.surface[j] if len(cells.surface) else 0.0
            if kind in (PROBIT, COVER):
                between = cells.y[j] % 1 > 0 if kind == COVER else 0.0
                value = np.where(cells.sign[j], 0.6 * np.exp(-(value**2) / 3), between)
            self.typical[j] = value

    def _allocate(self, bounds: np.ndarray, factors: int) -> None:
        problem = self.problem
        (p, n), c, traits = problem.y.shape, problem.w.shape[1], problem.sparsity_x.shape[1]
        # One more place than the factors need, in which to prepare a new column.
        others = max(c, len(self.hierarchy.x), traits) + 1
        size = round_up(others + factors)
        self._most_factors = size - others
        effects, variance, odds = padded(3, p, size)
        self.regression = Regression(
            bounds, padded(size, n), effects, variance, odds, np.zeros((size, c))
        )
        self.regression.design[:c, :n] = problem.w.T
        self.columns = Columns(
            np.ones(size),
            np.zeros((size, traits)),
            np.ones(size),
            np.ones(size),
            np.zeros(size, int),
        )
        self.products = Products(
            padded(self.cells.gram_of.max() + 1, size, size), padded(p, size), np.zeros(p)
        )
        self.scratch = Scratch(
            padded(6, size, size),
            padded(16, size),
            padded(12, n),
            padded(size, n),
            padded(2 * size + 4, p),
        )

    def make_room(self, extra: int) -> None:
        """Grow the arrays, if need be, for this many more columns."""
        bounds = self.regression.bounds
        factors = int(bounds[-1] - bounds[0]) + extra
        if factors > self._most_factors:
            kept = {name: values.copy() for name, values in self._by_column().items()}
            self._allocate(bounds, factors)
            for name, values in self._by_column().items():
                values[...] = kept[name]

    def level_columns(self, level: int) -> slice:
        """The columns of one level."""
        return slice(*self.regression.bounds[level : level + 2])

    def by_row(self) -> np.ndarray:
        """Which places of the arrays hold columns of the `row_levels`."""
        marked = np.zeros(len(self.regression.design), bool)
        for level in self.row_levels:
            marked[self.level_columns(level)] = True
        return marked

    def reserve(self, count: int) -> int:
        """Set aside this many random numbers, and return the counter of the first."""
        first = int(self.stream[0])
        self.stream[0] = first + count
        return first

    def call(self, kernel: Callable[..., None], *arguments: Any, level: int = 0) -> None:
        """Call a kernel whose arguments always have the same types for this chain and level.

        That spares numba's look at each argument, which costs a tenth of a small survey's sweep.
        """
        if (version := self._versions.get((kernel, level))) is None:
            version = self._versions[kernel, level] = version_for(kernel, arguments)
        version(*arguments)

    def share_out(self, kernel: Callable[..., None], size: int, unit: int, *arguments: Any) -> None:
        """Call kernel(*arguments, start, stop) on the threads, with cuts at multiples of `unit`."""
        if self._pool is None:
            self.call(kernel, *arguments, 0, size)
            return
        share = -(-size // (unit * self._threads)) * unit
        spans = [(start, min(start + share, size)) for start in range(0, size, share)]
        others = [self._pool.submit(kernel, *arguments, *span) for span in spans[1:]]
        kernel(*arguments, *spans[0])
        for other in others:
            other.result()

    def _by_column(self) -> dict[str, np.ndarray]:
        regression = self.regression
        c, d = regression.bounds[0], regression.bounds[-1]
        return {
            "gradients": regression.design[c - len(self.gradient_weights) : c, : self.cells.n],
            "factors": regression.design[c:d, : self.cells.n],
            "effects": regression.effects[:, :d],
            "variance": regression.variance[:, c:d],
            "odds": regression.odds[:, c:d],
            "shift": regression.shift[c:d],
            **{name: values[c:d] for name, values in self.columns.as_dict().items()},
        }

    def _views(self) -> dict[str, np.ndarray]:
        """What outlives a sweep. These names and shapes are part of the fit file's format."""
        return {
            **self._by_column(),
            "stream": self.stream,
            "noise_precision": self.cells.precision,
            "size": self.cells.size,
            "trait_effect": self.hierarchy.trait_effect,
            "skew_scores": self.scores,
            "coef_precision": self.hierarchy.precision,
            "slab": self.slab,
            "signal_index": self.signal_index,
            "typical_cells": self.typical[:, : self.cells.n],
            "step": self.step,
            "surface_weights": self.cells.surface_weights,
            "surface_scales": self.surface_scales,
            "shapes": self.shapes,
            "hidden": self.hierarchy.hidden,
            "inclusion_chance": self.inclusion_chance,
            "gradient_weights": self.gradient_weights,
        }

    def snapshot(self) -> dict[str, np.ndarray]:
        """Copies of all that is needed to go on with the very same draws."""
        saved = {name: values.copy() for name, values in self._views().items()}
        saved["bounds"] = self.regression.bounds.copy()
        library = self.generator.bit_generator.state
        words = [*divmod(library["state"]["state"], _WORD), *divmod(library["state"]["inc"], _WORD)]
        words += [library["has_uint32"], library["uinteger"]]
        saved["generator"] = np.array(words, np.uint64)
        for name, kind in _LATENT_VALUES.items():
            if (own := self.cells.likelihood == kind).any():
                saved[name] = self.cells.y[own, : self.cells.n]
        for level, scales in self.custom.items():
            saved |= {f"custom.{level}.{name}": np.array(value) for name, value in scales.items()}
        return saved

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """The inverse of `snapshot`."""
        bounds = np.array(saved["bounds"], np.int64)
        self._allocate(bounds, int(bounds[-1] - bounds[0]))
        for name, values in self._views().items():
            # Format 1 lacks what is empty in its models, and the slab, which it never learned.
            if name in saved or (values.size and name not in ("slab", "typical_cells")):
                values[...] = saved[name]
        self.lay_out_surfaces()
        if "typical_cells" not in saved:  # Formats 1 and 2.
            self.guess_typical()
        words = [int(word) for word in saved["generator"]]
        self.generator.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": words[0] * _WORD + words[1], "inc": words[2] * _WORD + words[3]},
            "has_uint32": words[4],
            "uinteger": words[5],
        }
        for name in _LATENT_VALUES.keys() & saved.keys():
            own = self.cells.likelihood == _LATENT_VALUES[name]
            self.cells.y[own, : self.cells.n] = saved[name]
        for name in saved:
            if name.startswith("custom."):
                _, level, scale = name.split(".", 2)
                self.custom.setdefault(int(level), {})[scale] = np.array(saved[name])


def _cells(problem: Problem) -> Cells:
    (p, n), likelihood = problem.y.shape, np.asarray(problem.kind, np.int64)
    kind, seen = latent_kinds(likelihood), ~np.isnan(problem.y)
    observed = seen.sum(axis=1)
    weighted = (kind == COUNT) | ((kind == GAUSSIAN) & (observed < _FEW_OBSERVED * n))
    offset, trials = padded(2, n)
    functions = problem.surfaces.blocks[-1] if problem.surfaces else 0
    offset[:n], trials[:n] = problem.offset, problem.trials
    cells = Cells(
        n=n,
        likelihood=likelihood,
        kind=kind,
        sign=padded(p, n, dtype=np.int8),
        y=padded(p if (kind != PROBIT).any() else 0, n),
        counts=padded(p if (likelihood == LOGNORMAL).any() else 0, n),
        offset=offset,
        trials=np.maximum(trials, 1.0, out=trials),
        size=np.where(np.isnan(problem.fixed_size), 1.0, problem.fixed_size),
        cover_rate=float(problem.cover_rate),
        z=padded(p, n),
        stretch=np.ones(p),
        precision=np.ones(p),
        weighted=weighted,
        weight=padded(p if weighted.any() else 0, n),
        observed=observed,
        gram_of=np.cumsum(weighted) * weighted,
        surface=padded(p if functions else 0, n),
        surface_weights=np.zeros((p, functions)),
        surface_precision=np.ones((p, functions)),
    )
    set_responses(cells, problem.y)
    if weighted.any():
        cells.weight[:, :n] = seen | ~weighted[:, None]
    return cells


def set_responses(cells: Cells, y: np.ndarray) -> None:
    """Write the responses, which are NaN where missing, into the cells."""
    sign, cover = cells.sign[:, : cells.n], (cells.kind == COVER)[:, None]
    sign[...] = ~np.isnan(y)
    sign[cover & (y < 1)] = 0
    sign[(y == 0) & (cover | (cells.kind == PROBIT)[:, None])] = -1
    if len(cells.y):
        cells.y[:, : cells.n] = np.nan_to_num(y)
    for j in np.flatnonzero(cells.likelihood == LOGNORMAL):
        cells.counts[j] = cells.y[j]
        cells.y[j] = cells.sign[j] * (np.log(cells.counts[j] + 0.5) - cells.offset)


def _hierarchy(problem: Problem, start: np.ndarray, contrast: np.ndarray) -> Hierarchy:
    p, c, groups = len(problem.y), problem.w.shape[1], problem.n_groups
    traits = problem.x_by_group.T
    member, x = padded(groups, p), padded(len(traits), p)
    member[:, :p], x[:, :p] = problem.group == np.arange(groups)[:, None], traits
    return Hierarchy(
        group=np.array(problem.group, np.int64),
        member=member,
        x=x,
        trait_effect=np.zeros((c, len(x))),
        precision=np.tile(np.eye(c), (groups, 1, 1)),
        deviation=padded(c, p),
        start=start,
        contrast=contrast.astype(np.uint32),
        basis=np.ones(len(contrast)),
        hidden=np.zeros((p if problem.selection else 0, c)),
    )


def _surfaces(problem: Problem) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if (surfaces := problem.surfaces) is None:
        return np.empty((0, 0)), np.empty((problem.n_groups, 0)), np.empty((0, 0))
    (n, own), blocks = surfaces.basis.shape, surfaces.blocks
    basis = padded(blocks[-1], n)
    basis[:own, :n] = surfaces.basis.T
    scales = np.full((problem.n_groups, len(blocks) - 1), _FIRST_SCALE)
    return basis, scales, np.zeros((surfaces.shared, own))


def _components(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    covariates = problem.reduction.covariates if problem.reduction else problem.w[:, :0]
    axes = np.linalg.eigh(covariates.T @ covariates)[1]
    components = padded(*covariates.T.shape)
    components[:, : len(covariates)] = (covariates @ axes).T
    return axes, components
