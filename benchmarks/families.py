"""How the families for amounts predict real communities, and what they cost.

Run it with `python -m benchmarks.families`. Its two tables go into docs/families.md:

scores   Each candidate family on five communities, with a quarter of the sites held out.
sweeps   A sweep's CPU time for each column, over that of a probit sweep on the same table.
"""

import argparse
import copy
import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import jsdm
from benchmarks.communities import NoData, folder_of, folds_of, read_survey, survey_model
from benchmarks.marked import markdown_table, replace_marked
from jsdm import Level
from jsdm.analysis.assessment.mean_check import doubts
from jsdm.analysis.assessment.metrics import rmse
from jsdm.fitting.chains import make_chain, make_problem

PAGE = Path(__file__).parents[1] / "docs/families.md"
_DRAWS, _FEWEST_OCCURRENCES = 100, 10
#: The kelp forest's cover is the share of this many points on a transect.
_KELP_POINTS = 80
_COUNTS = ("hurdle_negative_binomial", "negative_binomial", "lognormal_poisson")


class Trial(NamedTuple):
    """The families to try on a community, the length of a chain, and the options of `Model`."""

    families: tuple[str, ...]
    sweeps: int
    levels: tuple[Level, ...] = (Level(),)
    offset: str | None = None
    trials: str | int | None = None


TRIALS = {
    "beetles": Trial((*_COUNTS, "copula"), 1000),
    "swiss-birds": Trial(
        ("binomial", "ordinal", *_COUNTS[:2]), 1000, (Level(spatial=True), Level()), None, "nsurvey"
    ),
    "birds": Trial(
        _COUNTS, 1000, (Level("Route", spatial=True), Level("Year"), Level()), "log(Effort / 6000)"
    ),
    "soil-microbes": Trial((*_COUNTS[:2], "copula"), 600),
    "kelp-forest": Trial(
        ("cover", "binomial", "hurdle"),
        600,
        (Level("SITE"), Level("YEAR"), Level()),
        trials=_KELP_POINTS,
    ),
}


def read(name: str) -> jsdm.Community:
    """A community with its amounts. The birds are those of all nine years, with their tree."""
    if name == "birds":
        folder_of(name)  # Benchmarks download nothing.
        return jsdm.datasets.finnish_birds_all_years()
    return read_survey(name, coordinates=("coordx", "coordy") if name == "swiss-birds" else None)


def with_records(community: jsdm.Community, y: pd.DataFrame) -> jsdm.Community:
    """The same sites and species with other records."""
    changed = copy.copy(community)
    changed.y = y
    return changed


def model_of(name: str, family: str, levels: tuple[Level, ...]) -> tuple[jsdm.Model, float]:
    """The model, and how many of its units make one of the community's."""
    trial, community, units = TRIALS[name], read(name), 1
    if family == "binomial" and isinstance(trial.trials, int):
        units = trial.trials
        community = with_records(community, (community.y * units).round())
    trials = trial.trials if family == "binomial" else None
    options = {"family": family, "levels": levels, "offset": trial.offset, "trials": trials}
    return survey_model(name, community, **options), units


def within_twofold(fit: jsdm.Fit) -> float:
    """The share of the commoner species whose mean prediction is within a factor of 2."""
    y = fit.model.community.y
    ratio = fit.predict(jobs=1).where(y.notna()).mean() / y.mean()
    return ratio[(y > 0).sum() >= _FEWEST_OCCURRENCES].between(0.5, 2).mean()


def held_out_sites(name: str, sites: pd.Index) -> list[np.ndarray]:
    """A quarter of the sites. The beetles are few and quick to fit, so each quarter has a turn."""
    folds = folds_of(name, sites, own=name != "birds")
    return folds if name == "beetles" else folds[:1]


def given_others(fit: jsdm.Fit, unseen: jsdm.Community) -> pd.DataFrame:
    """Predict each half of the species from the records of the other."""
    halves = unseen.y.iloc[:, ::2], unseen.y.iloc[:, 1::2]
    tables = [
        fit.predict(unseen.sites, y, draws=64, jobs=1).drop(columns=y.columns) for y in halves
    ]
    return pd.concat(tables, axis=1)


def score(name: str, family: str, scale: float) -> list[str]:
    """One row: the family with its factors, the same without them, and each species' mean."""
    trial, sweeps = TRIALS[name], max(round(TRIALS[name].sweeps * scale), 20)
    draws = min(_DRAWS, sweeps // 2)
    length = {"draws": draws, "warmup": sweeps // 2, "thin": sweeps // 2 // draws}
    (model, units), (plain, _) = (model_of(name, family, own) for own in (trial.levels, ()))
    y, close, flagged, means = model.community.y, [], [], defaultdict(list)
    for held in held_out_sites(name, y.index):
        fit, without = (
            one.take(np.flatnonzero(~held)).fit(**length, chains=1, seed=1, jobs=1, progress=False)
            for one in (model, plain)
        )
        unseen = model.community.take(np.flatnonzero(held))
        close.append(within_twofold(fit))
        flagged.append(bool(doubts(fit)))
        means["factors"].append(fit.predict(unseen.sites, jobs=1))
        means["none"].append(without.predict(unseen.sites, jobs=1))
        means["constant"].append(0 * unseen.y + y[~held].mean())
        if len(trial.levels) == 1:
            means["given"].append(given_others(fit, unseen))
    errors = [rmse(y, pd.concat(tables)).mean() / units for tables in means.values()]
    return [
        "birds, nine years" if name == "birds" else name,
        f"`{family}`",
        f"{np.mean(close):.0%}" + ", flagged" * (2 * sum(flagged) >= len(flagged)),
        *(f"{error:#.3g}".removesuffix(".") for error in errors),
        *[""] * (4 - len(errors)),
    ]


def scores(options: argparse.Namespace) -> Iterator[list[str]]:
    """The header, and a row for each community and family."""
    yield [
        *("Community", "Family", "Within a factor of 2"),
        *("Error", "With no factors", "Of a constant", "Given half of the species"),
    ]
    for name in options.only or TRIALS:
        for family in TRIALS[name].families:
            if family in (options.family or [family]):
                yield score(name, family, options.scale)


def sweep_costs(models: list[jsdm.Model], scale: float) -> np.ndarray:
    """CPU seconds for a sweep of one column. Chains take turns, so that all meet the same load."""
    warmup, block = max(round(200 * scale), 4), 8 * max(round(3 * scale), 1)
    chains = [make_chain(make_problem(m), seed=1, index=0, warmup=warmup) for m in models]
    for chain in chains:
        chain.advance(warmup + 8)
    seconds = np.zeros(len(chains))
    for position, chain in [*enumerate(chains)] * 5:
        start = time.process_time()
        chain.advance(block)
        seconds[position] += time.process_time() - start
    return seconds / [5 * block * len(model.responses.labels) for model in models]


def sweeps(options: argparse.Namespace) -> Iterator[list[str]]:
    """The header, and a row for each table. Cover and successes are made from its counts."""
    families = (*_COUNTS, "hurdle", "cover", "binomial")
    yield ["Table", *(f"`{family}`" for family in families)]
    for name in options.only or ("beetles", "swiss-birds"):
        community = read(name)
        most = int(np.ceil(community.y.max().max()))
        tables = {"cover": with_records(community, community.y / most)}
        models = [
            survey_model(
                name,
                tables.get(family, community),
                family=family,
                trials=most if family == "binomial" else None,
            )
            for family in ("probit", *families)
        ]
        probit, *others = sweep_costs(models, options.scale)
        size = "{} x {}".format(*community.y.shape)
        yield [f"{name}, {size}", *(f"{cost / probit:.1f}" for cost in others)]


PARTS = {"scores": scores, "sweeps": sweeps}


def main(words: list[str] | None = None) -> None:
    """Print the tables, and put those that are whole in the docs."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.families", description=__doc__)
    parser.add_argument("--part", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--only", nargs="+", choices=TRIALS, help="some communities alone")
    parser.add_argument("--family", nargs="+", help="score some families alone")
    parser.add_argument("--scale", type=float, default=1.0, help="multiply the chains' lengths")
    options = parser.parse_args(words)
    warnings.simplefilter("ignore", jsdm.Note)
    warnings.simplefilter("ignore", jsdm.ConvergenceWarning)  # The page says that they are short.
    for part in options.part:
        rows = []
        try:
            for row in PARTS[part](options):
                rows.append(row)
                print(*row, sep=" | ", file=sys.stderr, flush=True)
        except NoData as reason:
            print(f"Skipped {part}: it {reason}.", file=sys.stderr)
            continue
        print(table := markdown_table(rows[0], rows[1:]))
        if not options.only and not options.family and options.scale >= 1:
            replace_marked(PAGE, {part: table})


if __name__ == "__main__":
    main()
