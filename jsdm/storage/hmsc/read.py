"""Translate the Hmsc model in a file, with its draws or without."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from jsdm.common.unpacking import File, split_path
from jsdm.errors import InputError
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue, is_r_file, read_r_file
from jsdm.storage.hmsc.choice import called, choose, find_models
from jsdm.storage.hmsc.draws import Arrays, read_chains
from jsdm.storage.hmsc.model import Translation, read_model
from jsdm.storage.hmsc.refusals import chain_problems, refusals

PathName = str | os.PathLike[str]


class Fitted(NamedTuple):
    """A model, each chain's draws, the settings of the run, and notes on the translation."""

    model: Specification
    chains: list[list[Arrays]]
    settings: dict[str, Any]
    notes: tuple[str, ...]


def read_fitted(path: PathName, name: str | None = None) -> Fitted:
    """The Hmsc model in a file, with every draw. `name` picks one of several."""
    file, hmsc = _open(path, name, fitted=True)
    with _naming(file, "sampleMcmc"):
        if problems := chain_problems(hmsc) or refusals(hmsc):
            raise InputError(*problems)
        translation = read_model(hmsc, file.name, fitted=True)
        chains = read_chains(hmsc, translation)
    return Fitted(translation.model, chains, _settings(hmsc), translation.notes)


def read_unfitted(path: PathName, name: str | None = None) -> Translation:
    """The Hmsc model in a file, to be fitted here. Any draws that it has are not looked at."""
    file, hmsc = _open(path, name, fitted=False)
    with _naming(file, "Hmsc"):
        if problems := refusals(hmsc):
            raise InputError(*problems)
        return read_model(hmsc, file.name, fitted=False)


def names_a_model(path: PathName) -> bool:
    """Say whether a path is to an R file's Hmsc model, and not to a table there or elsewhere."""
    file, part = split_path(path)
    if not is_r_file(file) or b"Hmsc" not in File(file).read():
        return False
    models = find_models(read_r_file(file))
    return bool(called(models, part) if part else models)


def _open(path: PathName, name: str | None, *, fitted: bool) -> tuple[Path, RValue]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file from R, not {type(path).__name__}.")
    file, part = split_path(path)
    if part and name is not None and part != name:
        raise InputError(f"{path} names a model, and so does name= (--name). Give one of them.")
    return file, choose(read_r_file(file), part or name, file, fitted=fitted)


@contextmanager
def _naming(file: Path, maker: str) -> Iterator[None]:
    """Put the file's name on each problem, and explain an object that Hmsc would not have made."""
    try:
        yield
    except InputError as error:
        raise InputError(*(f"{file}: {problem}" for problem in error.problems)) from None
    except (ValueError, LookupError, AttributeError, TypeError, StopIteration) as error:
        raise InputError(
            f"{file}: the parts of this Hmsc model do not fit together, as happens when it is "
            f"edited by hand. Save it as {maker}() returned it."
        ) from error


def _settings(hmsc: RValue) -> dict[str, Any]:
    version = hmsc["HmscVersion"]
    return {
        "source": "hmsc",
        "sampler": "hmsc",
        "hmsc_version": ".".join(version[0].strings()) if len(version) else None,
        "chains": len(hmsc["postList"]),
        "draws": len(hmsc["postList"][0]),
        "warmup": int(hmsc["transient"].number()),
        "thin": int(hmsc["thin"].number(1)),
        "seed": None,
    }
