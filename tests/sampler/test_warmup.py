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


@pytest.mark.parametrize("seed", range(3))
def test_a_factor_too_faint_at_single_sites_is_seen_in_the_means_of_near_ones(seed):
    rng = np.random.default_rng(seed)
    sites = pd.DataFrame(rng.random((600, 2)), columns=["x", "y"])
    wave = np.sin(6 * sites.x.to_numpy())[:, None] * rng.choice([-0.2, 0.2], 30)
    state = state_of(wave + rng.normal(size=wave.shape), sites, levels=[jsdm.Level(spatial=True)])
    residuals, _ = directions.unit_residuals(state, 0)
    found = []
    for smooth in (None, directions.smoother(state, 0, 12)):
        values, _ = directions.leading(residuals if smooth is None else residuals @ smooth, 24, rng)
        found.append(directions.factors_suggested(state, residuals, values, smooth))
    assert found[0] == 0 and 1 <= found[1] <= 4


def test_the_metric_learns_where_a_species_with_a_sharp_range_is_informative():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.random((300, 2)), columns=["x", "y"])
    edges = np.linspace(0.1, 0.9, 12)
    y = pd.DataFrame(sites.x.to_numpy()[:, None] + rng.normal(0, 0.03, (300, 12)) > edges)
    community = jsdm.Community(y.astype(int).add_prefix("s"), sites, coordinates=("x", "y"))
    model = jsdm.Model(community, None, levels=[jsdm.Level(spatial=True)])
    chain = make_chain(make_problem(model), seed=1, index=0, warmup=600)
    chain.advance(600)
    typical, gap = chain.state.typical[:, :300], abs(sites.x.to_numpy() - edges[:, None])
    assert typical[gap < 0.03].mean() > 10 * typical[gap > 0.3].mean()
    assert np.median(chain.state.step) > 0.5
    before = typical.copy()
    chain.advance(6)
    np.testing.assert_array_equal(typical, before)


def test_smooth_offers_keep_to_the_most_factors():
    rng = np.random.default_rng(1)
    sites = pd.DataFrame(rng.random((60, 2)), columns=["x", "y"])
    y = pd.DataFrame(rng.normal(size=(60, 3)) @ rng.normal(size=(3, 20)) > 0).add_prefix("s")
    community = jsdm.Community(y, sites, coordinates=("x", "y"))
    model = jsdm.Model(community, None, levels=[jsdm.Level(spatial=True, max_factors=2)])
    chain = make_chain(make_problem(model), seed=1, index=0, warmup=200)
    chain.advance(200)
    assert chain.draw()["n_factors"] == 2
