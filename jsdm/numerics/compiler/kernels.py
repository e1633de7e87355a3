"""Numba's options, which stand here and nowhere else."""

import hashlib
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from llvmlite.binding import Linkage
from numba.core import compiler, event, lowering, typed_passes
from numba.core.compiler_machinery import register_pass

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


class _CompactLower(lowering.Lower):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")
        if not self.flags.no_cpython_wrapper:
            _keep_callees_private(self.library, self.fndesc.unique_name)


def _keep_callees_private(library: Any, owner: str) -> None:
    """Make a kernel run its own copies of what it calls.

    Otherwise it runs whichever copy was loaded first. Copies can round differently, and a seed
    would give other draws just after compiling than from the cache.
    """
    optimise = library._optimize_final_module

    def privately() -> None:
        for function in library._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
                # The loader would offer even a private function to others that ask for its name.
                function.name = f"{function.name}.{owner}"
        optimise()

    library._optimize_final_module = privately


@register_pass(mutates_CFG=True, analysis_only=False)
class _CompactLowering(typed_passes.NativeLowering):
    _name = "jsdm_compact_lowering"
    lowering_class = _CompactLower


class _Compact(compiler.CompilerBase):
    """Numba's usual passes, without unrolled copies of each loop.

    Long loops are written in lanes and the others are short, so this compiles and runs faster.
    """

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [
            (_CompactLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]


_BARE: dict[str, Any] = {
    "fastmath": {"contract"},
    "_nrt": False,
    "pipeline_class": _Compact,
    "no_rewrites": True,
}
_njit: Any = numba.njit
_ROOT = Path(__file__).parents[3]
_IMPORT = re.compile(r"^from (jsdm\.(?:numerics|sampler|analysis)[\w.]*) import (.*)", re.MULTILINE)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep the code on disk, and release the GIL. Sums may be reordered."""
    return _cached(function, fastmath={"contract", "reassoc", "nsz"})


def sampler_kernel(function: Callable[..., Any]) -> Any:
    """A `kernel` for the sampler: it cannot allocate, and it rounds alike in every process."""
    return _cached(function, **_BARE)


def inline(function: Callable[..., Any]) -> Any:
    """An `inner` function that is small enough to melt into its callers."""
    return _njit(function, forceinline=True, no_cpython_wrapper=True, **_BARE, **_OPTIONS)


def inner(function: Callable[..., Any]) -> Any:
    """A function for kernels alone. It compiles faster because Python cannot call it."""
    return _njit(function, no_cpython_wrapper=True, **_BARE, **_OPTIONS)


def version_for(compiled: Any, arguments: tuple[Any, ...]) -> Any:
    """A kernel's code for arguments of these very types. It does not check them again."""
    return compiled.compile(tuple(map(numba.typeof, arguments)))


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    try:
        compiled = _njit(function, cache=True, **_OPTIONS, **options)
    except RuntimeError:  # No folder is writable, so compile in each process.
        return _njit(function, **_OPTIONS, **options)
    # Numba watches a kernel's own file only, and would run stale copies of what the kernel calls.
    with suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = _digest(Path(function.__code__.co_filename))
    return compiled


@cache
def _digest(path: Path) -> str:
    """A checksum of a source file, and of the files that may hold the kernels that it calls."""
    source = path.read_text(encoding="utf-8")
    parts = [source]
    for module, names in _IMPORT.findall(source):
        home = _ROOT.joinpath(*module.split("."))
        modules = [home, *(home / name for name in re.findall(r"\w+", names))]
        files = [candidate.with_suffix(".py") for candidate in modules]
        parts += [_digest(file) for file in files if file.is_file() and file != path]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._waiting = [callback]

    def on_start(self, _: event.Event) -> None:
        if self._waiting:
            self._waiting.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


@contextmanager
def on_compile(callback: Callable[[], None]) -> Iterator[None]:
    """Call back once if anything inside the block is compiled and not read from the cache."""
    with event.install_listener("numba:compile", _FirstCompilation(callback)):
        yield
