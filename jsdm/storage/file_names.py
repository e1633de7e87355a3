"""Users' names as the names of files and folders, on any system."""

import re

from jsdm.common.labels import distinct

_MOST_CHARACTERS, _MOST_BYTES = 60, 180
_WINDOWS_DEVICE = re.compile(r"CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³]", re.IGNORECASE)


def clipped(name: str) -> str:
    """The start of a name, short enough to leave room for a prefix and a suffix."""
    return name[:_MOST_CHARACTERS].encode()[:_MOST_BYTES].decode(errors="ignore")


def folder_names(levels: list[str]) -> list[str]:
    """Name a folder after each level, in a way that any file system takes and tells apart."""
    names = (clipped(re.sub(r"[^\w-]+", "_", level)) or "level" for level in levels)
    return distinct(name + "_" * bool(_WINDOWS_DEVICE.fullmatch(name)) for name in names)
