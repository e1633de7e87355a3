"""Measure `backbone=`: how well it predicts rare species, and what it costs on a very wide table.

fungi: all the soil fungi, with a quarter of the sites held out, beside separate probit models.
joint: the same on a random part of the species, few enough to fit all of them jointly too.
wide: a simulated table. It gives the CPU time of each stage, and the peak memory.
"""

import argparse
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special, stats

import jsdm
from benchmarks.communities import read_survey, survey_model
from benchmarks.isolated import peak_megabytes
from jsdm.fitting import sampling
from jsdm.fitting.backbone.propagation import Regressions, signs_of

_TAXONOMY = ["phylum", "class", "order", "family", "genus"]
_BACKBONE, _JOINT_SPECIES = 10, 1200
#: The separate models' prior standard deviations, of the intercept and of standardised terms.
_SEPARATE_PRIOR = 3.0, 0.5
_FACTORS, _GENERA, _FAMILIES = 5, 2000, 100


def held_out(species: int | None, length: dict[str, Any]) -> pd.DataFrame:
    """Score the predictions of the species with 1 to 9 occurrences in the fitted sites."""
    whole, rng = read_survey("soil-fungi"), np.random.default_rng(1)
    held = rng.permutation(len(whole.y)) < len(whole.y) // 4
    seen = whole.y.columns[(whole.y[~held] > 0).any()]
    y = whole.y[seen[np.sort(rng.permutation(len(seen))[:species])]]
    community = jsdm.Community(y[~held], whole.sites, whole.traits, tree=_TAXONOMY)
    fit = survey_model("soil-fungi", community, backbone=_BACKBONE).fit(**length)
    fits = {"backbone": fit}
    if species:
        fits["all jointly"] = survey_model("soil-fungi", community).fit(**length)
    rare, sites, known = (
        fit.model.rare.labels,
        whole.sites[held],
        y[held][fit.model.community.y.columns],
    )
    predicted = {"separate probit models": _separately(fit.model, sites)}
    for name, one in fits.items():
        predicted[name] = one.predict(sites, draws=250)[rare].to_numpy()
        given = one.predict(sites, known, draws=50)
        predicted[f"{name}, given the common species"] = given[rare].to_numpy()
    print(f"{known.shape[1]:,} common and {len(rare):,} rare species, {held.sum()} sites held out")
    if species:
        _compare_coefficients(*(one.summary().loc[rare] for one in fits.values()))
    present = y[held][rare].to_numpy() > 0
    return pd.DataFrame({name: _scores(p, present) for name, p in predicted.items()}).T


def _separately(model: jsdm.Model, sites: pd.DataFrame) -> np.ndarray:
    signs, design = signs_of(model.rare.records()), model.design.apply(sites)
    spread = np.repeat(_SEPARATE_PRIOR, [1, design.shape[1] - 1])
    prior = np.zeros((len(signs), len(spread))), np.diag(spread**-2)
    found, _ = Regressions(model.design.matrix).solve(signs, *prior)
    variance = np.einsum("ik,jkl,il->ij", design, found.covariance, design, optimize=True)
    return special.ndtr(design @ found.mean.T / np.sqrt(1 + variance))


def _scores(p: np.ndarray, present: np.ndarray) -> dict[str, float]:
    found = present.sum(axis=0)
    above = (stats.rankdata(p, axis=0) * present).sum(axis=0) - found * (found + 1) / 2
    pairs = found * (len(p) - found)
    return {
        "log score a site": np.log(np.where(present, p, 1 - p)).sum(axis=1).mean(),
        "mean AUC": (above[pairs > 0] / pairs[pairs > 0]).mean(),
        "predicted over observed": p.sum() / present.sum(),
    }


def _compare_coefficients(ours: pd.DataFrame, joint: pd.DataFrame) -> None:
    for term, own in ours.groupby(level="term", sort=False):
        other = joint.loc[own.index]
        print(
            f"{term}: means correlate at {own['mean'].corr(other['mean']):.2f}, and intervals are "
            f"{(own['sd'] / other['sd']).median():.2f} times as wide as the joint fit's"
        )


def simulated(sites: int, species: int) -> jsdm.Community:
    """Presences that follow four covariates and five factors, alike within genera."""
    rng = np.random.default_rng(1)
    design, genus = rng.normal(size=(sites, 4 + _FACTORS)), rng.integers(_GENERA, size=species)
    effects = rng.normal(0, 0.2, (_GENERA, design.shape[1]))[genus]
    effects += rng.normal(0, 0.15, effects.shape)
    share = np.minimum(rng.pareto(1.4, species) + 1, 0.3 * sites) / sites
    base = special.ndtri(share) * np.sqrt(1 + (effects**2).sum(axis=1))
    parts = []
    for own in np.array_split(np.arange(species), -(-species // 1000)):
        linear = base[own] + design @ effects[own].T
        parts.append(sparse.csc_array(linear > rng.standard_normal(linear.shape)))
    taxonomy = pd.DataFrame({"family": genus % _FAMILIES, "genus": genus}).map("t{}".format)
    table = pd.DataFrame(design[:, :4], columns=list("abcd"))
    return jsdm.Community(sparse.hstack(parts), table, taxonomy, tree=list(taxonomy))


def wide(sites: int, species: int, length: dict[str, Any]) -> None:
    """Print the CPU seconds of each stage as it ends, with the peak memory so far."""
    last = time.process_time()

    def done(stage: str) -> None:
        nonlocal last
        before, last = last, time.process_time()
        print(f"{stage}: {last - before:,.0f} CPU s, {peak_megabytes():,.0f} MB", flush=True)

    def timed_rare(*arguments: Any, fit_rare: Any = sampling.fit_rare) -> Any:
        done("the backbone")
        return fit_rare(*arguments)

    sampling.fit_rare = timed_rare
    model = jsdm.Model(simulated(sites, species), "a + b + c + d", backbone=_BACKBONE)
    done(f"simulating {len(model.responses.labels):,} common and {len(model.rare):,} rare species")
    fit = model.fit(**length)
    done(f"the rare species, on {len(fit.rare.axes.level)} axes")
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit.nc"))
        del fit, model
        fit = jsdm.load(Path(folder, "fit.nc"))
        done("saving and loading")
        fit.summary()
        done("the summary")
        fit.predict(fit.model.community.sites[:16])
        done("predicting 16 sites")


def main() -> None:
    """Run the part that the command line names."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backbone", description=__doc__)
    parser.add_argument("part", choices=("fungi", "joint", "wide"))
    parser.add_argument("--sites", type=int, default=2000)
    parser.add_argument("--species", type=int, default=100_000)
    for name in ("draws", "warmup", "thin", "chains"):
        parser.add_argument(f"--{name}", type=int, help="as in Model.fit")
    options = vars(parser.parse_args())
    part, size = options.pop("part"), (options.pop("sites"), options.pop("species"))
    length = {**options, "seed": 1, "progress": False}
    warnings.simplefilter("ignore", jsdm.Note)
    if part == "wide":
        wide(*size, length)
    else:
        print(held_out(_JOINT_SPECIES if part == "joint" else None, length).round(3).to_string())


if __name__ == "__main__":
    main()
