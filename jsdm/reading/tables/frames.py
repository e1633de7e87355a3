"""Tables that already have columns and types, as sheets: DataFrames and Parquet files."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.labels import label_text, repeated
from jsdm.common.limits import MOST_SITES, check_cells, check_unpacked
from jsdm.common.numbers import Readings
from jsdm.common.unpacking import File
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.reading.tables.grid import GridBuilder, clean
from jsdm.reading.tables.sheet import Sheet

Glance = Callable[[Sheet], None]
"""Sees the first rows of a table that has more rows than there can be sites, and may refuse it."""
GLANCED_ROWS = 200


def frame_sheet(frame: pd.DataFrame, source: str, glance: Glance | None = None) -> Sheet:
    """Treat a DataFrame as a file. Its index is a column, unless it only counts the rows."""
    if frame.empty and (isinstance(frame.index, pd.RangeIndex) or not len(frame)):
        raise InputError(f"{source} is empty. Export the table again.")
    check_cells(len(frame), frame.shape[1], 0, source)
    if glance is not None and len(frame) > MOST_SITES:
        glance(frame_sheet(frame.iloc[:GLANCED_ROWS], source))
    columns: list[tuple[Any, Any]] = list(frame.items())
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name:
        levels = [frame.index.get_level_values(k) for k in range(frame.index.nlevels)]
        columns[:0] = [(n.name or "", n) for n in levels if n.name not in frame.columns]
    header = [clean(label_text(name)) for name, _ in columns]
    if twice := repeated(header):
        raise InputError(f"{source} has more than one column called {listing(twice)}. Rename them.")
    builder, classes = GridBuilder(source), {}
    codes = np.empty((len(columns), len(frame)), np.int32)
    for j, (_, column) in enumerate(columns):
        try:
            rows, distinct = pd.factorize(column)
        except TypeError:  # Lists and other cells that cannot be compared.
            rows, distinct = pd.factorize(column.map(str))
        codes[j] = builder.encode([*map(cell_text, distinct), "NA"])[rows]
        if isinstance(column.dtype, pd.CategoricalDtype):
            names = dict.fromkeys(clean(cell_text(name)) for name in column.dtype.categories)
            classes[header[j]] = pd.CategoricalDtype(list(names), column.dtype.ordered)
    words, lines = np.array(list(builder.vocabulary), dtype=object), np.arange(len(frame)) + 2
    return Sheet(source, header, codes.T, words, Readings.of(words), lines, ".", classes=classes)


def cell_text(cell: Any) -> str:
    """Write a typed cell as a text file would hold it."""
    return "NA" if cell is None or cell != cell else label_text(cell)


def parquet_frame(file: File, glance: Glance | None) -> pd.DataFrame:
    """Read a Parquet file, after holding the sizes that it declares to the limits."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise InputError(
            f'{file.name} is a Parquet file. To read it, run: pip install "jsdm[parquet]"'
        ) from None
    data = file.read()
    try:
        stored = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = stored.metadata
        check_cells(about.num_rows, about.num_columns, 0, file.name)
        declared = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
        check_unpacked(max(declared, 2 * about.num_rows * about.num_columns), len(data), file.name)
        if glance is not None and about.num_rows > MOST_SITES:
            glance(frame_sheet(next(stored.iter_batches(GLANCED_ROWS)).to_pandas(), file.name))
        frame: pd.DataFrame = stored.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(
            f"Cannot read {file.name} as Parquet ({str(error).strip()}). Copy or save it again."
        ) from None
    return frame
