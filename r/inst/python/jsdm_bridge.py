"""Do what R asks of an object, and answer with the value, the warnings and any error."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from jsdm_values import Handle, Message, from_r, to_r
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import jsdm

matplotlib.use("agg")  # R's own device shows the figures.


def _call(target: Any, /, *arguments: Any, **options: Any) -> Any:
    from matplotlib import pyplot

    value = target(*arguments, **options)
    if isinstance(value, Figure):
        pyplot.close(value)
    return value


def _text(target: Any) -> str:
    """What a call does, or what any other object is."""
    if inspect.isroutine(target) or inspect.isclass(target) or inspect.ismodule(target):
        return inspect.getdoc(target) or ""
    return repr(target)


def _pixels(figure: Figure) -> np.ndarray:
    figure.set_dpi(200)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())


def _chains(fit: Any, quantity: str) -> list[pd.DataFrame]:
    """For each chain, a table of draws by parameters."""
    if quantity not in fit.posterior.data_vars:
        known = ", ".join(fit.posterior.data_vars)
        raise jsdm.InputError(f"The fit has no draws of {quantity!r}. It has {known}.")
    draws = fit.posterior[quantity]
    cells = [draws[dim].values.astype(str) for dim in draws.dims[2:]]
    names = [f"{quantity}[{', '.join(c)}]" for c in pd.MultiIndex.from_product(cells or [[""]])]
    columns = names if cells else [quantity]
    return [pd.DataFrame(chain.reshape(len(chain), -1), columns=columns) for chain in draws.values]


_ACTIONS: dict[str, Callable[..., Any]] = {
    "call": _call,
    "attribute": getattr,
    "names": lambda target: [name for name in dir(target) if not name.startswith("_")],
    "text": _text,
    "pixels": _pixels,
    "chains": _chains,
}


def answer(action: str, handle: Handle | None, sent: list[Message], names: list[str]) -> Message:
    """Do an action on an object, or with no handle on the package. Unnamed arguments have ""."""
    target = jsdm if handle is None else handle.value
    reply: Message = {"error": None}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jsdm.Note)
        warnings.simplefilter("always", jsdm.ConvergenceWarning)
        try:
            given = list(zip(names or [""] * len(sent), sent, strict=True))
            labelled = target is jsdm.cross_validate
            arguments = [from_r(value, labelled) for name, value in given if not name]
            options = {name: from_r(value, labelled) for name, value in given if name}
            reply["value"] = to_r(_ACTIONS[action](target, *arguments, **options))
        except (jsdm.InputError, AttributeError, TypeError, OSError) as error:
            reply["error"] = str(error)
    for kind, is_note in (("notes", True), ("warnings", False)):
        reply[kind] = [str(w.message) for w in caught if (w.category is jsdm.Note) == is_note]
    return reply
