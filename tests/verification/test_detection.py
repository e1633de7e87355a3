"""The updates of occupancy and detection: the joint-distribution test, and their plain versions."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

from jsdm.sampler.chain import Chain
from jsdm.sampler.gibbs import detection
from jsdm.sampler.problem import Detection
from tests.verification import joint
from tests.verification.joint import Case, Level, N
from tests.verification.plain.replay import _compare_ratios
from tests.verification.plain.stream import Stream
from tests.verification.test_geweke import LEARNED, PAIRS, PAPER, SPACE

#: From one to four visits to a unit, in no order, and more than compiled code takes at once.
UNIT = np.array([0, 1, 2, 3, 4, 5, 6, 7, 1, 2, 3, 5, 6, 7, 2, 5, 7, 7, 3])
#: Species 1 has no record on one visit, and species 2 none in unit 0.
GAPS = ([1, 2], [9, 0])
CASES = {
    "default": Case(levels=(Level(LEARNED),), missing=()),
    "paper, plain": Case(**PAPER, plain=True, missing=()),
    "space, tree, surfaces": Case(levels=(SPACE, Level()), tree=True, surfaces=True, missing=()),
    "selection": Case(levels=(PAIRS,), tau=0.0, sets=(-1, 0, 1), missing=()),
}
_LAYER = ("effects", "trait_effect", "coef_precision", "signal_index")


class World:
    """A chain, and exact draws of its parameters and data."""

    def __init__(self, case, seed=0):
        self.case, self.rng = case, np.random.default_rng(seed)
        self.problem, count = joint.make_problem(case), len(UNIT)
        self.layer_case = Case(levels=(Level(most=0),), tree=case.tree, missing=())
        self.layer_case = replace(self.layer_case, learn_covariance=case.learn_covariance)
        terms = np.column_stack([np.ones(count), 0.6 * self.rng.normal(size=count)])
        by_visit = {"w": terms, "offset": np.zeros(count), "trials": np.ones(count)}
        self.layer = replace(joint.make_problem(self.layer_case), y=np.ones((4, count)), **by_visit)
        whole = replace(self.problem, detection=Detection(replace(self.layer, levels=()), UNIT))
        self.chain = Chain(whole, seed=seed, index=0, warmup=0, plain=case.plain)
        self.chain.sweeps = 1
        self.observe(*self.records(self.parameters()))

    def parameters(self):
        layer = joint.draw_parameters(self.rng, self.layer_case, self.layer)
        own = {f"detection.{name}": layer[name] for name in _LAYER}
        return joint.draw_parameters(self.rng, self.case, self.problem) | own

    def records(self, state):
        """Species by visits, and whether each was ever seen in each unit."""
        occupied = joint.draw_responses(self.rng, self.problem, state)[0]
        y = occupied[:, UNIT] * (self.rng.normal(state["detection.effects"] @ self.layer.w.T) > 0)
        y[GAPS] = np.nan
        return y, np.column_stack([np.fmax.reduce(y[:, i == UNIT], axis=1) for i in range(N)])

    def restore(self, state):
        saved = self.chain.snapshot() | state
        self.chain.state.restore(saved)
        self.chain.visits.restore(saved)

    def observe(self, y, seen):
        records = self.chain.visits.records
        records.by_visit[:, : len(UNIT)] = np.nan_to_num(2 * y - 1)
        records.by_unit[:, :N] = np.nan_to_num(2 * seen - 1)

    def statistics(self, state, y, seen):
        coef, effect, precision, signal = (state[f"detection.{name}"] for name in _LAYER)
        white = (coef - self.layer.x @ effect.T) @ np.linalg.cholesky(precision[0])
        chance, occupancy = (
            ndtr(coef @ self.layer.w.T),
            ndtr(joint.linear_predictor(self.problem, state)),
        )
        return joint.statistics(self.problem, state, seen) | {
            "detection": chance.mean(),
            "detection size": np.mean(np.tanh(coef / 2) ** 2),
            "detection deviation": np.mean(np.tanh(white / 2) ** 2),
            "detection trait effects": np.mean(effect**2),
            "detection precision": np.tanh(np.diag(precision[0]) / 4).mean(),
            "detection signal": signal[0],
            "detection with occupancy": np.tanh(coef[:, 0] * state["effects"][:, 0]).mean(),
            "detection if unseen": np.nanmean(chance * (1 - seen[:, UNIT])),
            "occupancy if unseen": np.nanmean(occupancy * (1 - seen)),
            "misfit of visits": np.nanmean((y - chance * occupancy[:, UNIT]) ** 2),
        }


def z_scores(world, chains, sweeps=12):
    direct, sampled = [], []
    for _ in range(4 * chains):
        state = world.parameters()
        direct.append(world.statistics(state, *world.records(state)))
    for _ in range(chains):
        world.restore(state := world.parameters())
        path = []
        for _ in range(sweeps):
            world.observe(*(records := world.records(state)))
            world.chain.advance(1)
            state = world.chain.snapshot()
            path.append(list(world.statistics(state, *records).values()))
        sampled.append(np.mean(path, axis=0))
    return joint.differences(direct, sampled)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("chains", [150, pytest.param(4000, marks=pytest.mark.slow)])
def test_sweep_keeps_the_joint_distribution(name, chains):
    assert not joint.outliers(z_scores(World(CASES[name]), chains))


def test_taking_every_miss_for_an_absence_is_caught():
    world = World(CASES["paper, plain"])
    steps, by_unit = world.chain.steps, world.chain.visits.records.by_unit
    place = [step.name for step in steps].index("misses")
    steps[place] = steps[place]._replace(update=lambda state: np.copyto(state.cells.sign, by_unit))
    assert joint.outliers(z_scores(world, 100))


def log_hierarchy(problem, coef, effect, precision, signal):
    rows = np.eye(len(coef))
    if problem.kinship is not None:
        rows += joint.SIGNALS[signal[0]] * (joint.relatedness(problem.kinship) - rows)
    mean = problem.x @ effect.T
    return stats.matrix_normal(mean, rows, np.linalg.inv(precision[0])).logpdf(coef)


class Plain:
    """The density with occupancy summed out, as a function of both intercepts."""

    def __init__(self, world, state, y, seen):
        self.world, self.state, self.y, self.seen = world, state, y, seen
        self.shifts = np.zeros((2, len(y)))

    def predictors(self, shifts):
        units = joint.linear_predictor(self.world.problem, self.state)
        visits = self.state["detection.effects"] @ self.world.layer.w.T
        return units + shifts[0, :, None], visits + shifts[1, :, None]

    def chances(self, shifts):
        """Of occupancy, and of a unit's records if it is occupied."""
        units, visits = self.predictors(shifts)
        each = np.nan_to_num(ndtr((2 * self.y - 1) * visits), nan=1.0)
        records = np.column_stack([each[:, i == UNIT].prod(axis=1) for i in range(N)])
        return ndtr(units), ndtr(-units), records

    def log_density(self, shifts):
        state, first = self.state, np.eye(3)[0]
        present, absent, records = self.chances(shifts)
        coef = state["effects"][:, :3] - state["effects"][:, 3:] @ state["shift"]
        coef = coef + (state["hidden"] if len(state["hidden"]) else 0) + np.outer(shifts[0], first)
        layer = [state[f"detection.{name}"] for name in _LAYER]
        return (
            np.log(present * records + absent * (self.seen != 1)).sum()
            + log_hierarchy(self.world.problem, coef, *(state[name] for name in _LAYER[1:]))
            + log_hierarchy(self.world.layer, layer[0] + np.outer(shifts[1], first[:2]), *layer[1:])
        )

    def along_ridge(self, shifts, j, step):
        """The point with detection's intercept moved, and about the same chance of a sighting."""
        units, visits = (part[j] for part in self.predictors(shifts))
        spread, moved = np.sqrt(1 + units.var()), shifts.copy()
        before, after = 1 - ndtr(-visits.mean() - np.array([0, step])) ** (len(UNIT) / N)
        shares = ndtr(units.mean() / spread) * np.array([1, before / after])
        if min(before, after, *shares, *(1 - shares)) <= 1e-6:
            return None
        moved[:, j] += spread * ndtri(shares[1]) - units.mean(), step
        return moved

    def ridge(self, stream, j):
        step = detection._STEP * stream.uniform() * stream.normal()
        step /= np.sqrt(1 + np.sum(self.seen[j] == 1))
        ratio, nudge = -np.inf, 1e-5 * np.eye(self.shifts.size)[j].reshape(2, -1)
        if (moved := self.along_ridge(self.shifts, j, step)) is not None:
            ends = [self.along_ridge(self.shifts + side * nudge, j, step) for side in (1, -1)]
            ratio = np.log((ends[0] - ends[1])[0, j] / 2e-5)
            ratio += self.log_density(moved) - self.log_density(self.shifts)
            np.testing.assert_allclose(self.along_ridge(moved, j, -step), self.shifts, atol=1e-7)
        if stream.accept("ridge", ratio):
            self.shifts = moved


@pytest.mark.parametrize("name", ["default", "space, tree, surfaces", "selection"])
def test_the_updates_agree_with_their_plain_versions(name):
    world, outcomes = World(CASES[name]), set()
    units, visits = world.chain.state, world.chain.visits.state
    steps = {step.name: step.update for step in world.chain.steps}
    units.stream = np.zeros(100, np.int64)
    while len(outcomes) < 60:
        state = world.parameters()
        plain = Plain(world, state, *(records := world.records(state)))
        if max(abs(part).max() for part in plain.predictors(plain.shifts)) > 6:
            continue
        world.restore(state)
        world.observe(*records)
        units.stream[1], stream = 0, Stream(int(units.stream[0]), None)
        for step in ("contrasts", "detection contrasts", "occupancy"):
            steps[step](units)
        detection.tabulate_misses(visits, world.chain.visits.records)
        steps["misses"](units)

        for j, (y, seen) in enumerate(zip(*records, strict=True)):
            plain.ridge(stream, j)
            present, absent, chance = (part[j] for part in plain.chances(plain.shifts))
            occupied = stream.row(N) < present * chance / (present * chance + absent * (seen != 1))
            signs = np.nan_to_num(2 * y - 1) * occupied[UNIT]
            np.testing.assert_array_equal(visits.cells.sign[j, : len(UNIT)], signs)
        for j, seen in enumerate(records[1]):
            _, absent, missed = (part[j] for part in plain.chances(plain.shifts))
            hidden = (seen == 0) & (stream.row(N) < missed / (missed + (1 - missed) * absent))
            signs = np.nan_to_num(2 * seen - 1) * ~hidden
            np.testing.assert_array_equal(units.cells.sign[j, :N], signs)
        _compare_ratios(units.stream, stream.tries)
        for own, key, shift in zip((units, visits), ("", "detection."), plain.shifts, strict=True):
            intercepts = state[f"{key}effects"][:, 0] + shift
            np.testing.assert_allclose(own.regression.effects[:, 0], intercepts, atol=1e-7)
        outcomes |= {(made.counter, made.accepted) for made in stream.tries}
    assert {accepted for _, accepted in outcomes} == {True, False}
