"""Turn a file's bytes into text, without guessing where a guess could be wrong."""

import codecs
import re
from pathlib import Path

from jsdm.common.unpacking import check_file
from jsdm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed file, perhaps from R",
    b"PK\x03\x04": "a zip archive",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 or netCDF file",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z])[À-ÿ]{3}(?![A-Za-z])|[\x80-\x9fƒ†‡ˆ˜¤¦¨¬¯¸]"
)
_FIX = "Save it as UTF-8, or name its encoding, as in encoding='cp1251' (--encoding)."


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Read a text file. A byte-order mark or valid UTF-8 outranks `encoding`."""
    check_file(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot open {path}: {error.strerror}.") from None
    for start, kind in _OTHER_FORMATS.items():
        if data.startswith(start):
            raise InputError(f"{path.name} is {kind}, not text. Save the table as CSV or .xlsx.")
    if marked := _marked_encoding(data):
        return _decode(data, marked, path.name).lstrip("\ufeff")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    return (
        _decode(data, encoding, path.name) if encoding else _western(data, line, path.name, notes)
    )


def _marked_encoding(data: bytes) -> str | None:
    """Recognise a byte-order mark, or UTF-16 from its zero bytes."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:200]
    for encoding, halves in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if halves.count(0) > len(halves) / 2:
            return encoding
    return None


def _decode(data: bytes, encoding: str, name: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"{encoding!r} is not a known encoding. {_FIX}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: the text is not valid {encoding}. {_FIX}") from None


def _western(data: bytes, line: int, name: str, notes: list[str]) -> str:
    """Accept Windows-1252 only where the result looks like a western European language."""
    if _UTF8_LETTER.search(data):
        raise InputError(f"{name}, line {line}: UTF-8 is mixed with another encoding. {_FIX}")
    text = data.decode("cp1252", errors="replace")
    if "\ufffd" in text or _NOT_WESTERN.search(text):
        raise InputError(f"{name}, line {line}: the encoding is not UTF-8 or Windows-1252. {_FIX}")
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    notes.append(f"Read {name} as Windows-1252, which gives {example[0] if example else ''!r}.")
    return text
