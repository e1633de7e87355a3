"""The part of a predictive check that looks at how much there is of each species."""

from __future__ import annotations

import numpy as np
import pandas as pd

from jsdm.model.specification import Specification

STATISTICS = ("mean", "variance", "share of zeros", "largest value")
TYPICAL = "typical "
"""What the names of the statistics of the whole community start with."""
FEWEST_OCCURRENCES = 10
"""Rarer species say too little about their amounts to be judged."""

_ZEROS = STATISTICS.index("share of zeros")
#: Smaller differences are of no consequence, however sure: ratios, but for the share of zeros.
_MATTERS = np.array([1.25, 2.0, 0.05, 1.5])
_RARE = 0.005  # of the simulations: with 200, a misfit lies beyond them all
_MOST_MISSED = 0.1
_FLOOR = 0.01  # of the observed value, so that a simulated 0 has a logarithm


class Amounts:
    """Measures tables with the gaps of the fitted one, for the `species` that have amounts."""

    def __init__(self, model: Specification) -> None:
        responses, y = model.responses, model.community.y
        records = np.empty(y.shape[::-1])
        for part in responses.layout.species_parts:
            records[part.columns] = part.coarsened(responses.records(part.columns))
        has_amounts = responses.layout.by_species(lambda family: family.has_amounts)
        self._columns = np.flatnonzero(has_amounts & y.notna().any().to_numpy())
        self._recorded = y.notna().to_numpy()[:, self._columns]
        self.species = y.columns[self._columns]
        self.observed = self.measure(records.T)
        self._judged = judged(model)[self._columns]

    def measure(self, records: np.ndarray) -> np.ndarray:
        """From sites by all species to (species, statistics)."""
        values, where = records[:, self._columns], self._recorded
        statistics = [
            values.mean(axis=0, where=where),
            values.var(axis=0, where=where),
            (values == 0).mean(axis=0, where=where),
            values.max(axis=0, where=where, initial=-np.inf),
        ]
        return np.column_stack(statistics)

    def typical(self, measured: np.ndarray) -> np.ndarray:
        """Each statistic's geometric mean over the commoner species; for zeros, its plain mean."""
        if not self._judged.any():
            return np.empty(0)
        own, observed = measured[self._judged], self.observed[self._judged]
        floor = np.where(observed > 0, _FLOOR * observed, _FLOOR * observed[:, :1] ** 2)
        typical = np.exp(np.log(np.maximum(own, floor)).mean(axis=0))
        typical[_ZEROS] = own[:, _ZEROS].mean()
        return typical


def judged(model: Specification) -> np.ndarray:
    """Mark the species with amounts that start from 0, and with enough occurrences."""
    y, layout = model.community.y.to_numpy(), model.responses.layout
    counted = layout.by_species(lambda family: family.has_amounts and family.has_presence)
    return counted & ((y > 0).sum(axis=0) >= FEWEST_OCCURRENCES) & ~(y < 0).any(axis=0)


def missed(table: pd.DataFrame, statistic: str) -> pd.Series:
    """Mark the rows whose simulations are off surely, and by enough to matter."""
    position, observed, median = STATISTICS.index(statistic), table["observed"], table["median"]
    if position == _ZEROS:
        matters = (observed - median).abs() > _MATTERS[position]
    else:
        matters = np.maximum(observed, median) > _MATTERS[position] * np.minimum(observed, median)
    return matters & ~table["p_value"].between(_RARE, 1 - _RARE)


def are_many(marked: pd.Series) -> bool:
    """Whether over a tenth of the species are marked. One among several may be so by chance."""
    return bool(marked.sum() > max(_MOST_MISSED * len(marked), len(marked) > 1))
