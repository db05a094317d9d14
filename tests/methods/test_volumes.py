import nibabel as nib
import numpy as np
import pytest

from bids_physync.methods.seeds import seed_connectivity
from bids_physync.methods.volumes import Grid, MaskedSmoother, resample_labels, resample_map, sphere

AFFINE = np.array([[-2, 0, 0, 12], [0, 3, 0, -15], [0, 0, 2.5, -10], [0, 0, 0, 1.0]])
GRID = Grid((13, 11, 9), AFFINE)
DATA = np.random.default_rng(0).normal(size=(*GRID.shape, 30))
EVERYWHERE = np.ones(GRID.shape, bool)


@pytest.mark.parametrize("fwhm", [0, 8])
def test_smoothing_equals_nilearn(fwhm):
    from nilearn.image import smooth_img

    mask = sphere(GRID, (2, 0, 1), 9)[0]
    expected = smooth_img(nib.Nifti1Image(DATA, AFFINE), fwhm or None).get_fdata()[mask]
    np.testing.assert_allclose(MaskedSmoother(GRID, mask, fwhm)(DATA), expected, atol=1e-5)


def test_seeds_equal_nilearn():
    from nilearn.maskers import NiftiSpheresMasker

    centres = [(0, 0, 0), (6, -6, 5)]
    means = NiftiSpheresMasker(centres, radius=5, standardize=None).fit_transform(
        nib.Nifti1Image(DATA, AFFINE)
    )
    found = seed_connectivity(DATA[EVERYWHERE], EVERYWHERE, GRID, centres)
    expected = np.corrcoef(means.T, DATA[EVERYWHERE])
    np.testing.assert_allclose(found.maps, np.arctanh(expected[:2, 2:]), atol=1e-6)
    np.testing.assert_allclose(found.matrix, expected[:2, :2], atol=1e-6)


def test_a_seed_outside_the_mask_keeps_its_place():
    mask = EVERYWHERE.copy()
    mask[:4] = False
    found = seed_connectivity(DATA[mask], mask, GRID, [(-4, 0, 0), (8, 0, 0), (90, 0, 0)])
    assert np.isfinite(found.maps[0]).all() and np.isnan(found.maps[1:]).all()
    assert np.isfinite(found.matrix).sum() == 1
    assert found.coverage[0] == 1 and 0 < found.coverage[1] < 0.5 and found.coverage[2] == 0


def test_a_seed_smaller_than_a_voxel_is_its_nearest_voxel():
    found = seed_connectivity(DATA[EVERYWHERE], EVERYWHERE, GRID, [(0.4, 1, 1)], radius=0.1)
    assert np.isfinite(found.maps).all()
    assert np.unravel_index(found.maps.argmax(), GRID.shape) == (6, 5, 4)


def test_resampling_keeps_positions_and_leaves_holes_undefined():
    def slope(grid):
        return grid.millimetres(np.moveaxis(np.indices(grid.shape), 0, -1)) @ [1.0, 2.0, 3.0]

    target = Grid((5, 5, 5), nib.affines.from_matvec(3 * np.eye(3), [-7, -7, -7]))
    np.testing.assert_allclose(resample_map(slope(GRID), GRID, target), slope(target), atol=1e-5)
    left = np.zeros(GRID.shape, bool)
    left[6:] = True
    moved = resample_map(np.where(left, 4.0, np.nan), GRID, target)
    np.testing.assert_allclose(moved[:3], 4, rtol=1e-6)
    assert np.isnan(moved[3:]).all()
    np.testing.assert_array_equal(resample_labels(left, GRID, target), np.isfinite(moved))
