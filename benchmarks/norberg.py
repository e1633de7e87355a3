"""Prediction on the public benchmark of Norberg et al. (2019), beside extra trees and Hmsc.

Each data set has 600 sites to fit and 600 to predict. Split 1 interpolates, 2 extrapolates in part,
and 3 in full. Scores are kept in `--out`, so a second run makes only those that are missing. Extra
trees need scikit-learn, and Hmsc needs Rscript and the R package. The deep multivariate probit
model's scores are those that Davis et al. (2023) published, if norberg/published.csv holds them.
"""

import argparse
import json
import os
import sys
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import jsdm
from benchmarks.communities import folder_of
from benchmarks.isolated import ROOT, save
from benchmarks.marked import markdown_table, replace_marked
from benchmarks.peers import HMSC, NotInstalled, fit_in_hmsc

PAGE = ROOT / "docs/surfaces.md"
SETS, SPLITS = ("birds", "butterfly", "trees"), (1, 2, 3)
SMOOTH, SPATIAL, TREES = "Surfaces", "Spatial level", "Extra trees"
MODELS = (SMOOTH, SPATIAL, TREES, HMSC)
_DRAWS, _REPLICATES, _PAIRS, _JOINT_DRAWS = 200, 100, 300, 40
#: A forest can give a probability of 0, so all are kept this far from 0 and 1.
_CLIP = 1e-3
_COLUMNS = {
    "auc": ("AUC", ".3f"),
    "log": ("Log score", ".4f"),
    "joint": ("Joint score", ".2f"),
    "richness error": ("Richness: error", ".2f"),
    "richness cover": ("cover", ".0%"),
    "turnover error": ("Turnover: error", ".3f"),
    "turnover cover": ("cover", ".0%"),
    "seconds": ("CPU s", ".0f"),
}


class Forecast(NamedTuple):
    """Probabilities (sites, species), simulated communities, and the joint score if known."""

    chance: np.ndarray
    replicates: np.ndarray
    joint: float = np.nan


def read(name: str, split: int, part: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Presences and sites, of the part "t" for training or "v" for validation."""
    y, x, s = (
        pd.read_csv(folder_of("norberg") / f"{table}{part}_{split}_{name}.csv", header=None)
        for table in "YXS"
    )
    return y.add_prefix("species"), x.add_prefix("v").join(s.set_axis(["x", "y"], axis=1))


def model_of(y: pd.DataFrame, sites: pd.DataFrame, kind: str) -> jsdm.Model:
    """All have a spatial level. Without surfaces, each covariate has its square too."""
    term = "{0}" if kind == SMOOTH else "{0} + I({0}^2)"
    formula = " + ".join(map(term.format, sites.columns[:-2]))
    community = jsdm.Community(y, sites, coordinates=("x", "y"))
    options = {"preset": "hmsc" if kind == HMSC else "default", "smooth": kind == SMOOTH}
    return jsdm.Model(community, formula, levels=[jsdm.Level(spatial=True)], **options)


def fitted(model: jsdm.Model, kind: str, sweeps: int) -> jsdm.Fit:
    """One chain, of which the first half is warm-up."""
    draws = min(_DRAWS, sweeps // 2)
    length = {"draws": draws, "warmup": sweeps // 2, "thin": sweeps // 2 // draws, "chains": 1}
    if kind != HMSC:
        return model.fit(**length, seed=1, jobs=1, progress=False)
    return fit_in_hmsc(model, **length)


def forecast(name: str, split: int, kind: str, sweeps: int) -> Forecast:
    """Fit the training sites, and predict the others."""
    (y, sites), (new_y, new_sites) = (read(name, split, part) for part in "tv")
    if kind == TREES:
        try:
            from sklearn.ensemble import ExtraTreesRegressor
        except ImportError:
            raise NotInstalled("needs scikit-learn") from None
        forest = ExtraTreesRegressor(200, min_samples_leaf=3, max_features=0.6, random_state=1)
        chance = forest.fit(sites, y).predict(new_sites)
        luck = np.random.default_rng(1).random((_REPLICATES, *chance.shape))
        return Forecast(chance, luck < chance)
    fit = fitted(model_of(y, sites, kind), kind, sweeps)
    simulated = fit.simulate(new_sites, replicates=_REPLICATES, seed=1).to_numpy()
    return Forecast(
        fit.predict(new_sites, jobs=1).to_numpy(),
        simulated.reshape(_REPLICATES, *new_y.shape) > 0,
        fit.log_probability(new_y, new_sites, draws=_JOINT_DRAWS).mean(),
    )


def scores(found: Forecast, present: np.ndarray) -> dict[str, float]:
    """AUC is the mean over the species that vary. Cover is that of 90% intervals."""
    chance, count = found.chance.clip(_CLIP, 1 - _CLIP), present.sum(axis=0)
    above = (stats.rankdata(found.chance, axis=0) * present).sum(axis=0) - count * (count + 1) / 2
    pairs = count * (len(present) - count)
    table = {
        "auc": (above[pairs > 0] / pairs[pairs > 0]).mean(),
        "log": np.log(np.where(present, chance, 1 - chance)).mean(),
        "joint": found.joint,
    }
    first, second = np.random.default_rng(1).permutation(len(present))[: 2 * _PAIRS].reshape(2, -1)

    def turnover(y: np.ndarray) -> np.ndarray:
        """Sørensen's dissimilarity between pairs of sites."""
        a, b = y[..., first, :], y[..., second, :]
        return (a != b).sum(axis=-1) / np.maximum(a.sum(axis=-1) + b.sum(axis=-1), 1)

    for measure, of in (("richness", lambda y: y.sum(axis=-1)), ("turnover", turnover)):
        true, simulated = of(present), of(found.replicates)
        lower, upper = np.quantile(simulated, [0.05, 0.95], axis=0)
        table[f"{measure} error"] = np.sqrt(np.mean((simulated.mean(axis=0) - true) ** 2))
        table[f"{measure} cover"] = np.mean((lower <= true) & (true <= upper))
    return {key: float(value) for key, value in table.items()}


def _cpu_seconds() -> float:
    return sum(os.times()[:4])


def table(results: dict[str, Any]) -> str:
    """Each split's means over the data sets, for the models that have them all."""
    path = folder_of("norberg") / "published.csv"
    names = {"richness_rmse": "richness error", "sor_rmse": "turnover error"}
    deep = pd.read_csv(path).query("data in @SETS").rename(columns=names) if path.exists() else None
    rows = []
    for split in SPLITS:
        means = {
            kind: pd.DataFrame(own).mean()
            for kind in MODELS
            if all(own := [results.get(f"{name} {split} {kind}") for name in SETS])
        }
        if means and deep is not None:
            means["Deep model, as published"] = deep[deep["split"] == split].mean(numeric_only=True)
        for kind, mean in means.items():
            cells = [(mean.get(key, np.nan), form) for key, (_, form) in _COLUMNS.items()]
            rows.append([split, kind, *("" if np.isnan(v) else f"{v:{form}}" for v, form in cells)])
    return markdown_table(["Split", "Model", *(title for title, _ in _COLUMNS.values())], rows)


def main(words: Sequence[str] | None = None) -> None:
    """Print each run's scores and the table, and put that in the docs if it is whole."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.norberg", description=__doc__)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=SETS)
    parser.add_argument("--splits", nargs="+", type=int, choices=SPLITS, default=SPLITS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--sweeps", type=int, default=1000)
    parser.add_argument("--hmsc-sweeps", type=int, default=200)
    parser.add_argument("--out", type=Path, default=ROOT / "benchmarks/results/norberg.json")
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args(words)
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)  # The page says that they are short.
    results = json.loads(options.out.read_text()) if options.out.exists() else {}
    for kind, split, name in product(options.models, options.splits, options.sets):
        if (key := f"{name} {split} {kind}") in results:
            continue
        start, sweeps = _cpu_seconds(), options.hmsc_sweeps if kind == HMSC else options.sweeps
        try:
            found = forecast(name, split, kind, sweeps)
        except NotInstalled as reason:
            print(f"Skipped {key}: it {reason}.", file=sys.stderr)
            continue
        seconds = {"seconds": _cpu_seconds() - start}
        results[key] = scores(found, read(name, split, "v")[0].to_numpy() > 0) | seconds
        print(key, *(f"{v:.4g}" for v in results[key].values()), file=sys.stderr, flush=True)
        save(results, options.out)
    print(text := table(results))
    if len(results) == len(MODELS) * len(SPLITS) * len(SETS):
        replace_marked(options.page, {"norberg": text})


if __name__ == "__main__":
    main()
