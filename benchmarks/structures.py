"""Whether levels, a tree, space or counts improve held-out scores on five real communities.

Run it with `python -m benchmarks.structures`. Each community is fitted twice without a quarter of
its sites: as independent presences, and with its structure. The table goes into
docs/real-designs.md.
"""

import argparse
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jsdm
from benchmarks.communities import NoData, folder_of, folds_of, read_survey, survey_model
from benchmarks.marked import markdown_table, replace_marked
from jsdm import Level
from jsdm.analysis.assessment.metrics import species_scores
from jsdm.analysis.posterior.mixing import mixing

PAGE = Path(__file__).parents[1] / "docs/real-designs.md"
_CHAINS, _DRAWS = 2, 100


class Design(NamedTuple):
    """The structure in words, its options for `Model` and for reading, and a chain's length."""

    words: str
    model: dict[str, Any]
    sweeps: int
    reading: Callable[[Path], dict[str, Any]] = lambda folder: {}


DESIGNS = {
    "beech-fungi": Design(
        "region and reserve levels, tree",
        {"levels": [Level("REGION"), Level("RESERVE", within="REGION"), Level()]},
        1000,
        lambda folder: {"tree": folder / "tree.nwk"},
    ),
    "kelp-forest": Design(
        "site and year levels", {"levels": [Level("SITE"), Level("YEAR"), Level()]}, 2000
    ),
    "swiss-birds": Design(
        "a spatial level",
        {"levels": [Level(spatial=True), Level()]},
        2000,
        lambda folder: {"coordinates": ("coordx", "coordy")},
    ),
    "beetles": Design("negative binomial counts", {"family": "negative_binomial"}, 4000),
    "soil-microbes": Design("negative binomial counts", {"family": "negative_binomial"}, 1000),
}


class Scores(NamedTuple):
    """Held-out scores by site, the mean AUC, and how the fit went."""

    presence: pd.Series
    joint: pd.Series | None
    auc: float
    unmixed: float
    seconds: float


def presence_score(y: pd.DataFrame, probability: pd.DataFrame) -> pd.Series:
    """Each site's sum over species of the log probability of its presence or absence."""
    return np.log(probability.where(y > 0, 1 - probability).where(y.notna())).sum(axis=1)


def score(model: jsdm.Model, held: np.ndarray, sweeps: int) -> Scores:
    """Fit the other sites, with half of each chain as warm-up, and score the held-out ones."""
    start, draws = time.process_time(), min(_DRAWS, sweeps // 2)
    length = {"draws": draws, "warmup": sweeps // 2, "thin": sweeps // 2 // draws}
    fit = model.take(np.flatnonzero(~held)).fit(**length, chains=_CHAINS, seed=1, progress=False)
    seconds, unseen = time.process_time() - start, model.community.take(np.flatnonzero(held))
    probability = fit.predict(unseen.sites, kind="presence")
    probit = set(model.responses.families) == {"probit"}
    coef = fit.posterior["coef"].to_numpy().reshape(_CHAINS, draws, -1)
    return Scores(
        presence_score(unseen.y, probability),
        fit.log_probability(unseen.y, unseen.sites) if probit else None,
        species_scores(unseen.y, probability)["auc"].mean(),
        (mixing(np.moveaxis(coef, 2, 0)).r_hat > 1.1).mean(),
        seconds,
    )


def gain(plain: pd.Series, structured: pd.Series) -> tuple[str, str]:
    """Both means with their paired difference, and whether that passes two standard errors."""
    change = structured - plain
    mean, error = change.mean(), change.sem()
    verdict = "yes" if mean > 2 * error else "no, worse" if mean < -2 * error else "not clearly"
    return f"{plain.mean():.2f} → {structured.mean():.2f} ({mean:+.2f} ± {error:.2f})", verdict


def compare(name: str, scale: float) -> list[str]:
    """A community's row of the table."""
    design = DESIGNS[name]
    community = read_survey(name, **design.reading(folder_of(name)))
    held, sweeps = folds_of(name, community.y.index)[0], max(round(design.sweeps * scale), 20)
    plain = score(survey_model(name, community, phylogeny=False), held, sweeps)
    rich = score(survey_model(name, community, **design.model), held, sweeps)
    presence, verdict = gain(plain.presence, rich.presence)
    joint, verdict = ("", verdict) if rich.joint is None else gain(plain.joint, rich.joint)
    return [
        name,
        design.words,
        verdict,
        joint,
        presence,
        f"{plain.auc:.3f} → {rich.auc:.3f}",
        f"{held.sum()} of {len(held):,}",
        f"{sweeps:,}",
        f"{plain.unmixed:.0%}, {rich.unmixed:.0%}",
        f"{plain.seconds:.0f}, {rich.seconds:.0f}",
    ]


def main() -> None:
    """Print the table, and put it in the docs if it is whole."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.structures", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="COMMUNITY", help=", ".join(DESIGNS))
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the chains' lengths")
    parser.add_argument("--quick", action="store_true", help="check that it runs; scores are poor")
    options = parser.parse_args()
    if unknown := set(options.names) - set(DESIGNS):
        parser.error(f"there is no community {unknown.pop()!r}")
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)  # The table reports it.
    rows = []
    for name in options.names or DESIGNS:
        try:
            rows.append(compare(name, 0 if options.quick else options.scale))
            print(*rows[-1], sep=" | ", file=sys.stderr)
        except NoData as reason:
            print(f"Skipped {name}: it {reason}.", file=sys.stderr)
    header = ["Community", "Structure", "Improves", "Joint score", "Presence score", "AUC"]
    header += ["Sites held out", "Sweeps a chain", "Unmixed", "CPU seconds"]
    print(table := markdown_table(header, rows))
    if len(rows) == len(DESIGNS) and not options.quick:
        replace_marked(PAGE, {"scores": table})


if __name__ == "__main__":
    main()
