"""Users' names as file systems and file formats can hold them."""

import re
from collections.abc import Iterable
from typing import Any

from jsdm.common.labels import distinct, free_name
from jsdm.common.wording import listing
from jsdm.errors import note

_MOST_CHARACTERS, _MOST_BYTES = 60, 180
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]", re.IGNORECASE)
#: XML 1.0 has no way to write these, not even escaped. A GeoTIFF's band names are XML too.
_FORBIDDEN = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def clipped(name: str) -> str:
    """The start of a name, short enough to leave room for a prefix and a suffix."""
    return name[:_MOST_CHARACTERS].encode()[:_MOST_BYTES].decode(errors="ignore")


def folder_names(levels: list[str]) -> list[str]:
    """Name a folder after each level, in a way that any file system takes and tells apart."""
    names = (clipped(re.sub(r"[^\w-]+", "_", level)) or "level" for level in levels)
    return distinct(name + "_" * bool(_WINDOWS_DEVICE.fullmatch(name)) for name in names)


def respelled(labels: Iterable[Any]) -> dict[Any, str]:
    """New spellings of the labels with control characters, which keep different labels apart."""
    texts = {label: str(label) for label in labels}
    spellings: dict[Any, str] = {}
    for label, text in texts.items():
        if _FORBIDDEN.search(text):
            taken = [*texts.values(), *spellings.values()]
            spellings[label] = free_name(_FORBIDDEN.sub(" ", text), taken)
    return spellings


def note_respelled(labels: Iterable[Any], file: str) -> None:
    """Say which labels were `respelled` in a kind of file, if any were."""
    if changed := list(labels):
        note(f"The {file} file has spaces for the control characters in {listing(changed, 3)}.")
