"""The joint-distribution test (Geweke 2004), on many short chains.

Each chain starts at an exact draw of parameters and data, made here in plain numpy, and then
alternates a sweep with fresh data. If the sweep is right, every state is again such a draw. The
chains are independent, so the Monte Carlo error of a statistic's mean is known without any estimate
of autocorrelation.
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special, stats

from jsdm.model.presets import grid_prior
from jsdm.model.priors import CUSP, MGP, SIS, Prior, prior_record
from jsdm.numerics.cell_kinds import (
    BINOMIAL,
    COUNT,
    COVER,
    GAUSSIAN,
    LOGNORMAL,
    PROBIT,
    RANKED,
    TRUNCATED,
)
from jsdm.numerics.geometry import Metric
from jsdm.sampler.chain import Chain
from jsdm.sampler.gibbs.ranks import order_of
from jsdm.sampler.problem import (
    NO_LIMIT,
    Kinship,
    LevelProblem,
    Problem,
    Reduction,
    Selection,
    Surfaces,
)
from jsdm.sampler.state import set_responses

N = 8
RANGES = np.array([0.0, 0.5, 1.5, 4.0])
SIGNALS = np.array([0.0, 0.4, 0.7, 0.95])
TRIALS = np.array([3.0, 1, 8, 5, 2, 20, 4, 6])
#: A tree whose tips are not level, with a node of three children. Column j is at TIPS[j % 4].
PARENTS, DEPTHS, TIPS = [-1, 0, 1, 1, 1, 0], [0, 0.8, 1, 1.2, 0.9, 1], [2, 3, 5, 4]
SMALL_SIS = SIS(alpha=2.0, a_theta=3.0, b_theta=2.0, c_p=0.7)


@dataclass(frozen=True)
class Level:
    prior: Prior = SMALL_SIS
    unit: tuple = tuple(range(N))
    points: tuple | None = None
    neighbours: int = 0
    by: tuple | None = None
    most: int = NO_LIMIT
    #: Whether the points' last axis is time; or else whether their distances go by a table.
    timed: bool = False
    tabled: bool = False


@dataclass(frozen=True)
class Case:
    kinds: tuple = (PROBIT,) * 4
    levels: tuple = (Level(),)
    tau: float = 0.5
    skewed: bool = False
    learn_covariance: bool = True
    tree: bool = False
    plain: bool = False
    missing: tuple = ((0, 1), (2, 5))
    #: Ranked columns have classes of these sizes, or else no ties.
    classes: dict = field(default_factory=dict)
    fixed_size: float = np.nan
    #: Each column's group, if there are several.
    groups: tuple | None = None
    #: Two surfaces; each term's set, of which the first has a learned chance; how many gradients.
    surfaces: bool = False
    sets: tuple | None = None
    gradients: int = 0


def make_problem(case):
    rng, p = np.random.default_rng(0), len(case.kinds)
    y = np.ones((p, N))
    for cell in case.missing:
        y[cell] = np.nan
    # The last term is constant within pairs of rows, and so within some levels' units.
    w = np.column_stack([np.ones(N), rng.normal(size=N), np.repeat(rng.normal(size=N // 2), 2)])
    x = np.column_stack([np.ones(p), np.linspace(-1, 1, p)])
    bounds = {
        j: np.arange(len(case.classes[j]) - 1) + 0.5 if j in case.classes else np.array([1.5, 4.5])
        for j, kind in enumerate(case.kinds)
        if kind == RANKED
    }
    kinds, groups = np.array(case.kinds), np.array(case.groups or [0] * p)
    tips = np.array(TIPS)[np.arange(p) % 4]
    extra, special = rng.normal(0, 0.4, (N, 5)), {}
    if case.surfaces:
        special["surfaces"] = Surfaces(extra * [1, 1, 1, 1, 0], np.array([0, 2, 5]), 2)
    if case.sets:
        special["selection"] = Selection(
            np.array(case.sets), np.array([np.nan, 0.3])[: max(case.sets) + 1]
        )
    if case.gradients:
        w = np.pad(w[:, :2], ((0, 0), (0, case.gradients)))
        special["reduction"] = Reduction(2 * extra[::-1, :3], case.gradients, np.arange(5))
    return Problem(
        **special,
        y=y,
        kind=np.array(case.kinds),
        w=w * [1, *[0.6] * (w.shape[1] - 1)],
        x=x,
        sparsity_x=x,
        levels=tuple(map(_level_problem, case.levels)),
        sigma_b=0.7,
        learn_covariance=case.learn_covariance,
        tau=case.tau,
        skewed=case.skewed,
        center=np.zeros(p),
        scale=np.ones(p),
        noise_prior=(2.0, 1.5),
        offset=np.linspace(-1, 0.5, N),
        fixed_size=np.where(kinds == BINOMIAL, 1.0, case.fixed_size),
        log_size_prior=(0.5, 1.0),
        class_bounds=bounds,
        group=groups,
        trials=TRIALS,
        cover_rate=0.3,
        kinship=Kinship(np.array(PARENTS), np.array(DEPTHS), tips, groups) if case.tree else None,
        signals=SIGNALS,
        signal_prior=grid_prior(len(SIGNALS)),
    )


def relatedness(kinship):
    """The columns' correlations under Brownian motion, from the branches that they share."""
    above = np.eye(len(kinship.parents))
    for node in range(1, len(above)):
        above[node] += above[kinship.parents[node]]
    lengths = np.append(0, kinship.depths[1:] - kinship.depths[kinship.parents[1:]])
    shared = (above * lengths @ above.T)[np.ix_(kinship.tips, kinship.tips)]
    scale = np.sqrt(np.diag(shared))
    return shared / np.outer(scale, scale) * (kinship.blocks[:, None] == kinship.blocks)


def traits(problem, scores):
    """By group, the traits of its columns and then any scores."""
    groups = range(problem.n_groups)
    parts = [[problem.x * (problem.group == g)[:, None], scores[g : g + 1].T] for g in groups]
    return np.hstack([part for both in parts for part in both])


def _level_problem(level):
    settings = prior_record(level.prior)
    plain = LevelProblem(np.array(level.unit), settings.pop("name"), settings, level.prior)
    plain = replace(plain, by=level.by and np.array(level.by, float), most_factors=level.most)
    if level.points is None:
        return plain
    points, process = np.array(level.points), {"ranges": RANGES}
    if level.timed:
        process = {"ranges": np.append(0, RANGES[1:].repeat(3)), "metric": Metric(pace=0.7)}
        process["time_ranges"] = np.append(0, [0.3, 1.0, 5.0] * 3)
    if level.tabled:
        process["metric"] = Metric(table=np.abs(points[:, None] - points).sum(axis=2))
        points = np.column_stack([points, np.arange(len(points))])
    process["range_prior"] = grid_prior(len(process["ranges"]))
    return replace(plain, points=points, neighbours=level.neighbours, **process)


def unit_correlation(level, index):
    """Of a level's units, for one of its ranges. A table holds city-block distances."""
    gaps = np.abs(level.points[:, None] - level.points)
    if level.metric.table is not None:
        return np.exp(-gaps[..., :-1].sum(axis=2) / level.ranges[index])
    if level.time_ranges is None:
        return np.exp(-np.linalg.norm(gaps, axis=2) / level.ranges[index])
    in_space = np.linalg.norm(gaps[..., :-1], axis=2) / level.ranges[index]
    return np.exp(-in_space - gaps[..., -1] / level.time_ranges[index])


def multiplier(level):
    """The sampler takes a tiny number for 0."""
    return np.ones(len(level.unit)) if level.by is None else np.where(level.by, level.by, 1e-100)


def components(problem):
    """The principal components of the reduced covariates, (r, n)."""
    covariates = problem.reduction.covariates if problem.reduction else problem.w[:, :0]
    return (covariates @ np.linalg.eigh(covariates.T @ covariates)[1]).T


def surface_basis(problem, shapes):
    """The functions (M, n), with the shared ones last."""
    own = problem.surfaces.basis.T if problem.surfaces else problem.w.T[:0]
    return np.vstack([own, shapes @ own])


def surface_blocks(problem):
    """Each function's block."""
    sizes = np.diff(problem.surfaces.blocks) if problem.surfaces else np.empty(0, int)
    return np.repeat(np.arange(len(sizes)), sizes)


def _draw_level(rng, problem, level, prior):
    loadings, scales = prior.draw_loadings(rng, problem.sparsity_x)
    while loadings.shape[1] > level.most_factors:
        loadings, scales = prior.draw_loadings(rng, problem.sparsity_x)
    count, m = loadings.shape[1], level.unit.max() + 1
    range_index = rng.choice(len(level.ranges), count, p=level.range_prior)
    factors = rng.normal(size=(count, m))
    for h in np.flatnonzero(range_index):
        factors[h] = np.linalg.cholesky(unit_correlation(level, range_index[h])) @ factors[h]
    chance = prior.inclusion(scales, problem.sparsity_x)
    with np.errstate(divide="ignore"):
        odds = chance / (1 - chance)
    by_column = {
        "factors": multiplier(level) * factors[:, level.unit],
        "loadings": loadings.T,
        "variance": prior.variance(scales, problem.sparsity_x).T,
        "odds": odds.T,
        "shift": rng.normal(0, problem.tau, (count, problem.w.shape[1])),
        "theta": scales.get("theta", scales.get("delta", np.ones(count))),
        "beta": scales.get("beta", np.zeros((2, count))).T,
        "stick": scales.get("stick", np.ones(count)),
        "active": scales.get("active", np.ones(count)),
        "range_index": range_index,
    }
    return by_column, scales


def draw_parameters(rng, case, problem):
    """A draw from the prior, laid out like a chain's snapshot."""
    p, c = len(problem.y), problem.w.shape[1]
    drawn = [
        _draw_level(rng, problem, level, given.prior)
        for level, given in zip(problem.levels, case.levels, strict=True)
    ]
    state = {name: np.concatenate([level[name] for level, _ in drawn]) for name in drawn[0][0]}
    for index, (_, scales) in enumerate(drawn):
        if not isinstance(case.levels[index].prior, SIS | MGP | CUSP):
            state |= {f"custom.{index}.{name}": value for name, value in scales.items()}
    loadings = state.pop("loadings").T
    groups = problem.n_groups
    precision, deviation = np.empty((groups, c, c)), np.empty((p, c))
    signal = rng.choice(len(SIGNALS), groups, p=problem.signal_prior) * case.tree
    for group in range(groups):
        own = problem.group == group
        root = rng.normal(size=(c + 1, c)) if case.learn_covariance else np.eye(c)
        precision[group], related = root.T @ root, np.eye(own.sum())
        if case.tree:
            whole = relatedness(problem.kinship)[np.ix_(own, own)]
            related += SIGNALS[signal[group]] * (whole - related)
        white = np.linalg.cholesky(related) @ rng.normal(size=(own.sum(), c))
        deviation[own] = white @ np.linalg.inv(np.linalg.cholesky(precision[group]))
    trait_effect = rng.normal(0, problem.sigma_b, (c, (2 + case.skewed) * groups))
    member = problem.group == np.arange(groups * case.skewed)[:, None]
    state["skew_scores"] = member * (rng.standard_exponential(member.shape) - 1)
    coef = (
        traits(problem, state["skew_scores"]) @ trait_effect.T
        + loadings @ state["shift"]
        + deviation
    )
    shape, rate = problem.noise_prior
    size = np.exp(rng.normal(*problem.log_size_prior, p))
    size = np.where(problem.kind == COVER, rng.exponential(1 / problem.cover_rate, p) ** 0.5, size)
    size[~np.isin(problem.kind, (COUNT, TRUNCATED, COVER))] = 1.0
    noisy = np.isin(problem.kind, (GAUSSIAN, LOGNORMAL))
    special = _draw_special(rng, problem, coef)
    return (
        state
        | special
        | {
            "slab": np.array([scales.get("slab", 1.0) for _, scales in drawn]),
            "bounds": c + np.cumsum([0, *(len(level["theta"]) for level, _ in drawn)]),
            "effects": np.hstack(
                [coef - (special["hidden"] if problem.selection else 0), loadings]
            ),
            "variance": state["variance"].T,
            "odds": state["odds"].T,
            "noise_precision": np.where(noisy, rng.gamma(shape, 1 / rate, p), 1.0),
            "size": np.where(np.isnan(problem.fixed_size), size, problem.fixed_size),
            "trait_effect": trait_effect,
            "coef_precision": precision,
            "signal_index": signal,
        }
    )


def _draw_special(rng, problem, coef):
    """Surfaces, what is left out, and gradients. What a problem lacks is empty."""
    surface, reduced = surface_blocks(problem), components(problem)
    scales = np.abs(rng.normal(size=(problem.n_groups, len(set(surface)))))
    count = problem.reduction.count if problem.reduction else 0
    weights = rng.normal(size=(count, len(reduced))) / np.sqrt(len(reduced) or 1)
    chance, hidden = np.empty(0), coef[:0]
    if (selection := problem.selection) is not None:
        chance = np.where(np.isnan(selection.chance), rng.random(), selection.chance)
        left_out = rng.random((len(coef), len(chance) + 1)) >= [*chance, 1]
        hidden = coef * left_out[:, selection.set_of]
    return {
        "surface_scales": scales,
        "surface_weights": rng.normal(0, scales[problem.group][:, surface]),
        "shapes": rng.normal(0, 0.5**0.5, (2, 5) if problem.surfaces else (0, 0)),
        "gradient_weights": weights,
        "gradients": weights @ reduced,
        "inclusion_chance": chance,
        "hidden": hidden,
    }


def linear_predictor(problem, state):
    known = problem.w.T[: problem.w.shape[1] - len(state["gradients"])]
    design = np.vstack([known, state["gradients"], state["factors"]])
    surfaces = state["surface_weights"] @ surface_basis(problem, state["shapes"])
    return state["effects"] @ design + surfaces


def _special_statistics(problem, state):
    found = {}
    if problem.skewed:
        scores = state["skew_scores"].sum(axis=0)
        found |= {"score": scores.mean(), "long tail": np.mean(np.tanh(scores.clip(0)) ** 4)}
        effect = state["trait_effect"].T[3 * problem.group + 2]
        found["score with coef"] = np.tanh(scores * (effect * state["effects"][:, :3]).T).mean()
    if problem.surfaces is not None:
        basis, surface = surface_basis(problem, state["shapes"]), surface_blocks(problem)
        found["shape size"] = np.mean(state["shapes"] ** 2)
        scales, weights = state["surface_scales"], state["surface_weights"]
        found |= {f"surface scale {place}": scale for place, scale in np.ndenumerate(scales)}
        found["surface weights"] = np.mean((weights / scales[problem.group][:, surface]) ** 2)
        shared = state["effects"][:, :2] * (weights @ basis @ problem.w[:, :2])
        found["surface with terms"] = np.tanh(shared).mean()
    if problem.selection is not None:
        left_out = (state["hidden"] != 0).mean(axis=0)
        found |= {f"left out {term}": share for term, share in enumerate(left_out)}
        found["chance"] = state["inclusion_chance"][0]
        found["chance with left out"] = state["inclusion_chance"][0] * left_out[1]
        found["hidden size"] = np.mean(np.tanh(state["hidden"] / 2) ** 2)
    if problem.reduction is not None:
        found["gradient weights"] = np.mean(state["gradient_weights"] ** 2)
        found["gradient size"] = np.mean(np.tanh(state["gradients"]) ** 2)
    return found


def draw_responses(rng, problem, state):
    """Responses given the parameters, and latent values. Ranked columns get those as responses."""
    mean = linear_predictor(problem, state)
    latent = mean + rng.normal(size=mean.shape) / np.sqrt(state["noise_precision"])[:, None]
    y = latent.copy()
    for j, (kind, size) in enumerate(zip(problem.kind, state["size"], strict=True)):
        log_rate = np.minimum((latent if kind == LOGNORMAL else mean)[j] + problem.offset, 25)
        if kind == PROBIT:
            y[j] = latent[j] > 0
        elif kind == COVER:
            y[j] = (latent[j] / size).clip(0, 1)
        elif kind == BINOMIAL:
            y[j] = rng.binomial(TRIALS.astype(int), special.expit(log_rate))
        elif kind == LOGNORMAL:
            y[j] = rng.poisson(np.exp(log_rate))
        elif kind == COUNT:
            y[j] = rng.poisson(np.exp(log_rate) * rng.gamma(size, 1 / size, N))
        elif kind == TRUNCATED:
            y[j] = _positive_counts(rng, np.exp(log_rate), size)
    return np.where(np.isnan(problem.y), np.nan, [y, latent])


def _positive_counts(rng, mean, size):
    """A negative binomial is a Poisson number of log-series terms; here there is at least one."""
    rate = size * np.log1p(mean / size)
    terms = 1 + rng.poisson(np.maximum(rate + np.log1p(rng.random(N) * np.expm1(-rate)), 0))
    chance = np.clip(mean / (mean + size), 1e-300, 1 - 1e-15)
    return [rng.logseries(*given).sum() for given in zip(chance, terms, strict=True)]


def observe(chain, case, y, latent):
    """Give a chain new responses, with the latent values that it keeps from sweep to sweep."""
    cells = chain.state.cells
    set_responses(cells, y)
    for j in np.flatnonzero(cells.likelihood == LOGNORMAL):
        cells.y[j, :N] = np.nan_to_num(latent[j])
    for j, bounds in chain.state.problem.class_bounds.items():
        ranks = np.where(np.isnan(y[j]), np.nan, np.argsort(np.argsort(y[j])))
        if j in case.classes:
            seen = ~np.isnan(ranks)
            ranks[seen] = np.searchsorted(np.cumsum(case.classes[j]), ranks[seen], side="right")
        chain.ranks.orders[j] = order_of(ranks, bounds)


def statistics(problem, state, y):
    """Bounded or light-tailed functions of the parameters, alone and with the data."""
    c, squash = problem.w.shape[1], np.tanh
    coef, mean = state["effects"][:, :c], linear_predictor(problem, state)
    coef = coef + state["hidden"] if problem.selection else coef
    moved = state["effects"][:, c:] @ state["shift"]
    deviation = coef - moved - traits(problem, state["skew_scores"]) @ state["trait_effect"].T
    roots = np.linalg.cholesky(state["coef_precision"])
    white = np.einsum("ja,jab->jb", deviation, roots[problem.group])
    found = {
        "coef": squash(coef / 2).mean(),
        "intercept size": np.mean(squash(coef[:, 0] / 2) ** 2),
        "slope size": np.mean(squash(coef[:, 1:] / 2) ** 2),
        "coef with shift": squash(coef * moved).mean(),
        "deviation size": np.mean(squash(white / 2) ** 2),
        "related deviations": squash(white[1:] * white[:-1]).mean(),
        "trait effect size": np.mean(state["trait_effect"] ** 2),
        "predictor size": np.mean(squash(mean / 3) ** 2),
    }
    found |= _special_statistics(problem, state)
    for group, precision in enumerate(state["coef_precision"]):
        found[f"precision {group}"] = squash(np.diag(precision) / 4).mean()
        found[f"precision {group}, off diagonal"] = squash(precision[0, 1] / 2) ** 2
        found[f"signal {group}"] = state["signal_index"][group]
    for j, kind in enumerate(problem.kind):
        fit = (y[j] - mean[j]) * np.sqrt(state["noise_precision"][j])
        if kind == PROBIT:
            fit = np.maximum((1 - 2 * y[j]) * mean[j] + 1, 0)
        elif kind == COVER:
            fit = y[j] * state["size"][j] - mean[j].clip(0, state["size"][j])
        elif kind == BINOMIAL:
            fit = 3 * (y[j] / TRIALS - special.expit(mean[j] + problem.offset))
        elif kind in (COUNT, TRUNCATED, LOGNORMAL):
            fit = np.log(y[j] + 0.5) - np.logaddexp(mean[j] + problem.offset, np.log(0.5))
        if kind in (COUNT, TRUNCATED, COVER):
            found[f"size {j}"] = np.log(state["size"][j])
        elif kind in (GAUSSIAN, LOGNORMAL):
            found[f"noise {j}"] = np.log(state["noise_precision"][j])
        found[f"misfit {j}"] = np.mean(squash(fit[~np.isnan(fit)]) ** 2)
    for level in range(len(problem.levels)):
        of_level = _level_statistics(problem, state, level)
        found |= {f"level {level} {name}": value for name, value in of_level.items()}
    return found


def _level_statistics(problem, state, level):
    c, squash = problem.w.shape[1], np.tanh
    own = slice(*(state["bounds"][level : level + 2] - c))
    loadings, factors = state["effects"][:, c:][:, own], state["factors"][own]
    factors = factors / multiplier(problem.levels[level])
    covariance, count = loadings @ loadings.T, state["active"][own].sum()
    used, variance = loadings != 0, state["variance"][:, own]
    return {
        "count": count,
        "slab": np.log(state["slab"][level]),
        "count squared": (count - 2) ** 2,
        "used": used.sum(),
        "used by trait": np.sum(used * squash(problem.x @ state["beta"][own].T)),
        "columns with several": np.sum(used.sum(axis=0) > 1),
        "variance": squash(np.diag(covariance) / 2).mean(),
        "covariance": squash(np.abs(covariance[np.triu_indices(len(loadings), 1)])).mean(),
        "prior variance": squash(variance).sum() - 0.6 * variance.size,
        "loading size": np.sum(used * (squash(loadings**2 / variance) - 0.5)),
        "beta size": np.sum(state["beta"][own] ** 2 - 1),
        "shift size": np.sum(state["shift"][own] ** 2 - problem.tau**2),
        "factor size": np.sum(factors**2 - 1),
        "factor mean": np.sum(factors.mean(axis=1) ** 2 - 1 / N),
        "factor neighbours": np.sum(factors[:, 2:] * factors[:, :-2]),
        "range": np.sum(state["range_index"][own] - 1),
    }


def z_scores(case, chains, sweeps=12, seed=0, tamper=None):
    """For each statistic, the chains' mean less the prior's, in standard errors."""
    rng, problem = np.random.default_rng(seed), make_problem(case)
    chain = Chain(problem, seed=seed, index=0, warmup=0, plain=case.plain)
    chain.sweeps = 1  # Past the first sweep, which finds starting factors.
    if tamper:
        tamper(chain)
    ranked = problem.kind == RANKED
    direct, sampled = [], []
    for index in range(4 * chains):
        state = draw_parameters(rng, case, problem)
        direct.append(statistics(problem, state, draw_responses(rng, problem, state)[0]))
        if index % 4:
            continue
        state = draw_parameters(rng, case, problem)
        chain.state.restore(chain.snapshot() | state)
        path = []
        for _ in range(sweeps):
            y, latent = draw_responses(rng, problem, state)
            observe(chain, case, y, latent)
            chain.advance(1)
            state = chain.snapshot()
            if ranked.any():
                y[ranked] = np.where(np.isnan(y[ranked]), np.nan, state["ranked"])
            path.append(list(statistics(problem, state, y).values()))
        sampled.append(np.mean(path, axis=0))
    return differences(direct, sampled)


def differences(direct, sampled):
    """From the statistics of independent draws, by name, and each chain's means in that order."""
    names, direct, sampled = (
        list(direct[0]),
        np.array([[*s.values()] for s in direct]),
        np.array(sampled),
    )
    error = np.sqrt(direct.var(axis=0) / len(direct) + sampled.var(axis=0) / len(sampled))
    scores = (sampled.mean(axis=0) - direct.mean(axis=0)) / np.maximum(error, 1e-9)
    return dict(zip(names, scores, strict=True))


def outliers(scores, false_alarm=2e-4):
    """The statistics past a Bonferroni bound, for this chance of failing a correct sampler."""
    bound = stats.norm.isf(false_alarm / 2 / len(scores))
    return {name: round(float(z), 1) for name, z in scores.items() if not abs(z) < bound}
