import json
import shutil

import mne
import numpy as np
import pytest
from scipy import signal

from benchmarks.listeners import write_listener
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.preparation.prepared import load_prepared
from bids_physync.errors import InputError
from bids_physync.inputs.dataset import index_dataset
from bids_physync.inputs.electrodes import read_electrodes
from bids_physync.methods.artefacts import data_rank
from bids_physync.methods.scalp import flat_layout, locate_electrodes
from bids_physync.methods.traces import runs
from bids_physync.methods.zero_phase import band_pass
from bids_physync.outputs.results import Results
from bids_physync.settings import Study
from bids_physync.settings.options import Selection
from bids_physync.simulate.eeg import CHANNELS_19, blinks, envelope_response
from bids_physync.simulate.speech import speech_contour
from bids_physync.simulate.waveforms import ecg_waveform
from tests.support import app, new_dataset, read, write

QUICK = "[envelope]\nn_shifts = 99\nn_bootstrap = 40\ntrf = false\nmultichannel = false\n"
POSITIONS = locate_electrodes(CHANNELS_19).positions


def prepare(root, table="", code=0):
    """Run the preparation, which `envelope` pulls in, and return the first person's folder of results."""
    config = write(root.parent / "study.toml", f"{QUICK}[preparation]\n{table}")
    assert (
        app(root, root.parent / "out", "participant", "--analyses", "envelope", "--config-file", config)
        == code
    )
    return next((root.parent / "out" / "sub-01").glob("[em]eg"))


def table(folder, ending):
    return read(next(folder.glob(f"*_desc-{ending}.tsv")))


def person(root):
    return index_dataset(root, ["01"], Selection(), {})[0]


def loaded(root, **options):
    context = ParticipantContext(person(root), Study(), 0, None, Results.load(root.parent / "out"))
    return load_prepared(context, person(root).runs[0], **options)


def add_channel(raw, name, values):
    extra = mne.io.RawArray(values[None], mne.create_info([name], raw.info["sfreq"], "eeg"), verbose="error")
    raw.add_channels([extra])


def test_a_clinical_recording_is_named_cleaned_and_given_back(tmp_path):
    def spoil(raw, sound):
        rng = np.random.default_rng(1)
        raw[:, :] = raw.get_data() + np.outer(rng.uniform(0, 1e-4, 19), np.sin(2 * np.pi * 50 * raw.times))
        raw["C3", :] = rng.normal(0, 3e-4, raw.n_times)
        raw["P4", 5100:5200] = 1e-3
        add_channel(raw, "EEG EKG1-REF", rng.normal(0, 1e-3, raw.n_times))
        old = {"T7": "T3", "T8": "T4", "P7": "T5", "P8": "T6"}
        raw.rename_channels({name: f"EEG {old.get(name, name).upper()}-REF" for name in CHANNELS_19})

    root = tmp_path / "data"
    folder = write_listener(
        root, "01", np.random.default_rng(0), [], sfreq=500, duration=36, extension="edf", edit=spoil
    )
    write(folder / "sub-01_task-story_run-1_channels.tsv", "name\ttype\tstatus\nEEG FZ-REF\tEEG\tbad\n")
    events = "onset\tduration\tstim_file\ttrial_type\n2\t36\tstory01.wav\tbadger\n30\t2.5\tn/a\tBAD_cough\n"
    write(folder / "sub-01_task-story_run-1_events.tsv", events)
    results = prepare(root, 'bad_channels = {sub-01 = ["O1"], sub-02 = ["O2"]}')

    channels = table(results, "preparationChannels_table").set_index("name")
    assert list(channels.index) == list(CHANNELS_19)
    assert channels["bad"].dropna().to_dict() == {"Fz": "marked", "C3": "noisy", "O1": "chosen"}
    page = (tmp_path / "out" / "sub-01.html").read_text()
    assert "Fz, C3, O1" in page

    prepared = loaded(root, ica=False)
    assert (prepared.sfreq, prepared.rank, prepared.data.shape, prepared.reason) == (250, 15, (16, 10000), "")
    # The spike rings into the second before.
    assert runs(~prepared.good)[-2:].tolist() == [[2250, 2750], [7500, 8125]]
    assert prepared.good[250:2250].all()  # the notch needs the first second to settle
    np.testing.assert_allclose(prepared.data.mean(axis=0), 0, atol=1e-15)
    power = signal.welch(prepared.data[:, 3000:9000], 250, nperseg=250)[1].mean(axis=0)
    assert power[50] < power[45]

    whole = loaded(root, ica=False, sfreq=100, interpolate=True)
    assert (whole.names, whole.interpolated, whole.data.shape) == (
        list(CHANNELS_19),
        ("Fz", "C3", "O1"),
        (19, 4000),
    )
    assert data_rank(whole.data) == whole.rank == np.linalg.matrix_rank(whole.operator)
    assert (whole.info.ch_names, whole.info["sfreq"]) == (whole.names, 100)


@pytest.mark.parametrize("extension", ["bdf", "set"])
def test_other_formats_agree_with_mnes_own_cleaning(tmp_path, extension):
    root = tmp_path / "data"
    folder = write_listener(root, "01", np.random.default_rng(0), [], duration=12, extension=extension)
    prepare(root, 'reference = ["T3", "T4"]\nnotch = false')
    raw = mne.io.read_raw(next(folder.glob(f"*.{extension}")), preload=True, verbose="error")
    for edges in ((1, None), (None, 90)):
        raw.filter(*edges, method="iir", verbose="error")
    expected = raw.set_eeg_reference(["T7", "T8"], verbose="error").get_data()
    np.testing.assert_allclose(
        loaded(root, ica=False).data[:, 1000:-1000], expected[:, 1000:-1000], atol=2e-8
    )


def test_electrodes_tsv_places_channels_whose_names_tell_nothing(tmp_path):
    root, labels = tmp_path / "data", [f"ch{number}" for number in range(19)]
    renaming = dict(zip(CHANNELS_19, labels, strict=True))
    folder = write_listener(
        root,
        "01",
        np.random.default_rng(0),
        [(0.1, 1)],
        duration=36,
        edit=lambda raw, _: raw.rename_channels(renaming),
    )
    rows = [
        f"{label}\t{y:.1f}\t{-x:.1f}\t{z:.1f}\n"
        for label, (x, y, z) in zip(labels, 1000 * POSITIONS, strict=True)
    ]
    listed = write(folder / "sub-01_space-CTF_electrodes.tsv", "name\tx\ty\tz\n" + "".join(rows))
    results = prepare(root)
    np.testing.assert_allclose(
        table(results, "preparationChannels_table")[["x", "y"]], flat_layout(POSITIONS), atol=0.06
    )
    assert table(results, "envelope_metrics")["channel"][0] in (renaming["P7"], renaming["P8"])
    write(listed, "name\tx\ty\tz\nch1\t1\t2\t3\nch1\t3\t2\t1\n")
    with pytest.raises(InputError, match="two positions for `ch1`"):
        read_electrodes(person(root).runs[0])


def test_ica_removes_what_was_planted_and_the_user_has_the_last_word(tmp_path):
    rng = np.random.default_rng(2)
    ecg = ecg_waveform(np.cumsum(rng.normal(0.8, 0.03, 75)), 250, 64, rng)
    eye = blinks(CHANNELS_19, 250, 64, np.arange(1.5, 63, 2.9))

    def spoil(raw, sound):
        raw[:, :] = raw.get_data() + 2 * eye + np.outer(POSITIONS[:, 0], 6e-4 * ecg)
        add_channel(raw, "ECG", 1e-3 * ecg)

    root = tmp_path / "data"
    write_listener(root, "01", rng, [(0.1, 1), (0.22, -1)], edit=spoil)
    results = prepare(root, 'ica = "always"\nlabeller = "rules"')
    before, after = loaded(root, ica=False), loaded(root, ica=True)
    assert (sorted(after.removed), after.rank) == (["eye", "heart"], 16)
    assert before.good.mean() < 0.9 < 0.98 < after.good.mean()
    for planted in (after.filtered_alike(eye[0], 250), after.filtered_alike(ecg, 250)):
        size = [np.linalg.norm(each.data @ planted) for each in (before, after)]
        assert size[1] < 0.25 * size[0]
    np.testing.assert_allclose(after.operator @ before.data, after.data, atol=1e-12)
    assert table(results, "envelope_metrics")["cl2_latency"][0] == pytest.approx(0.22, abs=0.005)

    written = {path: path.stat().st_mtime_ns for path in results.glob("*desc-[pi]*")}
    config = write(tmp_path / "study.toml", (tmp_path / "study.toml").read_text().replace("99", "100"))
    assert app(root, tmp_path / "out", "participant", "--analyses", "envelope", "--config-file", config) == 0
    assert written == {path: path.stat().st_mtime_ns for path in written}

    prepare(root, 'ica = "always"\nlabeller = "rules"\ncomponents = {sub-01 = [0], sub-01_run-01 = [7]}')
    assert table(results, "icaComponents_table").query("removed")["component"].tolist() == [7]


def test_sound_that_leaks_into_the_eeg_is_no_response(tmp_path):
    def leak(raw, sound):
        raw["T8", :] = raw.get_data("T8") + 2e-3 * np.abs(sound)
        add_channel(raw, "Audio", np.abs(sound))

    root = tmp_path / "data"
    write_listener(root, "01", np.random.default_rng(3), [], sfreq=500, duration=40, edit=leak)
    assert table(prepare(root), "envelope_metrics")["p"][0] > 0.05
    leaking = table(prepare(root, "remove_crosstalk = false\nfind_bad_channels = false"), "envelope_metrics")
    assert leaking["p"][0] < 0.05
    assert np.isnan(leaking["cl1_latency"][0])


def vendor_info(folder, vendor):
    if vendor == "neuromag":
        return mne.io.read_info(folder / "test-ave.fif.gz", verbose="error")
    if vendor == "ctf":
        raw = mne.io.read_raw_fif(folder / "test_ctf_comp_raw.fif", verbose="error")
        return raw.apply_gradient_compensation(0, verbose="error").info
    if vendor == "4d":
        files = (folder / "bti" / f"test_{part}_linux" for part in ("pdf", "config", "hs"))
        return mne.io.read_raw_bti(*files, verbose="error").info
    files = (folder / "kit" / name for name in ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt"))
    return mne.io.read_raw_kit(*files, verbose="error").info


@pytest.mark.parametrize("vendor", ["neuromag", "ctf", "4d", "kit"])
def test_meg_of_each_vendor_gives_the_planted_latencies(public_data, tmp_path, vendor):
    rng, info = np.random.default_rng(4), vendor_info(public_data / "meg-geometry", vendor)
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=True, exclude=()), verbose="error")
    with info._unlock():
        info["sfreq"], info["lowpass"], info["bads"] = 100.0, 50.0, []
    brain = mne.pick_types(info, meg=True, ref_meg=False)
    places = np.vstack([[0.05, 0.01, 0.045], rng.uniform(-0.035, 0.035, (9, 3)) + np.array([0, 0, 0.05])])
    directions = np.vstack([[0, 0, 1], rng.standard_normal((9, 3))])
    sources = mne.setup_volume_source_space(pos={"rr": places, "nn": directions}, verbose="error")
    sphere = mne.make_sphere_model((0, 0, 0.04), None, verbose="error")
    forward = mne.make_forward_solution(
        info, None, sources, sphere, eeg=False, ignore_ref=True, verbose="error"
    )
    fields = np.einsum("csk,sk->cs", forward["sol"]["data"].reshape(len(brain), 10, 3), directions)
    envelope = speech_contour(40, 100, rng)
    activity = rng.standard_normal((10, 4000))
    activity[0] = 4 * envelope_response(envelope, 100, [(0.1, 1), (0.23, -1)])
    data = np.zeros((info["nchan"], 4000))
    data[brain] = 1e-8 * fields @ activity
    kinds = np.array(info.get_channel_types(brain))
    sizes = np.array([data[brain][kinds == kind].std() for kind in kinds[[0, -1]]])[
        (kinds != kinds[0]).astype(int)
    ]
    # Noise of rank 30, as after Maxwell filtering.
    data[brain] += (
        0.05 * sizes[:, None] * rng.standard_normal((len(brain), 30)) @ rng.standard_normal((30, 4000))
    )
    if references := sorted(set(range(len(data))) - set(brain)):
        data[references] = 1e-12 * rng.standard_normal((len(references), 1)) * rng.standard_normal(4000)
        if not info["comps"]:
            data[brain] += 10 * np.outer(rng.standard_normal(len(brain)), data[references[0]])
    root = new_dataset(tmp_path / "data")
    write(root / "task-story_stim.json", {"SamplingFrequency": 100, "StartTime": 0, "Columns": ["envelope"]})
    write(root / "task-story_stim.tsv.gz", "\n".join(map(str, envelope)))
    (root / "sub-01" / "meg").mkdir(parents=True)
    raw = mne.io.RawArray(data, info, first_samp=777, verbose="error")
    raw.save(root / "sub-01" / "meg" / "sub-01_task-story_meg.fif", verbose="error")

    metrics = table(prepare(root, "find_bad_channels = false"), "envelope_metrics").iloc[0]
    assert (metrics["cl1_latency"], metrics["cl2_latency"]) == pytest.approx((0.1, 0.23), abs=0.005)
    prepared = loaded(root, ica=False)
    assert prepared.layout[prepared.names.index(metrics["channel"])][0] > 0.2  # on the source's side
    assert prepared.rank in (40, 41)  # the sources, and perhaps what the reference sensors add
    assert set(prepared.types) == ({"mag", "grad"} if vendor == "neuromag" else {"mag"})
    assert 0.5 < np.median((prepared.data / prepared.scales[:, None]).std(axis=1)) < 2
    assert prepared.info.ch_names == prepared.names
    if info["comps"] or info["projs"]:
        raw = (
            raw.apply_gradient_compensation(3, verbose="error")
            if info["comps"]
            else raw.apply_proj(verbose="error")
        )
        expected = band_pass(raw.get_data(brain), 100, 1, 90)
        assert np.corrcoef(prepared.data.ravel(), expected.ravel())[0, 1] > 0.99


def test_native_files_that_are_too_short_or_flat_are_a_result_with_a_reason(public_data, tmp_path):
    root, geometry = tmp_path / "data", public_data / "meg-geometry"
    write_listener(
        root,
        "01",
        np.random.default_rng(5),
        [],
        duration=8,
        edit=lambda raw, _: raw.apply_function(lambda values: 0 * values),
    )
    for name, source in (
        ("sub-02/meg/sub-02_task-story_meg.sqd", "kit/test.sqd"),
        ("sub-03/meg/sub-03_task-story_meg/c,rfDC", "bti/test_pdf_linux"),
        ("sub-03/meg/sub-03_task-story_meg/config", "bti/test_config_linux"),
    ):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(geometry / source, root / name)
        write(
            root / name[:10] / f"{name[:6]}_task-story_events.tsv",
            "onset\tduration\tstim_file\n0\t8\tstory01.wav\n",
        )
    prepare(root, 'ica = "always"')
    reasons = [
        read(path)["reason"][0] for path in sorted((tmp_path / "out").glob("sub-*/*/*envelope_metrics.tsv"))
    ]
    assert "19 of 19 channels are bad" in reasons[0]
    assert ["lasts only" in reason for reason in reasons] == [False, True, True]
    assert json.loads(next((tmp_path / "out").glob("sub-01/eeg/*preparation_arrays.json")).read_text())[
        "Sources"
    ]
