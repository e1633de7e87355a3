"""Counts whose zeros have their own part: a probit, and a negative binomial that cannot be 0."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc

from jsdm.model.families.base import NODES, WEIGHTS, Density, Law, Rule, bounded_exp
from jsdm.model.families.hurdle import Hurdle, presence_at, presence_line
from jsdm.model.families.negative_binomial import (
    NegativeBinomial,
    above_zero,
    poisson_counts,
)
from jsdm.numerics.cell_kinds import TRUNCATED

_TINY = 1e-300
#: Counts of 1 alone send the count's mean towards 0, where the sampler stalls and then overflows.
#: These are the shares of larger counts below which a table is refused, and gets a note.
_TOO_FEW_ABOVE_1, FEW_ABOVE_1 = 0.02, 0.1
_FOR_ONES = 'Use family="probit" for presence alone, or "negative_binomial"'


def share_above_1(records: np.ndarray) -> float:
    """Among the counts that are not 0."""
    return (records > 1).sum() / max((records > 0).sum(), 1)


class PositiveCount(NegativeBinomial):
    """The second column. It is missing where the species is absent."""

    quantity = "positive count"
    kind = TRUNCATED
    in_hmsc = None

    def encode(self, records: np.ndarray) -> np.ndarray:
        return np.where(records > 0, records, np.nan)

    def simulate(self, law: Law, rng: np.random.Generator) -> np.ndarray:
        """The first arrival of a Poisson process, given that it is before time 1, and the rest."""
        size, mean = law.dispersion, bounded_exp(law.mean) + _TINY
        share = rng.random(mean.shape) * above_zero(law.mean, size)
        first = np.minimum(size / mean * np.expm1(-np.log1p(-share) / size), 1.0)
        return 1 + poisson_counts(rng.gamma(size + 1, (1 - first) / (size / mean + first)), rng)

    def cdf(self, law: Law, encoded: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, ...]:
        mean, size = bounded_exp(law.mean + nodes * np.sqrt(law.variance)) + 1e-100, law.dispersion
        chance, count = mean / (mean + size), np.maximum(encoded, 1)
        positive, weights = betainc(1, size, chance), presence_at(law, nodes) + _TINY
        from_on = (betainc(y, size, chance) / positive for y in (count, count + 1))
        return tuple(1 - np.average(share, axis=0, weights=weights) for share in from_on)

    def density(self, law: Law, encoded: np.ndarray) -> Density:
        return super().density(law, np.maximum(encoded, 1))


class HurdleNegativeBinomial(Hurdle):
    wording = "a hurdle, with probit presence and zero-truncated negative binomial counts"
    abundance = "count"
    amount = PositiveCount
    in_hmsc = None

    @classmethod
    def rules(cls, records: np.ndarray) -> Iterator[Rule]:
        return NegativeBinomial.rules(records)

    @classmethod
    def problem_with_all(cls, records: np.ndarray) -> str | None:
        if share_above_1(records) >= _TOO_FEW_ABOVE_1:
            return None
        return (
            f"only {(records > 1).sum()} of the {(records > 0).sum():,} counts above 0 are more "
            f"than 1, which is too few for a hurdle to learn how large counts are. {_FOR_ONES}"
        )

    @classmethod
    def notes(cls, records: np.ndarray) -> Iterator[str]:
        if (share := share_above_1(records)) < FEW_ABOVE_1:
            yield (
                f"Of the counts above 0, {1 - share:.0%} are 1. The hurdle's amounts then rest on "
                f"the prior, and mix slowly. {_FOR_ONES}."
            )

    def mean(self, law: Law) -> np.ndarray:
        from jsdm.numerics.count_arrays import hurdle_mean

        assert law.other is not None
        count = law.other
        gate = presence_line(law, count.variance)
        rule = (NODES, WEIGHTS) if count.variance.any() else (np.zeros(1), np.ones(1))
        return hurdle_mean(count.mean, np.sqrt(count.variance), count.dispersion, *gate, *rule)
