"""Put opened files together as a community, collecting the problems of all of them."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import align, loose, match, texts
from jsdm.common.limits import check_size
from jsdm.common.problems import Problems
from jsdm.common.wording import counted, listing, no_such_column, source_of
from jsdm.community.columns import settled
from jsdm.community.community import Community, check_table
from jsdm.community.totals import TOTAL, without_totals
from jsdm.community.tree_sources import TreeSource
from jsdm.errors import InputError, Note, note
from jsdm.reading import label_columns, records, wide
from jsdm.reading.columns import typed_table
from jsdm.reading.joins import INCIDENTAL, Joiner, Opened, Rules, Side
from jsdm.reading.tables.sheet import Sheet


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
        if self.records is not None and (self.species is not None or self.species_in_rows):
            raise InputError("records is a layout of its own. Give no species or species_in_rows.")

    @property
    def is_open(self) -> bool:
        """Whether the user left the layout to be recognised."""
        return self.species is None and self.records is None and self.species_in_rows is None


class Assembly:
    """The tables on their way from sheets of text to a community.

    The "sites" or "traits" are `optional` if the user did not name them. They are then left out,
    with a note, if they cannot be joined.
    """

    def __init__(
        self,
        sites: Sequence[Opened],
        traits: Sequence[Opened],
        rules: Rules,
        notes: list[str],
        optional: Sequence[str] = (),
    ) -> None:
        self.sides = {
            what: [Side(table, what) for table in tables]
            for what, tables in (("sites", sites), ("traits", traits))
        }
        self.rules, self.notes, self.optional, self.problems = rules, notes, optional, Problems()
        #: The columns of the response table that describe its sites, or its species.
        self.own: dict[str, pd.DataFrame] = {}
        self.tables: dict[str, pd.DataFrame | None] = {}
        self.made_up: list[int] = []  #: the axes of the responses that had no labels

    def community(
        self, responses: Opened, layout: Layout, coordinates: Any, crs: Any, tree: TreeSource | None
    ) -> Community:
        """Read every table as far as its problems allow, and then join them."""
        self._check_text_columns(responses)
        with self.problems.collect():
            y = self._joined(self._responses(responses, layout))
            if self.rules.by_order and _as_long(coordinates, y):
                coordinates = coordinates.set_axis(y.index)
            if len(self.tables) == 2:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", Note)
                    sites, traits = self.tables.values()
                    community = Community(y, sites, traits, coordinates, crs, tree)
                self.notes += community.notes
        for text in dict.fromkeys(self.notes):
            note(text)
        if self.problems.found:
            error = ReadingError(*dict.fromkeys(self.problems.found))
            error.sites, error.traits = map(self._as_far_as_read, ("sites", "traits"))
            raise error
        community.notes = tuple(dict.fromkeys(self.notes))
        return community

    def _check_text_columns(self, responses: Opened) -> None:
        tables = [responses, *(side.table for sides in self.sides.values() for side in sides)]
        names = [n for t in tables for n in (t.header if isinstance(t, Sheet) else t.columns)]
        if absent := [name for name in self.rules.text_columns if name not in names]:
            raise InputError(*(no_such_column(name, names, "the files") for name in absent))

    def _joined(self, y: pd.DataFrame) -> pd.DataFrame:
        """Join the other tables, and give the responses that have a row in them all."""
        source = source_of(y, "response")
        for axis, (what, sides) in enumerate(self.sides.items()):
            with self.problems.collect():
                joiner = Joiner(
                    y.axes[axis], what, source, self.rules, self.notes, axis in self.made_up
                )
                try:
                    table = joiner.join(sides, self.own.get(what))
                except InputError as error:
                    if what not in self.optional:
                        raise
                    self.notes.append(f"Left out the table of {what}. {error}")
                    self.tables[what] = self.own.get(what)
                    continue
                if not joiner.names.equals(y.axes[axis]):
                    y = y.set_axis(joiner.names, axis=axis)
                if table is not None and not joiner.kept.all():
                    y, table = y.take(np.flatnonzero(joiner.kept), axis=axis), table[joiner.kept]
                self.tables[what] = table
        return y

    def _as_far_as_read(self, what: str) -> pd.DataFrame | None:
        """Give a table that could not be joined as it stands, if it is the only one."""
        sides = self.sides[what]
        if what in self.tables or len(sides) != 1 or what in self.own:
            return self.tables.get(what)
        with Problems().collect():
            column, rows = sides[0].sure_label_column(), np.arange(len(sides[0]))
            labels = sides[0].sheet.labels(None) if column is None else sides[0].labels(column)
            return sides[0].take(rows, labels, [] if column is None else [column], self.rules, [])
        return None

    def _responses(self, sheet: Opened, layout: Layout) -> pd.DataFrame:
        if isinstance(sheet, pd.DataFrame):
            check_table(sheet, "response", "site")
            return sheet
        found: records.Records | None = None
        if layout.records is not None:
            found = records.named_records(sheet, layout.records)
        elif layout.is_open:
            found = records.recognised_records(sheet, layout.site_column or self._site_name())
        y = self._wide(sheet, layout) if found is None else self._records(sheet, found)
        y = without_totals(y, sheet.source, self.notes)
        for axis, what in enumerate(("sites", "traits")):
            if what in self.own and not self.own[what].index.equals(y.axes[axis]):
                self.own[what] = self.own[what].reindex(y.axes[axis])
        y.attrs["source"] = sheet.source
        return y

    def _wide(self, sheet: Sheet, layout: Layout) -> pd.DataFrame:
        sites, traits = ([side.sheet for side in sides] for sides in self.sides.values())
        unlabelled = self.rules.by_order or not sheet.has_header
        if layout.site_column is not None:
            label: int | None = sheet.position(layout.site_column)
        elif unlabelled:
            label = label_columns.sure_column(sheet)
        else:
            label = label_columns.own_column(sheet, [*sites, *traits])
        turned = bool(layout.species_in_rows)
        if layout.species is not None:
            columns = wide.species_columns(sheet, layout.species)
            if layout.site_column is None and label is not None:
                label = None if label in columns or not sheet.is_distinct(label) else label
            rest = sorted(set(label_columns.other_columns(sheet, label)) - set(columns))
        else:
            if layout.is_open and layout.site_column is None and label is not None:
                turned = label_columns.has_species_in_rows(sheet, label, sites, traits, self.notes)
            if not (turned or layout.site_column or (traits and not unlabelled)):
                label_columns.check_header(sheet, label)
            columns = label_columns.other_columns(sheet, label)
            columns = wide.without_remarks(sheet, columns, self.notes)
            rest = wide.trait_columns(sheet, columns) if turned else []
            columns = [j for j in columns if j not in rest]
        labels = self._labels(sheet, label, unlabelled or layout.species is not None)
        absent = [label is None, not sheet.has_header]
        self.made_up = [axis for axis in (0, 1) if absent[axis ^ turned]]
        if layout.species is None:
            wide.check_no_covariates(sheet, columns, sites)
        if rest or layout.species is not None:
            what = "traits" if turned else "sites"
            self.own[what] = self._typed(sheet, rest, labels, what)
        if rest and turned:
            names = listing(sheet.header[j] for j in rest)
            self.notes.append(f"Took the columns {names} of {sheet.source} as traits.")
        return self._decoded(sheet, columns, labels, layout, turned)

    def _labels(self, sheet: Sheet, label: int | None, optional: bool) -> pd.Index:
        if label is None and optional:
            self.notes.append(
                f"{sheet.source} has no label for each row, so its rows are numbered."
            )
            return sheet.labels(None)
        labels = label_columns.required_labels(sheet, label)
        if not (label_columns.is_surely_labels(sheet, label or 0) or self.sides["sites"]):
            self.notes.append(f"Took the column {labels.name!r} of {sheet.source} as its labels.")
        return labels

    def _decoded(
        self, sheet: Sheet, columns: list[int], labels: pd.Index, layout: Layout, turned: bool
    ) -> pd.DataFrame:
        """Give the responses; or, after a bad cell, zeros whose labels can still be checked."""
        if not columns:
            raise InputError(
                f"{sheet.source} has only the column {sheet.header[0][:60]!r}. It needs site "
                "labels and a column for each species, separated by commas, semicolons or tabs."
            )
        names = pd.Index([sheet.header[j] for j in columns])
        axes = (names, labels.rename(None)) if turned else (labels, names)
        check_size(len(axes[0]), len(axes[1]), sheet.source)
        with self.problems.collect():
            return wide.wide_responses(
                sheet, columns, labels, self.notes, species_in_rows=turned, blank=layout.blank
            )
        return pd.DataFrame(0.0, *axes)

    def _records(self, sheet: Sheet, found: records.Records) -> pd.DataFrame:
        sheet = records.without_total_line(sheet, found, self.notes)
        rows, recorded = pd.factorize(sheet.labels(found.site))
        recorded = recorded.rename(sheet.header[found.site])
        positions, labels = self._surveys(recorded, sheet.source)
        y = records.record_responses(sheet, found, positions[rows], labels, self.notes)
        (firsts, columns), (species, traits) = records.own_columns(sheet, found, self.notes)
        if self.sides["sites"]:
            columns = [j for j in columns if np.ptp(firsts.codes[:, j])]
        if columns or not self.sides["sites"]:
            self.own["sites"] = self._typed(firsts, columns, labels[positions], "sites")
        if traits:
            spelled = match(texts(y.columns), list(species.text(found.species)))
            names = y.columns.rename(sheet.header[found.species])
            self.own["traits"] = self._typed(species.keep_rows(spelled), traits, names, "traits")
        for what, own in self.own.items():
            own.attrs[INCIDENTAL] = True
            if len(own.columns):
                noun = "covariates" if what == "sites" else what
                self.notes.append(f"Took {listing(own.columns)} of {sheet.source} as {noun}.")
        return y

    def _surveys(self, recorded: pd.Index, source: str) -> tuple[np.ndarray, pd.Index]:
        """Place the recorded sites among the surveys, which a site table lists if it has them."""
        options = [(side, side.label_column(recorded, [])) for side in self.sides["sites"]]
        shares = [side.sheet.share_of(texts(recorded), column) for side, column in options]
        if max(shares, default=0) < (1 if "sites" in self.optional else 0.5):
            self.notes.append(f"With no table of surveys, the sites are only those in {source}.")
            return np.arange(len(recorded)), recorded
        named = [loose(side.sheet.header[j]) == loose(str(recorded.name)) for side, j in options]
        side, column = options[max(range(len(options)), key=lambda k: (shares[k], named[k]))]
        labels = side.labels(column)
        spare = [label for label in texts(labels) if TOTAL.match(label) and label not in recorded]
        labels = labels[~labels.isin(["", *spare])].unique()
        if self.rules.drop_incomplete:
            lacking = recorded[match(texts(recorded), texts(labels)) < 0]
            labels = labels.append(lacking).rename(labels.name)
        found, joined = align(
            recorded, labels, wanted_in=source, offered_in=side.source, note_spare=False
        )
        self.notes += joined
        if len(empty := labels.delete(found)):
            self.notes.append(
                f"Every species is taken as absent at {counted(len(empty), 'site')} of "
                f"{side.source} with no record: {listing(empty, 5)}."
            )
        return found, labels

    def _typed(self, sheet: Sheet, columns: list[int], labels: pd.Index, what: str) -> pd.DataFrame:
        table = typed_table(sheet, columns, labels, self.notes, self.rules.text_columns)
        return settled(table, what, self.notes, self.rules.dates)  # type: ignore[no-any-return]

    def _site_name(self) -> str | None:
        for side in self.sides["sites"]:
            if side.frame is None:
                return side.sheet.header[label_columns.has_row_numbers(side.sheet)]
            return None if side.frame.index.name is None else str(side.frame.index.name)
        return None


def _as_long(table: object, y: pd.DataFrame) -> bool:
    """Say whether something is a table with no labels, and a row for each site."""
    unlabelled = isinstance(table, pd.DataFrame) and isinstance(table.index, pd.RangeIndex)
    return unlabelled and len(table) == len(y)  # type: ignore[arg-type]
