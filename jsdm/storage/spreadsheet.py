"""Write tables as CSV files that spreadsheets show as they are meant."""

import os
import re
from typing import Any

import pandas as pd

from jsdm.common.labels import free_name
from jsdm.storage.atomic import replacing

_COMPUTED = re.compile(r"\s*'*[=+\-@]")
_HARMLESS = re.compile(r"[+-]|[+-]?[0-9]+\.?[0-9]*")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str], *, index: bool = True) -> None:
    """Write a table in one step, so that a failure leaves an earlier file whole.

    Text that a spreadsheet would compute, such as `=1+1`, gets an apostrophe in front, which
    jsdm's reader takes off again. Text beyond ASCII brings a byte-order mark, which Excel needs.
    The labels' heading gives way to a column of the same name.
    """
    headings = [str(name) for name in frame.columns]
    if index and frame.index.name in headings:
        frame = frame.rename_axis(free_name(str(frame.index.name), headings))
    text = guarded(frame).to_csv(index=index, lineterminator="\n")
    if "\r" in text:  # Python quotes a cell only for the characters that it ends its lines with.
        text = guarded(frame).to_csv(index=index, lineterminator="\r\n")
    text = unlike_sylk(text)
    with replacing(path) as temporary:
        temporary.write_bytes(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def unlike_sylk(text: str) -> str:
    """Quote a first cell that starts with ID, which Excel takes for the mark of another format."""
    return re.sub(r"\A(ID[^,\n]*)", r'"\1"', text, count=1)


def guarded(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a table whose labels and text cells no spreadsheet will compute."""
    safe = pd.DataFrame(frame).copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            safe.isetitem(position, frame.iloc[:, position].astype(object).map(_guard).array)
    return safe.set_axis(_guard_labels(frame.index)).set_axis(_guard_labels(frame.columns), axis=1)


def _guard_labels(labels: pd.Index) -> pd.Index:
    names = [_guard(name) for name in labels.names]
    if isinstance(labels, pd.MultiIndex):
        levels = [labels.get_level_values(k).map(_guard) for k in range(labels.nlevels)]
        return pd.MultiIndex.from_arrays(levels, names=names)
    return (labels.map(_guard) if labels.dtype.kind == "O" else labels).rename(names[0])


def _guard(cell: Any) -> Any:
    if isinstance(cell, str) and _COMPUTED.match(cell) and not _HARMLESS.fullmatch(cell):
        return "'" + cell.lstrip()
    return cell
