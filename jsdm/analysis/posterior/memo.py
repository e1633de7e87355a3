"""Remember costly answers for as long as their fit lives.

The warning after a fit, its tables, its figures and its report ask for many of the same things.
"""

import copy
import functools
import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar
from weakref import WeakKeyDictionary

from jsdm.analysis.posterior.result import Result

Options = ParamSpec("Options")
Answer = TypeVar("Answer")

_answers: WeakKeyDictionary[Result, tuple[object, dict[Any, Any]]] = WeakKeyDictionary()


def remembered(
    function: Callable[Concatenate[Result, Options], Answer],
) -> Callable[Concatenate[Result, Options], Answer]:
    """Compute once for each result and arguments. Callers get a copy, which they may change."""
    signature = inspect.signature(function)

    @functools.wraps(function)
    def recall(result: Result, /, *args: Options.args, **kwargs: Options.kwargs) -> Answer:
        call = signature.bind(result, *args, **kwargs)
        call.apply_defaults()
        key = (function, repr(list(call.arguments.values())[1:]))
        if result not in _answers or _answers[result][0] is not result.posterior:
            _answers[result] = (result.posterior, {})
        known = _answers[result][1]
        if key not in known:
            known[key] = function(result, *args, **kwargs)
        return copy.deepcopy(known[key])

    return recall


def pass_on(source: Result, target: Result) -> None:
    """Let a result with the same model and draws use what is known of `source`."""
    if source in _answers:
        _answers[target] = _answers[source]
