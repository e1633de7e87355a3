"""Run a step of a compiled chain and its plain version, from one state and on the same numbers."""

import copy
from unittest import mock

import numpy as np

from jsdm.numerics.cell_kinds import COVER, GAUSSIAN, LOGNORMAL, RANKED
from jsdm.sampler.chain import Chain
from tests.verification import joint
from tests.verification.plain.density import LOGISTIC, Model, Point
from tests.verification.plain.stream import Stream

#: Gradients by central differences, and the log rates' mode, are good to about 1e-8.
TOLERANCE = 1e-6
_ROOM = 2000
#: So that the step sizes show the Hamiltonian steps' chances of acceptance.
_ADAPTING = 0.2


class Sampler(Model):
    """A model, with the choices that a chain made: what it imputes, and how it groups units."""

    def __init__(self, chain, y):
        state, y = chain.state, y.copy()
        self.orders = chain.ranks.orders if chain.ranks else {}
        for j, order in self.orders.items():
            y[j, order.rows] = np.repeat(np.arange(len(order.ties) - 1), np.diff(order.ties))
        super().__init__(state.problem, y, [field.unit for field in state.fields])
        self.imputed, self.adapting = ~state.cells.weighted, _ADAPTING
        self.clusters = [
            [field.by_cluster[start:stop] for start, stop in field.clusters]
            for field in state.fields
        ]

    def row_columns(self, s):
        """The factors that are independent from row to row, unless some cells are weighted."""
        by_row = np.array([len(rows) == self.n for rows in self.first_rows]) & self.imputed.all()
        by_row &= (self.by == 1).all(axis=1)
        return np.flatnonzero(by_row[s.level] & (s.range_index == 0))


def start(case, seed):
    """A chain at a draw from the prior, and its model. The predictors are kept moderate."""
    rng, rows = np.random.default_rng(seed), len(case.levels[0].unit)
    with mock.patch.multiple(joint, N=rows, TRIALS=np.resize(joint.TRIALS, rows)):
        problem = joint.make_problem(case)
        drawn = joint.draw_parameters(rng, case, problem)
        while abs(joint.linear_predictor(problem, drawn)).max() > 9 or not len(drawn["theta"]):
            drawn = joint.draw_parameters(rng, case, problem)
        chain = Chain(problem, seed=seed, index=0, warmup=0, plain=case.plain)
        chain.state.restore(chain.snapshot() | drawn)
        y, latent = joint.draw_responses(rng, problem, drawn)
        joint.observe(chain, case, y, latent)
    chain.state.typical[:, :rows] = rng.uniform(0.2, 0.7, y.shape)
    chain.state.step[:] = rng.uniform(0.6, 0.88, len(y))
    chain.state.stream = np.array([chain.state.stream[0], 0, *[0] * 2 * _ROOM])
    return chain, Sampler(chain, y)


def read(model, state, done):
    """A chain's state as a point, after the steps that are named in `done`."""
    regression, cells, c = state.regression, state.cells, model.c
    own, level = slice(c, regression.bounds[-1]), np.arange(len(model.levels))
    level = np.repeat(level, np.diff(regression.bounds))
    factors, local = np.zeros((len(level), model.n)), np.ones((len(level), model.p))
    for h, values in enumerate(regression.design[own]):
        rows = model.first_rows[level[h]]
        factors[h, : len(rows)] = (values[: model.n] / model.by[level[h]])[rows]
    weight = (model.seen | model.imputed[:, None]) * 1.0
    if "counts" in done:
        weight = cells.weight[:, : model.n]
    hidden = state.hierarchy.hidden if model.problem.selection else np.zeros((model.p, c))
    s = Point(
        **{name: values[own] for name, values in state.columns.as_dict().items()},
        level=level,
        loadings=regression.effects[:, own].T,
        on=regression.effects[:, own].T != 0,
        local=local,
        factors=factors,
        shift=regression.shift[own],
        place=np.full(len(level), -1),
        coef=regression.effects[:, :c] + hidden,
        kept=hidden == 0,
        inclusion=state.inclusion_chance,
        surface=cells.surface_weights,
        scales=state.surface_scales,
        shapes=state.shapes,
        gradients=state.gradient_weights,
        precision=cells.precision,
        size=cells.size,
        weight=weight,
        trait_effect=state.hierarchy.trait_effect,
        scores=state.scores,
        coef_precision=np.tril(state.hierarchy.precision),
        signal=state.signal_index,
        slab=state.slab,
        custom=state.custom,
        step=state.step,
        typical=state.typical[:, : model.n],
    )
    s = copy.deepcopy(s.but(active=s.active != 0))
    for index in (k for k, given in enumerate(model.levels) if given.prior == "MGP"):
        mine = s.columns(index)
        s.local[mine] = model.variance(s, index) / regression.variance[:, c + mine].T
    s.z = _latent_values(model, state, s, done)
    _close("the terms", regression.design[:c, : model.n], model.terms(s))
    if len(cells.surface):
        _close("the surfaces", cells.surface[:, : model.n], s.surface @ model.basis(s))
    _close("the factors by row", regression.design[own, : model.n], model.by_row(s))
    _close("the variances", regression.variance[:, own].T, model.by_factor(s, model.variance))
    _close("the odds", 1 / (1 + 1 / regression.odds[:, own].T), model.by_factor(s, model.chance))
    return s


def _latent_values(model, state, s, done):
    cells, kind, n = state.cells, model.kind[:, None], model.n
    z, kept = (
        cells.z[:, :n] * cells.stretch[:, None],
        model.seen & np.isin(kind, (RANKED, LOGNORMAL)),
    )
    stored = cells.y[:, :n] if len(cells.y) else z
    if "latents" not in done:
        counted = model.seen & np.isin(kind, LOGISTIC) & ("counts" in done)
        return np.where(kept, stored, np.where(counted, z, np.nan))
    z = z + (model.predictor(s) if "row factors" in done else s.surface @ model.basis(s))
    exact = model.seen & ((kind == GAUSSIAN) | ((kind == COVER) & (model.y % 1 > 0)))
    latent = np.where(~exact & (model.seen | model.imputed[:, None]), z, np.nan)
    _close("the values that responses fix", z[exact], model.values(s.but(z=latent))[exact])
    _close("the latent values that are kept", z[kept], stored[kept])
    return latent


def replay(case, seed, name, plain):
    """Sweep once, checking each step of this name against `plain`. Return the tests made."""
    (chain, model), done, tries = start(case, seed), [], []
    state, last = chain.state, max(k for k, step in enumerate(chain.steps) if step.name == name)
    for step in chain.steps[: last + 1]:
        state.stream[1] = 0
        state.adapting = _ADAPTING * (step.name in ("collapsed", "direct species"))
        if step.name != name:
            step.update(state)
            done.append(step.name)
            continue
        stream = Stream(int(state.stream[0]), copy.deepcopy(state.generator))
        with np.errstate(all="ignore"):
            expected = plain(model, read(model, state, done), stream, **_level_of(chain, step))
            step.update(state)
            done.append(step.name)
            _compare_ratios(state.stream, [made for made in stream.tries if made.traced])
            for field, values in vars(read(model, state, done)).items():
                if field != "custom":
                    _close(field, values, getattr(expected, field))
            assert np.isfinite(model.log_joint(expected))
        assert state.stream[0] == stream.counter, "They took different amounts of random numbers."
        tries += stream.tries
    return tries


def _level_of(chain, step):
    if step.name == "pairs":
        return {"level": [other for other in chain.steps if other.name == "pairs"].index(step)}
    return {k: v for k, v in getattr(step.update, "keywords", {}).items() if k == "level"}


def _compare_ratios(trace, tries):
    counters, bits = trace[2 : 2 + 2 * trace[1]].reshape(-1, 2).T.copy()
    for made, counter, ratio in zip(tries, counters, bits.view(float), strict=False):
        assert counter == made.counter, f"Another number was taken to test '{made.move}'."
        both = np.nan_to_num([ratio, made.log_ratio], nan=-np.inf, neginf=-np.inf)
        _close(f"the log ratio of '{made.move}'", *both)
    assert len(counters) == len(tries)


def _close(what, compiled, plain):
    np.testing.assert_allclose(compiled, plain, rtol=TOLERANCE, atol=TOLERANCE, err_msg=what)
