"""`fit.plot`: every figure of a fit, by name."""

from collections.abc import Callable
from types import MethodType
from typing import Any, Concatenate, Generic, ParamSpec

from matplotlib.figure import Figure

from jsdm.analysis.posterior.result import Result
from jsdm.plots import (
    checks,
    correlation,
    detection,
    effects,
    factors,
    network,
    ordination,
    predictions,
    traces,
    variance,
)

Options = ParamSpec("Options")


class _Method(Generic[Options]):
    """Make a function of a result into a method, with its own signature and documentation."""

    def __init__(self, draw: Callable[Concatenate[Result, Options], Figure]) -> None:
        self._draw = draw

    def __get__(self, plots: "Plots | None", owner: type) -> Callable[Options, Figure]:
        bound: Any = self._draw if plots is None else MethodType(self._draw, plots._result)
        return bound  # type: ignore[no-any-return]


class Plots:
    """The figures of a fit. Each gives a matplotlib Figure, and draws in `ax` if that is given."""

    def __init__(self, result: Result) -> None:
        self._result = result

    loadings = _Method(effects.loadings)
    coefficients = _Method(effects.coefficients)
    correlation = _Method(correlation.correlation)
    network = _Method(network.network)
    factor_map = _Method(factors.factor_map)
    traces = _Method(traces.traces)
    variance_partitioning = _Method(variance.variance_partitioning)
    ordination = _Method(ordination.ordination)
    response_curve = _Method(predictions.response_curve)
    prediction_map = _Method(predictions.prediction_map)
    predictive_check = _Method(checks.predictive_check)
    detection = _Method(detection.detection)
    residuals = _Method(checks.residuals)

    def __repr__(self) -> str:
        names = [name for name, member in vars(Plots).items() if isinstance(member, _Method)]
        return f"Figures of a fit: {', '.join(names)}"
