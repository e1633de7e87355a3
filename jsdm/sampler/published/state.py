"""What the paper's Gibbs sampler holds: the fixed quantities, and the state that it updates.

Names are the paper's symbols, for n sites, p species, c site terms, q trait terms and H columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from jsdm.errors import InputError
from jsdm.numerics.cell_kinds import COVER, GAUSSIAN, PROBIT, RANKED
from jsdm.sampler.problem import NO_LIMIT, Problem


@dataclass(frozen=True)
class Setup:
    """The data and the hyperparameters."""

    y: np.ndarray  # (n, p), NaN where missing
    gaussian: np.ndarray  # (p,), False for a probit column
    w: np.ndarray  # (n, c)
    group: np.ndarray  # (p,), of species that share b and V
    x: np.ndarray  # (p, q), traits for the coefficients, with places for each group
    x_sparsity: np.ndarray  # (p, r), traits for the sparsity pattern
    alpha: float
    a_theta: float
    b_theta: float
    b_theta_shape: float | None
    sigma_beta: np.ndarray  # (r,)
    c_p: float
    tau: float
    sigma_b: float
    learn_v: bool
    a_sigma: float
    b_sigma: float
    skewed: bool = False  # whether the last of each group's places in x is for the scores m


@dataclass
class State:
    """Every unknown of the model truncated at H columns."""

    z: np.ndarray  # (n, p)
    mu: np.ndarray  # (p, c)
    b: np.ndarray  # (c, q)
    V: np.ndarray  # (groups, c, c)
    b_theta: np.ndarray  # ()
    sigma2: np.ndarray  # (p,)
    v: np.ndarray  # (H,), the last is 1
    rho: np.ndarray  # (H,)
    theta: np.ndarray  # (H,)
    beta: np.ndarray  # (r, H)
    phi: np.ndarray  # (p, H)
    lambda_star: np.ndarray  # (p, H)
    A: np.ndarray  # (c, H)
    eta: np.ndarray  # (n, H)
    m: np.ndarray  # (p,), 0 unless the prior is skewed

    @property
    def loadings(self) -> np.ndarray:
        """Lambda, with its zeros."""
        return self.lambda_star * self.phi * self.rho


def unsupported(problem: Problem) -> list[str]:
    """Name each part of a model that the paper's sampler has no step for."""
    levels = problem.levels
    priors = sorted({level.prior for level in levels} - {"SIS"})
    parts = {
        f"the {' or '.join(priors)} prior": bool(priors),
        "ordinal or copula responses": (problem.kind == RANKED).any(),
        "cover": (problem.kind == COVER).any(),
        "counts": not np.isin(problem.kind, (PROBIT, GAUSSIAN, RANKED, COVER)).all(),
        "a model with no random level": not levels,
        "several random levels": len(levels) > 1,
        "a grouped, spatial or temporal level": any(level.keep_factors for level in levels),
        "a level with by= or max_factors=": any(
            level.by is not None or level.most_factors < NO_LIMIT for level in levels
        ),
        "surfaces": problem.surfaces is not None,
        "visits=": problem.detection is not None,
        "select=": problem.selection is not None,
        "reduce=": problem.reduction is not None,
        "a phylogeny": problem.kinship is not None,
    }
    return [name for name, present in parts.items() if present]


def make_setup(problem: Problem) -> Setup:
    """Put a problem in the paper's terms, or refuse it."""
    if parts := unsupported(problem):
        raise InputError(
            f"The published sampler can't fit {'; '.join(parts)}. It covers the SIS prior with "
            "probit or Gaussian responses and independent sites. Use the exact sampler."
        )
    settings = dict(problem.levels[0].settings)
    sigma = np.full(problem.sparsity_x.shape[1], settings["sigma_beta"])
    sigma[0] = settings.pop("sigma_intercept") or sigma[0]
    settings["sigma_beta"] = sigma
    return Setup(
        y=problem.y.T,
        gaussian=problem.kind == GAUSSIAN,
        w=problem.w,
        group=problem.group,
        x=problem.x_by_group,
        x_sparsity=problem.sparsity_x,
        tau=problem.tau,
        skewed=problem.skewed,
        sigma_b=problem.sigma_b,
        learn_v=problem.learn_covariance,
        a_sigma=problem.noise_prior[0],
        b_sigma=problem.noise_prior[1],
        **settings,
    )


def score_places(setup: Setup) -> np.ndarray:
    """Return the last place of each species' group in x."""
    return (setup.group + 1) * (setup.x.shape[1] // (setup.group.max() + 1)) - 1


def traits(setup: Setup, m: np.ndarray) -> np.ndarray:
    """Return x, with the scores in their places."""
    return setup.x + m[:, None] * (score_places(setup)[:, None] == np.arange(setup.x.shape[1]))


def inclusion_probability(setup: Setup, beta: np.ndarray) -> np.ndarray:
    """Return the prior probability that phi_jh is 1."""
    return setup.c_p * expit(setup.x_sparsity @ beta)


def draw_columns(
    setup: Setup, b_theta: float, count: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Draw inactive columns from the prior, as the fields of `State` that have a column axis."""
    (n, p), c = setup.y.shape, setup.w.shape[1]
    theta = b_theta / rng.gamma(setup.a_theta, size=count)
    beta = rng.normal(0.0, setup.sigma_beta[:, None], (setup.x_sparsity.shape[1], count))
    shift = rng.normal(0.0, setup.tau, (c, count))
    return {
        "v": np.append(rng.beta(1.0, setup.alpha, count - 1), 1.0),
        "rho": np.zeros(count, bool),
        "theta": theta,
        "beta": beta,
        "phi": rng.random((p, count)) < inclusion_probability(setup, beta),
        "lambda_star": rng.normal(0.0, np.sqrt(theta), (p, count)),
        "A": shift,
        "eta": setup.w @ shift + rng.standard_normal((n, count)),
    }


def initial_state(setup: Setup, factors: int, rng: np.random.Generator) -> State:
    """Start with `factors` active columns from the prior, and one inactive column after them."""
    p, c = setup.y.shape[1], setup.w.shape[1]
    columns = draw_columns(setup, setup.b_theta, factors + 1, rng)
    columns["rho"][:factors] = True
    return State(
        z=np.array(np.nan_to_num(setup.y), order="C"),
        mu=np.zeros((p, c)),
        b=np.zeros((c, setup.x.shape[1])),
        V=np.tile(np.eye(c), (setup.group.max() + 1, 1, 1)),
        b_theta=np.array(setup.b_theta),
        sigma2=np.ones(p),
        m=np.zeros(p),
        **columns,
    )
