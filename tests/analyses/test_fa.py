"""`fa` on hand-made maps and on ENIGMA's example, from the command line."""

import shutil

import nibabel
import numpy as np
import pytest
from pytest import approx

from bids_physync.errors import InputError
from bids_physync.inputs.fa_maps import find_fa_maps, read_mask
from tests.support import app, new_dataset, read, write

MNI = "space-MNI152NLin2009cAsym"


def save(path, values, affine=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    nibabel.save(nibabel.Nifti1Image(np.float32(values), np.eye(4) if affine is None else affine), path)
    return path


def dataset(root, groups):
    for label in groups:
        (new_dataset(root) / f"sub-{label}").mkdir()
    write(
        root / "participants.tsv",
        "participant_id\tgroup\n" + "".join(f"sub-{k}\t{g}\n" for k, g in groups.items()),
    )
    return root


def test_the_best_map_of_each_session_is_found(tmp_path):
    wanted = [
        f"derivatives/qsirecon-DIPY/sub-1/ses-a/dwi/sub-1_ses-a_{MNI}_model-tensor_param-fa_dwimap.nii.gz",
        "sub-1/ses-b/dwi/dti_FA.nii",
        "sub-1_ses-c_FA.nii.gz",
    ]
    others = [
        wanted[0].replace(*pair) for pair in [(MNI, "space-ACPC"), ("tensor", "dki"), ("-fa_", "-gfa_")]
    ]
    for name in [*wanted, *others, "sub-10_FA.nii.gz", "sub-1/._dti_FA.nii", "sub-1/dti_MD.nii"]:
        write(tmp_path / name, "")
    found = find_fa_maps(tmp_path, "sub-1")
    assert {source.get("ses"): path for source, path in found.items()} == {
        session: tmp_path / name for session, name in zip("abc", wanted, strict=True)
    }


def test_masks_may_be_labels_or_probabilities(tmp_path):
    values = np.array([0, 0.5, 0.95, np.nan]).reshape(2, 2, 1)
    assert read_mask(save(tmp_path / "p.nii", values), 0.9).labels.ravel().tolist() == [0, 0, 1, 0]
    assert read_mask(save(tmp_path / "l.nii", 20 * values), 0.9).labels.ravel().tolist() == [0, 10, 19, 0]
    with pytest.raises(InputError, match="no value above"):
        read_mask(save(tmp_path / "low.nii", values / 2), 0.9)


def test_the_index_and_each_kind_of_bad_map(tmp_path, capsys):
    groups = {
        "a": "control",
        "b": "control",
        **dict.fromkeys(["c", "skeleton", "away", "scaled", "native"], "UWS"),
    }
    root, maps, out = dataset(tmp_path / "raw", groups), tmp_path / "fa", tmp_path / "out"
    cube, shifted = np.ones((10, 10, 10)), np.eye(4) + 100 * np.eye(4, k=3)
    holed, thin = cube.copy(), 0 * cube
    holed[0], thin[:2] = 0, 1
    for label, values in {
        "a": 0.4 * cube,
        "b": 0.6 * cube,
        "c": 0.4 * holed,
        "skeleton": 0.7 * thin,
        "scaled": 400 * cube,
    }.items():
        save(maps / f"sub-{label}_FA.nii.gz", values)
    save(maps / "sub-away_FA.nii.gz", 0.5 * cube, shifted)
    save(maps / "sub-native_space-T1w_FA.nii.gz", 0.5 * cube)
    save(tmp_path / "mask.nii.gz", cube)
    study = write(tmp_path / "study.toml", '[fa]\nmask = "mask.nii.gz"')
    assert app(root, out, "participant", "--derivatives", f"fa={maps}", "--config-file", study) == 65
    assert "FA runs from 0 to 1" in " ".join(capsys.readouterr().err.split())
    app(root, out, "group", "--config-file", study)
    metrics = read(out / "group/desc-fa_metrics.tsv").set_index("participant_id")
    assert list(metrics.fa_index.dropna()) == approx([0.8, 1.2, 0.8])
    assert metrics.coverage["sub-c"] == approx(0.9)
    assert "different share" in metrics.reason["sub-skeleton"]
    assert not metrics.usable["sub-away"]
    assert "not in MNI space" in (out / "sub-native.html").read_text()


def test_enigmas_genu(public_data, tmp_path):
    root = dataset(tmp_path / "raw", {"1": "control"})
    (tmp_path / "fa").mkdir()
    shutil.copy(public_data / "fa/Subject1_FA.nii.gz", tmp_path / "fa/sub-1_FA.nii.gz")
    study = write(
        tmp_path / "study.toml", f"[fa]\nmask = '{public_data}/fa/JHU-WhiteMatter-labels-1mm.nii.gz'"
    )
    flags = "--derivatives", f"fa={tmp_path / 'fa'}", "--config-file", study
    assert app(root, tmp_path / "out", "participant", *flags) == 0
    tracts = read(tmp_path / "out/sub-1/dwi/sub-1_desc-fa_table.tsv").set_index("index")
    whole = read(tmp_path / "out/sub-1/dwi/sub-1_desc-fa_metrics.tsv").iloc[0]
    assert tracts.mean_fa[3] == approx(0.57866, abs=1e-5)
    assert whole.mean_fa == approx((tracts.mean_fa * tracts.n_voxels).sum() / tracts.n_voxels.sum())
