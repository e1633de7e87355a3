"""Notice the numbers that stand for "no value": by their digits, and by their distance."""

import re

import numpy as np

_DIGITS = re.compile(r"-9{2,}(\.9+)?|9{3,}(\.9+)?|-([1-8])\3{3,}(\.\3+)?|-(888|777)|8{4,}|7{4,}")
_INTEGER_ENDS = (-(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1, -32768, -32767, 32767, 65535)
_HUGE = 1e20
"""No measurement is this large, and rasters and netCDF files fill their gaps with such numbers."""
_MOST_CODES = 4
_FEWEST_OTHERS = 5


def missing_codes(values: np.ndarray) -> np.ndarray:
    """Mark the usual codes, such as -9999 and 9999, where they lie well outside the rest."""
    if not (np.abs(values) >= 99).any():
        return np.zeros(values.shape, dtype=bool)
    own = _distinct(values)
    ends = np.append(own[:_MOST_CODES], own[-_MOST_CODES:])
    codes = np.array([value for value in ends.tolist() if is_code(value)])
    return np.isin(values, codes[_is_apart(codes, own[~np.isin(own, codes)])])


@np.errstate(over="ignore")
def far_values(values: np.ndarray) -> np.ndarray:
    """Mark a few values that lie far from all the others, whatever their digits.

    Far is 5 times the others' range below them. Above them, where skewed measurements have real
    tails, it is 20 times, unless the value is a short code such as 99.
    """
    own = _distinct(values)
    cuts = [(low, high) for low in range(_MOST_CODES) for high in range(_MOST_CODES)]
    for low, high in sorted(cuts, key=sum, reverse=True):
        rest = own[low : len(own) - high]
        if len(rest) < _FEWEST_OTHERS:
            continue
        span = rest[-1] - rest[0]
        below = not low or rest[0] - own[low - 1] > 5 * span
        above = not high or own[-high] - rest[-1] > span * (
            3 if own[-high] in (99, 99.9, 99.99, 255, 888) else 20
        )
        far = np.isfinite(values) & ((values < rest[0]) | (values > rest[-1]))
        if below and above and far.sum() <= 0.4 * np.isfinite(values).sum():
            return far
    return np.zeros(values.shape, dtype=bool)


def _distinct(values: np.ndarray) -> np.ndarray:
    return np.unique(values[np.isfinite(values)])


def is_code(value: float) -> bool:
    """Say whether a number has a code's digits, also in single precision, as in a raster."""
    digits = f"{value:.0f}" if float(value).is_integer() else f"{value:.7g}"
    return abs(value) >= _HUGE or value in _INTEGER_ENDS or bool(_DIGITS.fullmatch(digits))


def _is_apart(codes: np.ndarray, others: np.ndarray) -> np.ndarray:
    if not len(others):
        return codes < 0
    low, high = others[0], others[-1]
    span = high - low if len(others) >= _FEWEST_OTHERS else max(high - low, abs(low), abs(high))
    if high - low < abs(low) / 10:  # Values close together, far from 0, say little about scale.
        span = max(span, abs(low) / 4)
    return (codes < min(5 * low, 0)) | (codes < min(low - span, 0)) | (codes > high + 1.5 * span)
