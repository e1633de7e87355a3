"""Correlations, support and networks, against the dense definitions."""

import tracemalloc

import networkx as nx
import numpy as np
import pytest

from jsdm.analysis.summaries.communities import consensus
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


@pytest.mark.parametrize("kind", ["partial", "residual"])
def test_an_error_rate_keeps_the_largest_set_within_it(tangled, kind):
    supports = np.sort((table := tangled.support(kind)).to_numpy()[np.triu_indices(len(table), 1)])[
        ::-1
    ]
    for rate, least in ((0.35, 0), (0.45, 0), (0.1, None)):
        graph = tangled.network(kind, false_discovery=rate, min_support=least)
        allowed = supports[supports >= (0.7 if least is None else 0)]
        count = max(
            n for n in range(len(allowed) + 1) if (1 - allowed[:n]).sum() <= rate * n + 1e-9
        )
        found = sorted((support for *_, support in graph.edges(data="support")), reverse=True)
        assert found == list(supports[:count]) and (count or least is None)
        assert graph.graph["expected_false"] == pytest.approx((1 - supports[:count]).sum())


def test_sure_edges_do_not_pay_for_doubtful_ones():
    fit = made_up_fit(40)
    assert fit.network(false_discovery=0.05).number_of_edges() == 3 * 45
    assert len(fit.associations(false_discovery=0.05)) == 3 * 45
    loadings = fit.posterior.loadings.to_numpy().copy()
    loadings[:, :36, [3, 7], 3] = 1
    doubtful = with_posterior(fit, loadings=loadings)
    assert doubtful.network(false_discovery=0.05).number_of_edges() == 3 * 45
    assert doubtful.network(false_discovery=0.05, min_support=0).number_of_edges() == 3 * 45 + 1


def test_partial_correlations_have_the_intervals_of_their_draws(tangled):
    table = tangled.associations(kind="partial", false_discovery=0.3)
    labels, graph = tangled.model.responses.labels, tangled.network(false_discovery=0.3)
    first, second = labels.get_indexer(table.species), labels.get_indexer(table.other_species)
    draws = partials(dense_correlations(tangled))[:, first, second]
    np.testing.assert_allclose(
        table[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], axis=0), atol=1e-6
    )
    edge = graph.edges[table.species[0], table.other_species[0]]
    assert (edge["lower"], edge["weight"]) == pytest.approx((table.lower[0], table.correlation[0]))


def test_a_species_between_two_communities_is_not_firmly_placed(tmp_path):
    fit = made_up_fit(16)
    loadings = fit.posterior.loadings.to_numpy().copy()
    loadings[:, :, 3, :2] = 0.05
    loadings[:, :39, 3, 0] = loadings[:, 39:, 3, 1] = 1
    graph = with_posterior(fit, loadings=loadings).network("residual", false_discovery=0.05)
    nodes = list(graph.nodes.values())
    assert [node["community"] for node in nodes[:8]] == [1, 2, 3, 1, 1, 2, 3, 0]
    assert [node["firmness"] for node in nodes[:8]] == [1, 1, 1, 0.65, 1, 1, 1, 0]
    nx.write_graphml(graph, tmp_path / "network.graphml")


def test_splitting_a_matrix_is_as_good_as_networkx():
    graph = nx.karate_club_graph()
    groups, _ = consensus([nx.to_numpy_array(graph)] * 10)
    split = [set(np.flatnonzero(groups == group)) for group in set(groups)]
    theirs = nx.community.louvain_communities(graph, seed=0)
    assert nx.community.modularity(graph, split) >= nx.community.modularity(graph, theirs) - 0.005


def test_environmental_correlations_are_those_of_the_fixed_predictions():
    fit = made_up_fit(draws=10)
    predictions = np.concatenate(fit.posterior.coef.to_numpy()) @ fit.model.design.matrix.T
    expected = np.mean([np.corrcoef(draw) for draw in predictions], axis=0)
    np.testing.assert_allclose(fit.correlation(kind="environment"), expected, atol=1e-10)
    with pytest.raises(InputError, match="no level"):
        fit.correlation(kind="environment", level="site")
    with pytest.raises(InputError, match="covariates"):
        made_up_fit(formula=None).correlation(kind="environment")
