"""One Markov chain: the driver that owns the loop."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag
from scipy.special import polygamma

from jsdm.errors import InputError
from jsdm.numerics.cell_kinds import BINOMIAL, COUNT, COVER, GAUSSIAN, RANKED
from jsdm.sampler import warmup as rules
from jsdm.sampler.gibbs.ranks import RankUpdate
from jsdm.sampler.problem import Problem, Reduction
from jsdm.sampler.state import State
from jsdm.sampler.sweep import plan_sweep
from jsdm.sampler.visits import Visits

#: The axes of a draw's arrays that run over the site terms.
TERM_AXES = {
    "coef": (1,),
    "trait_effect": (0,),
    "further_trait_effect": (1,),
    "skew_effect": (0,),
    "further_skew_effect": (1,),
    "coef_covariance": (0, 1),
    "further_coef_covariance": (1, 2),
    "factor_shift": (0,),
}


class Chain:
    """Its draws depend on the problem, the seed, its index and its settings alone."""

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int,
        index: int,
        warmup: int,
        plain: bool = False,
        start_factors: int | None = None,
        threads: int = 1,
        snapshot: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        seeds = np.random.SeedSequence(seed, spawn_key=(index,))
        self.state = State(problem, seeds, threads)
        self.ranks = RankUpdate(self.state) if problem.class_bounds else None
        self.steps = plan_sweep(self.state, self.ranks, plain)
        self.visits: Visits | None = None
        if problem.detection is not None:
            self.visits = Visits(self.state, problem.detection, seeds.spawn(1)[0], plain)
            self.steps[1:1] = self.visits.steps
        self.sweeps, self._warmup, self._start_factors = 0, warmup, start_factors
        #: By level, a row from which to read each unit's factors.
        self._rows = [
            field.row[field.unit[np.unique(level.unit, return_index=True)[1]]]
            for level, field in zip(problem.levels, self.state.fields, strict=True)
        ]
        if snapshot is not None:
            self.state.restore(snapshot)
            if self.visits is not None:
                self.visits.restore(snapshot)
            self.sweeps = int(snapshot["sweeps"].item())
            return
        rules.start(self.state)
        if self.ranks is not None:
            self.ranks.start(self.state)
        if self.visits is not None:
            self.visits.start()
        for step in (self.steps[0], self.steps[-1]):  # The hierarchy starts at what suits these.
            step.update(self.state)

    def advance(self, sweeps: int) -> None:
        """Run this many sweeps."""
        state = self.state
        for _ in range(sweeps):
            state.adapting = rules.learning_rate(self.sweeps, self._warmup)
            for _, update, period in self.steps:
                if self.sweeps % period == 0:
                    update(state)
            self.sweeps += 1
            if self.sweeps <= max(self._warmup, 1):
                rules.adapt(state, self.sweeps, self._warmup, self._start_factors)

    def rehearse(self) -> None:
        """Take every step once, with a factor at each level. The chain is of no use afterwards."""
        for level in range(len(self.state.fields)):
            if (held := self.state.level_columns(level)).start == held.stop:
                rules.add_columns(self.state, level, 1)
        for step in self.steps:
            step.update(self.state)

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that a new chain needs to go on from here."""
        visits = self.visits.snapshot() if self.visits else {}
        return {**self.state.snapshot(), **visits, "sweeps": np.array([self.sweeps])}

    def draw(self) -> dict[str, np.ndarray]:
        """The present values, in the responses' own units. Factors come level by level."""
        state, problem = self.state, self.state.problem
        if not np.isfinite(state.regression.effects[:, : state.regression.bounds[-1]]).all():
            raise InputError(
                f"The sampler overflowed by sweep {self.sweeps}. Look for extreme responses, "
                "covariates or offsets, and rescale or correct them."
            )
        coef = state.regression.effects[:, : problem.w.shape[1]] * problem.scale[:, None]
        coef[:, 0] = np.where(problem.kind == RANKED, 0.0, coef[:, 0] + problem.center)
        draw = {"coef": coef, **_hierarchy_draw(state), **self._family_draw(), **self._terms_draw()}
        counts = np.zeros(len(problem.levels), np.int64)
        for level in range(len(counts)):
            counts[level] = state.columns.active[state.level_columns(level)].sum()
            draw |= {f"{name}.{level}": values for name, values in self._level_draw(level).items()}
        if problem.reduction is not None:
            draw = self._on_covariates(draw, problem.reduction)
        if self.visits is not None:
            own = self.visits.state
            layer = {"coef": own.regression.effects[:, : own.problem.w.shape[1]].copy()}
            draw |= {f"detection_{k}": v for k, v in (layer | _hierarchy_draw(own)).items()}
        return {**draw, "level_n_factors": counts, "n_factors": np.array(counts.sum())}

    def _terms_draw(self) -> dict[str, np.ndarray]:
        state, problem, draw = self.state, self.state.problem, {}
        if problem.surfaces is not None:
            own, shared = np.hsplit(state.cells.surface_weights, problem.surfaces.bounds[-1:])
            weights = (own + shared @ state.shapes) * problem.scale[:, None]
            draw["surface_weights"] = weights.astype(np.float32)
        if problem.selection is not None:
            sets, first_terms = np.unique(problem.selection.set_of, return_index=True)
            draw["inclusion"] = state.hierarchy.hidden[:, first_terms[sets >= 0]] == 0
            draw["inclusion_chance"] = state.inclusion_chance.copy()
        return draw

    def _on_covariates(
        self, draw: dict[str, np.ndarray], reduction: Reduction
    ) -> dict[str, np.ndarray]:
        """Turn the effects of gradients into those of the covariates that make them up."""
        weights = self.state.principal_axes @ self.state.gradient_weights.T
        kept = np.eye(len(reduction.places) - len(weights))
        basis = block_diag(kept, weights)[np.argsort(reduction.places)]
        for key, values in draw.items():
            for axis in TERM_AXES.get(key.partition(".")[0], ()):
                draw[key] = values = np.moveaxis(np.tensordot(basis, values, (1, axis)), 0, axis)
        return draw

    def _family_draw(self) -> dict[str, np.ndarray]:
        state, cells, draw = self.state, self.state.cells, {}
        logistic, binomial = cells.kind == COUNT, cells.likelihood == BINOMIAL
        if (logistic | (cells.kind == GAUSSIAN)).any():
            draw["noise_variance"] = state.problem.scale**2 / cells.precision
            # The variance of the log of a gamma, or of a logistic: the difference of two such.
            draw["noise_variance"][logistic] = ((1 + binomial) * polygamma(1, cells.size))[logistic]
        if (sized := logistic & ~binomial).any() or (cells.kind == COVER).any():
            others = np.where(cells.kind == COVER, 1 / cells.size, np.nan)
            draw["dispersion"] = np.where(sized, cells.size, others)
        if self.ranks is not None:
            draw["cutpoints"] = self.ranks.cutpoints(state)
        return draw

    def _level_draw(self, level: int) -> dict[str, np.ndarray]:
        state, problem = self.state, self.state.problem
        settings, columns = problem.levels[level], state.level_columns(level)
        draw = {"loadings": state.regression.effects[:, columns] * problem.scale[:, None]}
        if settings.prior == "SIS":
            draw["sparsity_effect"] = state.columns.beta[columns].T.copy()
        if settings.prior in ("SIS", "CUSP"):
            draw["factor_variance"] = state.columns.theta[columns].copy()
        if problem.tau > 0:
            draw["factor_shift"] = state.regression.shift[columns].T.copy()
        if settings.points is not None:
            draw["range"] = settings.ranges[state.columns.range_index[columns]]
        if settings.time_ranges is not None:
            draw["time_range"] = settings.time_ranges[state.columns.range_index[columns]]
        if settings.keep_factors:
            rows, by = self._rows[level], state.fields[level].by
            draw["unit_factors"] = (state.regression.design[columns, rows] / by[rows]).T
        return draw


def _hierarchy_draw(state: State) -> dict[str, np.ndarray]:
    problem, by_group = state.problem, {}
    if problem.learn_covariance:
        by_group["coef_covariance"] = np.linalg.inv(state.hierarchy.precision)
    if problem.kinship is not None:
        by_group["phylogenetic_signal"] = problem.signals[state.signal_index]
    return problem.hierarchy_draw(
        state.hierarchy.trait_effect, state.scores.sum(axis=0), **by_group
    )
