"""Put opened files together as a community, collecting the problems of all of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import pandas as pd

from jsdm.common.labels import texts
from jsdm.common.problems import Problems
from jsdm.common.wording import listing, no_such_column
from jsdm.community.community import Community, join
from jsdm.community.tree_sources import TreeSource
from jsdm.errors import InputError, note
from jsdm.reading import label_columns, records
from jsdm.reading.columns import typed_table
from jsdm.reading.tables.files import Opener
from jsdm.reading.tables.sheet import Sheet
from jsdm.reading.wide import species_columns, unnamed_species, wide_responses

Opened: TypeAlias = Sheet | pd.DataFrame


class ReadingError(InputError):
    """Problems with the files. It keeps the tables that were read, for checking formulas."""

    sites: pd.DataFrame | None = None
    traits: pd.DataFrame | None = None


@dataclass(frozen=True)
class Layout:
    """What the user said about the response table. The rest is worked out."""

    species: str | Sequence[str] | None = None
    records: str | Sequence[str] | None = None
    species_in_rows: bool | None = None
    site_column: str | None = None
    blank: str | None = None

    def __post_init__(self) -> None:
        if self.blank not in (None, "absent", "missing"):
            raise InputError(f"blank is 'absent' or 'missing', not {self.blank!r}.")
        if (self.species is not None) + (self.records is not None) + bool(self.species_in_rows) > 1:
            raise InputError("species, records and species_in_rows are three layouts. Give one.")

    @property
    def is_open(self) -> bool:
        """Whether the user left the layout to be recognised."""
        return self.species is None and self.records is None and self.species_in_rows is None


@dataclass
class Assembly:
    """The three tables on their way from sheets of text to DataFrames."""

    responses: Opened
    sites: Opened | None
    traits: Opened | None
    text_columns: list[str]
    opener: Opener

    def __post_init__(self) -> None:
        self.notes = self.opener.notes
        self.problems = Problems()
        self.sides_read = False
        self.site_table: pd.DataFrame | None = None
        self.trait_table: pd.DataFrame | None = None

    def community(
        self, layout: Layout, coordinates: Any, crs: Any, tree: TreeSource | None
    ) -> Community:
        """Read every table as far as its problems allow, and then join them."""
        self._check_text_columns()
        y = None
        with self.problems.collect():
            y = self._responses(layout)
        for text in self.notes:
            note(text)
        if y is not None and self.sides_read:
            with self.problems.collect():
                community = Community(y, self.site_table, self.trait_table, coordinates, crs, tree)
        if self.problems.found:
            error = ReadingError(*dict.fromkeys(self.problems.found))
            error.sites, error.traits = self.site_table, self.trait_table
            raise error
        community.notes = (*self.notes, *community.notes)
        return community

    def _check_text_columns(self) -> None:
        sheets = [t for t in (self.sites, self.traits, self.responses) if isinstance(t, Sheet)]
        names = [name for sheet in sheets for name in sheet.header]
        if absent := [name for name in self.text_columns if name not in names]:
            raise InputError(*(no_such_column(name, names, "the files") for name in absent))

    def _responses(self, layout: Layout) -> pd.DataFrame:
        sheet = self.responses
        if isinstance(sheet, pd.DataFrame):
            self._take_sides(sheet.index, sheet.columns)
            return sheet
        found: records.Records | None = None
        if layout.records is not None:
            found = records.named_records(sheet, layout.records)
        elif layout.is_open:
            found = records.recognised_records(sheet, layout.site_column or self._site_name())
        y = self._wide(sheet, layout) if found is None else self._records(sheet, found)
        y.attrs["source"] = sheet.source
        return y

    def _wide(self, sheet: Sheet, layout: Layout) -> pd.DataFrame:
        sites, traits = self._as_sheet(self.sites), self._as_sheet(self.traits)
        if layout.site_column is not None:
            label: int | None = sheet.position(layout.site_column)
        else:
            label = label_columns.own_column(sheet, [s for s in (sites, traits) if s is not None])
        if layout.species is not None:
            return self._with_covariates(sheet, label, layout)
        turned = bool(layout.species_in_rows)
        if layout.is_open and layout.site_column is None:
            turned = label_columns.has_species_in_rows(sheet, label, sites, traits)
        if not (turned or traits or layout.site_column):
            label_columns.check_header(sheet, label)
        labels = label_columns.required_labels(sheet, label, responses=True)
        if label is not None and not label_columns.is_surely_labels(sheet, label) and not sites:
            self.notes.append(f"Took the column {labels.name!r} of {sheet.source} as its labels.")
        columns = unnamed_species(
            sheet, label_columns.other_columns(sheet, label), sites, self.notes
        )
        names = pd.Index([sheet.header[j] for j in columns])
        self._take_sides(*((names, labels) if turned else (labels, names)))
        return self._decoded(sheet, columns, labels, layout, turned)

    def _decoded(
        self, sheet: Sheet, columns: list[int], labels: pd.Index, layout: Layout, turned: bool
    ) -> pd.DataFrame:
        """Give the responses; or, after a bad cell, zeros whose labels can still be checked."""
        if not columns:
            raise InputError(
                f"{sheet.source} has only the column {sheet.header[0][:60]!r}. It needs site "
                "labels and a column for each species, separated by commas, semicolons or tabs."
            )
        with self.problems.collect():
            return wide_responses(
                sheet, columns, labels, self.notes, species_in_rows=turned, blank=layout.blank
            )
        y = pd.DataFrame(0.0, labels, [sheet.header[j] for j in columns])
        return y.T if turned else y

    def _with_covariates(self, sheet: Sheet, label: int | None, layout: Layout) -> pd.DataFrame:
        """Split one table into species and covariates. Repeated visits are numbered."""
        columns = species_columns(sheet, layout.species or ())
        if layout.site_column is None and (
            label is None or label in columns or not sheet.is_distinct(label)
        ):
            self.notes.append(
                f"{sheet.source} has no label for each row, so its rows are numbered."
            )
            labels, label = sheet.labels(None), None
            if self.sites is not None:
                raise InputError(
                    f"{sheet.source} needs a label for each row to be joined with a site table. "
                    "Add a column of them, or keep all the covariates in one table."
                )
        else:
            labels = label_columns.required_labels(sheet, label)
        self._take_sides(labels, pd.Index([sheet.header[j] for j in columns]))
        rest = sorted(set(label_columns.other_columns(sheet, label)) - set(columns))
        self._add_covariates(self._typed(sheet, rest, labels))
        return self._decoded(sheet, columns, labels, layout, turned=False)

    def _add_covariates(self, own: pd.DataFrame) -> None:
        if self.site_table is None:
            self.site_table = own
            return
        source = own.attrs["source"]
        if both := [name for name in own.columns if name in self.site_table.columns]:
            raise InputError(f"{source} and the site table both have {listing(both)}. Keep one.")
        joined = join(self.site_table, own.index, "sites", source, self.notes)
        self.site_table = joined.assign(**{str(name): own[name] for name in own.columns})

    def _records(self, sheet: Sheet, found: records.Records) -> pd.DataFrame:
        labels, species = (
            sheet.labels(found.site).unique(),
            pd.Index(sheet.text(found.species)).unique(),
        )
        self._take_sides(labels, species.rename(sheet.header[found.species]))
        y = records.record_responses(sheet, found, self.site_table, self.notes)
        if self.sites is None:
            firsts, columns = records.site_columns(sheet, found)
            self.site_table = self._typed(firsts, columns, labels)
        return y

    def _take_sides(self, sites: pd.Index, species: pd.Index) -> None:
        with self.problems.collect():
            self.site_table = self._side(self.sites, sites)
        with self.problems.collect():
            self.trait_table = self._side(self.traits, species)
        pairs = (self.sites, self.site_table), (self.traits, self.trait_table)
        self.sides_read = all(given is None or read is not None for given, read in pairs)

    def _side(self, table: Opened | None, wanted: pd.Index) -> pd.DataFrame | None:
        if not isinstance(table, Sheet):
            return table
        label = label_columns.joining_column(table, texts(wanted), wanted.name, self.notes)
        labels = label_columns.required_labels(table, label)
        return self._typed(table, label_columns.other_columns(table, label), labels)

    def _typed(self, sheet: Sheet, columns: list[int], labels: pd.Index) -> pd.DataFrame:
        return typed_table(
            sheet, columns, labels, self.notes, self.problems, text_columns=self.text_columns
        )

    def _site_name(self) -> str | None:
        if isinstance(self.sites, Sheet):
            return self.sites.header[label_columns.has_row_numbers(self.sites)]
        return (
            None if self.sites is None or not self.sites.index.name else str(self.sites.index.name)
        )

    def _as_sheet(self, table: Opened | None) -> Sheet | None:
        """Give a table's labels in the form that recognising the layout needs."""
        if not isinstance(table, pd.DataFrame):
            return table
        labels = pd.DataFrame({str(table.index.name or "labels"): table.index.to_flat_index()})
        return Opener().from_frame(labels, "the table") if len(labels) else None
