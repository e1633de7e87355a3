"""``jsdm demo``: a whole analysis with no files of one's own."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jsdm.cli.console import say
from jsdm.cli.fit import StopOptions, fit_into
from jsdm.cli.folder import RunFolder
from jsdm.cli.options import (
    ComputeOptions,
    LengthOptions,
    Overwrite,
    SamplerOptions,
    option,
    with_groups,
)
from jsdm.errors import InputError

if TYPE_CHECKING:
    from jsdm.analysis.posterior.result import Result

_SEED = 1


@with_groups
def command(
    length: LengthOptions,
    sampling: SamplerOptions,
    stop: StopOptions,
    compute: ComputeOptions,
    name: Annotated[
        str,
        typer.Argument(
            metavar="[simulated|finnish-birds]",
            help="The bundled, simulated community, or real birds, which are downloaded once.",
        ),
    ] = "simulated",
    out: Annotated[Path, option("DIR", "The folder for results; by default jsdm-demo.")] = Path(
        "jsdm-demo"
    ),
    overwrite: Overwrite = False,
) -> None:
    """Fit an example community, and write all that jsdm fit writes."""
    from jsdm import datasets
    from jsdm.api.model import Model
    from jsdm.datasets.catalogue import entry

    readers = {"simulated": datasets.simulated, "finnish-birds": datasets.finnish_birds}
    if name not in readers:
        raise InputError(f"There is no demo {name!r}. Choose from {', '.join(readers)}.")
    folder = RunFolder(out)
    folder.claim(overwrite)
    described = entry(name)
    say(f"{described.title}\n{described.credit}")
    model = Model(readers[name](), described.formula, described.trait_formula)  # type: ignore[operator]
    seeded = replace(sampling, seed=_SEED if sampling.seed is None else sampling.seed)
    result = fit_into(folder, model, length, seeded, stop, compute, overwrite)
    if name == "simulated":
        print(_against_truth(result))


def _against_truth(result: Result) -> str:
    import numpy as np

    from jsdm.analysis.summaries.associations import correlation
    from jsdm.datasets import simulated_truth

    truth, coef = simulated_truth(), result.posterior["coef"]
    true_coef = truth.coefficients.loc[coef["species"].values, coef["term"].values].to_numpy()
    lower, upper = coef.quantile([0.05, 0.95], ("chain", "draw")).to_numpy()
    covered = ((lower <= true_coef) & (true_coef <= upper)).mean()
    pairs = np.triu_indices(len(true_coef), 1)
    coef_r = np.corrcoef(coef.mean(("chain", "draw")).to_numpy().ravel(), true_coef.ravel())
    pair_r = np.corrcoef(correlation(result).to_numpy()[pairs], truth.correlation.to_numpy()[pairs])
    return (
        "These data are simulated, so the estimates can be set beside the true values:\n"
        f"  coefficients: r = {coef_r[0, 1]:.2f}; 90% intervals hold {covered:.0%} of them\n"
        f"  residual correlations: r = {pair_r[0, 1]:.2f}"
    )
