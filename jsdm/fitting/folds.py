"""Ways to divide sites into folds."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.arguments import whole_number
from jsdm.common.labels import align
from jsdm.common.wording import listing, no_such_column, source_of
from jsdm.community.community import Community
from jsdm.community.coordinates import embed
from jsdm.errors import InputError, note

_BLOCKS_PER_FOLD = 4


@dataclass(frozen=True)
class RandomFolds:
    """Sites dealt at random into folds of equal size.

    Parameters
    ----------
    folds
        How many.

    Examples
    --------
    >>> jsdm.cross_validate(model, jsdm.RandomFolds(2), draws=50, warmup=50, progress=False).joint
    """

    folds: int = 4

    def __post_init__(self) -> None:
        object.__setattr__(self, "folds", whole_number("folds", self.folds, 2))

    def assign(self, community: Community, rng: np.random.Generator) -> np.ndarray:
        """Each site's fold.

        :meta private:
        """
        return deal(np.arange(len(community.y)), self.folds, rng, "sites")


@dataclass(frozen=True)
class GroupFolds:
    """Folds that keep groups of sites together.

    Parameters
    ----------
    column
        The site column that holds the groups.
    folds
        How many. None gives each group its own.

    Examples
    --------
    >>> folds = jsdm.GroupFolds("Habitat", None)
    >>> climate = jsdm.Model(community, "Temperature + Moisture")
    >>> jsdm.cross_validate(climate, folds, draws=50, warmup=50, progress=False).folds
    """

    column: str
    folds: int | None = 4

    def __post_init__(self) -> None:
        if self.folds is not None:
            object.__setattr__(self, "folds", whole_number("folds", self.folds, 2))

    def assign(self, community: Community, rng: np.random.Generator) -> np.ndarray:
        """Each site's fold.

        :meta private:
        """
        sites, source = community.sites, source_of(community.sites, "sites")
        if self.column not in sites.columns:
            raise InputError(no_such_column(str(self.column), sites.columns, source))
        groups = _complete(sites[self.column], f"{source}, column '{self.column}',")
        if self.folds is None:
            return groups
        return deal(pd.factorize(groups)[0], self.folds, rng, f"groups of '{self.column}'")


@dataclass(frozen=True)
class SpatialBlocks:
    """Folds that keep the sites in each square of a grid together.

    Parameters
    ----------
    folds
        How many.
    size
        A square's side in the coordinates' units, or in kilometres for longitude and latitude. By
        default it is the largest that gives about four occupied squares to a fold.

    Examples
    --------
    >>> folds = jsdm.SpatialBlocks(2, size=25)
    >>> jsdm.cross_validate(model, folds, draws=50, warmup=50, progress=False).auc
    """

    folds: int = 4
    _: KW_ONLY
    size: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "folds", whole_number("folds", self.folds, 2))
        size = 1 if self.size is None else self.size
        if not isinstance(size, Real) or not 0 < float(size) < math.inf:
            raise InputError(f"A block's size must be a number above 0, not {self.size!r}.")

    def assign(self, community: Community, rng: np.random.Generator) -> np.ndarray:
        """Each site's fold.

        :meta private:
        """
        if community.coordinates is None:
            raise InputError(
                'Spatial blocks need coordinates. Name their columns, as in coordinates=("x", "y").'
            )
        points = _flat(*embed(community.coordinates.to_numpy(float)[:, :2], community.crs))
        size = self.size or _block_size(points, _BLOCKS_PER_FOLD * self.folds)
        return deal(_squares(points, size), self.folds, rng, f"blocks of size {size:g}")


def assign_folds(folds: Any, community: Community, rng: np.random.Generator) -> pd.Series:
    """Each site's fold, from a number of random folds, a Series of labels, or a rule."""
    rule: Any = RandomFolds(int(folds)) if isinstance(folds, Integral) else folds
    if isinstance(rule, pd.DataFrame) and rule.shape[1] == 1:
        rule = rule.iloc[:, 0]
    if isinstance(rule, pd.Series):
        labels = _given(rule, community)
    elif isinstance(rule, RandomFolds | GroupFolds | SpatialBlocks):
        labels = rule.assign(community, rng)
    else:
        raise InputError(
            "folds takes a number, one Series of fold labels indexed by site, or a rule such as "
            f'jsdm.GroupFolds("Region") or jsdm.SpatialBlocks(), not {type(folds).__name__}.'
        )
    if len(pd.unique(labels)) < 2:
        raise InputError("All sites are in one fold, so none is left to fit. Give two or more.")
    return pd.Series(labels, community.y.index, name="fold")


def deal(groups: np.ndarray, folds: int, rng: np.random.Generator, what: str) -> np.ndarray:
    """Number folds from 1, giving each group, the largest first, to the smallest fold so far."""
    sizes = np.bincount(groups)
    if len(sizes) < folds:
        raise InputError(
            f"There are {len(sizes)} {what}, too few for {folds} folds. Ask for fewer."
        )
    shuffled = rng.permutation(len(sizes))
    fold_of, filled = np.empty(len(sizes), int), np.zeros(folds, int)
    for group in shuffled[np.argsort(-sizes[shuffled], kind="stable")]:
        fold_of[group] = filled.argmin()
        filled[fold_of[group]] += sizes[group]
    return fold_of[groups] + 1


def _given(folds: pd.Series, community: Community) -> np.ndarray:
    source = str(folds.attrs.get("source", "the folds"))
    positions, notes = align(
        community.y.index, folds.index, wanted_in=community.source, offered_in=source
    )
    for text in notes:
        note(text)
    return _complete(folds.iloc[positions], source)


def _complete(labels: pd.Series, where: str) -> np.ndarray:
    if labels.hasnans:
        sites = listing(labels.index[labels.isna().to_numpy()])
        raise InputError(f"There is no value in {where} for site {sites}. Give every site one.")
    return labels.to_numpy()


def _flat(points: np.ndarray, radius: float) -> np.ndarray:
    """Points on a sphere, projected around their centre with true distances from it."""
    if not radius:
        return points
    towards = points.mean(axis=0)
    longitude, latitude = (
        math.atan2(*towards[1::-1]),
        math.atan2(towards[2], math.hypot(*towards[:2])),
    )
    east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
    up = np.array([east[1] * math.cos(latitude), -east[0] * math.cos(latitude), math.sin(latitude)])
    x, y = points @ east, points @ np.cross(up, east)
    distance, bearing = radius * np.arctan2(np.hypot(x, y), points @ up), np.arctan2(y, x)
    return distance[:, None] * np.column_stack([np.cos(bearing), np.sin(bearing)])


def _squares(points: np.ndarray, size: float) -> np.ndarray:
    corners = np.floor((points - points.min(axis=0)) / size)
    return np.unique(corners, axis=0, return_inverse=True)[1].ravel()


def _block_size(points: np.ndarray, wanted: int) -> float:
    span = 1.000001 * float(np.ptp(points, axis=0).max()) or 1.0
    wanted = min(wanted, len(np.unique(points, axis=0)))
    parts = 1
    while parts < 1e6 and _squares(points, span / parts).max() + 1 < wanted:
        parts = math.ceil(parts * 1.2)
    return span / parts
