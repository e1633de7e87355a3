"""Each species' own smooth surfaces over covariates and space.

A surface is a Gaussian process, cut down to the leading eigenfunctions of its kernel. Nyström's
formula carries them from some landmark sites to any others. They fade away from the data, and
there one more function takes up the variance that they lose. That one is 0 at every fitted site.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist, pdist

from jsdm.community.community import Community
from jsdm.errors import InputError
from jsdm.formula.design import Design
from jsdm.formula.syntax import Name, Node, deparse, parse
from jsdm.formula.terms import columns_used
from jsdm.model.groupings import site_points

#: The kernels' lengths: in standard deviations, for each root of a covariate; and as a share of the
#: median distance. A surface over both has shorter ones.
_LENGTH, _REACH, _SHORTER = 1.5, 0.7, 0.5
#: The most functions for each covariate, for all covariates, for space, and for both.
_FOR_EACH, _FOR_COVARIATES, _FOR_SPACE, _FOR_BOTH = 16, 40, 72, 48
#: With fewer sites than this, there are fewer functions.
_MANY_SITES = 400
_FEWEST_FUNCTIONS, _LANDMARKS, _ROWS_AT_ONCE = 8, 600, 2000
_FEWEST_VALUES, _MOST_SHARED = 4, 6


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface over some `terms` of the design, and over space if it has a `reach`.

    Its functions are its kernel at the `landmarks` times `extension`. Over the fitted sites, their
    squares add up to 1 on average, and nowhere to less than `floor`. `anywhere` is the mean of the
    spatial kernel there, which stands for a site with no place.
    """

    name: str
    terms: Sequence[int]
    length: float
    reach: float
    landmarks: np.ndarray
    extension: np.ndarray
    anywhere: np.ndarray
    floor: float

    def __len__(self) -> int:
        return self.extension.shape[1] + 1

    def functions(self, design: np.ndarray, points: np.ndarray | None) -> np.ndarray:
        """Rows by functions. With no `points`, they are averaged over the surveyed places."""
        values = np.vstack([kernel @ self.extension for kernel in self._kernels(design, points)])
        lost = (1 - np.square(values).sum(axis=1) / self.floor).clip(min=0)
        return np.column_stack([values, np.sqrt(lost) * (points is not None or not self.reach)])

    def _kernels(self, design: np.ndarray, points: np.ndarray | None) -> Iterator[np.ndarray]:
        """Matérn 3/2 in the terms, times an exponential in space, for some rows at a time."""
        values, places = np.split(self.landmarks, [len(self.terms)], axis=1)
        for start in range(0, max(len(design), 1), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            kernel = np.ones((len(design[rows]), len(values)))
            if self.terms:
                apart = cdist(design[rows][:, self.terms], values) * (np.sqrt(3) / self.length)
                kernel = (1 + apart) * np.exp(-apart)
            if self.reach:
                kernel *= (
                    self.anywhere
                    if points is None
                    else np.exp(-cdist(points[rows], places) / self.reach)
                )
            yield kernel


def shared_shapes(columns: int) -> int:
    """How many shapes the species have in common. Without them, factors would take those over."""
    return min(_MOST_SHARED, columns // 4)


def basis_of(
    surfaces: Sequence[Surface], design: np.ndarray, points: np.ndarray | None
) -> np.ndarray:
    """The functions of all surfaces, side by side."""
    return np.hstack([design[:, :0], *(surface.functions(design, points) for surface in surfaces)])


def surface_points(surfaces: Sequence[Surface], community: Community) -> np.ndarray | None:
    """The sites' points, if a surface needs them."""
    spatial = any(surface.reach for surface in surfaces)
    return site_points(community, "A surface is spatial")[0] if spatial else None


def is_space(variables: Sequence[Node], community: Community) -> bool:
    """Whether the variables of an s() are the coordinates."""
    names = community.coordinate_names or ()
    return bool(names) and set(variables) == set(map(Name, names))


def make_surfaces(
    design: Design, community: Community, asked: Sequence[Sequence[Node]], smooth: Any
) -> tuple[Surface, ...]:
    """Those that the formula `asked` for with s(), and with `smooth` those over all there is."""
    if not isinstance(smooth, bool | np.bool_):
        raise InputError(
            f"smooth= is True or False, not {smooth!r}. For chosen variables, write s(x) in the "
            "formula."
        )
    wanted = [
        ((), True) if is_space(nodes, community) else (_named_terms(design, nodes), False)
        for nodes in asked
    ]
    if smooth:
        terms, located = _numeric_terms(design, community), community.coordinates is not None
        wanted += [(terms, False)] * bool(terms) + [((), True)] * located
        wanted += [(terms, True)] * bool(terms and located)
        if not terms and not located:
            raise InputError(
                "smooth=True needs coordinates, or a numeric variable in the formula with at least "
                f"{_FEWEST_VALUES} different values."
            )
    return tuple(_surface(design, community, *one) for one in dict.fromkeys(wanted))


def _is_smoothable(design: Design, term: int) -> bool:
    classes = columns_used([tuple(map(parse, design.levels))])
    is_class = bool(set(classes) & set(design.variables[term]))
    return not is_class and len(np.unique(design.matrix[:, term])) >= _FEWEST_VALUES


def _named_terms(design: Design, nodes: Sequence[Node]) -> tuple[int, ...]:
    names = [node.text if isinstance(node, Name) else deparse(node) for node in nodes]
    for name in names:
        if name not in design.terms or not _is_smoothable(design, design.terms.index(name)):
            raise InputError(
                f"s() takes numbers with at least {_FEWEST_VALUES} different values, and {name} "
                "gives none such. Put it in the formula outside s()."
            )
    return tuple(sorted({design.terms.index(name) for name in names}))


def _numeric_terms(design: Design, community: Community) -> tuple[int, ...]:
    """For each variable but the coordinates, its first numeric term."""
    first: dict[str, int] = {}
    for term, names in enumerate(design.variables):
        if len(names) == 1 and _is_smoothable(design, term):
            first.setdefault(names[0], term)
    return tuple(
        term for name, term in first.items() if name not in (community.coordinate_names or ())
    )


def _surface(
    design: Design, community: Community, terms: tuple[int, ...], spatial: bool
) -> Surface:
    matrix, shorter = design.matrix, _SHORTER if terms and spatial else 1.0
    points = site_points(community, "A surface is spatial")[0] if spatial else matrix[:, :0]
    landmarks = np.unique(np.hstack([matrix[:, terms], points]), axis=0)
    landmarks = landmarks[
        np.sort(np.random.default_rng(0).permutation(len(landmarks))[:_LANDMARKS])
    ]
    places, reach, anywhere = landmarks[:, len(terms) :], 0.0, np.ones(len(landmarks))
    if spatial:
        if len(np.unique(places, axis=0)) < _FEWEST_VALUES:
            raise InputError(f"A spatial surface needs sites at {_FEWEST_VALUES} places or more.")
        reach = shorter * _REACH * float(np.median((apart := pdist(places))[apart > 0]))
        anywhere = np.exp(-cdist(points[:: -(-len(points) // _ROWS_AT_ONCE)], places) / reach).mean(
            0
        )
    variables = [*(design.terms[term] for term in terms), *["space"] * spatial]
    name = f"s({', '.join(variables)})"
    if len(terms) > 2 and terms == _numeric_terms(design, community):
        name = f"s(covariates{', space' * spatial})"
    length, empty = shorter * _LENGTH * len(terms) ** 0.5, np.empty((0, 0))
    surface = Surface(name, list(terms), length, reach, landmarks, empty, anywhere, 1.0)

    at_landmarks = np.zeros((len(landmarks), matrix.shape[1]))
    at_landmarks[:, terms] = landmarks[:, : len(terms)]
    values, vectors = np.linalg.eigh(next(surface._kernels(at_landmarks, places)))
    kept = values > 1e-8 * values[-1]
    whiten = vectors[:, kept] / np.sqrt(values[kept])
    gram = sum(kernel.T @ kernel for kernel in surface._kernels(matrix, points))
    values, vectors = np.linalg.eigh(whiten.T @ gram @ whiten / len(matrix))
    most = (
        (_FOR_BOTH if terms else _FOR_SPACE)
        if spatial
        else min(_FOR_EACH * len(terms), _FOR_COVARIATES)
    )
    count = max(round(most * min(len(matrix) / _MANY_SITES, 1)), _FEWEST_FUNCTIONS) - 1
    extension = whiten @ vectors[:, ::-1][:, :count] / np.sqrt(values[::-1][:count].sum())
    surface = replace(surface, extension=extension)
    floor = np.square(surface.functions(matrix, points)[:, :-1]).sum(axis=1).min()
    return replace(surface, floor=max(0.999 * float(floor), 1e-6))


def surface_variables(surface: Surface, design: Design) -> list[str]:
    """The site columns that a surface is over, with "space" for the coordinates."""
    names = [name for term in surface.terms for name in design.variables[term]]
    return [*dict.fromkeys(names), *["space"] * bool(surface.reach)]
