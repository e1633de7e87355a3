"""Limits on the size of the input, well above real use, and the refusals past them."""

import psutil

from jsdm.errors import InputError

MOST_SITES = 1_000_000
MOST_SPECIES = 20_000
MOST_TERMS = 1_000
BYTES_PER_CELL = 32
"""What a cell of responses takes at the peak of reading."""
_BYTES_PER_WORD = 200
_RECORD_COLUMNS = 300
"""A file no wider than this may be a list of records, which has more rows than sites."""
_MARGIN = 1_000
"""Rows and columns allowed for titles and covariates."""


def check_size(sites: int, species: int, source: str) -> None:
    """Refuse a community past the limits, or one that memory cannot hold."""
    if sites > MOST_SITES:
        raise InputError(
            f"{source} has {sites:,} sites, and the limit is {MOST_SITES:,}. Take a subset."
        )
    if species > MOST_SPECIES:
        raise InputError(
            f"{source} has {species:,} species, and the limit is {MOST_SPECIES:,}. "
            "Leave out the rarest, or check that sites are in rows."
        )
    check_memory(sites * species * BYTES_PER_CELL, source)


def check_cells(rows: int, columns: int, words: int, source: str) -> None:
    """Stop reading a file as soon as it is past the limits, whichever way round it is."""
    shorter, longer = sorted((rows, columns))
    narrow = columns <= _RECORD_COLUMNS
    if shorter > MOST_SPECIES + _MARGIN or (longer > MOST_SITES + _MARGIN and not narrow):
        raise InputError(
            f"{source} has at least {rows:,} rows and {columns:,} columns. The limits are "
            f"{MOST_SITES:,} sites and {MOST_SPECIES:,} species. Take a subset."
        )
    check_memory(rows * columns * BYTES_PER_CELL + words * _BYTES_PER_WORD, f"Reading {source}")


def check_memory(needed: float, what: str) -> None:
    """Refuse work that needs more bytes than the machine has."""
    total = psutil.virtual_memory().total
    if needed > total:
        raise InputError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{total / 1e9:,.1f} GB. Use fewer sites or species, or a larger machine."
        )
