from dataclasses import replace

import numpy as np
import pytest

import jsdm
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.sampler.published.chain import PublishedChain
from jsdm.sampler.published.state import initial_state, make_setup
from jsdm.sampler.published.steps import adapt_truncation, update_latent
from tests.verification.designs import survey

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


def problem_of(community=None, **options):
    return make_problem(jsdm.Model(community or survey(30, 6), "warmth", "mass", **options))


def published(problem, **options):
    return make_chain(
        problem, **{"seed": 1, "index": 0, "warmup": 50, **options}, sampler="published"
    )


def test_a_restored_chain_gives_the_draws_of_an_unbroken_one():
    problem = problem_of(family=["probit", "gaussian"] * 3)
    unbroken, chain = published(problem), published(problem)
    unbroken.advance(40)
    for sweeps in (0, 7, 13, 20):
        chain.advance(sweeps)
        chain = published(problem, snapshot=chain.snapshot())
    assert chain.sweeps == 40
    np.testing.assert_equal(chain.draw(), unbroken.draw())


def test_chains_of_one_seed_differ():
    first, second = (published(problem_of(), index=index) for index in range(2))
    first.advance(1)
    second.advance(1)
    assert not np.allclose(first.draw()["coef"], second.draw()["coef"])


def test_draws_are_in_the_units_of_the_responses():
    problem = problem_of(family="gaussian")
    rescaled = replace(problem, center=problem.center * 10 + 3, scale=problem.scale * 10)
    chains = published(problem), published(rescaled)
    for chain in chains:
        chain.advance(5)
    plain, large = (chain.draw() for chain in chains)
    np.testing.assert_allclose(large["coef"], 10 * plain["coef"] + [3, 0])
    np.testing.assert_allclose(large["loadings.0"], 10 * plain["loadings.0"])
    np.testing.assert_allclose(large["noise_variance"], 100 * plain["noise_variance"])


@pytest.mark.parametrize(
    ("active", "kept"), [([1, 0, 1, 0, 0], [0, 2]), ([1, 1, 1, 1, 0], range(5)), ([0] * 5, [])]
)
def test_adaptation_drops_spare_columns_or_adds_one(active, kept):
    rng, setup = np.random.default_rng(0), make_setup(problem_of())
    state = initial_state(setup, 4, rng)
    state.rho = np.array(active, bool)
    before = state.lambda_star
    adapt_truncation(setup, state, rng)
    np.testing.assert_array_equal(state.lambda_star[:, :-1], before[:, list(kept)])
    assert state.rho.sum() == sum(active) and not state.rho[-1]
    assert state.v[-1] == 1 and (state.v[:-1] < 1).all()


def test_only_adaptation_changes_the_truncation():
    options = {"seed": 1, "index": 0, "warmup": 1000, "start_factors": 20}
    fixed, adaptive = (PublishedChain(problem_of(), **options, adapt=on) for on in (False, True))
    fixed.advance(60)
    adaptive.advance(60)
    assert fixed.snapshot()["rho"].size == 21
    assert adaptive.snapshot()["rho"].size < 21


def test_latent_values_have_the_right_sign_far_into_the_tail():
    rng, setup = np.random.default_rng(0), make_setup(problem_of(survey(400, 2)))
    state = initial_state(setup, 0, rng)
    state.mu[:, 0] = -40
    update_latent(setup, state, rng)
    np.testing.assert_array_equal(state.z > 0, setup.y)
    assert state.z[setup.y == 1].mean() == pytest.approx(1 / 40, rel=4 / 400**0.5)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"prior": jsdm.MGP()}, "the MGP prior"),
        ({"prior": jsdm.CUSP()}, "the CUSP prior"),
        ({"family": "ordinal"}, "ordinal or copula"),
        ({"family": "poisson"}, "counts"),
        ({"levels": []}, "no random level"),
        ({"levels": [jsdm.Level("plot")]}, "a grouped, spatial or temporal level"),
        ({"levels": [jsdm.Level("plot"), jsdm.Level()]}, "several random levels"),
        ({"community": survey(30, 6, tree=True)}, "a phylogeny"),
    ],
)
def test_what_it_cannot_fit_is_refused_by_name(options, named):
    with pytest.raises(jsdm.InputError, match=named):
        published(problem_of(**options))
