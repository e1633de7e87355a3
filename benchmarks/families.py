"""How the families for amounts predict real communities, and what they cost.

Run it with `python -m benchmarks.families`. Its three tables go into docs/families.md:

scores   Each candidate family on five communities, with a quarter of the sites held out.
sweeps   A sweep's CPU time for each column, over that of a probit sweep on the same table.
hmsc     The lognormal Poisson's effective samples a CPU second, beside Hmsc's. It needs R and Hmsc.
"""

import argparse
import copy
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import jsdm
from benchmarks.communities import NoData, folder_of, read_survey, survey_model
from benchmarks.marked import markdown_table, replace_marked
from benchmarks.speed import ours, peers
from benchmarks.speed.plan import Run
from benchmarks.structures import held_out
from jsdm import Level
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
    "beetles": Trial((*_COUNTS, "hurdle", "copula"), 3000),
    "swiss-birds": Trial(
        ("binomial", "ordinal", *_COUNTS[:2]), 1000, (Level(spatial=True), Level()), None, "nsurvey"
    ),
    "birds": Trial(
        _COUNTS, 1000, (Level("Route", spatial=True), Level("Year"), Level()), "log(Effort / 6000)"
    ),
    "soil-microbes": Trial(_COUNTS, 600),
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


def within_twofold(fit: jsdm.Fit, draws: int | None = None) -> float:
    """The share of the commoner species whose mean prediction is within a factor of 2."""
    y = fit.model.community.y
    ratio = fit.predict(draws=draws).where(y.notna()).mean() / y.mean()
    return ratio[(y > 0).sum() >= _FEWEST_OCCURRENCES].between(0.5, 2).mean()


def score(name: str, family: str, scale: float) -> list[str]:
    """One row: the family with its factors, the same without them, and each species' mean."""
    trial, sweeps = TRIALS[name], max(round(TRIALS[name].sweeps * scale), 20)
    draws, fits = min(_DRAWS, sweeps // 2), []
    length = {"draws": draws, "warmup": sweeps // 2, "thin": sweeps // 2 // draws}
    for levels in (trial.levels, ()):
        model, units = model_of(name, family, levels)
        held = held_out(name, model.community.y.index, own_folds=name != "birds")
        seen = model.take(np.flatnonzero(~held))
        fits.append(seen.fit(**length, chains=1, seed=1, jobs=1, progress=False))
    unseen = model.community.take(np.flatnonzero(held))
    means = [*(fit.predict(unseen.sites, jobs=1) for fit in fits), seen.community.y.mean()]
    errors = (rmse(unseen.y, mean).mean() / units for mean in means)
    joint = (fit.log_probability(unseen.y, unseen.sites).mean() for fit in fits)
    return [
        "birds, nine years" if name == "birds" else name,
        f"`{family}`",
        f"{within_twofold(fits[0]):.0%}",
        *(f"{error:#.3g}".removesuffix(".") for error in errors),
        *(f"{value:.1f}" for value in joint),
    ]


def scores(options: argparse.Namespace) -> Iterator[list[str]]:
    """The header, and a row for each community and family."""
    yield [
        *("Community", "Family", "Within a factor of 2"),
        *("Error", "With no factors", "Of a constant", "Joint score", "With no factors"),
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


def hmsc(options: argparse.Namespace) -> Iterator[list[str]]:
    """The header, and a row for each program on the beetles."""
    yield ["Program", "Sweeps timed", "Coefficients", "Correlations", "Times Hmsc's"]
    timers: dict[str, tuple[str, Callable[..., dict[str, Any]], float]] = {
        "Hmsc": ("hmsc", peers.time_peer, 60),
        'jsdm, `preset="hmsc"`': ("mgp", ours.time_chain, 8),
        "jsdm, default": ("default", ours.time_chain, 12),
    }
    rates = []
    for label, (program, timer, seconds) in timers.items():
        warmup = max(round(500 * options.scale), 4)
        run = Run("lognormal", program, max(seconds * options.scale, 0.5), warmup, mixing=True)
        with tempfile.TemporaryDirectory() as folder:
            found = timer(run, Path(folder))
        sizes = [kind["median"] for kind in found.get("ess", {}).values()] or [np.nan] * 2
        rates.append(np.array(sizes) / found["seconds"])
        ratios = " and ".join(f"{ratio:.0f}" for ratio in rates[-1] / rates[0])
        yield [label, f"{found['sweeps']:,}", *(f"{rate:.3g}" for rate in rates[-1]), ratios]


PARTS = {"scores": scores, "sweeps": sweeps, "hmsc": hmsc}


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
        except (NoData, peers.NotInstalled) as reason:
            print(f"Skipped {part}: it {reason}.", file=sys.stderr)
            continue
        print(table := markdown_table(rows[0], rows[1:]))
        if not options.only and not options.family and options.scale >= 1:
            replace_marked(PAGE, {part: table})


if __name__ == "__main__":
    main()
