"""Paths in the commands that messages tell users to type."""

import os
import re
import shlex
import sys


def shell_word(path: str | os.PathLike[str]) -> str:
    """Write a path as one word. Double quotes come first, as Windows' cmd knows no others."""
    text, on_windows = os.fspath(path), sys.platform == "win32"
    if text.startswith("-"):
        text = os.path.join(os.curdir, text)
    if re.fullmatch(r"[\w./:\\-]+" if on_windows else r"[\w./:-]+", text):
        return text
    return f'"{text}"' if on_windows or not re.search(r'["$`!\\]', text) else shlex.quote(text)
