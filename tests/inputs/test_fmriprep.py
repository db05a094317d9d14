import json

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bids_physync.analyses.shared.bold import load_run
from bids_physync.errors import InputError
from bids_physync.inputs import images
from bids_physync.inputs.confounds import MOTION, read_confounds
from bids_physync.inputs.fmriprep import find_bold, read_timing
from bids_physync.methods.denoising import framewise_displacement
from bids_physync.settings.bold import BoldSettings

OLD, NEW = "test_desc-confounds_regressors.tsv", "test-v21_desc-confounds_timeseries.tsv"
STEM = "sub-01_task-rest"
BOLD = f"{STEM}_space-MNI152NLin6Asym_desc-preproc_bold"
AFFINE = np.diag([4.0, 4, 4, 1])


def touch(root, names, folder="sub-01/func"):
    (root / folder).mkdir(parents=True, exist_ok=True)
    for name in names:
        (root / folder / name).touch()


def confounds_of(folder, n=20, **columns):
    path = folder / f"{STEM}_desc-confounds_timeseries.tsv"
    table = pd.DataFrame(np.random.default_rng(0).normal(0, 0.001, (n, 6)), columns=MOTION).assign(**columns)
    table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    return path


def write_run(root, data=None, sidecar=None, **columns):
    data = np.random.default_rng(0).normal(1000, 5, (6, 5, 4, 20)) if data is None else data
    folder = root / "sub-01" / "func"
    folder.mkdir(parents=True, exist_ok=True)
    nib.Nifti1Image(data, AFFINE).to_filename(folder / f"{BOLD}.nii.gz")
    mask = nib.Nifti1Image(np.ones(data.shape[:3], np.uint8), AFFINE)
    mask.to_filename(folder / f"{BOLD.replace('preproc_bold', 'brain_mask')}.nii.gz")
    (folder / f"{BOLD}.json").write_text(json.dumps({"RepetitionTime": 2} if sidecar is None else sidecar))
    confounds_of(folder, **columns)
    return find_bold(root, "sub-01")[0]


def test_a_real_listing_gives_one_run_in_mni_space(public_data, tmp_path):
    listing = public_data / "fmriprep-confounds/ds000228_v21.0.2/file-listing_sub-pixar001.txt"
    names = [line.rpartition("/")[2] for line in listing.read_text().split() if "/func/" in line]
    touch(tmp_path, names, "sub-pixar001/func")
    (run,) = find_bold(tmp_path, "sub-pixar001")
    grid = "sub-pixar001_task-pixar_space-MNI152NLin2009cAsym_res-2"
    assert [path.name for path in run.files] == [
        f"{grid}_desc-preproc_bold.nii.gz",
        "sub-pixar001_task-pixar_desc-preproc_bold.json",
        f"{grid}_desc-preproc_bold.json",
        f"{grid}_desc-brain_mask.nii.gz",
        "sub-pixar001_task-pixar_desc-confounds_timeseries.tsv",
        "sub-pixar001_task-pixar_desc-confounds_timeseries.json",
    ]
    (native,) = find_bold(tmp_path, "sub-pixar001", space="T1w")
    assert run.in_mni and not native.in_mni and "space-T1w" in native.mask.name


def test_the_real_confounds_of_both_generations(public_data, caplog):
    folder = public_data / "fmriprep-confounds"
    old, new = read_confounds(folder / OLD, 30), read_confounds(folder / NEW, 30)
    described = json.loads((folder / OLD).with_suffix(".json").read_text())
    chosen = old.tissue_columns(5)
    assert chosen == [f"a_comp_cor_{number}" for number in (*range(70, 75), *range(57, 62))]
    assert [described[name]["Mask"] for name in chosen] == ["WM"] * 5 + ["CSF"] * 5
    assert [name[0] for name in new.tissue_columns(5)] == list("wwwwccc")
    assert "4 of the 5 WM" in caplog.text and "3 of the 5 CSF" in caplog.text
    assert (old.n_unsteady, new.n_unsteady) == (1, 3)
    theirs = new.values(["framewise_displacement"])[1:, 0]
    np.testing.assert_allclose(framewise_displacement(new.values(MOTION))[1:], theirs, atol=1e-5)


def test_runs_keep_their_own_companions(tmp_path):
    stem = "sub-01_ses-a_task-rest_acq-x_dir-AP"
    names = [f"{stem}_run-01_desc-confounds_regressors.tsv", f"{stem}_run-10_desc-confounds_timeseries.tsv"]
    for run in ("1", "10"):
        names += [
            f"{stem}_run-{run}_echo-1_desc-preproc_bold.nii.gz",
            f"._{stem}_run-{run}_desc-preproc_bold.nii",
        ]
        for grid in ("space-T1w", "space-MNI152NLin6Asym_res-01", "space-MNI152NLin6Asym_res-02"):
            names += [f"{stem}_run-{run}_{grid}_desc-{kind}.nii" for kind in ("preproc_bold", "brain_mask")]
    touch(tmp_path / "fmriprep", names, "sub-01/ses-a/func")
    first, tenth = find_bold(tmp_path, "sub-01")
    assert first.source.stem == f"{stem}_run-1" and "run-01_" in first.confounds.name
    assert "run-10_" in tenth.confounds.name and "run-10_space-MNI152NLin6Asym_res-02" in tenth.mask.name
    assert all("res-01" in run.mask.name for run in find_bold(tmp_path, "sub-01", resolution="1"))
    assert not find_bold(tmp_path, "sub-02")


def test_the_names_before_version_1_2(tmp_path):
    grid = f"{STEM}_bold_space-MNI152NLin2009cAsym"
    touch(tmp_path, [f"{grid}_preproc.nii.gz", f"{grid}_brainmask.nii.gz"])
    header = "X\tY\tZ\tRotX\tRotY\tRotZ\taCompCor00\tNonSteadyStateOutlier00\n"
    (tmp_path / f"sub-01/func/{STEM}_bold_confounds.tsv").write_text(header + "1\t2\t3\t4\t5\t6\t7\t1\n")
    (run,) = find_bold(tmp_path, "sub-01")
    confounds = read_confounds(run.confounds)
    assert run.in_mni and run.mask and confounds.n_unsteady == 1
    assert confounds.values([*MOTION, *confounds.tissue_columns(5)]).tolist() == [[1, 2, 3, 4, 5, 6, 7]]


def test_only_a_leading_gap_is_filled(tmp_path):
    columns = {"early": [None, 2, 3, 4], "late": [1, 2, None, 4], "long": [None, None, None, 4]}
    confounds = read_confounds(confounds_of(tmp_path, 4, comma=["1,5", 2, 3, 4], **columns))
    assert confounds.values(["early"]).ravel().tolist() == [2, 2, 3, 4]
    for name, message in {
        "late": "volume 3",
        "long": "volume 1",
        "comma": "volume 1",
        "absent": "named absent",
    }.items():
        with pytest.raises(InputError, match=message):
            confounds.values([name])


def test_a_tissue_without_components_gives_its_mean(tmp_path):
    path = confounds_of(tmp_path, w_comp_cor_100=1, w_comp_cor_99=1, c_comp_cor_00=None, csf=1)
    assert read_confounds(path).tissue_columns(1) == ["w_comp_cor_99", "csf"]


def test_times_follow_slice_timing_and_skip_unsteady_volumes(tmp_path):
    sidecar = {"RepetitionTime": 2, "StartTime": 0.95}
    run = write_run(tmp_path, sidecar=sidecar, non_steady_state_outlier00=np.eye(20)[0])
    loaded = load_run(run, BoldSettings(smoothing=0))
    np.testing.assert_allclose(loaded.times, 0.95 + 2 * np.arange(1, 20))
    np.testing.assert_allclose(loaded.series, nib.load(run.bold).get_fdata()[loaded.mask][:, 1:], rtol=1e-6)


@given(volumes_per_chunk=st.integers(1, 25), spoiled=st.integers(0, 19))
def test_a_missing_value_spoils_only_its_own_voxel(tmp_path, monkeypatch, volumes_per_chunk, spoiled):
    monkeypatch.setattr(images, "_VALUES_PER_CHUNK", 120 * volumes_per_chunk)
    data = np.random.default_rng(1).normal(1000, 5, (6, 5, 4, 20))
    data[0, 0, 0], data[3, 3, 3, spoiled] = 7, np.nan
    loaded = load_run(write_run(tmp_path, data), BoldSettings())
    assert np.argwhere(~loaded.mask).tolist() == [[0, 0, 0], [3, 3, 3]]
    assert loaded.series.std(axis=1).max() < 5


@pytest.mark.parametrize(
    ("sidecar", "message"),
    [({"RepetitionTime": 2000}, "not plausible"), ({"VolumeTiming": [0, 3]}, "evenly"), ({}, "neither")],
)
def test_timing_that_cannot_be_trusted(tmp_path, sidecar, message):
    with pytest.raises(InputError, match=message):
        read_timing(write_run(tmp_path, sidecar=sidecar))


def test_damaged_runs_say_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match="19 rows, but its BOLD image has 20 volumes"):
        load_run(write_run(tmp_path, n=19), BoldSettings())
    with pytest.raises(InputError, match="4 dimensions"):
        load_run(write_run(tmp_path, np.ones((3, 3, 3))), BoldSettings())
    run = write_run(tmp_path)
    run.bold.write_bytes(run.bold.read_bytes()[:-3000])
    with pytest.raises(InputError, match="not a whole NIfTI"):
        load_run(run, BoldSettings())


def test_an_atlas_is_joined_to_its_names_by_index(tmp_path):
    labels = np.array([0, 7, np.nan, 3, 9], np.float32).reshape(5, 1, 1)
    nib.Nifti1Image(labels, AFFINE).to_filename(tmp_path / "atlas.nii.gz")
    (tmp_path / "atlas.tsv").write_text("index\tname\n0\tBackground\n7\tArea 44\n3\tinsula\n")
    assert images.read_atlas(tmp_path / "atlas.nii.gz").names == {3: "insula", 7: "Area 44", 9: "9"}
    fsl = '<type>Probabilistic</type><label index="2" x="1">Insula &amp; more</label>'
    (tmp_path / "fsl.xml").write_text(fsl)
    assert images.read_atlas(tmp_path / "atlas.nii.gz", tmp_path / "fsl.xml").names[3] == "Insula & more"


def test_brainnetome_and_its_colour_table(public_data):
    atlas = images.read_atlas(
        public_data / "atlases/bnatlas.nii.gz", public_data / "atlases/BN_Atlas_246_LUT.txt"
    )
    assert len(atlas.names) == 246 and atlas.names[2] == "A8m_R"
