"""Find a data set's files: under $JSDM_DATA, then in the cache, and only then by download."""

from __future__ import annotations

import hashlib
import os
import sys
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

from jsdm.errors import InputError, note

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Entry:
    """A data set, as catalogue.toml describes it."""

    title: str
    credit: str
    folder: str
    formula: str = ""
    trait_formula: str = ""
    url: str = ""
    files: dict[str, str] = field(default_factory=dict)


def bundled(name: str) -> Path:
    """Return the path of a file that comes with jsdm, installed or in a checkout."""
    here = Path(__file__).parent
    installed = here / "files"
    return (installed if installed.is_dir() else here.parents[1] / "datasets") / name


def entries() -> dict[str, Entry]:
    """Return the whole catalogue, by name."""
    tables = tomllib.loads(bundled("catalogue.toml").read_text(encoding="utf-8"))
    return {name: Entry(**table) for name, table in tables.items()}


def entry(name: str) -> Entry:
    """Return a data set's entry in the catalogue."""
    return entries()[name]


def fetch(dataset: Entry, name: str) -> Path:
    """Return the path of one of a data set's files, which is downloaded if need be."""
    import pooch

    own = os.environ.get("JSDM_DATA")
    if own and (path := Path(own, dataset.folder, name)).is_file():
        if not _is_published(path, dataset, name):
            note(f"{path} differs from the published file. It is used as it is.")
        return path
    cache = Path(os.environ.get("JSDM_CACHE") or pooch.os_cache("jsdm"), dataset.folder)
    if not ((cache / name).is_file() and _is_published(cache / name, dataset, name)):
        _download(dataset, name, cache)
    return cache / name


def _is_published(path: Path, dataset: Entry, name: str) -> bool:
    found = hashlib.sha256(path.read_bytes()).hexdigest()
    return dataset.files.get(name, found) == found


def _download(dataset: Entry, name: str, cache: Path) -> None:
    import pooch

    url = dataset.url + name
    by_hand = (
        f"You can also get the file yourself, put it in DIR/{dataset.folder}, "
        "and set the environment variable JSDM_DATA to DIR."
    )
    print(f"Downloading {name} to {cache}", file=sys.stderr, flush=True)
    log = pooch.get_logger()
    level = log.level
    log.setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(url, dataset.files.get(name), name, cache, downloader=downloader)
    except OSError as error:
        raise InputError(f"Could not download {url}: {_reason(error)}. {by_hand}") from error
    except ValueError as error:
        raise InputError(
            f"The download of {url} does not match its SHA-256 checksum, and was discarded. "
            f"Try again. {by_hand}"
        ) from error
    finally:
        log.setLevel(level)


def _reason(error: OSError) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code}"
    if error.filename:
        return f"{error.filename} cannot be written (JSDM_CACHE moves the cache)"
    return "the server could not be reached"
