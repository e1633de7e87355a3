"""Turn a file's bytes into text, without guessing where a guess could be wrong."""

import codecs
import re

from jsdm.common.unpacking import File, Watch
from jsdm.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed twice",
    b"PK\x03\x04": "a zip archive",
    b"%PDF": "a PDF document",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
    b"ARROW1": "a Feather file",
    b"SQLite format": "an SQLite database",
    b"\x00\x01\x00\x00Standard": "an Access database",
    b"\xd0\xcf\x11\xe0": "an old Office document",
    b"\x80\x04\x95": "a Python pickle, which could run code",
    b"\x80\x05\x95": "a Python pickle, which could run code",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5": "a MATLAB file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"II*\x00": "a TIFF image",
    b"\x89PNG": "a PNG image",
    bytes(16): "binary data",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|(?<![A-Za-z])[À-ÿ]{3}(?![A-Za-z])|[\x80-\x9fƒ†‡ˆ˜¤¦¨¬¯¸]"
)
_FIX = "Save it as UTF-8, or name its encoding, as in encoding='cp1251' (--encoding)."


def read_text(
    file: File, encoding: str | None, notes: list[str], watch: Watch | None = None
) -> str:
    """Read a text file, which may be compressed."""
    start = file.start(262)
    kinds = [kind for mark, kind in _OTHER_FORMATS.items() if start.startswith(mark)]
    if kinds := kinds + ["a tar archive"] * start.endswith(b"ustar"):
        raise InputError(f"{file.name} is {kinds[0]}, not text. Save the table as CSV or .xlsx.")
    return decode(file.read(watch), file.name, encoding, notes)


def decode(data: bytes, name: str, encoding: str | None, notes: list[str]) -> str:
    """Turn bytes into text. A byte-order mark or valid UTF-8 outranks `encoding`."""
    if marked := _marked_encoding(data):
        return _decode(data, marked, name).lstrip("\ufeff")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    return _decode(data, encoding, name) if encoding else _western(data, line, name, notes)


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
