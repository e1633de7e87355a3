"""How well networks are recovered from simulated communities, beside Hmsc.

Run it with `python -m benchmarks.networks`. Fits are kept in `--out`, so a second run makes only
those that are missing. Hmsc needs Rscript and the R package. The tables go into docs/recovery.md.
"""

import argparse
import sys
import warnings
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jsdm
from benchmarks.marked import markdown_table, replace_marked
from benchmarks.peers import HMSC, NotInstalled, fit_in_hmsc

PAGE = Path(__file__).parents[1] / "docs/recovery.md"
FALSE_DISCOVERY = 0.05
_DRAWS = 250

Rng = np.random.Generator


def _of_loadings(loadings: np.ndarray) -> np.ndarray:
    return loadings @ loadings.T + np.eye(len(loadings))


def _strong(rng: Rng, *shape: int) -> np.ndarray:
    return rng.uniform(0.7, 1.5, shape) * rng.choice([-1, 1], shape)


def _dense(rng: Rng, species: int) -> np.ndarray:
    """Three weak gradients that touch every species."""
    return _of_loadings(rng.normal(0, 0.5, (species, 3)))


def _sparse(rng: Rng, species: int) -> np.ndarray:
    """Four strong factors, each with a fifth of the species."""
    members = rng.permuted(np.tile(np.arange(species) < species // 5, (4, 1)), axis=1).T
    return _of_loadings(_strong(rng, species, 4) * members)


def _pairs(rng: Rng, species: int) -> np.ndarray:
    """A third of the species linked in pairs, and no other association."""
    members = np.arange(species)[:, None] // 2 == np.arange(species // 6)
    return _of_loadings(_strong(rng, *members.shape) * members)


def _full_rank(rng: Rng, species: int) -> np.ndarray:
    """As many factors as species, the h-th with a variance that falls as 1 / h."""
    return _of_loadings(rng.normal(0, 0.6, (species, species)) / np.sqrt(1 + np.arange(species)))


def _triangular(rng: Rng, species: int) -> np.ndarray:
    """L L', with L unit lower triangular and uniform on (-1, 1), as Pichler and Hartig (2021)."""
    root = np.tril(rng.uniform(-1, 1, (species, species)), -1) + np.eye(species)
    return root @ root.T


class Design(NamedTuple):
    """A true covariance, a community's size, and how many replicates jsdm and Hmsc fit."""

    covariance: Callable[[Rng, int], np.ndarray]
    sites: int = 200
    species: int = 30
    covariates: int = 2
    replicates: int = 12
    peer_replicates: int = 3


DESIGNS = {
    "dense": Design(_dense),
    "sparse": Design(_sparse),
    "pairs": Design(_pairs),
    "full-rank": Design(_full_rank),
    "triangular": Design(_triangular),
    "nothing": Design(lambda rng, species: np.eye(species), replicates=40),
    "pichler-50": Design(_triangular, 500, 50, 5, replicates=5, peer_replicates=1),
    "pichler-150": Design(_triangular, 500, 150, 5, replicates=3, peer_replicates=0),
}


def _normalised(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def simulate(name: str, replicate: int) -> tuple[jsdm.Community, np.ndarray]:
    """Presences from a multivariate probit, and its true correlations.

    Covariates and their coefficients are uniform on (-1, 1). Pichler and Hartig's design has no
    intercepts, and in the others prevalence varies.
    """
    design, rng = DESIGNS[name], np.random.default_rng([zlib.crc32(name.encode()), replicate])
    truth = _normalised(design.covariance(rng, design.species))
    x = rng.uniform(-1, 1, (design.sites, design.covariates))
    latent = x @ rng.uniform(-1, 1, (design.covariates, design.species))
    if not name.startswith("pichler"):
        latent += rng.normal(-0.3, 0.5, design.species)
    values, vectors = np.linalg.eigh(truth)
    latent += rng.normal(size=latent.shape) @ (vectors * np.sqrt(values.clip(min=0))) @ vectors.T
    y = pd.DataFrame(latent > 0, dtype=int).add_prefix("sp").add_prefix("site", axis=0)
    return jsdm.Community(y, pd.DataFrame(x, y.index).add_prefix("x")), truth


def fitted(community: jsdm.Community, program: str, sweeps: int, place: Path) -> jsdm.Fit:
    """The fit of a preset, or of Hmsc, with a third of each chain as warm-up."""
    formula, warmup = " + ".join(community.sites.columns), sweeps // 3
    draws = min(_DRAWS, sweeps - warmup)
    thin = (sweeps - warmup) // draws
    if not (path := place.with_suffix(".nc")).exists():
        model = jsdm.Model(community, formula, preset="hmsc" if program == HMSC else program)
        length = {"draws": draws, "warmup": warmup, "thin": thin, "chains": 2}
        if program == HMSC:
            fit_in_hmsc(model, **length).save(path)
        else:
            model.fit(**length, seed=1, jobs=1, progress=False).save(path)
    return jsdm.load(path)


def score(fit: jsdm.Fit, truth: np.ndarray) -> dict[str, float]:
    """A link is false if its sign is wrong or it is truly 0. With no links, none is false."""
    upper, labels = np.triu_indices(len(truth), 1), fit.model.community.y.columns
    estimate = fit.correlation().to_numpy()[upper]
    scores = {
        "error": np.sqrt(np.mean((estimate - truth[upper]) ** 2)),
        "signs": np.mean(np.sign(estimate) == np.sign(truth[upper])),
    }
    partial = -_normalised(np.linalg.inv(truth)) if np.linalg.cond(truth) < 1e12 else None
    for name, true, table in (
        ("supported", truth, fit.associations()),
        ("residual", truth, fit.associations(false_discovery=FALSE_DISCOVERY)),
        ("partial", partial, fit.associations(kind="partial", false_discovery=FALSE_DISCOVERY)),
    ):
        if true is not None:
            signs = np.sign(true.round(10))
            at = labels.get_indexer(table["species"]), labels.get_indexer(table["other_species"])
            right, links = (signs[at] == np.sign(table["correlation"])).sum(), signs[upper] != 0
            scores[f"{name} found"] = right / links.sum() if links.any() else np.nan
            scores[f"{name} false"] = (len(table) - right) / max(len(table), 1)
    return scores


def _cell(values: pd.Series, form: str) -> str:
    if values.isna().all():
        return ""
    spread = f" ± {values.sem():{form}}".removesuffix("%") if values.count() > 1 else ""
    return f"{values.mean():{form}}{spread}"


def tables(scores: pd.DataFrame) -> dict[str, str]:
    """Means over replicates with their standard errors, from a row per fit."""
    rules = {
        "supported": "Support 0.95",
        "residual": "Residual network",
        "partial": "Partial network",
    }
    shares = {
        f"{rule} {measure}": f"{words}: {measure}"
        for rule, words in rules.items()
        for measure in ("found", "false")
    }
    recovery, signs = [], []
    for (name, program), runs in scores.groupby(["truth", "program"], sort=False):
        shared = [program, len(runs), _cell(runs["error"], ".3f")]
        if str(name).startswith("pichler"):
            others = [_cell(runs[f"residual {measure}"], ".1%") for measure in ("found", "false")]
            signs.append([DESIGNS[name].species, *shared, _cell(runs["signs"], ".3f"), *others])
        else:
            recovery.append([name, *shared, *(_cell(runs[column], ".1%") for column in shares)])
    first = ["Fit", "Replicates", "Error"]
    return {
        "recovery": markdown_table(["Truth", *first, *shares.values()], recovery),
        "signs": markdown_table(
            ["Species", *first, "Right signs", shares["residual found"], shares["residual false"]],
            signs,
        ),
    }


def main(words: Sequence[str] | None = None) -> None:
    """Print the tables, and put them in the docs if every design and program was run."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.networks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--presets", nargs="*", default=["default", "sparse"])
    parser.add_argument("--no-hmsc", action="store_true", help="leave Hmsc out")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the replicates")
    parser.add_argument("--sweeps", type=int, default=1500, help="in each of two chains")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/networks"))
    parser.add_argument("--page", type=Path, default=PAGE)
    options = parser.parse_args(words)
    options.out.mkdir(parents=True, exist_ok=True)
    rows, whole = [], set(options.only) == set(DESIGNS) and not options.no_hmsc
    for name in options.only:
        design = DESIGNS[name]
        counts = dict.fromkeys(options.presets, design.replicates)
        counts[HMSC] = 0 if options.no_hmsc else design.peer_replicates
        for program, count in counts.items():
            try:
                rows += [
                    _run(name, program, replicate, options)
                    for replicate in range(int(np.ceil(count * options.scale)))
                ]
            except NotInstalled as reason:
                print(f"Skipped {program}: it {reason}.", file=sys.stderr)
                whole = False
    if not rows:
        parser.error("there is nothing to fit")
    (scores := pd.DataFrame(rows)).to_csv(options.out / "scores.csv", index=False)
    blocks = tables(scores)
    print(*filter(None, blocks.values()), sep="\n\n")
    if whole:
        replace_marked(options.page, blocks)


def _run(name: str, program: str, replicate: int, options: argparse.Namespace) -> dict[str, object]:
    place = options.out / f"{name}-{program}-{options.sweeps}-{replicate}"
    print(place.name, file=sys.stderr)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jsdm.Note)
        warnings.simplefilter("ignore", jsdm.ConvergenceWarning)
        community, truth = simulate(name, replicate)
        scores = score(fitted(community, program, options.sweeps, place), truth)
    return {"truth": name, "program": program, **scores}


if __name__ == "__main__":
    main()
