"""The simulation study of the paper's section 4: scenarios a-d, four sizes, three priors."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import jsdm
from benchmarks.marked import replace_marked
from benchmarks.paper import study
from benchmarks.paper.measures import classification_errors, covariance_error, gaussian_lpml
from benchmarks.paper.scenarios import SCENARIOS, SIZES, TRAIT_FORMULA, simulate_scenario
from jsdm.analysis.posterior.mixing import mixing

PRIORS = {"SIS": jsdm.SIS(), "MGP": jsdm.MGP(a1=2, a2=3), "CUSP": jsdm.CUSP()}
#: "SIS+traits" is given the true traits, and "published" is SIS with the paper's sampler.
#: Each has its sampler, warm-up, draws and thinning. The paper's are those of "published".
METHODS = {
    "SIS": ("exact", 400, 200, 2),
    "MGP": ("plain", 400, 200, 2),
    "CUSP": ("plain", 400, 200, 2),
    "SIS+traits": ("exact", 400, 200, 2),
    "published": ("published", 10_000, 3000, 5),
}
#: MGP and CUSP have no exact zeros, so the paper counts loadings up to this size as zero.
THRESHOLD = 0.05
LENGTHS = ("warmup", "draws", "thin")
MEASURES = {
    "lpml": "LPML",
    "covariance_mse": "Covariance MSE",
    "n_factors": "Factors, mean",
    "likeliest_factors": "Factors, mode",
    "error_ordered": "Error, ordered",
    "error_matched": "Error, matched",
}
PRINTED = Path(__file__).with_name("printed.csv")


@dataclass(frozen=True)
class Replicate:
    """One fit. Its data depend only on the scenario, the size and its number."""

    scenario: str
    species: int
    method: str
    number: int
    sampler: str
    warmup: int
    draws: int
    thin: int


def score(task: Replicate) -> study.Scores:
    """Simulate a data set, fit it, and compare the fit with the truth."""
    rng = np.random.default_rng([ord(task.scenario), task.species, task.number])
    community, truth = simulate_scenario(task.scenario, SIZES[task.species], rng)
    prior = PRIORS.get(task.method, PRIORS["SIS"])
    traits = TRAIT_FORMULA if task.method == "SIS+traits" else None
    fit = study.fit(
        jsdm.Model(community, "1", None, "paper", prior, "gaussian", sparsity_formula=traits),
        sampler=task.sampler,
        chains=1,
        warmup=task.warmup,
        draws=task.draws,
        thin=task.thin,
        seed=task.number,
    )
    loadings, counts = (fit.posterior[name].to_numpy()[0] for name in ("loadings", "n_factors"))
    threshold = 0.0 if isinstance(prior, jsdm.SIS) else THRESHOLD
    ordered, matched = classification_errors(loadings, counts, truth, threshold)
    return {
        "lpml": gaussian_lpml(fit),
        "covariance_mse": covariance_error(loadings, truth),
        "n_factors": counts.mean(),
        "likeliest_factors": np.bincount(counts).argmax(),
        "error_ordered": ordered,
        "error_matched": matched,
        **_diagnostics(loadings),
    }


def _diagnostics(loadings: np.ndarray) -> study.Scores:
    """Split-chain diagnostics of the variance that the factors give each species."""
    measured = mixing((loadings**2).sum(axis=2).T[:, None, :])
    return {"r_hat": np.nanmedian(measured.r_hat), "ess": np.nanmedian(measured.ess_bulk)}


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    """Return each measure's median and interquartile range over the replicates."""
    groups = results.groupby(["scenario", "species", "method"])
    ranges = groups[[*MEASURES]].quantile(0.75) - groups[[*MEASURES]].quantile(0.25)
    table = groups[[*MEASURES, "r_hat", "ess"]].median().join(ranges.add_suffix("_iqr"))
    order = [name + suffix for name in MEASURES for suffix in ("", "_iqr")]
    return table[[*order, "r_hat", "ess"]].assign(replicates=groups.size())


def beside_the_paper(summary: pd.DataFrame) -> str:
    """Return a Markdown table for each scenario: our median (IQR), and then the paper's median."""
    printed = pd.read_csv(PRINTED, comment="#", index_col=[0, 1, 2]).reindex(summary.index)
    lines = []
    for scenario, rows in summary.groupby("scenario"):
        lines += [f"\n### Scenario {scenario}, {rows.replicates.min()} replicates\n"]
        lines += [
            f"| p | Prior | {' | '.join(MEASURES.values())} |",
            "| --- " * (2 + len(MEASURES)) + "|",
        ]
        for key, row in rows.iterrows():
            cells = [_cell(name, row, printed.loc[key].get(name, np.nan)) for name in MEASURES]
            lines.append(f"| {key[1]} | {key[2]} | {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"


def _cell(name: str, row: pd.Series, printed: float) -> str:
    if name == "likeliest_factors":
        return f"{row[name]:g}"
    ours = f"{row[name]:.2f} ({row[f'{name}_iqr']:.2f})"
    return ours if np.isnan(printed) else f"{ours} / *{printed:.2f}*"


def _tasks(chosen: argparse.Namespace) -> list[Replicate]:
    cells = product(chosen.scenarios, range(chosen.replicates), chosen.species, chosen.methods)
    given = {name: vars(chosen)[name] for name in LENGTHS if vars(chosen)[name] is not None}
    return [
        replace(Replicate(scenario, species, method, number, *METHODS[method]), **given)
        for scenario, number, species, method in cells
        if method != "SIS+traits" or scenario == "d"
    ]


def main(command: Sequence[str] | None = None) -> None:
    """Run what is left of the study, and print its table."""
    parser = study.options(__doc__, "simulation")
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--species", nargs="+", type=int, choices=SIZES, default=list(SIZES))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS)[:-1])
    parser.add_argument("--replicates", type=int, default=25)
    parser.add_argument("--page", type=Path, help="a page of the docs to put the tables in")
    for name in LENGTHS:
        parser.add_argument(
            f"--{name}", type=int, help="for every method; each has its own default"
        )
    if parser.parse_args(command).quick:
        parser.set_defaults(species=[16], replicates=1, warmup=100, draws=20, thin=1)
    arguments = parser.parse_args(command)
    if not (tasks := _tasks(arguments)):
        parser.error("nothing to run: give 1 or more replicates, and scenario d for SIS+traits")
    results = study.run(score, tasks, arguments)
    results.to_csv(arguments.out / "replicates.csv", index=False)
    summary = summarise(results)
    study.report(summary, "summary", arguments)
    tables = beside_the_paper(summary)
    (arguments.out / "tables.md").write_text(tables)
    if arguments.page:
        replace_marked(arguments.page, {"simulation": tables})
    print(f"\n{len(results)} fits took {results.seconds.sum() / 60:.1f} minutes on one core.")


if __name__ == "__main__":
    main()
