from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.sparse.csgraph import connected_components

from bids_physync import network_based_statistic
from bids_physync.methods.network_statistic import exchange_test
from bids_physync.methods.pairs import pair_form, square_form


def noise(n_people, n_nodes, seed=0):
    return square_form(np.random.default_rng(seed).standard_normal((n_people, n_nodes * (n_nodes - 1) // 2)))


def direct(differences, threshold=2.51):
    """The heaviest component's edges and summed t, the slow way."""
    t = square_form(stats.ttest_1samp(pair_form(differences), 0).statistic)
    above = t > threshold
    count, labels = connected_components(above)
    masses = [t[above & (labels == label)].sum() / 2 for label in range(count)]
    return above & (labels == np.argmax(masses)), max(masses)


@given(st.integers(0, 1000), st.floats(1.0, 3.0))
def test_the_component_is_the_direct_one(seed, threshold):
    differences = noise(9, 14, seed)
    found = network_based_statistic(differences, threshold=threshold, n_permutations=5)
    edges, mass = direct(differences, threshold)
    assert (found.edges == edges).all() and found.statistic == pytest.approx(mass)


def test_few_people_are_enumerated():
    differences = noise(6, 10) + 0.3
    null = [direct(differences * np.reshape(signs, (6, 1, 1)))[1] for signs in product((1, -1), repeat=6)]
    found = network_based_statistic(differences)
    assert found.p == np.mean(np.array(null) >= null[0]) and found.smallest_p == 1 / 64


def test_finds_the_planted_edges_as_bctpy_does():
    import bct

    differences = noise(20, 12)
    differences[:, :4, :4] += 1.5
    found = network_based_statistic(differences, n_permutations=999)
    assert found.p == 0.001 and pair_form(found.edges[:4, :4]).all()
    stacked = np.moveaxis(differences, 0, -1)
    _, components, _ = bct.nbs_bct(stacked, 0 * stacked, 2.51, k=1, tail="right", paired=True, seed=0)
    assert (found.edges == (components == components[0, 1])).all()


def test_symmetric_noise_gives_a_network_one_time_in_twenty():
    hits = sum(
        network_based_statistic(noise(12, 20, seed), n_permutations=99, seed=seed).p <= 0.05
        for seed in range(400)
    )
    assert 10 <= hits <= 32


def test_skewed_noise_fools_sign_flips_but_not_surrogate_events():
    rng = np.random.default_rng(0)
    flips = exchanges = 0
    for seed in range(100):
        candidates = 1 - rng.gamma(8, 1 / 8, (10, 10, 60 * 59 // 2))
        flips += (
            network_based_statistic(square_form(candidates[:, 0]), n_permutations=39, seed=seed).p <= 0.05
        )
        exchanges += exchange_test(candidates, threshold=2.51, n_permutations=39, rng=rng).p <= 0.05
    assert flips > 40 and 1 <= exchanges <= 11


def test_exchanges_are_enumerated_for_few_people():
    rng = np.random.default_rng(0)
    candidates = rng.standard_normal((4, 3, 28))
    candidates[:, 0] += 0.7
    null = [direct(square_form(candidates[range(4), picks]))[1] for picks in product(range(3), repeat=4)]
    found = exchange_test(candidates, threshold=2.51, n_permutations=100, rng=rng)
    assert found.statistic == pytest.approx(null[0]) and found.p == np.mean(np.array(null) >= null[0])


def test_nothing_above_the_threshold_is_no_network():
    found = network_based_statistic(noise(10, 6) - 3)
    assert found.p == 1 and not found.edges.any()


def test_one_triangle_is_enough_and_asymmetry_is_refused():
    differences = noise(8, 8) + 0.5
    assert network_based_statistic(np.tril(differences)).p == network_based_statistic(differences).p
    differences[0, 1, 2] += 1
    with pytest.raises(ValueError, match="symmetric"):
        network_based_statistic(differences)
