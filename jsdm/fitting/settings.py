"""The settings that decide a run's draws, checked once and kept with the result."""

from __future__ import annotations

import math
import secrets
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields, replace
from numbers import Real
from typing import Any

from jsdm.common.arguments import whole_number
from jsdm.errors import InputError
from jsdm.fitting.chains import SAMPLERS
from jsdm.fitting.length import Stage, default_length, default_stages
from jsdm.model.specification import Specification

DEFAULT_MINUTES = 60.0
#: An unconverged run grows by this factor between checks, so checking stays a small part of it.
_GROWTH = 1.5


@dataclass(frozen=True)
class Settings:
    """What was asked for. The number of jobs is not here, since it never changes the draws."""

    planned_draws: int
    warmup: int
    thin: int
    chains: int
    seed: int
    sampler: str = "exact"
    start_factors: int | None = None
    until: str | None = None
    max_minutes: float | None = None
    #: The first sweeps of the warm-up, which tune the sampler. None stands for all of it.
    tuning: int | None = None
    #: For a run that stops once it has converged: the present `warmup` and `thin`, and those that
    #: may follow. The number of draws stays the same.
    stages: tuple[Stage, ...] = ()

    @property
    def most_sweeps(self) -> int:
        """The length of a chain at the last stage, or at the planned draws."""
        return self._end(self.stages[-1]) if self.stages else self.sweeps_for(self.planned_draws)

    def at(self, sweeps: int) -> Settings:
        """Return the settings of the first stage that ends at or after `sweeps`."""
        if not self.stages:
            return self
        left = tuple(stage for stage in self.stages if self._end(stage) >= sweeps)
        return replace(self, warmup=left[0].warmup, thin=left[0].thin, stages=left)

    def next_draw(self, sweeps: int) -> int:
        """Return the first sweep after `sweeps` that gives a draw, for any stage."""
        ahead = [stage for stage in self.stages if self._end(stage) > sweeps]
        return min(
            warmup + thin * (max(0, sweeps - warmup) // thin + 1)
            for warmup, thin in ahead or [Stage(self.warmup, self.thin)]
        )

    def logged(self, after: int, up_to: int) -> list[int]:
        """Return the sweeps in a stretch that give a draw, for any of the stages."""
        spans = (range(s.warmup + s.thin, self._end(s) + 1, s.thin) for s in self.stages)
        return sorted(sweep for sweep in set().union(*spans) if after < sweep <= up_to)

    def _end(self, stage: Stage) -> int:
        return stage.warmup + self.planned_draws * stage.thin

    def sweeps_for(self, draws: int) -> int:
        """Return the sweeps that a chain has run when it gives its last of `draws`."""
        return self.warmup + draws * self.thin

    def draws_in(self, sweeps: int) -> int:
        """Return the draws that a chain has given after `sweeps`."""
        return max(0, sweeps - self.warmup) // self.thin

    def next_check(self, sweeps: int) -> int:
        """Return the first point at or after `sweeps` where the run may end, in sweeps.

        The points depend on the settings alone, so a resumed run ends where an unbroken one would.
        """
        draws = self.planned_draws
        if self.stages:
            return self.at(sweeps).sweeps_for(draws)
        while self.sweeps_for(draws) < sweeps:
            draws = math.ceil(draws * _GROWTH)
        return self.sweeps_for(draws)

    def record(self, *, sweeps: int, stopped: str, seconds: float) -> dict[str, Any]:
        """Return ``Result.settings`` for a run that has come this far."""
        outcome = {"sweeps": sweeps, "stopped": stopped, "seconds": round(seconds, 3)}
        asked = asdict(self)
        if stages := asked.pop("stages"):
            asked["stages"] = [list(stage) for stage in stages]
        if self.tuning is None:
            del asked["tuning"]
        return {"draws": self.draws_in(sweeps), **asked, **outcome}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Settings:
        """Read the settings back from ``Result.settings``."""
        known = {field.name: record[field.name] for field in fields(cls) if field.name in record}
        known["stages"] = tuple(Stage(*stage) for stage in known.get("stages", ()))
        return cls(**known)


def choose_settings(
    model: Specification,
    *,
    draws: int | None = None,
    warmup: int | None = None,
    thin: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: str = "exact",
    start_factors: int | None = None,
    until: str | None = None,
    max_minutes: float | None = None,
    may_grow: bool = True,
) -> Settings:
    """Check a user's settings, and fill in the rest from the size of the model.

    With nothing said of its length, a run that `may_grow` goes in stages until it has converged.
    """
    if sampler not in SAMPLERS:
        raise InputError(f"There is no sampler {sampler!r}. Choose from {', '.join(SAMPLERS)}.")
    usual = default_length(model)
    settings = Settings(
        planned_draws=whole_number("draws", usual.draws if draws is None else draws, 1),
        warmup=whole_number("warmup", usual.warmup if warmup is None else warmup, 0),
        thin=whole_number("thin", usual.thin if thin is None else thin, 1),
        chains=whole_number("chains", usual.chains if chains is None else chains, 1),
        seed=whole_number("seed", secrets.randbelow(2**31) if seed is None else seed, 0),
        sampler=sampler,
        start_factors=(
            None if start_factors is None else whole_number("start_factors", start_factors, 0)
        ),
        until=until,
        max_minutes=time_budget(until, max_minutes),
    )
    asked = any(value is not None for value in (draws, warmup, thin, until))
    if asked or not may_grow or sampler == "published":
        return settings
    tuning, stages = default_stages(model)
    return replace(settings, tuning=tuning, stages=stages).at(0)


def time_budget(until: str | None, max_minutes: float | None) -> float | None:
    """Check the stopping rule, and return the minutes that it may take."""
    if until is None:
        if max_minutes is not None:
            raise InputError(
                'max_minutes is the time budget of until="converged" (--until converged). '
                "Give both, or set the length of the run with draws."
            )
        return None
    if until != "converged":
        raise InputError(f'until can only be "converged", not {until!r}.')
    if max_minutes is None:
        return DEFAULT_MINUTES
    if not isinstance(max_minutes, Real) or not 0 < float(max_minutes) < math.inf:
        raise InputError(f"max_minutes must be a number above 0, not {max_minutes!r}.")
    return float(max_minutes)
