import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from bids_physync.inputs.anatomy import template_anatomy
from bids_physync.methods.beamformer import lcmv, region_filters
from bids_physync.methods.lead_fields import conductor_lead_field, meg_lead_field
from bids_physync.methods.sensor_clusters import neighbours, sensor_cluster_test
from bids_physync.methods.surfaces import Surface, fit_head, transformed
from bids_physync.simulate.meg import helmet_info, seat_head


@pytest.fixture(scope="module")
def seated():
    rng, info, template = np.random.default_rng(0), helmet_info(48, 100.0), template_anatomy()
    skull = template.skull.moved(seat_head(info, rng) @ template.to_mni)
    return info, skull, skull.centre + 0.7 * (rng.choice(skull.points, 30) - skull.centre)


def test_the_template_skull_is_whole():
    assert template_anatomy().skull.litres == pytest.approx(2.19, abs=0.01)


def test_the_single_shell_turns_a_wrong_sphere_into_the_right_one(seated):
    """In a round skull the answer is known. The expansion starts from a sphere that is 15 mm off."""
    info, skull, _ = seated

    class OffCentre(Surface):
        centre = skull.centre + np.array([0.009, 0, 0.012])

    offsets = skull.points - skull.centre
    ball = OffCentre(
        skull.centre + 0.07 * offsets / np.linalg.norm(offsets, axis=1, keepdims=True), skull.triangles
    )
    points = skull.centre + 0.8 * (ball.points[::300] - skull.centre)
    right, wrong = (
        conductor_lead_field(info, points, mne.make_sphere_model(centre, None, verbose="error"))
        for centre in (skull.centre, ball.centre)
    )
    assert np.linalg.norm(meg_lead_field(info, points, ball) - right) < 0.01 * np.linalg.norm(right)
    assert np.linalg.norm(wrong - right) > 0.15 * np.linalg.norm(right)


def test_the_filters_are_those_of_mne(seated):
    info, skull, points = seated
    rng = np.random.default_rng(0)
    sphere = mne.make_sphere_model(skull.centre, None, verbose="error")
    space = mne.setup_volume_source_space(
        pos={"rr": points, "nn": np.tile([0, 0, 1.0], (30, 1))}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, space, sphere, verbose="error")
    fields = conductor_lead_field(info, points, sphere)
    covariance = np.cov(
        fields[:8, 0].T @ rng.standard_normal((8, 500)) + 1e-6 * rng.standard_normal((48, 500))
    )
    options = {
        "pick_ori": "max-power",
        "weight_norm": "unit-noise-gain",
        "reduce_rank": True,
        "verbose": "error",
    }
    theirs = mne.beamformer.make_lcmv(
        info, forward, mne.Covariance(covariance, info.ch_names, [], [], 500), 0.05, **options
    )
    ours, _ = lcmv(fields, covariance, rank=48, regularisation=0.05, n_axes=2)
    np.testing.assert_allclose(np.abs(np.sum(ours * theirs["weights"], axis=1)), 1, atol=1e-4)


def test_points_of_opposite_sign_do_not_cancel():
    filters = np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]])
    found = region_filters(filters, filters * 3, np.array([0, 0, 1, 1]), np.eye(2))
    np.testing.assert_allclose(np.abs(found.weights), np.eye(2))
    np.testing.assert_allclose(found.leakage, np.eye(2))


@given(st.integers(0, 1000))
def test_the_head_shape_corrects_misplaced_fiducials(seed):
    rng, template = np.random.default_rng(seed), template_anatomy()
    scalp, truth = template.scalp, np.eye(4)
    truth[:3] = np.c_[rng.uniform(0.85, 1.05) * Rotation.random(rng=rng).as_matrix(), rng.normal(0, 0.03, 3)]
    shape = transformed(truth, rng.choice(scalp.points[scalp.points[:, 2] > -0.04], 150))
    shape[:5] += 0.05
    fiducials = transformed(truth, template.landmarks + np.array([0, 0, 0.006]))
    found = fit_head(scalp, template.landmarks, fiducials, shape, scale=True)
    brain = template.skull.points[::50]
    assert np.linalg.norm(transformed(found, brain) - transformed(truth, brain), axis=1).mean() < 0.003


@pytest.mark.parametrize("paired", [True, False])
def test_sensor_clusters_are_those_of_mne(paired):
    from scipy import sparse

    rng = np.random.default_rng(0)
    adjacent = neighbours(np.indices((3, 3)).reshape(2, -1).T * 1.0)
    first, second = rng.standard_normal((2, 6, 9, 8))
    first[:, :2, 2:6] += 3
    found = sensor_cluster_test(
        first, None if paired else second, adjacent, alpha=0.05, n_permutations=1000, rng=rng
    )
    options = {"adjacency": sparse.coo_array(adjacent), "n_permutations": 2, "tail": 0, "verbose": "error"}
    if paired:
        t, clusters, *_ = mne.stats.spatio_temporal_cluster_1samp_test(first.mT, 2.5706, **options)
    else:
        t, clusters, *_ = mne.stats.spatio_temporal_cluster_test(
            [first.mT, second.mT], 2.2281, stat_fun=mne.stats.ttest_ind_no_p, **options
        )
    np.testing.assert_allclose(
        sorted(each.mass for each in found.clusters), sorted(t[each].sum() for each in clusters)
    )
    assert found.clusters[0].p == found.smallest_p == pytest.approx(2 / (64 if paired else 924))
