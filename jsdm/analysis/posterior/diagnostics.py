"""Whether the chains agree and have run long enough, and what to do if not."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jsdm.analysis.posterior.covariance import BLOCK, pair_draws
from jsdm.analysis.posterior.memo import remembered
from jsdm.analysis.posterior.mixing import FEWEST_DRAWS, mixing
from jsdm.analysis.posterior.quantities import Quantity, available
from jsdm.analysis.posterior.result import Result
from jsdm.common.wording import counted

R_HAT_TARGET = 1.05
ESS_TARGET = 100
FACTOR_COUNT_TARGET = 1.1
PAIRS_THAT_MUST_PASS = 0.99
MOST_PAIRS = 5000
"""Above this many pairs of species, a fixed random sample of them is checked."""

NOUNS = {
    "coef": "coefficients",
    "trait_effect": "trait effects",
    "correlation": "correlations",
    "n_factors": "number of factors",
    "variance_explained": "share of variance in the factors",
    "range": "ranges",
    "time_range": "ranges in time",
    "surface_scale": "scales of the surfaces",
    "phylogenetic_signal": "phylogenetic signal",
    "dispersion": "dispersions",
    "noise_variance": "noise variances",
    "detection": "coefficients of detection",
    "detection_trait_effect": "trait effects on detection",
    "detection_signal": "phylogenetic signal in detection",
}
ADVISORY = ("n_factors", "variance_explained")
"""These wander slowly even when all that they are made of has settled, so they decide nothing."""


@dataclass(frozen=True)
class Verdict:
    """The answer in plain words. `shortfall` guesses how many times as long a run is needed."""

    converged: bool
    message: str
    shortfall: float = 1.0


@remembered
def diagnostics(result: Result) -> pd.DataFrame:
    """R-hat and effective sample sizes of identified quantities. NaN marks what never changed."""
    table = pd.concat([_measured(result, *part) for part in _parts(result)], ignore_index=True)
    table.attrs["note"] = sampling_note(result)
    return table


def has_converged(result: Result) -> bool:
    """Give the verdict's answer, but stop measuring as soon as it is sure to be no."""
    if result.posterior.sizes["draw"] < FEWEST_DRAWS:
        return False
    parts = [part for part in _parts(result) if part[0] not in ADVISORY]
    spared = (1 - PAIRS_THAT_MUST_PASS) * len(pair_levels(result)) * len(checked_pairs(result))
    failing_pairs = 0
    for name, level in sorted(
        parts, key=lambda part: (part[0] == "correlation", part[0] == "coef")
    ):
        table = _measured(result, name, level).dropna(subset="r_hat")
        failing = int(((table.r_hat > R_HAT_TARGET) | (table.ess_bulk < ESS_TARGET)).sum())
        failing_pairs += failing * (name == "correlation")
        if failing_pairs > spared + 1e-9 or (failing and name != "correlation"):
            return False
    return verdict(result).converged


def _parts(result: Result) -> list[tuple[str, str | None]]:
    """The kinds of quantity to measure, with the level for correlations."""
    parts: list[tuple[str, str | None]] = [(name, None) for name in available(result)]
    if result.posterior.sizes["species"] > 1 and result.model.levels:
        parts[2:2] = [("correlation", level) for level in pair_levels(result)]
    return parts


@remembered
def _measured(result: Result, name: str, level: str | None) -> pd.DataFrame:
    if name == "correlation":
        return _measure(name, correlations(result, level, checked_pairs(result)))
    return _measure(name, available(result)[name](result))


def pair_levels(result: Result) -> list[str | None]:
    """All levels together, and then each alone if there are several."""
    names = [grouping.name for grouping in result.model.levels]
    return [None, *names] if len(names) > 1 else [None]


def checked_pairs(result: Result) -> np.ndarray:
    """The pairs of species positions to check: all of them, or always the same sample."""
    species = result.posterior.sizes["species"]
    total = math.comb(species, 2)
    chosen = np.sort(np.random.default_rng(0).choice(total, min(total, MOST_PAIRS), replace=False))
    row_starts = np.concatenate([[0], np.cumsum(np.arange(species - 1, 0, -1))])
    first = np.searchsorted(row_starts, chosen, side="right") - 1
    return np.column_stack([first, first + 1 + chosen - row_starts[first]])


def correlations(result: Result, level: str | None, pairs: np.ndarray) -> Quantity:
    """The draws of some pairs' residual correlations."""
    labels, sizes = result.model.responses.labels, result.posterior.sizes
    suffix = "" if level is None else f" ({level})"
    names = [
        f"{j}, {k}{suffix}" for j, k in zip(labels[pairs[:, 0]], labels[pairs[:, 1]], strict=True)
    ]
    values = pair_draws(result, level, pairs).reshape(len(pairs), sizes["chain"], sizes["draw"])
    return Quantity(pd.Index(names), np.moveaxis(values, 0, -1))


def sampling_note(result: Result) -> str:
    """Say so if only a sample of the pairs is checked."""
    total = math.comb(result.posterior.sizes["species"], 2)
    if total <= MOST_PAIRS or not result.model.levels:
        return ""
    sample = f"{MOST_PAIRS:,} of the {total:,} pairs"
    return f"Correlations were checked on a fixed random sample of {sample}."


def overview(result: Result) -> pd.DataFrame:
    """A row per kind of quantity: how many were checked, how many fail, and the worst values."""
    table = diagnostics(result).dropna(subset="r_hat")
    target = np.where(table.quantity.isin(ADVISORY), FACTOR_COUNT_TARGET, R_HAT_TARGET)
    table = table.assign(disagree=table.r_hat > target, few=table.ess_bulk < ESS_TARGET)
    table["failing"] = table.disagree | table.few
    rows = table.groupby("quantity", sort=False).agg(
        checked=("r_hat", "size"),
        failing=("failing", "sum"),
        disagree=("disagree", "sum"),
        worst_r_hat=("r_hat", "max"),
        median_ess=("ess_bulk", "median"),
        least_ess=("ess_bulk", "min"),
    )
    spared = np.where(rows.index == "correlation", 1 - PAIRS_THAT_MUST_PASS, 0) * rows.checked
    return rows.assign(passes=rows.failing <= spared + 1e-9)


def verdict(result: Result) -> Verdict:
    """Decide whether the fit can be trusted."""
    draws = result.posterior.sizes["draw"]
    if draws < FEWEST_DRAWS:
        problem = f"With {counted(draws, 'draw')} a chain, convergence cannot be checked."
        return Verdict(False, f"{problem} {_advice(result, 100)}", 100)
    rows = overview(result)
    deciding = rows[~rows.index.isin(ADVISORY)]
    failed = deciding[~deciding.passes]
    if deciding.empty:
        return Verdict(False, "The chains never moved, so the results mean nothing. Fit again.", 2)
    if failed.empty:
        return Verdict(True, " ".join([_success(rows), *_remarks(result, rows)]))
    table = diagnostics(result)
    table = table[table.quantity.isin(failed.index)]
    shortfall = _shortfall(table)
    sentences = [_failure(failed, table), _advice(result, shortfall), sampling_note(result)]
    return Verdict(False, " ".join(filter(None, sentences)), shortfall)


def _measure(name: str, quantity: Quantity) -> pd.DataFrame:
    values = np.moveaxis(quantity.values, -1, 0)
    step = max(BLOCK // 8 // values[0].size, 1)
    blocks = [mixing(values[start : start + step]) for start in range(0, len(values), step)]
    statistics = dict(zip(blocks[0]._fields, np.concatenate(blocks, axis=1), strict=True))
    return pd.DataFrame({"quantity": name, "name": quantity.names, **statistics})


def _success(rows: pd.DataFrame) -> str:
    checked = "every coefficient"
    if "correlation" in rows.index:
        perfect = rows.failing["correlation"] == 0
        share = (
            "every correlation" if perfect else f"{PAIRS_THAT_MUST_PASS:.0%} of the correlations"
        )
        checked += f" and {share}"
    return (
        f"The chains have converged: R-hat is at most {R_HAT_TARGET}, with at least {ESS_TARGET} "
        f"effective draws, for {checked}."
    )


def _remarks(result: Result, rows: pd.DataFrame) -> list[str]:
    unsettled = [
        f"the {NOUNS[name]} (R-hat {rows.worst_r_hat[name]:.2f})"
        for name in ADVISORY
        if name in rows.index and rows.disagree[name]
    ]
    remarks = [f"Run longer before you report {' or '.join(unsettled)}."] if unsettled else []
    if result.posterior.sizes["chain"] == 1:
        remarks.append("There is one chain, so only its halves were compared; two are safer.")
    return remarks + [note for note in [sampling_note(result)] if note]


def _failure(failed: pd.DataFrame, table: pd.DataFrame) -> str:
    counts = ", ".join(
        f"the {NOUNS[name]}"
        if name == "phylogenetic_signal"
        else f"{row.failing:,} of {row.checked:,} {NOUNS[name]}"
        for name, row in zip(failed.index, failed.itertuples(), strict=True)
    )
    disagree = failed.disagree.any()
    worst = table.loc[table.r_hat.idxmax() if disagree else table.ess_bulk.idxmin()]
    opening = "have not converged" if disagree else "agree, but are too short"
    return (
        f"The chains {opening}: R-hat is above {R_HAT_TARGET}, or there are fewer than "
        f"{ESS_TARGET} effective draws, for {counts}. The worst is '{worst['name']}' "
        f"(R-hat {worst.r_hat:.2f}, {worst.ess_bulk:.0f} effective draws)."
    )


def _shortfall(table: pd.DataFrame) -> float:
    """R-hat squared, less 1, falls about as one over the length; effective draws rise with it."""
    by_r_hat = (table.r_hat**2 - 1) / (R_HAT_TARGET**2 - 1)
    needs = np.fmax(by_r_hat, ESS_TARGET / table.ess_bulk).clip(upper=100)
    is_pair = table.quantity == "correlation"
    worst = np.nanmax([needs[~is_pair].max(), needs[is_pair].quantile(PAIRS_THAT_MUST_PASS)])
    return float(max(worst, 1.0))


def _advice(result: Result, shortfall: float) -> str:
    times = min(math.ceil(1.25 * shortfall), 20)
    longer = f"{'about' if times < 20 else 'at least'} {times} times as long"
    if result.settings.get("source") == "hmsc":
        return f"Before you rely on the results, run Hmsc {longer}."
    more = (times - 1) * result.posterior.sizes["draw"]
    return (
        f"Before you rely on the results, run {longer}: use fit.extend({more}), "
        'or fit again with until="converged" (--until converged on the command line).'
    )
