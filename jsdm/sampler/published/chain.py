"""The adaptive Gibbs sampler of Schiavon, Canale and Dunson, for reproducing their results.

It truncates the loadings at H columns and changes H ever more rarely. Its number of factors seldom
moves far from where it starts, which is why it is not the default.
"""

import json
import math
from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from jsdm.sampler.problem import Problem
from jsdm.sampler.published.state import State, initial_state, make_setup
from jsdm.sampler.published.steps import STEPS, adapt_truncation


class PublishedChain:
    """One chain. With `adapt` off, it keeps `start_factors` + 1 columns throughout.

    Sweep t adapts with probability exp(-1 - 5 t / warmup). For the paper's two lengths of warm-up,
    that is the schedule which it prints.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        seed: int,
        index: int,
        warmup: int,
        start_factors: int | None = None,
        snapshot: Mapping[str, np.ndarray] | None = None,
        adapt: bool = True,
    ) -> None:
        self._problem, self._setup = problem, make_setup(problem)
        self._warmup, self._adapt = warmup, adapt
        self._rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(index,)))
        if snapshot is None:
            p = len(problem.y)
            factors = (
                min(p, math.ceil(5 * math.log(p + 1))) if start_factors is None else start_factors
            )
            self.sweeps, self._state = 0, initial_state(self._setup, factors, self._rng)
        else:
            self.sweeps = int(snapshot["sweeps"])
            # Format 1 has one V, and no b_theta. Format 2 has no m.
            saved = {
                "b_theta": self._setup.b_theta,
                "m": np.zeros(len(problem.y)),
                **snapshot,
                "V": np.array(snapshot["V"], ndmin=3),
            }
            self._state = State(**{f.name: np.array(saved[f.name]) for f in fields(State)})
            self._rng.bit_generator.state = json.loads(snapshot["random"].tobytes())

    def advance(self, sweeps: int) -> None:
        """Run this many more sweeps."""
        for _ in range(sweeps):
            self.sweeps += 1
            rate = math.exp(-1 - 5 * self.sweeps / max(self._warmup, 1))
            if self._adapt and self._rng.random() < rate:
                adapt_truncation(self._setup, self._state, self._rng)
            # BLAS rounds by memory layout, so a restored chain needs the layout of a running one.
            self._state = State(**self._arrays())
            for step in STEPS:
                step(self._setup, self._state, self._rng)

    def draw(self) -> dict[str, np.ndarray]:
        """Return the posterior variables, for the active columns in their order."""
        state, scale = State(**self._arrays()), self._problem.scale[:, None]
        coef = scale * (state.mu + state.loadings @ state.A.T)
        coef[:, 0] += self._problem.center
        draw = {
            "coef": coef,
            "level_n_factors": np.array([state.rho.sum()]),
            "loadings.0": scale * state.loadings[:, state.rho],
            "sparsity_effect.0": state.beta[:, state.rho],
            "factor_variance.0": state.theta[state.rho],
        }
        if self._setup.tau > 0:
            draw["factor_shift.0"] = state.A[:, state.rho]
        learned = {"coef_covariance": state.V} if self._setup.learn_v else {}
        draw |= self._problem.hierarchy_draw(state.b, state.m, **learned)
        if self._setup.gaussian.any():
            draw["noise_variance"] = self._problem.scale**2 * state.sigma2
        return draw

    def snapshot(self) -> dict[str, np.ndarray]:
        """Return all that is needed to continue with exactly the same draws."""
        random = np.frombuffer(json.dumps(self._rng.bit_generator.state).encode(), np.uint8)
        return {**self._arrays(), "sweeps": np.array(self.sweeps), "random": random}

    def _arrays(self) -> dict[str, np.ndarray]:
        return {name: np.array(value, order="C") for name, value in vars(self._state).items()}
