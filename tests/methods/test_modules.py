import bct
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync import consensus_modules
from bids_physync.methods import graph_measures
from bids_physync.methods.modules import modularity_test
from bids_physync.methods.pairs import pair_form, square_form


def planted(labels, inside, outside, seed=0):
    rng = np.random.default_rng(seed)
    chance = pair_form(np.where(labels[:, None] == labels, inside, outside))
    return square_form((rng.random(len(chance)) < chance) * rng.uniform(0.2, 1, len(chance)))


def test_planted_modules_are_recovered():
    labels = np.repeat(np.arange(5), [30, 25, 20, 15, 10])
    found = consensus_modules(planted(labels, 0.6, 0.05), n_runs=200)
    assert found.converged and (found.labels == labels).all()


def test_the_karate_club_has_its_known_best_modularity():
    found = consensus_modules(nx.to_numpy_array(nx.karate_club_graph(), weight=None), n_runs=500)
    assert found.labels.max() == 3 and found.modularity == pytest.approx(0.4198, abs=0.002)


@given(st.integers(0, 1000))
def test_modularity_is_that_of_networkx_whatever_the_scale(seed):
    weights = planted(np.arange(24) % 3, 0.5, 0.15, seed)
    found = consensus_modules(weights, n_runs=20, seed=seed)
    groups = [np.flatnonzero(found.labels == label) for label in np.unique(found.labels)]
    assert found.modularity == pytest.approx(nx.community.modularity(nx.from_numpy_array(weights), groups))
    assert (consensus_modules(weights / 2**20, n_runs=20, seed=seed).labels == found.labels).all()


def test_a_node_without_edges_stands_alone():
    labels = consensus_modules(np.pad(1 - np.eye(4), (0, 2)), n_runs=10).labels
    assert labels.tolist() == [0, 0, 0, 0, 1, 2]


@pytest.mark.parametrize(
    "weights", [-np.ones((3, 3)), np.zeros((3, 3)), np.ones((2, 3)), np.full((3, 3), np.nan)]
)
def test_unusable_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        consensus_modules(weights)


def test_only_a_modular_network_beats_random_ones():
    labels, options = np.arange(40) % 4, {"n_networks": 39, "n_runs": 10, "tau": 0.2, "seed": 0}
    assert modularity_test(planted(labels, 0.7, 0.07), **options).p == 1 / 40
    assert modularity_test(planted(labels, 0.2, 0.2), **options).p > 0.05


@given(st.integers(0, 1000))
def test_graph_measures_are_those_of_bctpy(seed):
    labels = np.arange(18) % 3
    weights = planted(labels, 0.8, 0.2, seed)
    paths = bct.betweenness_wei(bct.weight_conversion(weights, "lengths"))
    np.testing.assert_allclose(graph_measures.betweenness(weights), paths / (17 * 16), atol=1e-12)
    np.testing.assert_allclose(
        graph_measures.participation(weights, labels), bct.participation_coef(weights, labels), atol=1e-12
    )
    # bctpy divides by n, the MATLAB toolbox that the paper used by n - 1.
    expected = bct.module_degree_zscore(weights, labels) * np.sqrt(5 / 6)
    np.testing.assert_allclose(graph_measures.within_module_z(weights, labels), expected, atol=1e-12)


def test_module_sums_count_each_edge_once():
    sums = graph_measures.module_sums(1 - np.eye(5), np.array([0, 0, 0, 1, 1]))
    assert sums.tolist() == [[3, 6], [6, 1]]


@pytest.mark.parametrize(
    ("z", "spread", "role"),
    [
        (3, 0.5, "connector hub"),
        (3, 0.3, "provincial hub"),
        (2.5, 0.7, "connector"),
        (0, 0, "ultra-peripheral"),
    ],
)
def test_roles(z, spread, role):
    assert graph_measures.node_role(z, spread, hub_z=2.5, connector_participation=0.3) == role
