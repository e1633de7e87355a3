"""Warm-up offers the factors that the data hold, and keeps those that do some work."""

import numpy as np
import pandas as pd
import pytest

import jsdm
from jsdm.fitting.chains import make_chain, make_problem
from jsdm.sampler import directions, warmup

pytestmark = pytest.mark.filterwarnings("ignore::jsdm.Note")


def state_of(latent, sites=None, **options):
    """A chain's state once it has fitted the intercepts, with no factors offered."""
    y = pd.DataFrame((latent > 0).astype(int)).add_prefix("s")
    coordinates = None if sites is None else ("x", "y")
    model = jsdm.Model(jsdm.Community(y, sites, coordinates=coordinates), None, **options)
    chain = make_chain(make_problem(model), seed=1, index=0, warmup=0, start_factors=0)
    chain.advance(1)
    return chain.state


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("loading", "least", "most"), [(0.0, 0, 0), (0.6, 3, 8)])
def test_factors_among_rare_species_are_told_from_noise(seed, loading, least, most):
    rng = np.random.default_rng(seed)
    shared = np.repeat(rng.normal(size=(1500, 4)), 20, axis=1)
    state = state_of(loading * shared + rng.normal(size=shared.shape) - 1.9)
    residuals, _ = directions.unit_residuals(state, 0)
    before = residuals.copy()
    values, _ = directions.leading(residuals, directions.MOST_FOUND, rng)
    assert least <= directions.factors_suggested(state, residuals, values, None) <= most
    np.testing.assert_array_equal(residuals, before)


@pytest.mark.parametrize(
    ("level", "range_index", "weak"),
    [
        (jsdm.Level(), 0, True),
        (jsdm.Level(spatial=True), 0, True),
        (jsdm.Level(spatial=True), -1, False),
        (jsdm.Level("plot"), 0, False),
    ],
    ids=["sites", "space with no range", "space", "plots"],
)
def test_a_column_of_one_species_is_kept_only_if_it_links_sites(level, range_index, weak):
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.random((400, 2)), columns=["x", "y"]).assign(plot=np.arange(400) // 8)
    state = state_of(rng.normal(size=(400, 5)), sites, levels=[level])
    column = warmup.add_columns(state, 0, 1)
    state.regression.effects[0, column] = 1.0
    state.columns.range_index[column] = range_index
    assert warmup._is_weak(state, 0)[-1] == weak


@pytest.mark.parametrize("sweeps", [12, 20, 40])
def test_a_short_warm_up_does_not_offer_the_same_factors_again(sweeps):
    rng = np.random.default_rng(1)
    latent = rng.normal(size=(8000, 4)) @ rng.normal(size=(4, 40)) + rng.normal(size=(8000, 40))
    model = jsdm.Model(jsdm.Community(pd.DataFrame(1 * (latent > 1)).add_prefix("s")), None)
    options = {"warmup": sweeps, "sampler": "plain", "start_factors": 4}
    chain = make_chain(make_problem(model), seed=1, index=0, **options)
    chain.advance(sweeps)
    assert 4 <= chain.draw()["n_factors"] <= 12
