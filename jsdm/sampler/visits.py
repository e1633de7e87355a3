"""The part of a chain that models detection on repeated visits."""

from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy.special import ndtri

from jsdm.numerics.compiler.lanes import padded
from jsdm.sampler.gibbs.detection import Records, draw_misses, draw_occupancy, tabulate_misses
from jsdm.sampler.gibbs.hierarchy import HierarchyUpdate
from jsdm.sampler.mixing.collapsed.visit import CollapsedUpdate
from jsdm.sampler.problem import Detection
from jsdm.sampler.state import State
from jsdm.sampler.sweep import Step

_PREFIX = "detection."
#: Detection's updates pass over every visit, and mix far faster than the factors do.
_PERIOD = 3


class Visits:
    """Detection's own state, and the `steps` that go before those of occupancy."""

    def __init__(
        self, units: State, detection: Detection, seed: np.random.SeedSequence, plain: bool
    ) -> None:
        self.state = state = State(detection.problem, seed)
        signs = state.cells.sign.copy(), units.cells.sign.copy()
        self.records = Records(detection.unit, *signs, padded(*signs[1].shape))
        self._hierarchy = HierarchyUpdate(state)
        self._species = CollapsedUpdate(state, np.arange(len(state.cells.z)), has_latents=False)
        occupancy = partial(draw_occupancy, visits=state, records=self.records, ridge=not plain)
        self.steps = [
            Step("detection contrasts", lambda _: self._hierarchy.lay_out(state), _PERIOD),
            Step("occupancy", occupancy, _PERIOD),
            Step("detection", self._update, _PERIOD),
            Step("misses", partial(draw_misses, records=self.records)),
        ]

    def _update(self, units: State) -> None:
        self.state.adapting = units.adapting
        self._species(self.state)
        tabulate_misses(self.state, self.records)
        self._hierarchy(self.state)

    def start(self) -> None:
        """Put each intercept near the species' rate of detection where it was seen."""
        unit, by_visit, by_unit = self.records.unit, self.records.by_visit, self.records.by_unit
        signs = by_visit[:, : len(unit)] * (by_unit[:, unit] > 0)
        rate = ((signs > 0).sum(axis=1) + 0.5) / ((signs != 0).sum(axis=1) + 1)
        self.state.regression.effects[:, 0] = ndtri(rate)
        self.state.guess_typical()
        self._hierarchy.lay_out(self.state)
        self._hierarchy(self.state)

    def snapshot(self) -> dict[str, np.ndarray]:
        """Its part of the chain's snapshot."""
        return {_PREFIX + name: values for name, values in self.state.snapshot().items()}

    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """The inverse of `snapshot`."""
        own = (name for name in saved if name.startswith(_PREFIX))
        self.state.restore({name.removeprefix(_PREFIX): saved[name] for name in own})
        tabulate_misses(self.state, self.records)
