"""Find the fitted Hmsc model in a file, and translate it."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.model.specification import Specification
from jsdm.reading.r_values import RValue, read_r_file
from jsdm.storage.hmsc.draws import Arrays, read_chains
from jsdm.storage.hmsc.model import read_model
from jsdm.storage.hmsc.refusals import refusals

_DEEPEST_LIST = 3


class Fitted(NamedTuple):
    """A model, each chain's draws, and the settings of the run."""

    model: Specification
    chains: list[list[Arrays]]
    settings: dict[str, Any]


def read_fitted(path: str | os.PathLike[str], name: str | None = None) -> Fitted:
    """The Hmsc model in a file, with every draw. `name` picks one of several."""
    file = Path(path)
    hmsc = _choose(read_r_file(file), name, file)
    try:
        if problems := refusals(hmsc):
            raise InputError(*problems)
        translation = read_model(hmsc, file.name)
        chains = read_chains(hmsc, translation)
    except InputError as error:
        raise InputError(*(f"{file}: {problem}" for problem in error.problems)) from None
    except (ValueError, IndexError, AttributeError, TypeError, StopIteration) as error:
        raise InputError(
            f"{file}: the parts of this Hmsc model do not fit together, as happens when it is "
            "edited after fitting. Save it as sampleMcmc() returned it."
        ) from error
    return Fitted(translation.model, chains, _settings(hmsc))


def _choose(objects: dict[str, RValue], name: str | None, file: Path) -> RValue:
    models = dict(found for key, value in objects.items() for found in _models(key, value))
    if not models:
        raise InputError(f"{file} holds no Hmsc model. {_hint(objects)}")
    if name is None and len(models) == 1:
        return next(iter(models.values()))
    if name is None or name not in models:
        trouble = "holds several Hmsc models" if name is None else f"has no model {name!r}"
        if list(models) == [""]:
            raise InputError(f"{file} {trouble}. Its one model has no name, so give none.")
        raise InputError(
            f"{file} {trouble}. Choose one with name= (--name): {listing(models, 30)}."
        )
    return models[name]


def _models(name: str, value: RValue, depth: int = 0) -> Iterator[tuple[str, RValue]]:
    """Models and lists of models, named as R would reach them: `models$a`, `models[[2]]`."""
    if value.inherits("Hmsc"):
        yield name, value
    elif value.is_list and depth < _DEEPEST_LIST:
        keys = [key for key, _ in value.items]
        for position, (key, element) in enumerate(value.items, 1):
            step = f"${key}" if key and keys.count(key) == 1 else f"[[{position}]]"
            yield from _models((name + step).removeprefix("$"), element, depth + 1)


def _hint(objects: dict[str, RValue]) -> str:
    if "" not in objects:
        return f"It holds {listing(objects)}. Save what sampleMcmc() returns."
    if objects[""].is_list and not objects[""]["list"].is_null:
        return "It looks like draws from Hmsc-HPC. Save what importPosteriorFromHPC() returns."
    return "Save what sampleMcmc() returns."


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
