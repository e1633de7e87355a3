"""Correlations, support and networks, against the dense definitions."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

from jsdm.errors import InputError
from tests.made_up_fits import AWKWARD, SHAPES, made_up_fit, with_posterior


def dense_correlations(fit, columns=slice(None)):
    loadings = np.concatenate(fit.posterior.loadings.to_numpy())[:, :, columns]
    omega = loadings @ loadings.mT
    noise = fit.posterior.get("noise_variance")
    diagonal = np.arange(omega.shape[1])
    omega[:, diagonal, diagonal] += 1 if noise is None else np.concatenate(noise.to_numpy())
    return normalised(omega)


def normalised(matrix):
    sd = np.sqrt(np.diagonal(matrix, axis1=-2, axis2=-1))
    return matrix / sd[..., None] / sd[..., None, :]


def partials(matrix):
    return 2 * np.eye(matrix.shape[-1]) - normalised(np.linalg.inv(matrix))


@pytest.fixture(scope="module")
def tangled():
    """Every family and three levels, with loadings of either sign that come and go."""
    fit = made_up_fit(**SHAPES["everything"])
    rng, shape = np.random.default_rng(1), fit.posterior.loadings.shape
    loadings = rng.normal(rng.normal(size=shape[2:]), 0.7, shape) * (rng.random(shape) < 0.4)
    return with_posterior(fit, loadings=loadings)


@pytest.mark.parametrize(("level", "columns"), [(None, slice(None)), ("year", slice(4, 8))])
def test_correlations_and_support_follow_their_definitions(tangled, level, columns):
    draws = dense_correlations(tangled, columns)
    mean = draws.mean(axis=0)
    np.testing.assert_allclose(tangled.correlation(level=level), mean, atol=1e-12)
    np.testing.assert_allclose(tangled.partial_correlation(level=level), partials(mean), atol=1e-12)
    agreeing = (draws * np.sign(mean) > 0).mean(axis=0)
    np.testing.assert_allclose(tangled.support(level=level), agreeing)
    agreeing = (partials(draws) * np.sign(partials(mean)) > 1e-13).mean(axis=0)
    np.testing.assert_allclose(tangled.support("partial", level=level), agreeing, atol=0.01)


def test_the_table_of_pairs_has_intervals_and_is_ordered(tangled):
    table, labels = tangled.associations(min_support=0.6), tangled.model.responses.labels
    first, second = labels.get_indexer(table.species), labels.get_indexer(table.other_species)
    ends = np.quantile(dense_correlations(tangled)[:, first, second], [0.05, 0.95], axis=0)
    np.testing.assert_allclose(table[["lower", "upper"]].T, ends, atol=1e-6)
    assert len(table) == np.triu(tangled.support() >= 0.6, 1).sum() > 5
    assert table.correlation.abs().is_monotonic_decreasing


def test_a_pair_that_shares_no_factor_is_zero_with_no_support():
    fit = made_up_fit()
    for table in (fit.correlation(), fit.support(), fit.support("partial")):
        assert table.iloc[0, 1] == 0
    assert fit.support().iloc[0, 4] == 1


def test_reordering_and_flipping_factors_changes_nothing(tangled):
    shuffled = tangled.posterior.loadings.to_numpy().copy()
    shuffled[0] = -shuffled[0, :, :, ::-1]
    other = with_posterior(tangled, loadings=shuffled)
    np.testing.assert_allclose(other.correlation(), tangled.correlation(), atol=1e-12)


def test_changing_an_answer_does_not_change_the_next():
    fit = made_up_fit()
    answer = fit.correlation()
    answer.iloc[0, 0] = 7
    assert fit.correlation().iloc[0, 0] == 1


def test_memory_does_not_grow_as_draws_by_species_squared():
    fit = made_up_fit(400, draws=150)
    tracemalloc.start()
    fit.support()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300 * 400**2 * 8 / 10


@pytest.mark.parametrize("kind", ["partial", "residual"])
def test_communities_are_the_species_that_share_a_factor(kind):
    graph = made_up_fit(16).network(kind)
    numbers = np.array([number for _, number in graph.nodes(data="community")]).reshape(4, 4)
    assert (numbers == [1, 2, 3, 0]).all()
    assert graph.number_of_edges() == 3 * 6


def test_edges_obey_threshold_and_support(tangled):
    graph = tangled.network("residual", threshold=0.1, min_support=0.6)
    weights = tangled.correlation()
    wanted = weights.where((weights.abs() >= 0.1) & (tangled.support() >= 0.6), 0) - np.eye(17)
    np.testing.assert_allclose(nx.to_numpy_array(graph), wanted)
    assert wanted.min().min() < 0


def test_the_network_survives_graphml_with_its_names_and_traits(tmp_path):
    fit = made_up_fit(names=AWKWARD)
    fit.model.community.traits["community"] = ["mine", None] * 6
    nx.write_graphml(fit.network(), tmp_path / "network.graphml")
    graph = nx.read_graphml(tmp_path / "network.graphml")
    assert list(graph)[: len(AWKWARD)] == AWKWARD
    node = graph.nodes[AWKWARD[0]]
    assert (node["diet"], node["community"], node["community_trait"]) == ("insects", 1, "mine")


@pytest.mark.parametrize(
    ("options", "named"),
    [({"kind": "parcial"}, "partial"), ({"level": "Year"}, "site"), ({"threshold": 5}, "0 to 1")],
)
def test_a_bad_option_is_named_with_what_would_do(options, named):
    with pytest.raises(InputError, match=named):
        made_up_fit().network(**options)
