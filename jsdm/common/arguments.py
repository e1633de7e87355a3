"""Checks of the arguments that users pass."""

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from jsdm.common.wording import listing, nearest
from jsdm.errors import InputError


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not among the choices."""
    if not any(value == choice for choice in choices):
        close = nearest(str(value), choices)
        hint = f" Did you mean {close!r}?" if close else ""
        known = listing(choices, 12) or "nothing, for this fit"
        raise InputError(f"{name}={value!r} is not known.{hint} Choose from {known}.")


def check_share(name: str, value: object) -> None:
    """Refuse anything but a number from 0 to 1."""
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name}={value!r}: give a number from 0 to 1, such as 0.9.")


def whole_number(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """Return `value` as an int, or refuse it by `name`. ``1e4`` counts as whole."""
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (number.is_integer() and least <= number <= most):
        bounds = f"from {least} to {most}" if most < math.inf else f"of {least} or more"
        raise InputError(f"{name} must be a whole number {bounds}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def positions(name: str, wanted: object, labels: pd.Index) -> np.ndarray:
    """Where one label, or each of several, stands among `labels`. They are compared as text."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    texts = [str(label) for label in wanted] if several else [str(wanted)]  # type: ignore[attr-defined]
    known = {str(label): position for position, label in enumerate(labels)}
    if not texts:
        raise InputError(f"{name}= is empty. Name at least one.")
    for text in texts:
        if text not in known:
            check_choice(name, text, known)
    return np.array([known[text] for text in texts])


def check_fixed(at: Mapping[str, Any] | None, allowed: list[str]) -> dict[str, Any]:
    """Check the values at which a user holds some columns."""
    if at is None:
        return {}
    if not isinstance(at, Mapping) or not all(map(pd.api.types.is_scalar, at.values())):
        raise InputError('at takes one value for each column, as in at={"Habitat": "Co"}.')
    if strange := [name for name in at if name not in allowed]:
        raise InputError(
            f"at names {listing(strange)}, which can't be fixed here. "
            f"Choose from {listing(allowed, 25) or 'nothing: the model has no such column'}."
        )
    return dict(at)
