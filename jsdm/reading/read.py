"""Read a community, or new sites, from files."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import pandas as pd

from jsdm.common.labels import split_names
from jsdm.common.problems import Problems
from jsdm.community.community import Community
from jsdm.community.tree_sources import TreeSource
from jsdm.errors import InputError, note
from jsdm.reading import label_columns
from jsdm.reading.assembly import Assembly, Layout, Opened
from jsdm.reading.columns import typed_table
from jsdm.reading.tables.files import FilePath, Opener

Table: TypeAlias = FilePath | pd.DataFrame
Names = str | Sequence[str]


def read_community(
    y: Table,
    sites: Table | None = None,
    traits: Table | None = None,
    coordinates: Sequence[str] | pd.DataFrame | None = None,
    crs: Any = None,
    tree: TreeSource | None = None,
    *,
    species: Names | None = None,
    records: Names | None = None,
    species_in_rows: bool | None = None,
    site_column: str | None = None,
    text_columns: Names = (),
    blank: Literal["absent", "missing"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Community:
    """Read a `Community` from text files, workbooks or map layers.

    The separator, decimal mark, encoding, header, label columns and layout are worked out from
    the files. Where a file could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    y, sites, traits
        Paths or DataFrames. "book.xlsx#sites" names a sheet, and "map.gpkg#plots" a layer.
    coordinates, crs, tree
        As for `Community`.
    species
        The species columns of a table that holds covariates too: a list, or "first:last".
    records
        The site, species and optional amount columns of a list of records.
    species_in_rows
        Whether `y` has a row for each species.
    site_column
        The column of `y` that holds the site labels.
    text_columns
        Site or trait columns to keep as written, though they look like numbers or hold "NA".
    blank
        What an empty response cell means.
    decimal, encoding
        The decimal mark of text files, and the encoding of those that are not Unicode.
    """
    layout = Layout(species, records, species_in_rows, site_column, blank)
    opener = Opener(encoding, decimal)
    responses, site_table, trait_table = _open_all(opener, y, sites, traits)
    if responses is None:
        raise InputError("A community needs a response table: give its path first.")
    if isinstance(responses, pd.DataFrame) and layout != Layout():
        responses = opener.from_frame(responses, "the response table")
    assembly = Assembly(responses, site_table, trait_table, split_names(text_columns), opener)
    return assembly.community(layout, coordinates, crs, tree)


def read_sites(
    sites: Table,
    like: Community | None = None,
    *,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read new sites or folds. Rows with no label column are numbered from 1.

    Columns take the types that they have in the community `like`. A map layer gives a
    GeoDataFrame, and a DataFrame is returned as it is.
    """
    if isinstance(sites, pd.DataFrame):
        return sites
    opener = Opener(encoding, decimal)
    sheet, fitted = opener.open(sites), None if like is None else like.sites
    label = label_columns.optional_column(sheet, fitted)
    columns = label_columns.other_columns(sheet, label)
    problems = Problems()
    table = typed_table(sheet, columns, sheet.labels(label), opener.notes, problems, like=fitted)
    problems.raise_any()
    for text in opener.notes:
        note(text)
    return table


def _open_all(opener: Opener, *tables: Table | None) -> list[Opened | None]:
    opened: list[Opened | None] = []
    problems = Problems()
    for table in tables:
        with problems.collect():
            if table is None or isinstance(table, pd.DataFrame):
                opened.append(table)
            else:
                opened.append(opener.open(table))
    problems.raise_any()
    return opened
