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

from jsdm.analysis.posterior.draws import by_group, pick, spaced_draws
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
    """Draws by terms and then the overall share, for each group of columns in turn.

    A term's share is the squared correlation, over species, between its coefficients and those that
    the traits predict. The overall share is the same for the linear predictors at all sites.
    """
    shares = [moments.shares() for moments in _moments(result)]
    return pd.DataFrame(np.hstack(shares), columns=_labels(result))


@remembered
def chance_level(result: Result) -> pd.DataFrame:
    """By term, the mean share of traits with no effect, and how often they reach this one."""
    return pd.concat(map(_by_chance, _moments(result))).set_axis(_labels(result))


def _by_chance(moments: _Moments) -> pd.DataFrame:
    estimate = moments.effects.mean(axis=0)
    few = slice(None, None, -(-len(moments.effects) // _DRAWS_IN_A_REPLICATE))
    some = _Moments(*(part[few] for part in moments))
    errors = moments.effects - estimate
    by_chance = np.array([some.shares(error - estimate).mean(axis=0) for error in errors])
    reached = (by_chance >= some.shares().mean(axis=0) - 1e-9).sum(axis=0)
    columns = {"chance": by_chance.mean(axis=0), "p_value": (reached + 1) / (len(errors) + 1)}
    return pd.DataFrame(columns)


def _labels(result: Result) -> pd.Index:
    terms = result.model.design.terms
    return pd.Index(result.model.groups.label((*terms, free_name("Overall", terms))), name="term")


@remembered
def _moments(result: Result) -> list[_Moments]:
    return [_group_moments(result, group) for group in range(len(result.model.groups))]


def _group_moments(result: Result, group: int) -> _Moments:
    model, index = result.model, spaced_draws(result, _MOST_DRAWS)
    own = model.groups.index == group
    traits = model.trait_design.matrix[model.responses.species[own]]
    # Roots by QR, since the coefficients of terms such as year and its square nearly cancel.
    traits, trait_root = np.linalg.qr(traits - traits.mean(axis=0))
    root, count = np.linalg.qr(model.design.matrix, mode="r"), len(model.design.terms)
    rows = np.vstack([np.eye(count), root, np.zeros((count - len(root), count))])
    squares, products = [], []
    for draw in index:
        coef = pick(result, "coef", draw[None])[0, own]
        coef = rows @ (coef - coef.mean(axis=0)).T
        squares.append((coef**2).sum(axis=1))
        products.append(coef @ traits)
    effects = rows @ by_group(result, "trait_effect", index)[:, group] @ trait_root.T
    return _Moments(np.array(squares), np.array(products), effects)
