"""Compiled code on disk, which is dropped when any source that went into it changes.

Numba watches a kernel's own file only, and would run stale copies of what the kernel calls.
"""

import ast
import hashlib
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[2]
_njit: Any = numba.njit


def cached(function: Callable[..., Any], **options: Any) -> Any:
    """`numba.njit` with a cache. Where none can be trusted, warn and compile in each process."""
    try:
        stamp = _digest(Path(function.__code__.co_filename))
        compiled = _njit(function, cache=True, **options)
    except OSError:
        _warn_once("its source files cannot be read")
    except RuntimeError:
        _warn_once("no folder for it is writable (NUMBA_CACHE_DIR can name one)")
    else:
        index: Any = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
        if hasattr(index, "_source_stamp"):
            index._source_stamp = stamp
            return compiled
        _warn_once(f"numba {numba.__version__} cannot be told when it is out of date")
    return _njit(function, **options)


@cache
def _warn_once(reason: str) -> None:
    text = f"jsdm compiles its code anew in each process, because {reason}."
    warnings.warn(text, RuntimeWarning, stacklevel=2)


@cache
def _digest(path: Path) -> str:
    """A checksum of a source file, and of all that it imports from jsdm, directly or not."""
    checksums, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()) not in checksums:
            checksums[file], imported = _read(file)
            waiting += imported
    parts = [checksums.pop(path), *sorted(checksums.values())]
    return hashlib.sha256(b"".join(parts)).hexdigest()


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A file's checksum, and the files that it imports."""
    source = path.read_bytes()
    modules = _imported(ast.parse(source), path)
    files = [file for home in modules for file in (home.with_suffix(".py"), home / "__init__.py")]
    return hashlib.sha256(source).digest(), [file for file in files if file.is_file()]


def _imported(node: ast.AST, path: Path) -> Iterator[Path]:
    """The places, without a suffix, of all that may be a module in the imports under a node."""
    if isinstance(node, ast.Import):
        for alias in node.names:
            yield from _in_package(alias.name)
    elif isinstance(node, ast.ImportFrom):
        module = node.module or ""
        homes = _in_package(module)
        if node.level:
            homes = [path.parents[node.level - 1].joinpath(*module.split("."))]
        for home in homes:
            yield home
            yield from (home / alias.name for alias in node.names if alias.name != "*")
    elif not isinstance(node, ast.expr):
        for child in ast.iter_child_nodes(node):
            yield from _imported(child, path)


def _in_package(module: str) -> list[Path]:
    first, *rest = module.split(".")
    return [_PACKAGE.joinpath(*rest)] if first == _PACKAGE.name else []
