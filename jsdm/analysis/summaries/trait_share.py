"""The share of the differences among species that traits explain, and what chance alone gives.

With few species, random numbers used as traits also explain a good share. The chance level asks
what the share would be if the traits' true effects were 0. Their estimate would then be an error
of estimation alone, and such errors have the spread of the posterior. So each replicate moves the
whole posterior, coefficients included, until the effects' mean is one draw's departure from the
mean. That keeps what weak data and related species do to the estimate, which shuffling the traits
among species would lose.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.draws import pick, spaced_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.result import Result
from jsdm.common.labels import free_name

BEYOND_CHANCE = 0.05
"""The largest `p_value` at which a share is called more than chance."""

_MOST_DRAWS, _DRAWS_IN_A_REPLICATE = 1000, 100


class _Moments(NamedTuple):
    """Sums over species, of centred coefficients B and orthonormal traits T, by draw and row.

    The rows are the terms, and then as many mixtures of them whose sums of squares add up to those
    of the linear predictors at all sites.
    """

    squares: np.ndarray  #: (draws, rows), the diagonal of B'B
    products: np.ndarray  #: (draws, rows, traits), B'T
    effects: np.ndarray  #: (draws, rows, traits)

    def shares(self, shift: np.ndarray | None = None) -> np.ndarray:
        """Draws by terms and then overall, with `shift` (rows, traits) added to the effects."""
        squares, products, effects = self
        if shift is not None:
            squares = squares + ((2 * products + shift) * shift).sum(axis=2)
            products, effects = products + shift, effects + shift
        by_row = [(products * effects).sum(axis=2), squares, np.square(effects).sum(axis=2)]
        terms, mixtures = np.split(np.stack(by_row), 2, axis=2)
        shared, own, fitted = np.dstack([terms, mixtures.sum(axis=2)])
        return np.divide(shared**2, own * fitted, out=np.zeros_like(own), where=own * fitted > 0)


def share_draws(result: Result) -> pd.DataFrame:
    """Draws by terms, with the overall share last.

    A term's share is the squared correlation, over species, between its coefficients and those that
    the traits predict. The overall share is the same for the linear predictors at all sites.
    """
    return pd.DataFrame(_moments(result).shares(), columns=_labels(result))


@remembered
def chance_level(result: Result) -> pd.DataFrame:
    """By term, the mean share of traits with no effect, and how often they reach this one."""
    moments = _moments(result)
    estimate = moments.effects.mean(axis=0)
    few = slice(None, None, -(-len(moments.effects) // _DRAWS_IN_A_REPLICATE))
    some = _Moments(*(part[few] for part in moments))
    errors = moments.effects - estimate
    by_chance = np.array([some.shares(error - estimate).mean(axis=0) for error in errors])
    reached = (by_chance >= some.shares().mean(axis=0) - 1e-9).sum(axis=0)
    columns = {"chance": by_chance.mean(axis=0), "p_value": (reached + 1) / (len(errors) + 1)}
    return pd.DataFrame(columns, _labels(result))


def _labels(result: Result) -> pd.Index:
    terms = result.model.design.terms
    return pd.Index([*terms, free_name("Overall", terms)], name="term")


@remembered
def _moments(result: Result) -> _Moments:
    model, index = result.model, spaced_draws(result, _MOST_DRAWS)
    traits = model.trait_design.matrix[model.responses.species]
    # Roots by QR, since the coefficients of terms such as year and its square nearly cancel.
    traits, trait_root = np.linalg.qr(traits - traits.mean(axis=0))
    root, count = np.linalg.qr(model.design.matrix, mode="r"), len(model.design.terms)
    rows = np.vstack([np.eye(count), root, np.zeros((count - len(root), count))])
    squares, products = [], []
    for draw in index:
        coef = pick(result, "coef", draw[None])[0]
        coef = rows @ (coef - coef.mean(axis=0)).T
        squares.append((coef**2).sum(axis=1))
        products.append(coef @ traits)
    effects = rows @ pick(result, "trait_effect", index) @ trait_root.T
    return _Moments(np.array(squares), np.array(products), effects)
