"""The community: responses, site covariates, traits, coordinates and tree, joined by label."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from jsdm.common.arguments import whole_number
from jsdm.common.labels import align, repeated, texts
from jsdm.common.limits import check_size
from jsdm.common.problems import Problems
from jsdm.common.wording import counted, listing, source_of
from jsdm.community.columns import settled
from jsdm.community.coordinates import locate, without_geometry
from jsdm.community.filters import chosen_rows
from jsdm.community.responses import from_frame
from jsdm.community.sparse import as_table, is_sparse, part_of, tallies
from jsdm.community.totals import total_notes
from jsdm.community.tree import Tree
from jsdm.community.tree_sources import TreeSource, tree_for
from jsdm.errors import InputError, note


class Community:
    """Species' responses at sites, with what is known about both, joined by label.

    Parameters
    ----------
    y
        Sites by species. NaN is a missing response. Cells are numbers, marks of presence,
        Braun-Blanquet classes or ordered Categoricals. A scipy.sparse matrix takes its labels from
        the rows of `sites` and `traits`, in order.
    sites, traits
        Tables indexed by site and by species, in any order and perhaps with spare rows.
        `sites` may be a GeoDataFrame, which then gives the coordinates and CRS. Text such as
        "4 March 2020" or "12 cm" becomes dates or numbers; a Categorical stays classes.
    coordinates
        Two columns of `sites`, east then north, or a two-column table indexed by site.
    crs
        The coordinates' reference system, such as "EPSG:4326".
    tree
        A Newick or Nexus file, such text, or taxonomy columns of `traits` from the highest rank.

    Attributes
    ----------
    y, sites, traits, coordinates, crs, tree
        The same, in the order of `y`, which holds floats: in sparse columns, above 20,000 species.
    categories
        The class labels of each species that has ordered classes; `y` holds their positions.
    notes
        What was matched, dropped or assumed on the way.

    Examples
    --------
    >>> y = pd.DataFrame({"Pica pica": [1, 0], "Sitta europaea": [0, 1]}, index=["a", "b"])
    >>> sites = pd.DataFrame({"height": [80, 10]}, index=["b", "a"])
    >>> jsdm.Community(y, sites).sites["height"].tolist()
    [10, 80]
    """

    def __init__(
        self,
        y: pd.DataFrame,
        sites: pd.DataFrame | None = None,
        traits: pd.DataFrame | None = None,
        coordinates: Sequence[str] | pd.DataFrame | None = None,
        crs: Any = None,
        tree: TreeSource | None = None,
    ) -> None:
        if sparse.issparse(y):
            y = _labelled(y, sites, traits)
        check_table(y, "response", "site")
        self.source = source_of(y, "response")
        check_size(len(y), y.shape[1], self.source, dense=not is_sparse(y))
        if y.empty:
            raise InputError(f"{self.source} needs at least one site and one species.")
        notes: list[str] = []
        self.tree: Tree | None = None
        problems = Problems()
        with problems.collect():
            self.y, self.categories = from_frame(y, self.source, notes)
            notes += [] if self.categories else total_notes(self.y, self.source)
        with problems.collect():
            self._place(join(sites, y.index, "sites", self.source, notes), coordinates, crs, notes)
        self.traits = traits if isinstance(traits, pd.DataFrame) else pd.DataFrame()
        with problems.collect():
            joined = join(traits, y.columns, "traits", self.source, notes)
            self.traits = settled(joined, "traits", notes)
        if tree is not None:
            with problems.collect():
                self.tree = tree_for(tree, y.columns, self.traits, self.source, notes)
        problems.raise_any()
        self.notes: tuple[str, ...] = ()
        self._add_notes([*notes, *_missing_note(self.y)])

    def __repr__(self) -> str:
        lines = [f"Community of {counted(len(self.y), 'site')} and {self.y.shape[1]:,} species"]
        for title, table in (("site columns", self.sites), ("traits", self.traits)):
            lines += [f"  {title}: {listing(table.columns, 12)}"] if table.shape[1] else []
        if self.coordinate_names:
            lines.append(
                f"  coordinates: {listing(self.coordinate_names)} ({self.crs or 'no CRS'})"
            )
        return "\n".join(lines + ["  with a tree"] * (self.tree is not None))

    def filter(self, *, min_occurrences: int = 0, rows: Any = None) -> "Community":
        """Keep some sites, and then the species that are common enough at them.

        Parameters
        ----------
        min_occurrences
            The fewest sites at which a species must occur.
        rows
            A condition on the site columns such as "Year == 2014", a boolean mask, or a list of
            site labels.

        Returns
        -------
        Community
            A new one. Its `notes` say what was left out.

        Examples
        --------
        >>> community.filter(min_occurrences=10, rows="Habitat == 'wetland'")
        """
        min_occurrences = whole_number("min_occurrences", min_occurrences, 0)
        kept = np.ones(len(self.y), bool) if rows is None else chosen_rows(self.sites, rows)
        if not kept.any():
            raise InputError(f"No site is picked by rows{f'={rows!r}' * isinstance(rows, str)}.")
        picked = self.y if kept.all() else part_of(self.y, np.flatnonzero(kept))
        common = tallies(picked, axis=0)[0] >= min_occurrences
        notes = [] if kept.all() else [f"Kept {kept.sum():,} of {counted(len(kept), 'site')}."]
        if not common.all():
            notes.append(
                f"Dropped {counted(int((~common).sum()), 'species')} with fewer than "
                f"{counted(min_occurrences, 'occurrence')}: {listing(self.y.columns[~common], 5)}."
            )
        return self._subset(kept, common, notes)

    def with_clades(self, k: int) -> "Community":
        """Add the tree's main clades as a trait.

        Parameters
        ----------
        k
            How many clades.

        Returns
        -------
        Community
            A new one, with the trait `clade`: A, B, ..., and "other".

        Examples
        --------
        >>> related = jsdm.Community(community.y, traits=community.traits, tree=["Guild"])
        >>> related.with_clades(3).traits["clade"].nunique()
        3
        """
        k = whole_number("The number of clades", k, 2, 26)
        names = np.array([*"ABCDEFGHIJKLMNOPQRSTUVWXYZ", "other"])
        return self._with_traits({"clade": names[self._tree().clades(k)]})

    def with_eigenvectors(self, k: int) -> "Community":
        """Add the tree's leading eigenvectors as traits.

        Parameters
        ----------
        k
            How many.

        Returns
        -------
        Community
            A new one, with the traits `eigenvector1`, `eigenvector2`, ...

        Examples
        --------
        >>> related = jsdm.Community(community.y, traits=community.traits, tree=["Guild"])
        >>> list(related.with_eigenvectors(2).traits)
        ['Guild', 'Mass', 'eigenvector1', 'eigenvector2']
        """
        k = whole_number("The number of eigenvectors", k, 1, self.y.shape[1] - 1)
        vectors = self._tree().eigenvectors(k)
        return self._with_traits({f"eigenvector{h + 1}": vectors[:, h] for h in range(k)})

    def take(self, rows: Sequence[int] | np.ndarray) -> "Community":
        """Give the sites at these positions, with no notes.

        :meta private:
        """
        return self._take(np.asarray(rows), None)

    def _take(self, rows: np.ndarray, species: np.ndarray | None) -> "Community":
        part = copy.copy(self)
        part.y, part.sites, part.notes = part_of(self.y, rows, species), self.sites.iloc[rows], ()
        part.coordinates = None if self.coordinates is None else self.coordinates.iloc[rows]
        return part

    def _place(self, sites: pd.DataFrame, coordinates: Any, crs: Any, notes: list[str]) -> None:
        places = locate(sites, coordinates, crs)
        self.sites = settled(without_geometry(sites), "sites", notes)
        self.coordinates, self.coordinate_names, self.crs = places.table, places.names, places.crs
        notes += places.notes

    def _subset(self, rows: np.ndarray, species: np.ndarray, notes: list[str]) -> "Community":
        if not (rows.any() and species.any()):
            raise InputError(" ".join([*notes, "Nothing is left to fit."]))
        part = self._take(np.flatnonzero(rows), species)
        part.traits = self.traits.loc[species]
        part.categories = {k: v for k, v in self.categories.items() if k in part.y.columns}
        if self.tree is not None:
            part.tree = self.tree.take(np.flatnonzero(species), texts(part.y))
        part.notes = self.notes
        part._add_notes(notes)
        return part

    def _add_notes(self, notes: Sequence[str]) -> None:
        self.notes += tuple(notes)
        for text in notes:
            note(text)

    def _tree(self) -> Tree:
        if self.tree is None:
            raise InputError(
                "This needs a tree. Give one to the community, as in tree='birds.nwk'."
            )
        return self.tree

    def _with_traits(self, columns: dict[str, np.ndarray]) -> "Community":
        if taken := [name for name in columns if name in self.traits.columns]:
            raise InputError(f"The traits already have a column {listing(taken)}. Rename it first.")
        extended = copy.copy(self)
        extended.traits = self.traits.assign(**columns)
        return extended


def _labelled(y: Any, sites: pd.DataFrame | None, traits: pd.DataFrame | None) -> pd.DataFrame:
    """Give a sparse matrix the labels of the other tables, or else numbers."""
    if y.ndim != 2 or y.dtype.kind not in "biuf":
        raise InputError("A sparse response table must hold real numbers, as sites by species.")
    check_size(y.shape[0], y.shape[1], "The response table", dense=False)
    labels = []
    for size, table, what in zip(y.shape, (sites, traits), ("sites", "traits"), strict=True):
        labels.append(table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(size))
        if len(labels[-1]) != size:
            raise InputError(
                f"The sparse matrix has {y.shape[0]:,} rows and {y.shape[1]:,} columns, and the "
                f"{what} table has {len(labels[-1]):,} rows. It needs a row for each site and a "
                "column for each species, in the order of those tables."
            )
    return as_table(y, *labels)


def check_table(table: Any, what: str, noun: str) -> None:
    """Refuse anything but a DataFrame in which every row and column has a label of its own."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"The {what} table must be a pandas DataFrame indexed by {noun}, not "
            f"{type(table).__name__}. For files, use jsdm.read_community."
        )
    source = source_of(table, what)
    problems = []
    for kind, labels in (("row", table.index), ("column", table.columns)):
        if isinstance(labels, pd.MultiIndex):
            problems.append(f"{source} has several levels of {kind} labels. Join them into one.")
        elif labels.hasnans:
            problems.append(f"{source}: {kind} {labels.isna().argmax() + 1} has no label.")
        elif twice := repeated(texts(labels)):
            problems.append(
                f"{source} has more than one {kind} called {listing(twice)}. Rename them."
            )
    if problems:
        raise InputError(*problems)


def join(
    table: pd.DataFrame | None, labels: pd.Index, what: str, responses: str, notes: list[str]
) -> pd.DataFrame:
    """Give the rows of the "sites" or "traits" table in the order of the responses' labels."""
    if table is None:
        return pd.DataFrame(index=labels)
    noun = "site" if what == "sites" else "species"
    check_table(table, what, noun)
    source = source_of(table, what)
    try:
        rows, joined = align(labels, table.index, noun=noun, wanted_in=responses, offered_in=source)
    except InputError as error:
        if isinstance(table.index, pd.RangeIndex):
            hint = (
                f"Its index is only row numbers: use set_index on the {noun} column, or join by "
                "position with jsdm.read_community(..., by_order=True)."
            )
            raise InputError(f"{error} {hint}") from None
        raise
    notes += joined
    return table.iloc[rows].set_axis(labels.rename(labels.name or table.index.name))


def _missing_note(y: pd.DataFrame) -> Iterator[str]:
    missing = tallies(y, axis=0)[1]
    if missing.any():
        yield (
            f"{counted(int(missing.sum()), 'missing response')} will be left out of fitting and "
            "scores, and not taken as absences. "
            f"Species: {listing(y.columns[missing > 0], 5)}."
        )
    if missing.all() and (unsurveyed := tallies(y, axis=1)[1] == y.shape[1]).any():
        yield f"Every response is missing at the site {listing(y.index[unsurveyed], 5)}."
