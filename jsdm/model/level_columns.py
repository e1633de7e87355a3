"""Read the site columns that name a level's units, or place them in time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsdm.common.dates import ORDER_HINT, days, holds_dates, read_dates
from jsdm.common.labels import label_text
from jsdm.common.no_value import missing_codes
from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.model.levels import Level, time_column, unit_columns


def check_level(level: Level, sites: pd.DataFrame) -> None:
    """Refuse a level's column that holds a code for no value, or times that are not yet dates."""
    for name in unit_columns(level):
        timed = name == time_column(level)
        column = _column(sites, name, complete=False).set_axis(sites.index)
        if column.dtype.kind in "if":
            values = column.to_numpy(float, na_value=np.nan)
            if (coded := missing_codes(values) & (timed | (values < 0))).any():
                raise InputError(
                    f"Sites, column '{name}' is {values[coded][0]:g} in row "
                    f"{listing(sites.index[coded])}, which looks like a code for a missing value. "
                    "Leave such cells empty, and those rows out with drop_incomplete=True."
                )
        if timed and not holds_dates(column) and (dated := read_dates(column, None, True)):
            if dated.problem:
                fix = ORDER_HINT if dated.is_ambiguous else "Correct it."
                raise InputError(f"Sites, column '{name}' {dated.problem}. {fix}")
            if not np.isnan(_as_numbers(column)).all():
                raise InputError(
                    f"Sites, column '{name}' seems to hold dates as digits, such as "
                    f"{label_text(column.iloc[0])}. Call the column 'date', or write them as "
                    "2014-05-31."
                )


def has_column(sites: pd.DataFrame, name: str) -> bool:
    return name in sites.columns or name == sites.index.name


def _column(sites: pd.DataFrame, name: str, complete: bool) -> pd.Series:
    if not has_column(sites, name):
        listed = ", ".join(map(str, sites.columns)) or "none"
        raise InputError(f"The level's column '{name}' is not among the site columns ({listed}).")
    values = sites[name] if name in sites.columns else sites.index.to_series()
    if complete and values.isna().any():
        raise InputError(
            f"Sites, row '{sites.index[values.isna().to_numpy()][0]}', column '{name}': the "
            "level's unit is missing. Fill it in, or leave such rows out with drop_incomplete=True."
        )
    return values.reset_index(drop=True)


def unit_labels(sites: pd.DataFrame, columns: Sequence[str], complete: bool) -> pd.Series:
    """Each row's unit as text, or NaN where a part of it is missing."""
    parts = [
        _column(sites, name, complete).astype(object).map(label_text, na_action="ignore")
        for name in columns
    ]
    if len(parts) == 1:
        return parts[0]
    escaped = [part.astype("string").str.replace("/", r"\/") for part in parts]
    return escaped[0].str.cat(escaped[1:], sep="/").astype(object)


def _as_numbers(values: pd.Series) -> np.ndarray:
    """Numbers, also those written as text, and NaN for dates and all else."""
    cells = values.astype(object)
    cells = cells.mask(cells.map(lambda value: hasattr(value, "year")))
    return pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)


def times_of(sites: pd.DataFrame, level: Level, like: pd.DataFrame | None = None) -> np.ndarray:
    """A temporal level's column as points on a line. Dates count in days.

    New rows must have dates if the fitted ones, `like`, had, and else numbers.
    """
    name = str(time_column(level))
    values = _column(sites, name, complete=True)
    model = values if like is None else _column(like, name, complete=True)
    times = _as_numbers(values)
    wanted = "numbers" if like is not None else "numbers, or dates written like 2014-05-31"
    if np.isnan(_as_numbers(model)).all():
        written = values.astype(str).where(np.isnan(times))
        times = days(pd.to_datetime(written, errors="coerce", format="ISO8601", utc=True))
        wanted = "dates written like 2014-05-31" if like is not None else wanted
    if np.isnan(times).any():
        row = int(np.isnan(times).argmax())
        raise InputError(
            f"Sites, row '{sites.index[row]}', column '{name}': '{label_text(values[row])}' "
            f"is no time. This temporal level needs {wanted}."
        )
    return times[:, None]
