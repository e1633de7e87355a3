"""Joint scores of whole sites: the predictive log-probability, LPML, WAIC and PSIS-LOO."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jsdm.analysis.posterior.result import Result
from jsdm.analysis.prediction.likelihood import log_likelihood_blocks
from jsdm.analysis.prediction.predictor import Predictor
from jsdm.analysis.prediction.records import encode_at, matched, read_records, visited_rows
from jsdm.analysis.prediction.sites import Rows, conditions, rows_at, scored_rows, site_table
from jsdm.common.wording import counted, listing, source_of
from jsdm.errors import InputError
from jsdm.model.specification import Specification

#: The draws that a score uses unless told.
MOST_DRAWS = 800
_FEWEST_FOR_LOO = 25
_MOST_WAIC_VARIANCE = 0.4  # Vehtari, Gelman and Gabry (2017)


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """An estimate of the log-probability of a new site's records. Higher is better.

    `sites` has a row per site: `log_probability`, `effective_parameters`, for LOO `pareto_k`, and
    `reliable`. `conditions` says what was taken as known.
    """

    name: str
    sites: pd.DataFrame
    conditions: str

    @property
    def mean(self) -> float:
        """The score per site."""
        return float(self.sites["log_probability"].mean())

    @property
    def standard_error(self) -> float:
        """The standard error of `mean`, from the spread among sites."""
        return float(self.sites["log_probability"].sem())

    @property
    def effective_parameters(self) -> float:
        """How much better the fitted sites score than new ones would, in total."""
        return float(self.sites["effective_parameters"].sum())

    @property
    def unreliable(self) -> pd.Index:
        """The sites at which the approximation can't be trusted."""
        return self.sites.index[~self.sites["reliable"]]

    def __repr__(self) -> str:
        covered = counted(int(self.sites["log_probability"].count()), "site")
        lines = [
            f"{self.name}: {self.mean:.2f} per site (standard error {self.standard_error:.2f}) "
            f"over {covered}; {self.effective_parameters:.0f} effective parameters.",
            self.conditions,
        ]
        if len(self.unreliable):
            lines.append(
                f"Unreliable at {counted(len(self.unreliable), 'site')} "
                f"({listing(self.unreliable, 5)}). If they are many, use jsdm.cross_validate."
            )
        return "\n".join(lines)


def log_probability(
    result: Result, y: Any, sites: Any = None, *, unknown: str = "error", most: int | None = None
) -> pd.Series:
    """The joint posterior predictive log-probability of each row of `y`."""
    model = result.model
    rows, values = _recorded_rows(model, y, sites, unknown)
    predictor = Predictor.of(result, MOST_DRAWS if most is None else most)
    scores = predictive_score(predictor, rows, values)
    series = pd.Series(scores, rows.labels, name="log_probability")
    series.attrs["conditions"] = conditions(model, rows)
    return series


def _recorded_rows(
    model: Specification, y: Any, sites: Any, unknown: str
) -> tuple[Rows, np.ndarray]:
    if model.detection is not None:
        return visited_rows(model, y, sites, "response", unknown)
    records = read_records(model, y, "response")
    source = records.attrs["source"]
    if sites is None:
        positions = matched(records.index, model.community.y.index, "site", source, "the fit")
        rows = rows_at(model, None)[positions]
    else:
        table = site_table(model, sites)
        positions = matched(records.index, table.index, "site", source, source_of(table, "sites"))
        rows = rows_at(model, table.iloc[positions], unknown)
    return replace(rows, labels=records.index), encode_at(model, records, rows)


def predictive_score(
    predictor: Predictor, rows: Rows, values: np.ndarray, points: int | None = None
) -> np.ndarray:
    """The log of each site's likelihood averaged over draws; NaN where nothing is recorded."""
    return _by_site(predictor, rows, values, lambda block: [_log_mean_exp(block)], 1, points)[0]


def lpml(result: Result, *, most: int | None = None) -> float:
    """The mean over sites of the log conditional predictive ordinate."""
    _, ordinates = _fitted(result, most, lambda block: [-_log_mean_exp(-block)], ["ordinate"])
    return float(ordinates["ordinate"].mean())


def waic(result: Result, *, most: int | None = None) -> Score:
    """The widely applicable information criterion, as a log-probability per site."""
    _check_draws(result, most, 2, "WAIC")
    said, sites = _fitted(result, most, _waic, ["log_probability", "effective_parameters"])
    sites["reliable"] = ~(sites["effective_parameters"] > _MOST_WAIC_VARIANCE)
    return Score("WAIC", sites, said)


def loo(result: Result, *, most: int | None = None) -> Score:
    """Leave-one-site-out cross-validation by Pareto smoothed importance sampling."""
    draws = _check_draws(result, most, _FEWEST_FOR_LOO, "LOO")
    said, sites = _fitted(
        result, most, _loo, ["log_probability", "effective_parameters", "pareto_k"]
    )
    sites["reliable"] = ~(sites["pareto_k"] > min(1 - 1 / np.log10(draws), 0.7))
    return Score("PSIS-LOO", sites, said)


def _check_draws(result: Result, most: int | None, fewest: int, name: str) -> int:
    total = result.posterior.sizes["chain"] * result.posterior.sizes["draw"]
    draws = min(total, MOST_DRAWS if most is None else most)
    if draws < fewest:
        raise InputError(f"{name} needs at least {fewest} draws, and has {draws}. Use more.")
    return draws


Reduction = Callable[[np.ndarray], list[np.ndarray]]


def _fitted(
    result: Result, most: int | None, reduce: Reduction, names: list[str]
) -> tuple[str, pd.DataFrame]:
    """What scores of the fitted sites condition on, and a table of them."""
    model, predictor = result.model, Predictor.of(result, MOST_DRAWS if most is None else most)
    rows = scored_rows(model)
    table = _by_site(predictor, rows, model.responses.values, reduce, len(names))
    return conditions(model, rows), pd.DataFrame(table.T, rows.labels, names)


def _by_site(
    predictor: Predictor,
    rows: Rows,
    values: np.ndarray,
    reduce: Reduction,
    width: int,
    points: int | None = None,
) -> np.ndarray:
    """Reduce the log likelihood over draws, block by block, at the sites that have records."""
    scored = rows.usable & ~np.isnan(values).all(axis=1)
    out = np.full((width, len(rows)), np.nan)
    if scored.any():
        parts = log_likelihood_blocks(predictor, rows[scored], values[scored], points)
        out[:, scored] = np.hstack([reduce(block) for block in parts])
    return out


def _log_mean_exp(values: np.ndarray) -> np.ndarray:
    return logsumexp(values, axis=0) - np.log(len(values))


def _waic(log_likelihood: np.ndarray) -> list[np.ndarray]:
    penalty = log_likelihood.var(axis=0, ddof=1)
    return [_log_mean_exp(log_likelihood) - penalty, penalty]


def _loo(log_likelihood: np.ndarray) -> list[np.ndarray]:
    log_weights, shapes = zip(*map(_smoothed_weights, log_likelihood.T), strict=True)
    score = logsumexp(np.array(log_weights).T + log_likelihood, axis=0)
    return [score, _log_mean_exp(log_likelihood) - score, np.array(shapes)]


def _smoothed_weights(log_likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """One site's log weights, and their Pareto shape: infinite where no tail can be fitted."""
    from arviz_stats.base import array_stats

    raw = -log_likelihood - logsumexp(-log_likelihood)
    if np.ptp(raw) < 1e-9:
        return raw, 0.0
    try:
        with np.errstate(all="ignore"):
            smoothed, shape = array_stats.psislw(log_likelihood)
    except ValueError:
        return raw, np.inf
    return (smoothed, float(shape)) if np.isfinite([*smoothed, shape]).all() else (raw, np.inf)
