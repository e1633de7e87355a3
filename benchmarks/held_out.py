"""Held-out scores of two presets and of Hmsc, on the same folds of five real communities.

Run it with `python -m benchmarks.held_out`. Each score is kept as it is made, so a stopped run
continues when the command is repeated. It needs the communities under JSDM_DATA.
Without R and Hmsc, give `--models default sparse`.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import jsdm
from benchmarks import peers
from benchmarks.communities import NoData, folds_of, survey_model
from benchmarks.marked import markdown_table, replace_marked
from benchmarks.paper import study
from jsdm.analysis.assessment.metrics import species_scores
from jsdm.analysis.posterior.mixing import mixing

#: Each is compared with the first, site by site.
MODELS = ("default", "sparse", peers.HMSC)
COMMUNITIES = ("birds", "zooplankton", "beetles", "swiss-birds", "beech-fungi")
_FEWEST_FOR_AUC = 5
_CHAINS, _DRAWS = 2, 100


@dataclass(frozen=True)
class Task:
    """One community and model. A chain runs `sweeps` sweeps, about a quarter of them warm-up."""

    community: str
    model: str
    sweeps: int


def score(task: Task) -> dict[str, float]:
    """Fit without each fold, and score its sites."""
    in_hmsc = task.model == peers.HMSC
    model = survey_model(task.community, preset="hmsc" if in_hmsc else task.model)
    draws = min(_DRAWS, task.sweeps // 2)
    thin = max(1, task.sweeps * 3 // 4 // draws)
    length = {"draws": draws, "warmup": task.sweeps - draws * thin, "thin": thin, "chains": _CHAINS}
    joint, chances, unmixed = [], [], []
    folds = folds_of(task.community, model.community.y.index)
    for held in folds[:1] if task.community == "beech-fungi" else folds:  # The fungi are many.
        rest, new = model.take(np.flatnonzero(~held)), model.community.take(np.flatnonzero(held))
        fit = peers.fit_in_hmsc(rest, **length) if in_hmsc else study.fit(rest, seed=1, **length)
        joint.extend(fit.log_probability(np.sign(new.y), new.sites))
        chances.append(fit.predict(new.sites, jobs=1))
        coef = np.moveaxis(fit.posterior["coef"].to_numpy().reshape(_CHAINS, draws, -1), 2, 0)
        unmixed.append(np.mean(mixing(coef.copy()).r_hat > 1.1))
    chance = pd.concat(chances)
    present = np.sign(model.community.y.loc[chance.index])
    common = np.minimum(present.sum(), (1 - present).sum()) >= _FEWEST_FOR_AUC
    return {
        "joint": np.mean(joint),
        "auc": species_scores(present, chance)["auc"][common].mean(),
        "sites": len(joint),
        "species": common.sum(),
        "unmixed": max(unmixed),
        **{f"site {number}": value for number, value in enumerate(joint)},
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
            cells = [f"{row.joint:.2f}", against, f"{row.auc:.3f}"]
            rows.append([title, row.model, *cells, f"{row.unmixed:.0%}"])
            title = ""
    header = ["Community", "Model", "Joint score", "Less the default's", "Mean AUC", "Unmixed"]
    return markdown_table(header, rows)


def main(words: list[str] | None = None) -> None:
    """Print the table."""
    parser = argparse.ArgumentParser("python -m benchmarks.held_out", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=COMMUNITIES, default=list(COMMUNITIES))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--sweeps", type=int, default=1200, help="a chain's length")
    parser.add_argument("--out", type=Path, default=Path("benchmarks/results/held_out"))
    parser.add_argument("--page", type=Path, help="a page of the docs to put the table in")
    parser.add_argument("--jobs", type=int, help="cores to use; by default all")
    parser.add_argument("--scheduler", help="the address of a dask scheduler")
    arguments = parser.parse_args(words)
    tasks = [
        Task(name, model, arguments.sweeps) for name in arguments.only for model in arguments.models
    ]
    for kind in (jsdm.Note, jsdm.ConvergenceWarning):  # The table says how well chains mixed.
        warnings.simplefilter("ignore", kind)
    try:
        text = table(study.run(score, tasks, arguments))
    except (NoData, peers.NotInstalled) as error:
        parser.exit(1, f"This benchmark {error}.\n")
    print(text)
    if arguments.page:
        replace_marked(arguments.page, {"held-out": text})


if __name__ == "__main__":
    main()
