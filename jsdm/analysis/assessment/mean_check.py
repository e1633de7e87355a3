"""Whether predicted means can be believed: they must match the data's, and keep within its bounds.

A mean on a log link is the exponential of a variance. Factors that explain the zeros with large
loadings can make it many times any count that was seen, while presence is still predicted well.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from jsdm.analysis.assessment.amounts import FEWEST_OCCURRENCES, are_many
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.predict import predict_rows, predictor_for
from jsdm.analysis.prediction.request import make_query
from jsdm.analysis.prediction.sites import fitted_rows
from jsdm.common.wording import listing
from jsdm.errors import note
from jsdm.model.family_choice import family_to_try

#: The ratios at which a mean is far from the data, and so far that one such species is enough.
_FAR, _ABSURD = 2.0, 10.0
_DRAWS, _MOST_CELLS, _FEWEST_SITES = 50, 100_000, 300


def warn_of_means(result: Result, largest: pd.Series | np.ndarray | None = None) -> None:
    """Give a note for each of `doubts`."""
    for text in doubts(result, largest):
        note(text)


def doubts(result: Result, largest: pd.Series | np.ndarray | None = None) -> list[str]:
    """What is wrong with the fitted sites' means, or with each species' `largest` elsewhere."""
    if not any(part.abundance for part in result.model.responses.layout.species_parts):
        return []
    means = _at_fitted_sites(result)
    largest = np.asarray(means["largest"] if largest is None else largest)
    found = _far_from_data(result, means), _above_ceiling(means["ceiling"], largest)
    return [text for text in found if text]


@remembered
def _at_fitted_sites(result: Result) -> pd.DataFrame:
    """By species, the `ratio` of predicted to observed mean, the `largest` mean, and a `ceiling`.

    A large survey is judged by a sample of its sites. The ratio is NaN for rare species.
    """
    model, responses = result.model, result.model.responses
    count, species = model.community.y.shape
    some = np.random.default_rng(0).permutation(count)[: max(_MOST_CELLS // species, _FEWEST_SITES)]
    y, rows = model.community.y.iloc[some], fitted_rows(model)[some]
    predicted = predict_rows(predictor_for(result, _DRAWS), make_query(model), rows, jobs=1)
    is_abundance = responses.layout.by_species(lambda family: family.abundance is not None)
    common = is_abundance & ((y > 0).sum() >= FEWEST_OCCURRENCES)
    ceiling = responses.layout.by_species(lambda f: f.missed_ceiling(responses.records(f.columns)))
    ratio = predicted.where(y.notna().to_numpy()).mean() / y.mean().where(common)
    return pd.DataFrame({"ratio": ratio, "largest": predicted.max(), "ceiling": ceiling})


def _far_from_data(result: Result, means: pd.DataFrame) -> str:
    ratio = means["ratio"].dropna().clip(lower=1e-300)
    factor = np.maximum(ratio, 1 / ratio)
    far = factor[factor > _FAR].sort_values(ascending=False)
    if not are_many(factor > _FAR) and not (far > _ABSURD).any():
        return ""
    worst = far.index[0]
    times = f"{far.iloc[0]:,.0f}" if 10 <= far.iloc[0] < 1e6 else f"{far.iloc[0]:.2g}"
    return (
        f"Predicted means are far from the data. At the fitted sites, they are off by more than a "
        f"factor of {_FAR:g} for {len(far):,} of the {len(ratio):,} commoner species: that of "
        f"'{worst}' is {times} times too {'high' if ratio[worst] > 1 else 'low'}. "
        f"{family_to_try(result.model, far.index)}"
    )


def _above_ceiling(ceiling: pd.Series, largest: np.ndarray) -> str:
    above = ceiling[largest > ceiling]
    if above.empty:
        return ""
    return (
        f"The records look like cover, since none is above {above.iloc[0]:g}, but predicted means "
        f"reach {largest[largest > ceiling].max():,.4g} ({listing(above.index, 3)}). A hurdle's "
        'amounts have no ceiling. If they are cover, use family="cover".'
    )
