"""Limits on the size of the input, well above real use, and the refusals past them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from jsdm.errors import InputError

MOST_SITES = 1_000_000
MOST_SPECIES = 300_000
MOST_JOINT_SPECIES = 20_000
"""More species than this need a backbone, and their table is held sparsely."""
MOST_TERMS = 1_000
MOST_TREE_DEPTH = 25_000
BYTES_PER_CELL = 32
"""What a cell of responses takes at the peak of reading."""
_BYTES_PER_WORD = 200
_RECORD_COLUMNS = 300
"""A file no wider than this may be a list of records, which has more rows than sites."""
_MARGIN = 1_000
"""Rows and columns allowed for titles and covariates."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ANY_PACKING_BYTES = 300_000_000
_MOST_PACKING = 250
"""Past so many bytes, a file may unpack to so many times its size. Sparse tables reach 100."""


def check_size(sites: int, species: int, source: str, *, dense: bool = True) -> None:
    """Refuse a community past the limits, or a `dense` one that memory cannot hold."""
    if sites > MOST_SITES:
        raise InputError(
            f"{source} has {sites:,} sites, and the limit is {MOST_SITES:,}. Take a subset."
        )
    if species > MOST_SPECIES:
        raise InputError(
            f"{source} has {species:,} species, and the limit is {MOST_SPECIES:,}. "
            "Leave out the rarest, or check that sites are in rows."
        )
    if dense or species <= MOST_JOINT_SPECIES:
        check_memory(sites * species * BYTES_PER_CELL, source)


def check_cells(rows: int, columns: int, words: int, source: str) -> None:
    """Stop reading a file as soon as it is past the limits, whichever way round it is."""
    shorter, longer = sorted((rows, columns))
    narrow = columns <= _RECORD_COLUMNS
    if shorter > MOST_SPECIES + _MARGIN or (longer > MOST_SITES + _MARGIN and not narrow):
        raise InputError(
            f"{source} has at least {max(rows, 1):,} rows and {columns:,} columns. The limits are "
            f"{MOST_SITES:,} sites and {MOST_SPECIES:,} species. Take a subset."
        )
    check_memory(rows * columns * BYTES_PER_CELL + words * _BYTES_PER_WORD, f"Reading {source}")


def check_unpacked(unpacked: int, packed: int, source: str) -> None:
    """Stop unpacking a file that has outgrown memory, or that grows as no real table does."""
    check_memory(3 * unpacked, f"Reading {source}")
    if unpacked > max(_ANY_PACKING_BYTES, _MOST_PACKING * packed):
        raise InputError(
            f"{source} unpacks to over {_ANY_PACKING_BYTES // 10**6} MB and over {_MOST_PACKING} "
            "times its size, which is the limit. If it is meant to, save it without compression: "
            "as plain CSV, or in R with compress = FALSE."
        )


@contextmanager
def deep_recursion(levels: int) -> Iterator[None]:
    """Let a parser call itself so many more times."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(before + levels)
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def memory_cap() -> float:
    """Give the bytes of memory that the machine has, or that a container or ulimit allows."""
    limits = [psutil.virtual_memory().total]
    for file in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text(encoding="ascii")))
    with suppress(AttributeError):  # Only some systems limit a process's address space.
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, what: str) -> None:
    """Refuse work that needs more bytes than this process may have."""
    if needed > 1e8 and needed > (total := memory_cap()):
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine allows "
            f"{total / 1e9:,.1f} GB. Use fewer sites or species, or a larger machine."
        )
