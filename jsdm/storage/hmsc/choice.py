"""Find the Hmsc models in an R file, and the one that the user means."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from jsdm.common.wording import listing
from jsdm.errors import InputError
from jsdm.reading.r_values import RValue

_DEEPEST_LIST = 3
_QUOTED_STEP = re.compile(r"""\[\[(["'])(.*?)\1\]\]|\$`([^`]*)`""")


class Found(NamedTuple):
    """A model with its `name` as R would reach it, and the `other_names` that it answers to."""

    name: str
    other_names: tuple[str, ...]
    hmsc: RValue


def find_models(objects: dict[str, RValue]) -> list[Found]:
    """Every model, also those in lists: `m`, `models$a`, `models[[2]]`."""
    found = [one for name, value in objects.items() for one in _within((name,), value, 0)]
    # The scripts of the Hmsc course save a list `models`, and its names apart as `modelnames`.
    titles = objects.get("modelnames", RValue()).strings()
    by_path = {f"models[[{position}]]": title for position, title in enumerate(titles, 1)}
    return [
        one._replace(name=f"models${by_path[one.name]}", other_names=(*one.other_names, one.name))
        if one.name in by_path and titles.count(by_path[one.name]) == 1
        else one
        for one in found
    ]


def _within(paths: tuple[str, ...], value: RValue, depth: int) -> Iterator[Found]:
    if value.inherits("Hmsc"):
        yield Found(paths[0], paths[1:], value)
    elif value.is_list and not value.inherits("data.frame") and depth < _DEEPEST_LIST:
        keys = [key for key, _ in value.items]
        for position, (key, element) in enumerate(value.items, 1):
            if element.is_list:
                steps = [f"${key}"] * (bool(key) and keys.count(key) == 1) + [f"[[{position}]]"]
                inner = tuple((path + step).removeprefix("$") for path in paths for step in steps)
                yield from _within(inner, element, depth + 1)


def called(models: list[Found], name: str) -> list[Found]:
    """The models of this name: a whole path in any of R's spellings, or else its last step."""
    path = _QUOTED_STEP.sub(lambda step: f"${step[2] or step[3]}", name).removeprefix("$")
    whole = [one for one in models if path in (one.name, *one.other_names)]
    endings = (f"${path}", f"[[{path}]]")
    return whole or [
        one for one in models if any(own.endswith(endings) for own in (one.name, *one.other_names))
    ]


def choose(objects: dict[str, RValue], name: str | None, file: Path, *, fitted: bool) -> RValue:
    """The model of this name, or the only one. With `fitted`, the only one with draws."""
    models = find_models(objects)
    if not models:
        raise InputError(f"{file} holds no Hmsc model. {_hint(objects, fitted)}")
    chosen = models if name is None else called(models, str(name))
    if name is None and fitted:
        chosen = [one for one in models if len(one.hmsc["postList"])] or models
    if len(chosen) == 1:
        return chosen[0].hmsc
    trouble = "holds several Hmsc models" if chosen else f"has no model {name!r}"
    names = [one.name for one in chosen or models]
    if names == [""]:
        raise InputError(f"{file} {trouble}. Its one model has no name, so give none.")
    raise InputError(f"{file} {trouble}. Choose one with name= (--name): {listing(names, 30)}.")


def _hint(objects: dict[str, RValue], fitted: bool) -> str:
    save = f"Save what {'sampleMcmc' if fitted else 'Hmsc'}() returns."
    if "" not in objects:
        return f"It holds {listing(objects)}. {save}"
    if objects[""].is_list and not objects[""]["list"].is_null:
        return "It looks like draws from Hmsc-HPC. Save what importPosteriorFromHPC() returns."
    return save
