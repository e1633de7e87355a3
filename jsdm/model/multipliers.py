"""The covariate that multiplies the factors of a `Level(by=)`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.wording import listing
from jsdm.errors import InputError, note
from jsdm.formula.design import Design, build_design
from jsdm.formula.syntax import quote

#: A covariate whose mean is this many standard deviations from 0 is nearly a constant.
_FAR = 3.0


@dataclass(frozen=True, eq=False)
class Multiplier:
    """A design's one term, as given, over its `size`. Its zero is kept: there the level is off."""

    design: Design
    size: float

    @classmethod
    def of(cls, by: str, sites: pd.DataFrame) -> Multiplier:
        """The size is the root mean square, so that the units do not matter."""
        design = build_design(sites, as_formula(by, sites))
        if len(design.terms) != 2:
            raise InputError(
                f"by={by!r} gives the terms {listing(design.terms[1:]) or 'none'}, and a level "
                "takes one. Give a level for each, as in by=\"Habitat == 'wet'\"."
            )
        values = cls(design, 1.0).fitted
        if abs(values.mean()) > _FAR * values.std():
            note(
                f"by={by!r} is far from 0 at every site, so the level can hardly be told from a "
                f'plain one. For slopes around its mean, write by="scale({design.formula})".'
            )
        return cls(design, float(np.sqrt(np.mean(values**2))))

    @property
    def fitted(self) -> np.ndarray:
        """Its values at the fitted sites."""
        return self._values(self.design.matrix)

    def at(self, table: pd.DataFrame, unknown: Any = "error") -> np.ndarray:
        """Its values at other sites, as in `Design.apply`."""
        return self._values(self.design.apply(table, unknown))

    def _values(self, matrix: np.ndarray) -> np.ndarray:
        return (matrix[:, 1] * self.design.scale[1] + self.design.center[1]) / self.size

    def record(self) -> dict[str, Any]:
        return {"design": self.design.recipe(), "size": self.size}

    @classmethod
    def from_record(cls, record: dict[str, Any], sites: pd.DataFrame) -> Multiplier:
        return cls(Design.from_recipe(record["design"], sites), record["size"])


def as_formula(by: str, sites: pd.DataFrame) -> str:
    """A column's exact name needs no backticks."""
    return quote(by) if by in map(str, sites.columns) else by
