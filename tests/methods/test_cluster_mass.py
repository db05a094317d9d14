from itertools import permutations, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from bids_physync.methods.cluster_mass import DesignError, cluster_mass_test

MASK = np.ones((9, 8, 7), bool)
MASK[:2, :3] = False


def smooth_maps(rng, n, mask=MASK):
    maps = ndimage.gaussian_filter(rng.normal(size=(n, *mask.shape)), (0, 1, 1, 1))[:, mask]
    return maps / maps.std()


def plain_masses(maps, design, threshold, rank, signs):
    """Least squares and whole-volume labelling, with nothing shared with the code under test."""
    beta, rss = np.linalg.lstsq(design, maps)[:2]
    t = beta[0] / np.sqrt(rss / (len(design) - design.shape[1]) * np.linalg.inv(design.T @ design)[0, 0])
    masses = []
    for sign in signs:
        volume = np.zeros(MASK.shape)
        volume[MASK] = sign * t - threshold
        labels, count = ndimage.label(volume > 0, ndimage.generate_binary_structure(3, rank))
        masses += list(ndimage.sum_labels(volume, labels, np.arange(1, count + 1)))
    return t, sorted(masses, reverse=True)


@given(st.integers(0, 1000), st.sampled_from([(6, 1), (18, 2), (26, 3)]), st.booleans())
def test_clusters_equal_a_plain_computation(seed, neighbourhood, two_sided):
    rng = np.random.default_rng(seed)
    maps, (x, z) = smooth_maps(rng, 12), rng.normal(size=(2, 12))
    options = {"cluster_p": 0.1, "n_permutations": 1, "two_sided": two_sided, "neighbours": neighbourhood[0]}
    result = cluster_mass_test(maps, MASK, x, z, rng=rng, **options)
    signs = (1, -1) if two_sided else (1,)
    t, masses = plain_masses(maps, np.c_[x, z, np.ones(12)], result.threshold, neighbourhood[1], signs)
    np.testing.assert_allclose(result.t, t, atol=1e-8)
    np.testing.assert_allclose([cluster.mass for cluster in result.clusters], masses, atol=1e-8)


def test_the_enumerated_null_is_freedman_lane():
    rng = np.random.default_rng(1)
    maps, (x, z) = smooth_maps(rng, 5), rng.normal(size=(2, 5))
    result = cluster_mass_test(maps, MASK, x, z, rng=rng, cluster_p=0.05)
    design = np.c_[x, z, np.ones(5)]
    fitted = design[:, 1:] @ np.linalg.lstsq(design[:, 1:], maps)[0]
    null = [
        max(
            plain_masses(fitted + (maps - fitted)[list(order)], design, result.threshold, 1, (1,))[1],
            default=0,
        )
        for order in permutations(range(5))
    ]
    np.testing.assert_allclose(np.sort(result.null), np.sort(null), rtol=1e-6)
    assert result.clusters[0].p == np.mean(np.array(null) >= null[0])


def test_two_groups_are_enumerated_once_per_split():
    rng = np.random.default_rng(0)
    group = np.repeat([0.0, 1.0], 4)
    result = cluster_mass_test(
        smooth_maps(rng, 8) + 20 * group[:, None], MASK, group, rng=rng, two_sided=True
    )
    assert len(result.null) == 70
    assert result.clusters[0].p == result.smallest_p == 2 / 70


def test_agrees_with_nilearn():
    import nibabel as nib
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    rng = np.random.default_rng(2)
    maps, (x, z) = smooth_maps(rng, 21), rng.normal(size=(2, 21))
    maps[:, 200:230] += 0.6 * x[:, None]
    ours = cluster_mass_test(maps, MASK, x, z, rng=rng, cluster_p=0.01, n_permutations=2000)
    masker = NiftiMasker(nib.Nifti1Image(MASK.astype(np.uint8), np.eye(4))).fit()
    options = {"two_sided_test": False, "threshold": 0.01, "random_state": 0, "verbose": 0}
    theirs = permuted_ols(x[:, None], maps, z[:, None], n_perm=400, masker=masker, **options)
    np.testing.assert_allclose(ours.t, theirs["t"][0], atol=1e-6)
    assert len(ours.clusters) > 1
    for cluster in ours.clusters:
        np.testing.assert_allclose(theirs["mass"][0, cluster.voxels], cluster.mass, rtol=1e-4)
        assert 10 ** -theirs["logp_max_mass"][0, cluster.peak] == pytest.approx(cluster.p, abs=0.08)


def test_a_planted_cluster_is_found_and_its_opposite_is_not():
    rng = np.random.default_rng(3)
    mask = np.ones((20, 20, 10), bool)
    planted = np.zeros_like(mask)
    planted[12:17, 13:18, 4:9] = True
    x = rng.normal(size=21)
    maps = smooth_maps(rng, 21, mask) + 2 * np.outer(x, planted[mask])
    found = cluster_mass_test(maps, mask, x, rng=rng, n_permutations=199).clusters[0]
    assert found.p == 1 / 200
    assert planted[mask][found.voxels].mean() > 0.95 and len(found.voxels) > 110
    assert all(c.p > 0.05 for c in cluster_mass_test(maps, mask, -x, rng=rng, n_permutations=199).clusters)


def test_null_data_give_a_cluster_as_often_as_alpha_says():
    rng = np.random.default_rng(4)
    hits = 0
    for _ in range(300):
        age = rng.normal(size=15)
        maps = smooth_maps(rng, 15) + 3 * age[:, None]
        x = age + rng.normal(size=15)
        result = cluster_mass_test(maps, MASK, x, age, rng=rng, cluster_p=0.01, n_permutations=99)
        hits += any(cluster.p <= 0.05 for cluster in result.clusters)
    assert 6 <= hits <= 26


def test_the_enumerated_sign_flips_equal_a_plain_computation():
    rng = np.random.default_rng(1)
    maps, (x, z) = smooth_maps(rng, 7), rng.normal(size=(2, 7))
    result = cluster_mass_test(maps, MASK, x, z, rng=rng, cluster_p=0.05, n_permutations=128, flip_signs=True)
    design = np.c_[x, z, np.ones(7)]
    residuals = maps - design[:, 1:] @ np.linalg.lstsq(design[:, 1:], maps)[0]
    flipped = (np.array(signs)[:, None] * residuals for signs in product((1, -1), repeat=7))
    null = np.array(
        [max(plain_masses(one, design, result.threshold, 1, (1,))[1], default=0) for one in flipped]
    )
    heaviest = result.clusters[0]
    assert heaviest.p_signs == np.mean(null >= null[0]) and heaviest.p == max(
        heaviest.p_signs, heaviest.p_permutation
    )


def test_sign_flips_keep_the_rate_when_a_small_group_is_noisier():
    rng, few = np.random.default_rng(6), (np.arange(21) < 6).astype(float)
    options = {"rng": rng, "cluster_p": 0.01, "n_permutations": 39, "two_sided": True, "flip_signs": True}
    studies = (smooth_maps(rng, 21) * (1 + few[:, None]) for _ in range(100))
    heaviest = [one for maps in studies for one in cluster_mass_test(maps, MASK, few, **options).clusters[:1]]
    assert (
        sum(one.p <= 0.05 for one in heaviest) <= 11
        and sum(one.p_permutation <= 0.05 for one in heaviest) > 30
    )


def test_a_voxel_that_is_the_same_in_everyone_has_no_effect():
    rng = np.random.default_rng(5)
    maps = smooth_maps(rng, 10)
    maps[:, 3] = 4.9517
    assert cluster_mass_test(maps, MASK, rng.normal(size=10), rng=rng, n_permutations=9).t[3] == 0


@pytest.mark.parametrize(
    ("x", "z", "message"),
    [
        ([1, 1, 1, 1], None, "same for everyone"),
        ([1, 2, 3, 4], [2, 4, 6, 8], "explain"),
        ([1, 2, 4], [1, 0, 0], "too few"),
    ],
)
def test_impossible_designs_say_why(x, z, message):
    rng = np.random.default_rng(0)
    with pytest.raises(DesignError, match=message):
        cluster_mass_test(smooth_maps(rng, len(x)), MASK, np.array(x), z, rng=rng)
