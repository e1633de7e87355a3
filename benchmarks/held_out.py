"""Held-out scores of three presets on five real communities, beside those recorded for Hmsc.

Run it with `python -m benchmarks.held_out`. Each score is kept as it is made, so a stopped run
continues when the command is repeated. It needs the communities, and their folds, under JSDM_DATA.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

import jsdm
from benchmarks.communities import NoData, folder_of, survey_model
from benchmarks.marked import markdown_table, replace_marked
from benchmarks.paper import study
from jsdm.fitting.length import default_length
from jsdm.reading.read import read_sites

#: The joint score and mean AUC of Hmsc 3.4 on the same folds, with its default priors, one level
#: and 200 draws a fit. They came with the folds, and are not measured here.
HMSC = {
    "birds": (-21.26, 0.793),
    "beetles": (-27.81, 0.707),
    "swiss-birds": (-33.91, 0.816),
    "beech-fungi": (-29.13, 0.750),
}
#: Each is compared with the first, site by site.
PRESETS = ("default", "sparse", "paper")
COMMUNITIES = (*HMSC, "zooplankton")
_HELD_OUT = {"beech-fungi": [1]}
_FEWEST_FOR_AUC = 5
_CHAINS = 2
_FOLDS = 4  # for a community that has none of its own


@dataclass(frozen=True)
class Task:
    """One community and preset. A chain runs `sweeps` sweeps, a quarter of them warm-up."""

    community: str
    preset: str
    sweeps: int
    draws: int  #: of all chains together
    seed: int


def score(task: Task) -> dict[str, float]:
    """Cross-validate on the community's own folds, with two chains a fit."""
    model = survey_model(task.community, preset=task.preset)
    path = folder_of(task.community) / "folds.csv"
    folds = read_sites(path, like=model.community)["split1"] if path.exists() else _FOLDS
    draws = min(task.draws // _CHAINS, task.sweeps // 2)
    thin = max(1, task.sweeps * 3 // 4 // draws)
    scores = jsdm.cross_validate(
        model,
        folds,
        hold_out=_HELD_OUT.get(task.community),
        draws=draws,
        thin=thin,
        warmup=task.sweeps - draws * thin,
        chains=_CHAINS,
        seed=task.seed,
        progress=False,
    )
    common = scores.species[["presences", "absences"]].min(axis=1) >= _FEWEST_FOR_AUC
    auc = scores.species.loc[common, "auc"]
    return {
        "joint": scores.joint,
        "auc": auc.mean(),
        "sites": len(scores.sites),
        "species": len(auc),
        "unmixed": scores.folds["unmixed"].max(),
        **{f"site {number}": value for number, value in enumerate(scores.sites["joint"])},
    }


def table(scores: pd.DataFrame) -> str:
    """A row for each community and model, with paired standard errors in brackets."""
    rows = []
    for name, own in scores.groupby("community", sort=False):
        title = f"{name} ({own['sites'].iloc[0]:.0f} sites, {own['species'].iloc[0]:.0f} species)"
        by_site = own.filter(like="site ").dropna(axis=1)
        for label, row in own.iterrows():
            gap = by_site.loc[label] - by_site.iloc[0]
            against = f"{gap.mean():+.2f} ({gap.sem():.2f})" if gap.any() else ""
            cells = [f"{row.joint:.2f}", against, f"{row.auc:.3f}", f"{row.sweeps:,}"]
            rows.append([title, row.preset, *cells, f"{row.unmixed:.0%}"])
            title = ""
        if name in HMSC:
            rows.append(["", "Hmsc", f"{HMSC[name][0]:.2f}", "", f"{HMSC[name][1]:.3f}", "", ""])
    header = ["Community", "Model", "Joint score", "Less the default's", "Mean AUC"]
    header += ["Sweeps a chain", "Unmixed"]
    return markdown_table(header, rows)


def _tasks(arguments: argparse.Namespace) -> list[Task]:
    lengths = (
        arguments.sweeps * len(arguments.only) if len(arguments.sweeps) == 1 else arguments.sweeps
    )
    if not lengths:
        usual = (default_length(survey_model(name)) for name in arguments.only)
        lengths = [length.warmup + length.draws * length.thin for length in usual]
    return [
        Task(name, preset, sweeps, arguments.draws, arguments.seed)
        for name, sweeps in zip(arguments.only, lengths, strict=True)
        for preset in PRESETS
    ]


def main(words: list[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser("python -m benchmarks.held_out", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=COMMUNITIES, default=list(COMMUNITIES))
    parser.add_argument(
        "--sweeps", nargs="+", type=int, default=[], help="a chain's length: one, or one for each"
    )
    parser.add_argument(
        "--draws", type=int, default=200, help="draws of a fit; by default as many as Hmsc had"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/held_out"))
    parser.add_argument("--page", type=Path, help="a page of the docs to put the table in")
    parser.add_argument("--jobs", type=int, help="cores to use; by default all")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    arguments = parser.parse_args(words)
    if len(arguments.sweeps) not in (0, 1, len(arguments.only)):
        parser.error(f"--sweeps takes one length, or {len(arguments.only)}")
    for kind in (jsdm.Note, jsdm.ConvergenceWarning):  # The table says how well chains mixed.
        warnings.simplefilter("ignore", kind)
    try:
        text = table(study.run(score, _tasks(arguments), arguments))
    except NoData as error:
        parser.exit(1, f"This benchmark {error}.\n")
    print(text)
    if arguments.page:
        replace_marked(arguments.page, {"held-out": text})


if __name__ == "__main__":
    main()
