"""Numba's options, which stand here and nowhere else."""

from collections.abc import Callable
from typing import Any

import numba

from jsdm.numerics.compiler.caching import cached
from jsdm.numerics.compiler.pipeline import Compact

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_BARE: dict[str, Any] = {
    "fastmath": {"contract"},
    "_nrt": False,
    "pipeline_class": Compact,
    "no_rewrites": True,
}
_njit: Any = numba.njit


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the code on disk, and release the GIL. Sums may be reordered."""
    return cached(function, fastmath={"contract", "reassoc", "nsz"}, **_OPTIONS)


def sampler_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` for the sampler: it cannot allocate, and it rounds alike in every process."""
    return cached(function, **_BARE, **_OPTIONS)


def inline(function: Callable[..., Any]) -> Any:
    """An `inner` function that is small enough to melt into its callers."""
    return _njit(function, forceinline=True, no_cpython_wrapper=True, **_BARE, **_OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """A function for kernels alone. It compiles faster because Python cannot call it."""
    return _njit(function, no_cpython_wrapper=True, **_BARE, **_OPTIONS)
