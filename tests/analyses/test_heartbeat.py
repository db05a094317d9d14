"""`heartbeat` through the command line."""

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest

from benchmarks.meg_studies import SFREQ, SYSTEMS, heartbeats, system_info, true_head
from bids_physync.inputs.anatomy import template_anatomy
from bids_physync.methods.surfaces import transformed
from bids_physync.settings.heartbeat import HeartbeatSettings
from bids_physync.settings.study_file import to_toml
from bids_physync.simulate.eeg import CHANNELS_19, background_eeg, scalp_pattern
from bids_physync.simulate.heartbeat import with_ecg, write_atlas
from bids_physync.simulate.meg import head_fields, helmet_info, resting_meg, seat_head
from bids_physync.simulate.waveforms import add_waves, pulse_waveform
from tests.support import app, both_levels, new_dataset, read, write, write_physio

QUICK = {"bands": ["theta"], "time_step": 0.1, "grid_spacing": 12, "n_evoked_surrogates": 39, "n_runs": 100}
BARE = {**QUICK, "n_surrogates": 0, "n_beat_surrogates": 1}


def save(root, raw, stem="sub-01_task-rest"):
    kind = "meg" if "meg" in raw else "eeg"
    folder = new_dataset(root) / stem.partition("_")[0] / kind
    write(folder / f"{stem}_{kind}.json", {"SamplingFrequency": raw.info["sfreq"], "PowerLineFrequency": 50})
    raw.save(folder / f"{stem}_{kind}.fif", verbose="error")


def flags(folder, table, ica="never", **tables):
    preparation = {"ica": ica, "n_components": 12, "labeller": "rules"}
    study = write(folder / "study.toml", to_toml({"heartbeat": table, "preparation": preparation, **tables}))
    return "--analyses", "heartbeat", "--config-file", study


def participant_level(folder, table=BARE, *more):
    return app(folder / "data", folder / "out", "participant", *flags(folder, table), *more)


def own(folder, ending="heartbeat_metrics.tsv"):
    (path,) = folder.glob(f"out/sub-01/*/*_desc-{ending}")
    return read(path) if path.suffix == ".tsv" else path


def helmet_recording(duration=65.0, seed=0):
    """A recording, and the affine from MNI to its head."""
    rng, info = np.random.default_rng(seed), helmet_info(32, SFREQ)
    to_head, beats = seat_head(info, rng), heartbeats(duration, rng)
    data = resting_meg(head_fields(info, to_head, rng), beats, SFREQ, duration, rng, cardiac=0, evoked=3)
    return with_ecg(data, info, beats, rng), to_head


@pytest.fixture(scope="module")
def four_systems(public_data, tmp_path_factory):
    """A network and a cardiac artefact under each real system. Neuromag's projectors lower its rank."""
    folder = tmp_path_factory.mktemp("systems")
    for seed, system in enumerate(SYSTEMS):
        rng, info = np.random.default_rng(seed), system_info(system)
        beats = heartbeats(150, rng)
        data = rng.normal(0, 1e-14, (info["nchan"], round(150 * SFREQ)))
        brain = mne.pick_types(info, meg=True, ref_meg=False)
        data[brain] = resting_meg(true_head(info, rng), beats, SFREQ, 150, rng, coupled=1, burst=1.7)
        save(folder / "data", with_ecg(data, info, beats, rng), f"sub-{system}_task-rest")
    write_atlas(folder / "atlas.nii.gz", 36)
    table = {**QUICK, "bands": ["theta", "alpha", "beta"], "frequency_step": 2, "atlas": "atlas.nii.gz"}
    return both_levels(folder / "data", folder / "out", *flags(folder, table, ica="auto"))


def test_the_planted_network_is_found_in_the_right_regions(four_systems):
    weights = read(four_systems / "group/desc-heartbeatTheta_relmat.tsv").set_index("Node")
    assert list(weights.index) == list(weights.columns) and (weights == weights.T).all(axis=None)
    # The beamformer partly cancels each module's middle node, whose signal is the sum of the other two.
    strongest = np.argwhere(np.triu(weights) >= np.sort(np.triu(weights), axis=None)[-2])
    assert strongest.tolist() == [[0, 2], [3, 5]]
    nodes = read(four_systems / "group/desc-heartbeatThetaNodes_table.tsv")
    assert nodes.nlargest(3, "strength")["node"].str.startswith("planted").all()
    assert set(nodes["module"][:3]).isdisjoint(nodes["module"][3:6])
    course = read(four_systems / "group/desc-heartbeatTheta_curve.tsv").set_index("time")
    assert (
        course["synchrony"].idxmax() == 0.4 and course["surrogates"].max() < 0.2 * course["synchrony"].max()
    )


def test_it_is_found_in_theta_only(four_systems):
    networks = read(four_systems / "group/desc-heartbeatNetworks_table.tsv").set_index("band")
    assert networks["verdict"].to_dict() == {"theta": "induced", "alpha": "none", "beta": "none"}
    assert not read(four_systems / "group/desc-heartbeatAlpha_relmat.tsv").set_index("Node").any(axis=None)
    report = (four_systems / "group.html").read_text()
    assert "No MEG network is significant in the alpha band" in report and "The strongest nodes" in report


def test_every_system_has_a_sound_head_and_loses_its_cardiac_field(four_systems):
    metrics = read(four_systems / "group/desc-heartbeat_metrics.tsv")
    assert len(metrics) == 4 and metrics["usable"].all() and metrics["heart_component"].all()
    assert metrics["skull_volume"].between(1.3, 2.1).all() and metrics["head_misfit"].max() < 3
    assert "artefact not excluded" in (four_systems / "sub-CTF.html").read_text()


def test_clinical_eeg_runs_in_sensor_space(public_data, tmp_path):
    out = both_levels(
        public_data / "arithmetic", tmp_path / "out", *flags(tmp_path, QUICK), "--task-label", "rest"
    )
    metrics = read(out / "group/desc-heartbeat_metrics.tsv").set_index("participant_id")
    good = metrics.loc[["sub-00", "sub-01"]]
    assert (good["space"] == "sensor").all() and (good["n_nodes"] == 19).all() and good["p"].notna().all()
    assert not metrics.loc["sub-02", "usable"] and "ECG is unusable" in metrics.loc["sub-02", "reason"]
    assert "needs 3 people" in read(out / "group/desc-heartbeatNetworks_table.tsv")["reason"][0]


def test_runs_are_pooled_in_the_brainnetome_cortex(public_data, tmp_path):
    first, second = helmet_recording(40)[0], helmet_recording(45)[0]
    second.info["bads"] = ["MEG005"]
    save(tmp_path / "data", first, "sub-01_task-rest_run-1")
    save(tmp_path / "data", second.resample(125, verbose="error"), "sub-01_task-rest_run-2")
    atlas = {
        "atlas": str(public_data / "atlases/bnatlas.nii.gz"),
        "atlas_labels": str(public_data / "atlases/BN_Atlas_246_LUT.txt"),
    }
    assert participant_level(tmp_path, {**BARE, **atlas, "grid_spacing": 8}) == 0
    row, nodes = own(tmp_path).iloc[0], own(tmp_path, "heartbeatNodes_table.tsv")
    assert row["n_runs"] == 2 and row["n_epochs"] > 65 and row["p"] == 0.025
    assert 195 <= len(nodes) <= nodes["label"].max() == 210
    assert (nodes["node"].str[-1].map({"L": "left", "R": "right"}) == nodes["hemisphere"]).mean() > 0.95
    plain, pseudo, difference = mne.read_evokeds(own(tmp_path, "heartbeat_ave.fif"), verbose="error")
    assert len(plain.ch_names) == 31 and (plain.tmin, plain.tmax) == pytest.approx((-0.9, 1.8))
    np.testing.assert_allclose(plain.data - pseudo.data, difference.data, atol=1e-18)


@pytest.mark.parametrize("placed_by", ["trans", "landmarks"])
def test_a_persons_own_anatomy_and_coregistration_are_used(tmp_path, placed_by):
    """Their MRI lies 2 cm from the template's, and their skull is smaller than it."""
    raw, mni_to_head = helmet_recording()
    save(tmp_path / "data", raw)
    template, subject = template_anatomy(), tmp_path / "fs" / "sub-01"
    from_305 = nibabel.affines.from_matvec(
        np.cbrt(np.linalg.det(mni_to_head @ template.to_mni)) * np.eye(3), [0, 0.02, 0]
    )
    rows = (np.linalg.inv(from_305) * [1, 1, 1, 1000])[:3]
    lines = "\n".join(" ".join(map(str, row)) for row in rows)
    write(
        subject / "mri/transforms/talairach.xfm",
        f"MNI Transform File\n\nTransform_Type = Linear;\nLinear_Transform =\n{lines};\n",
    )
    scanner = np.array([[-1.0, 0, 0, 2], [0, 0, 1, -2], [0, -1, 0, 2], [0, 0, 0, 1]])
    nibabel.MGHImage(np.zeros((4, 4, 4), np.uint8), scanner).to_filename(subject / "mri/orig.mgz")
    (subject / "bem").mkdir()
    skull = transformed(from_305, 0.97 * template.skull.points)
    mne.write_surface(subject / "bem/inner_skull.surf", 1000 * skull, template.skull.triangles)
    shift = nibabel.affines.from_matvec(np.eye(3), [0.004, 0, 0])  # known to the coregistration alone
    if placed_by == "trans":
        to_mri = shift @ from_305 @ np.linalg.inv(mni_to_head @ template.to_mni)
        mne.write_trans(subject / "bem/sub-01-trans.fif", mne.transforms.Transform("head", "mri", to_mri))
    else:
        voxels = transformed(shift @ from_305, template.landmarks) * 500
        marks = {
            "AnatomicalLandmarkCoordinates": dict(zip(("LPA", "NAS", "RPA"), voxels.tolist(), strict=True))
        }
        image = write(tmp_path / "data/sub-01/anat/sub-01_T1w.json", marks).with_suffix(".nii")
        nibabel.Nifti1Image(np.zeros((4, 4, 4), np.uint8), np.diag([2.0, 2, 2, 1])).to_filename(image)
    write_atlas(tmp_path / "atlas.nii.gz", 8)
    assert (
        participant_level(
            tmp_path, {**BARE, "atlas": "atlas.nii.gz"}, "--derivatives", f"freesurfer={subject.parent}"
        )
        == 0
    )
    row, centres = (
        own(tmp_path).iloc[0],
        own(tmp_path, "heartbeatNodes_table.tsv")[["x", "y", "z"]].to_numpy(),
    )
    assert row["head_model"] == "freesurfer"
    assert row["skull_volume"] == pytest.approx(2.19 * 0.97**3 * np.linalg.det(from_305), rel=0.01)
    offsets = np.load(own(tmp_path, "heartbeatHead_arrays.npz"))["regions"] - 1000 * transformed(
        mni_to_head, centres / 1000
    )
    np.testing.assert_allclose(offsets.mean(axis=0), [-4, 0, 0], atol=0.3)


def eeg_recording(seed, duration=130.0, rate=1.0):
    """The heartbeat evokes a wave at Cz in the second half only."""
    rng = np.random.default_rng(seed)
    beats, wave = heartbeats(duration * rate, rng) / rate, np.zeros(round(duration * SFREQ))
    add_waves(wave, SFREQ, beats[beats > duration / 2], ((0.4, 0.04, 15e-6),))
    data = background_eeg(CHANNELS_19, SFREQ, duration, rng) + np.outer(
        scalp_pattern(CHANNELS_19, "Cz"), wave
    )
    return with_ecg(data, mne.create_info(list(CHANNELS_19), SFREQ, "eeg"), beats, rng)


def test_conditions_within_a_run_are_compared(tmp_path):
    for seed in range(4):
        save(tmp_path / "data", eeg_recording(seed), f"sub-{seed}_task-count")
    write(
        tmp_path / "data/task-count_events.tsv",
        "onset\tduration\ttrial_type\tfocus\n0\t65\ta\tsound\n65\t65\tb\theart\n",
    )
    tables = {"design": {"condition": "focus"}, "stimuli": {"column": "trial_type"}}
    out = both_levels(tmp_path / "data", tmp_path / "out", *flags(tmp_path, {**QUICK, "bands": []}, **tables))
    cluster = read(out / "group/desc-heartbeat_clusters.tsv").iloc[0]
    assert cluster["contrast"] == "heart - sound" and cluster["mass"] > 0 and cluster["p_fwe"] == 2 / 16
    assert "Cz" in cluster["channels"] and cluster["start"] <= 0.4 <= cluster["end"]


def test_a_fast_heart_leaves_no_evoked_response_but_eeg_sources(tmp_path):
    save(tmp_path / "data", eeg_recording(0, 40, rate=2.2))
    write_atlas(tmp_path / "atlas.nii.gz", 8)
    assert participant_level(tmp_path, {**BARE, "space": "source", "atlas": "atlas.nii.gz"}) == 0
    row = own(tmp_path).iloc[0]
    assert pd.isna(row["p"]) and "no further beat within 0.6 s" in row["reason"]
    assert row["n_nodes"] == 8 and abs(row["theta_increase"]) < 0.03 and row["next_beat_in_window"] == 1


def test_too_few_epochs_are_a_result(tmp_path):
    save(tmp_path / "data", eeg_recording(0, 35))
    assert participant_level(tmp_path) == 0
    row = own(tmp_path).iloc[0]
    assert not row["usable"] and "too few epochs" in row["reason"] and pd.isna(row["p"])


def test_without_an_ecg_the_analysis_says_so(tmp_path, capsys):
    save(tmp_path / "data", eeg_recording(0, 35).drop_channels("ECG"))
    assert participant_level(tmp_path) != 0
    assert "no ECG channel" in " ".join("".join(capsys.readouterr()).split())


def test_pulse_peaks_are_refused(tmp_path):
    rng, raw = np.random.default_rng(0), eeg_recording(0, 70)
    raw[-1] = pulse_waveform(heartbeats(70, rng), SFREQ, 70, rng)
    save(
        tmp_path / "data",
        raw.set_channel_types({"ECG": "misc"}, on_unit_change="ignore").rename_channels({"ECG": "cardiac"}),
    )
    participant_level(tmp_path)
    assert not list(tmp_path.glob("out/sub-01/eeg/*heartbeat*"))
    assert "gives no R peaks" in (tmp_path / "out/sub-01.html").read_text()


def test_no_digitisation_is_named_with_its_remedy(tmp_path, capsys):
    save(tmp_path / "data", helmet_recording()[0].set_montage(None))
    assert participant_level(tmp_path) == 65
    said = " ".join("".join(capsys.readouterr()).split())
    assert "has no digitisation" in said and 'space = "sensor"' in said and "Traceback" not in said
    assert participant_level(tmp_path, {**BARE, "space": "sensor"}) == 0 and own(tmp_path)["n_nodes"][0] == 32


def test_an_atlas_that_misses_the_grid_is_named(tmp_path, capsys):
    save(tmp_path / "data", helmet_recording()[0])
    far_away = nibabel.affines.from_matvec(4 * np.eye(3), [300, 0, 0])
    nibabel.Nifti1Image(np.arange(64, dtype=np.int16).reshape(4, 4, 4), far_away).to_filename(
        tmp_path / "far.nii"
    )
    assert participant_level(tmp_path, {**BARE, "atlas": "far.nii"}) == 65
    assert "far.nii: this atlas misses the source grid" in " ".join("".join(capsys.readouterr()).split())


def test_an_ecg_from_another_device_is_laid_on_the_recordings_clock(tmp_path):
    raw = eeg_recording(0, 75)
    trace = raw.copy().pick("ECG").resample(250, verbose="error").get_data()[0]
    save(tmp_path / "data", raw.drop_channels("ECG"))
    write_physio(
        tmp_path / "data", "sub-01_task-rest", {"ecg": -trace[1300:]}, 250, start=5.2, datatype="eeg"
    )
    assert participant_level(tmp_path, {**BARE, "bands": []}) == 0
    ecg = own(tmp_path, "heartbeat_curve.tsv").set_index("time")["ecg"]
    assert ecg[-0.3:0.6].abs().idxmax() == 0 and ecg[0.28] > 0.1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"regions": ["9-3"]}, "rising range"),
        ({"window": (0.2, 2.0)}, "within epoch"),
        ({"beta": (14, 60)}, "within passband"),
        ({"bands": ["gamma"]}, "theta"),
    ],
)
def test_impossible_settings_are_refused(table, message):
    with pytest.raises(ValueError, match=message):
        HeartbeatSettings(**table)
