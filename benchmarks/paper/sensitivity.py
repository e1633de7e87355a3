"""The paper's supplement S2.4: how the hyperparameters move the share of variance explained.

Its truncation error depends on the order of the columns, which only the published sampler has. So
the posterior comes from that sampler, with its truncation held fixed as in the paper.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

import jsdm
from benchmarks.paper import study
from benchmarks.paper.scenarios import simulate_many_factors
from jsdm.analysis.posterior.mixing import mixing
from jsdm.fitting.chains import make_problem
from jsdm.parallel import stop_if_cancelled
from jsdm.sampler.published.chain import PublishedChain

ALPHAS = (5, 10, 20)
#: Rates of the gamma priors. With shapes of 1 and 2, they give the paper's means and variances.
NOISE_RATES = (0.3, 1.0, 3.0)
THETA_RATES = (1.0, 2.0, 4.0)
#: The paper's T: the shares of the total variance that the first columns should hold.
SHARES = (0.75, 0.9, 0.95)
SPECIES = 50


@dataclass(frozen=True)
class PriorSetting:
    """Hyperparameters whose prior is simulated."""

    alpha: float
    b_sigma: float
    b_theta: float
    draws: int


@dataclass(frozen=True)
class PosteriorSetting:
    """Hyperparameters with which the one simulated data set is fitted."""

    alpha: float
    b_sigma: float
    warmup: int
    draws: int
    thin: int = 5


def prior_share(task: PriorSetting) -> study.Scores:
    """Summarise the prior share of variance explained."""
    rng, prior = np.random.default_rng(0), jsdm.SIS(alpha=task.alpha, b_theta=task.b_theta)
    traits = np.ones((SPECIES, 1))
    noise = task.b_sigma / rng.standard_exponential((task.draws, SPECIES))
    traces = np.array([(prior.draw_loadings(rng, traits)[0] ** 2).sum() for _ in noise])
    return _describe(traces / (traces + noise.sum(axis=1)))


def posterior_share(task: PosteriorSetting) -> study.Scores:
    """Summarise the posterior share, and give the columns that hold each of `SHARES`."""
    community, truth = simulate_many_factors(np.random.default_rng(0))
    model = jsdm.Model(community, "1", None, "paper", jsdm.SIS(alpha=task.alpha), "gaussian")
    problem = replace(make_problem(model), noise_prior=(1.0, task.b_sigma))
    chain = PublishedChain(
        problem, seed=0, index=0, warmup=task.warmup, start_factors=truth.shape[1], adapt=False
    )
    chain.advance(task.warmup)
    traces, active = np.stack([_next_draw(chain, task.thin) for _ in range(task.draws)], axis=1)
    held = traces / traces[:, -1:]
    shares = 1 - held[:, 0]
    return {
        **_describe(shares),
        "true": 1 - SPECIES / (SPECIES + (truth**2).sum()),
        "n_factors": active[:, -1].mean(),
        **{f"columns_{T}": np.argmax((held < T).mean(axis=0) < 0.05) for T in SHARES},
        "ess": mixing(shares[None, None]).ess_bulk[0],
    }


def _describe(shares: np.ndarray) -> study.Scores:
    lower, median, upper = np.quantile(shares, [0.05, 0.5, 0.95])
    return {"lower": lower, "median": median, "upper": upper}


def _next_draw(chain: PublishedChain, thin: int) -> np.ndarray:
    """Return tr(Omega_H) and the number of active columns among the first H, for H = 0, 1, ..."""
    stop_if_cancelled()
    chain.advance(thin)
    state = chain.snapshot()
    variances = ((state["lambda_star"] * state["phi"]) ** 2).sum(axis=0) * state["rho"]
    return np.cumsum([[state["sigma2"].sum(), *variances], [0, *state["rho"]]], axis=1)


def main(command: Sequence[str] | None = None) -> None:
    """Run what is left of the study, and print its tables."""
    parser = study.options(__doc__, "sensitivity")
    parser.add_argument("--warmup", type=int, default=1500, help="the paper has 5000")
    parser.add_argument("--draws", type=int, default=300, help="the paper has 2000")
    if parser.parse_args(command).quick:
        parser.set_defaults(warmup=10, draws=8)
    arguments = parser.parse_args(command)
    rates, prior_draws = (NOISE_RATES[:1], 200) if arguments.quick else (NOISE_RATES, 10_000)

    priors = [PriorSetting(*one, prior_draws) for one in product(ALPHAS, rates, THETA_RATES)]
    table = study.run(prior_share, priors, arguments).set_index(["alpha", "b_sigma", "b_theta"])
    study.report(table.drop(columns=["draws", "seconds"]), "prior", arguments)

    length = arguments.warmup, arguments.draws
    fits = [PosteriorSetting(*one, *length) for one in product(ALPHAS, rates)]
    table = study.run(posterior_share, fits, arguments).set_index(["alpha", "b_sigma"])
    study.report(table.drop(columns=["warmup", "draws", "thin", "seconds"]), "posterior", arguments)


if __name__ == "__main__":
    main()
