"""Read a community from files."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import pandas as pd

from jsdm.common.arguments import check_choice
from jsdm.common.dates import ORDERS
from jsdm.common.labels import split_names
from jsdm.common.limits import MOST_SITES
from jsdm.common.problems import Problems
from jsdm.community.community import Community
from jsdm.community.tree_sources import TreeSource
from jsdm.errors import InputError
from jsdm.reading.assembly import Assembly, Layout
from jsdm.reading.joins import Opened, Rules
from jsdm.reading.label_columns import may_be_records
from jsdm.reading.new_sites import read_sites
from jsdm.reading.repeats import by_visit
from jsdm.reading.tables.files import FilePath, Opener
from jsdm.reading.tables.frames import Glance, frame_sheet
from jsdm.reading.tables.header import numbered_names
from jsdm.reading.tables.parts import RESPONSES, SITES, TRAITS
from jsdm.reading.tables.sheet import Sheet

__all__ = ["read_community", "read_sites"]

Table: TypeAlias = FilePath | pd.DataFrame
Names = str | Sequence[str]


def read_community(
    y: Table,
    sites: Table | Sequence[Table] | None = None,
    traits: Table | Sequence[Table] | None = None,
    coordinates: Sequence[str] | pd.DataFrame | None = None,
    crs: Any = None,
    tree: TreeSource | None = None,
    *,
    species: Names | None = None,
    records: Names | None = None,
    repeats: str | None = None,
    species_in_rows: bool | None = None,
    site_column: str | None = None,
    by_order: bool = False,
    header: bool = True,
    drop_incomplete: bool = False,
    text_columns: Names = (),
    dates: Literal["dmy", "mdy", "ymd"] | None = None,
    blank: Literal["absent", "missing"] | None = None,
    decimal: Literal[".", ","] | None = None,
    encoding: str | None = None,
) -> Community:
    """Read a `Community` from text files, workbooks, R files, Parquet files or map layers.

    The separator, decimal mark, encoding, header, label columns and layout are worked out from
    the files. Where a file could be read in two ways, the error names the option that settles it.

    Parameters
    ----------
    y, sites, traits
        Paths or DataFrames. What follows a # names one table of a file, as in "book.xlsx#sites",
        "data.RData#Y" or "study.zip#env.csv". `sites` may be a list of tables: one with a row
        per plot is joined by the column that it shares with the others.
    coordinates, crs, tree
        As for `Community`.
    species
        The response columns of a table that holds other columns too: a list, or "first:last".
    records
        The site, species and optional amount columns of a list of records.
    repeats
        For a row per visit from other layouts: "columns" if visits are numbered columns such as
        y.1 and y.2, or else the column that says which visit a row or record is from.
    species_in_rows
        Whether `y` has a row for each species.
    site_column
        The column of `y` that holds the site labels.
    by_order
        Join tables that have no labels by the order of their rows. Their sizes must agree.
    header
        False if the files have no line of names. The columns are then V1, V2, ...
    drop_incomplete
        Leave out the sites and species that another table has no row for.
    text_columns
        Site or trait columns to keep as written, though they look like numbers or dates.
    dates
        The order of day, month and year, where dates such as 04/03/2020 do not show it.
    blank
        What an empty response cell means.
    decimal, encoding
        The decimal mark of text files, and the encoding of those that are not Unicode.

    Returns
    -------
    Community
        Its `notes` say what was matched, dropped or assumed.

    Examples
    --------
    >>> y = pd.DataFrame({"Pica pica": [1, 0, 1], "Sitta europaea": [0, 0, 1]})
    >>> visits = pd.DataFrame({"plot": ["a", "b", "a"]})
    >>> plots = pd.DataFrame({"plot": ["b", "a"], "height": [80, 10]})
    >>> jsdm.read_community(y, [visits, plots], by_order=True).sites["height"].tolist()
    [10, 80, 10]
    """
    if y is None:
        raise InputError("A community needs a response table: give its path first.")
    if dates is not None:
        check_choice("dates", dates, ORDERS)
    layout = Layout(species, records, species_in_rows, site_column, blank)
    rules = Rules(by_order, drop_incomplete, split_names(text_columns), dates)
    opener, problems = Opener(encoding, decimal, header), Problems()
    responses = _open(opener, [y], RESPONSES, problems, None if records else _refuse_sites)
    given = {SITES: sites, TRAITS: traits}
    sides = {role: _open(opener, tables, role, problems) for role, tables in given.items()}
    problems.raise_any()
    if isinstance(y, pd.DataFrame) and layout != Layout():
        responses = [frame_sheet(y, "the response table")]

    beside = [role for role in given if given[role] is None and opener.also_holds(y, role)]
    for role in beside:
        sides[role] = _open(opener, y, role, problems)
    opener.notes.extend(f"Left out a table that was not named. {text}" for text in problems.found)
    if repeats is not None:
        sheets = [_as_sheet(table) for table in (responses[0], *sides[SITES])]
        sheets, layout = by_visit(sheets, layout, repeats, opener.notes)
        responses, sides[SITES] = [sheets[0]], [*sheets[1:]]
    assembly = Assembly(sides[SITES], sides[TRAITS], rules, opener.notes, optional=beside)
    return assembly.community(responses[0], layout, coordinates, crs, tree)


def _open(
    opener: Opener, given: Any, role: str, problems: Problems, glance: Glance | None = None
) -> list[Opened]:
    """Open the tables of one role. Columns that are only numbered go on from table to table."""
    opened: list[Opened] = []
    for table in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        with problems.collect():
            is_frame = isinstance(table, pd.DataFrame)
            opened += [table] if is_frame else opener.open(table, role, glance)
    before = 0
    for place, sheet in enumerate(opened):
        if isinstance(sheet, Sheet) and not sheet.has_header:
            names = iter(numbered_names(len(sheet.header), before))
            numbered = [next(names) if name[:1] == "V" else name for name in sheet.header]
            opened[place], before = (
                replace(sheet, header=numbered),
                before + sum(map(bool, numbered)),
            )
    return opened


def _as_sheet(table: Opened) -> Sheet:
    return frame_sheet(table, "the table") if isinstance(table, pd.DataFrame) else table


def _refuse_sites(head: Sheet) -> None:
    if not may_be_records(head):
        raise InputError(
            f"{head.source} has more than {MOST_SITES:,} rows, and the limit is {MOST_SITES:,} "
            "sites. Take a subset."
        )
