from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import block_fmri
from bids_physync.analyses.imagery.conditions import (
    choose_contrast,
    contrast_label,
    read_conditions,
    task_design,
)
from bids_physync.analyses.imagery.group import count_followers
from bids_physync.analyses.imagery.region import find_region, verdict
from bids_physync.errors import InputError
from bids_physync.settings.imagery import ImagerySettings
from bids_physync.simulate.brain import (
    AUDITORY,
    MOTOR,
    coarse_brain,
    imagery_blocks,
    imagery_components,
    scan,
)
from bids_physync.simulate.fmriprep import write_scan
from bids_physync.simulate.study import Simulation
from tests.support import app, both_levels, new_dataset, read, write

FLAGS = ("--analyses", "imagery")
TIMES = 2.0 * np.arange(64)


def add_run(root, label, motor, auditory=2.0, voxel=8.0, space="MNI152NLin2009cAsym", n=128, **entities):
    study, brain = Simulation(root, []), coarse_brain(voxel)
    run = scan(
        brain, imagery_components(brain, n, motor=motor, auditory=auditory), n, study.rng(label, entities)
    )
    study.write_events(f"sub-{label}", "func", imagery_blocks(n), task="imagery", **entities)
    return write_scan(study, f"sub-{label}", run, space=space, task="imagery", **entities)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    root = new_dataset(tmp_path_factory.mktemp("imagery") / "data")
    add_run(root, "follows", 2.5)
    add_run(root, "hears", 0, auditory=8)
    add_run(root, "negative", -2.5)
    add_run(root, "native", 2.5, space="T1w")
    add_run(root, "twice", 2.5, run="1")
    add_run(root, "twice", 2.5, run="2", voxel=7.0)
    add_run(root, "short", 2.5, n=24)
    add_run(root, "eventless", 2.5)
    next(root.glob("sub-eventless/*/func/*events.tsv")).unlink()
    groups = {
        "follows": "control",
        "twice": "control",
        "hears": "UWS",
        "negative": "UWS",
        "native": "UWS",
        "short": "UWS",
    }
    write(
        root / "participants.tsv",
        "participant_id\tgroup\n" + "".join(f"sub-{k}\t{v}\n" for k, v in groups.items()),
    )
    out = root.parent / "out"
    assert app(root, out, "participant", *FLAGS) == 65
    app(root, out, "group", *FLAGS)
    return out


@pytest.fixture(scope="module")
def metrics(results):
    return read(results / "group/desc-imagery_metrics.tsv").set_index("participant_id")


def test_a_motor_response_is_command_following(results, metrics):
    row = metrics.loc["sub-follows"]
    assert row["command_following"] is True and row["n_voxels"] >= 10
    peak = row[["peak_at_x", "peak_at_y", "peak_at_z"]].to_numpy(dtype=float)
    assert np.linalg.norm(np.array(MOTOR) - peak, axis=1).min() < 10
    name = "sub-follows_ses-attentive_task-imagery_space-MNI152NLin2009cAsym_contrast-imagery_stat-z_statmap.nii.gz"
    assert nib.load(next(results.rglob(name))).get_fdata().max() == pytest.approx(row["peak_z_brain"])


def test_a_response_of_auditory_cortex_alone_is_not(results, metrics):
    assert (
        metrics.loc["sub-hears", "command_following"] is False
        and metrics.loc["sub-hears", "n_voxels_brain"] > 50
    )
    highest = read(next(results.rglob("sub-hears*_clusters.tsv"))).iloc[0]
    assert np.linalg.norm(np.array(AUDITORY) - highest[["x", "y", "z"]].to_numpy(), axis=1).min() < 10
    assert "does not show absent awareness" in (results / "sub-hears.html").read_text()


def test_a_negative_response_is_reported_apart(metrics):
    assert (
        metrics.loc["sub-negative", "command_following"] is False
        and metrics.loc["sub-negative", "n_negative"] >= 10
    )


def test_runs_combine_even_on_different_grids(metrics):
    once, twice = metrics.loc["sub-follows"], metrics.loc["sub-twice"]
    assert (
        twice["n_runs"] == 2
        and twice["duration"] == 2 * once["duration"]
        and twice["peak_z"] > once["peak_z"]
    )
    assert twice["mean_effect"] == pytest.approx(once["mean_effect"], rel=0.3)


def test_no_verdict_without_grounds(results, metrics):
    assert metrics.loc[["sub-native", "sub-short"], "command_following"].isna().all()
    assert "outside MNI" in metrics.loc["sub-native", "reason"] and list(
        results.rglob("sub-native*stat-z*.nii.gz")
    )
    assert (
        not metrics.loc["sub-short", "usable"] and "degrees of freedom" in metrics.loc["sub-short", "reason"]
    )
    assert "events.tsv: does not exist" in (results / "sub-eventless.html").read_text()


def test_the_group_counts_and_compares_followers(results):
    counts = read(results / "group/desc-imageryFollowers_table.tsv").set_index("group")
    assert counts[["n", "n_following", "n_without_verdict"]].to_numpy().tolist() == [[2, 2, 0], [2, 0, 2]]
    tests = read(results / "group/desc-imagery_tests.tsv").set_index("test")
    assert tests.loc["fisher_exact", "p"] == pytest.approx(2 * stats.hypergeom.pmf(2, 4, 2, 2))
    overlap = nib.load(next(results.glob("group/*stat-count*.nii.gz")))
    for place, people in ((MOTOR[0], 2), (AUDITORY[0], 4)):
        assert overlap.get_fdata()[tuple(np.rint(coarse_brain().grid.indices(place)).astype(int))] == people
    assert not any("could not be processed" in page.read_text() for page in results.glob("*.html"))


def test_a_person_counts_once_however_many_tasks():
    follows = [False, True, None, False]
    frame = pd.DataFrame({"participant_id": list("aabb"), "group": "MCS", "command_following": follows})
    assert count_followers(frame, None)[["n", "n_following"]].to_numpy().tolist() == [[2, 1]]


def test_a_mask_gives_a_verdict_in_any_space(tmp_path):
    root, brain = new_dataset(tmp_path / "data"), coarse_brain(4.0)
    add_run(root, "01", 0, space="T1w")
    region = np.zeros(brain.mask.shape, np.uint8)
    region[brain.mask] = brain.blobs(AUDITORY) > 0.2
    nib.Nifti1Image(region, brain.grid.affine).to_filename(tmp_path / "region.nii.gz")
    study = write(tmp_path / "study.toml", '[imagery]\nmask = "region.nii.gz"\ncontrast = "imagery - rest"\n')
    out = both_levels(root, tmp_path / "out", *FLAGS, "--config-file", study)
    row = read(out / "group/desc-imagery_metrics.tsv").iloc[0]
    assert (
        row["command_following"]
        and row["region"] == "mask"
        and list(out.rglob("*contrast-imageryMinusRest_*"))
    )


def test_a_scan_that_misses_the_region_gives_no_negative_verdict():
    brain, settings = coarse_brain(), ImagerySettings()
    slab = brain.mask.copy()
    slab[brain.mask] = brain.positions[:, 2] < 48
    whole, cut = (find_region(mask, brain.grid, settings, in_mni=True) for mask in (brain.mask, slab))
    assert [verdict(n, region, settings)[0] for region in (whole, cut) for n in (9, 10)] == [
        False,
        True,
        None,
        True,
    ]


def test_the_house_minus_face_peak_of_real_data(public_data, tmp_path):
    study = block_fmri.lay_out(tmp_path / "data")
    out = both_levels(tmp_path / "data", tmp_path / "out", "--config-file", study)
    z = nib.load(
        out / "sub-1/func/sub-1_task-objects_contrast-houseMinusFace_stat-z_statmap.nii.gz"
    ).get_fdata()
    assert np.unravel_index(z.argmax(), z.shape) == block_fmri.PEAK and z.max() > 7
    row = read(out / "group/desc-imagery_metrics.tsv").iloc[0]
    assert row["n_runs"] == 12 and pd.isna(row["command_following"])


def design_of(folder: Path, rows, header="onset\tduration\ttrial_type", **settings):
    settings = ImagerySettings(**settings)
    path = write(folder / "events.tsv", "\n".join([header, *rows]).replace(" ", "\t"))
    conditions = read_conditions(path, settings)
    weights = choose_contrast(conditions, settings)
    return weights, task_design(conditions, weights, TIMES, settings)


def test_rest_is_the_baseline_and_cues_are_modelled_apart(tmp_path):
    weights, design = design_of(
        tmp_path, ["0 2 cue", "2 30 tennis", "32 32 Rest", "64 30 swim", "n/a 3 swim"]
    )
    assert weights == {"swim": 0.5, "tennis": 0.5} and design.weights.tolist() == [0, 0.5, 0.5]
    assert design_of(tmp_path, ["0 16"], header="onset\tduration")[0] == {"imagery": 1}
    assert design_of(tmp_path, ["0 16 imagery"], contrast="imagery - rest")[1].weights.tolist() == [1]
    assert contrast_label({"right-hand": 1, "日本": -1}) == "rightHandMinus"


@pytest.mark.parametrize(
    ("rows", "settings", "message"),
    [
        (["0 64 imagery", "64 64 pause"], {}, "0% of the run as a baseline"),
        (["0 16000 imagery", "32000 16000 imagery"], {}, "in seconds"),
        (["0 n/a imagery"], {}, "no duration"),
        (["0 16 rest"], {}, "only rest"),
        (["0 16 tennis"], {"contrast": "tenis"}, "none of the conditions"),
        (["0 16 tennis"], {"column": "value"}, "no column `value`"),
        ([], {}, "no block"),
    ],
)
def test_events_that_would_mislead_are_refused(tmp_path, rows, settings, message):
    with pytest.raises(InputError, match=message):
        design_of(tmp_path, rows, **settings)
