import shutil

import numpy as np
import pytest
import soundfile

from benchmarks.listeners import hear, public_listeners, temporal_channels, write_listener
from bids_physync.inputs.audio import open_audio
from bids_physync.methods.speech_response import ResponseOptions, SpeechResponse
from bids_physync.simulate.dataset import simulate
from tests.support import app, both_levels, read, write

QUICK = "[envelope]\nn_shifts = 199\nn_bootstrap = 40\n"
PAIR = [(0.09, 1), (0.21, -1)]


def metrics(out, label):
    return read(next(out.glob(f"sub-{label}/**/*_desc-envelope_metrics.tsv"))).iloc[0]


def run(root, settings="multichannel = false\ntrf = false", level="participant"):
    config = write(root.parent / "study.toml", QUICK + settings)
    return app(root, root.parent / "out", level, "--analyses", "envelope", "--config-file", config)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("envelope") / "data"
    simulate(root, ["listening"], controls=2, patients=7)
    people = read(root / "participants.tsv")
    people["follows"] = read(root / "sourcedata" / "planted.tsv")["follows_commands"].map(
        {True: "yes", False: "no"}
    )
    people.to_csv(root / "participants.tsv", sep="\t", index=False, na_rep="n/a")
    config = write(root.parent / "study.toml", QUICK + 'command_following = "follows"')
    return root, both_levels(root, root.parent / "out", "--analyses", "envelope", "--config-file", config)


def test_everyones_planted_latencies_come_back_and_no_response_has_none(study):
    root, out = study
    found, planted = (
        read(out / "group/desc-envelope_metrics.tsv"),
        read(root / "sourcedata/planted_latencies.tsv"),
    )
    for name in ("cl1_latency", "cl2_latency"):
        np.testing.assert_allclose(found[name], planted[name], atol=0.005)
    assert found["usable"].all()
    assert (found["p"] < 0.05).tolist() == [True] * 8 + [False]
    assert found["reason"].iloc[-1] == "no significant response"
    assert (found["n_segments"] > 1.5 * found["n_stretches"]).all()
    assert found["trf_accuracy"].iloc[-1] < 0.05 < found["trf_accuracy"].iloc[:-1].min()


def test_groups_are_compared_with_and_without_the_followers_apart(study):
    tests = read(study[1] / "group/desc-envelope_tests.tsv")
    values = (
        read(study[1] / "group/desc-envelopeTested_table.tsv")
        .query("measure == 'cl1_latency'")
        .dropna(subset="value")
    )
    sizes = values.groupby(["grouping", "group"])["participant_id"].nunique()
    assert sizes["diagnosis"].to_dict() == {"control": 2, "MCS": 4, "UWS": 2}
    assert sizes["command_following"].to_dict() == {"control": 2, "CF+": 2, "MCS": 2, "UWS": 2}
    anova = tests[tests["test"].str.contains("anova") & (tests["grouping"] == "command_following")]
    assert (
        anova.groupby("measure")["p"].min()[["cl1_latency", "cl2_latency", "log_cl2_latency"]] < 0.05
    ).all()


def test_the_grand_average_and_the_reports(study):
    out = study[1]
    average = read(out / "group/desc-envelope_curve.tsv").query("group == 'control'").set_index("lag")
    own = [
        read(next(out.glob(f"sub-0{n}/*/eeg/*envelopeChannels_curve.tsv"))).set_index("lag") for n in (1, 2)
    ]
    assert average["channel"].iloc[0] == "P8"
    assert average["correlation"][0.2] == pytest.approx(np.mean([each["P8"][0.2] for each in own]), abs=1e-5)
    assert "grand average" in (out / "group.html").read_text()
    assert "best temporal channel" in (out / "sub-09.html").read_text()


@pytest.mark.parametrize(("sfreq", "sign"), [(256, -1), (1000, 1)])
def test_runs_at_other_rates_are_pooled_with_onsets_between_samples(tmp_path, sfreq, sign):
    peaks = [(0.06, sign), (0.42, -sign)]
    write_listener(
        tmp_path / "data", "01", np.random.default_rng(0), peaks, sfreq=sfreq, duration=40, n_runs=2
    )
    assert run(tmp_path / "data") == 0
    row = metrics(tmp_path / "out", "01")
    assert (row["cl1_latency"], row["cl2_latency"]) == pytest.approx((0.06, 0.42), abs=0.005)
    assert (row["n_runs"], row["n_segments"], np.sign(row["cl1_amplitude"])) == (2, 40, sign)


def test_a_stim_file_with_gaps_stands_in_for_the_sound_and_a_delay_is_taken_off(tmp_path):
    root = tmp_path / "data"
    folder = write_listener(root, "01", np.random.default_rng(1), PAIR)
    values = [
        str(value) for value in np.r_[np.zeros(100), open_audio(root / "stimuli/story01.wav").envelope(100)]
    ]
    values[1150:1250] = ["n/a"] * 100
    shutil.rmtree(root / "stimuli")
    write(folder / "sub-01_task-story_run-1_stim.tsv.gz", "\n".join(values))
    write(
        root / "task-story_stim.json", {"SamplingFrequency": 100, "StartTime": 1.002, "Columns": ["envelope"]}
    )
    assert run(root, "delay = 0.02") == 0
    row = metrics(tmp_path / "out", "01")
    assert (row["cl1_latency"], row["cl2_latency"]) == pytest.approx((0.07, 0.19), abs=0.005)
    assert row["n_segments"] == 29


def test_each_fault_is_named_and_the_others_go_on(tmp_path, capsys):
    root, rng, out = tmp_path / "data", np.random.default_rng(2), tmp_path / "out"
    for label in ("missing", "silent"):
        write_listener(root, label, rng, PAIR, duration=6)
    (root / "stimuli/storymissing.wav").unlink()
    soundfile.write(root / "stimuli/storysilent.wav", np.zeros(24000), 4000)
    write_listener(root, "long", rng, PAIR, edit=lambda raw, _: raw.crop(0, 45))
    write_listener(root, "short", rng, PAIR, duration=12)
    write_listener(
        root, "midline", rng, PAIR, duration=36, names=("Fp1", "Fz", "C3", "Cz", "C4", "Pz", "O1", "O2")
    )
    folder = write_listener(root, "film", rng, PAIR, duration=6)
    write(folder / "sub-film_task-story_run-1_events.tsv", "onset\tduration\tstim_file\n2\t6\tunshared.mp4\n")
    assert run(root) == 65
    said = " ".join("".join(capsys.readouterr()).split())
    assert "Traceback" not in said
    assert "unshared.mp4" not in said
    for message in (
        "storymissing.wav: the file does not exist",
        "storysilent.wav: the sound is silent",
        "longer than the 43 s",
    ):
        assert message in said
    assert metrics(out, "long")["cl2_latency"] == pytest.approx(0.21, abs=0.005)
    for label, reason in (("short", "only 6 different segments"), ("midline", "no good temporal channel")):
        row = metrics(out, label)
        assert (row["usable"], reason in row["reason"], np.isnan(row["p"])) == (False, True, True)
    assert run(root, level="group") == 0
    assert len(read(out / "group/desc-envelope_metrics.tsv")) == 3


def test_the_public_listeners_respond_with_no_study_file(public_data, tmp_path):
    assert (
        app(
            public_data / "speech",
            tmp_path,
            "participant",
            "--analyses",
            "envelope",
            "--participant-label",
            "02",
        )
        == 0
    )
    row = metrics(tmp_path, "02")
    assert (row["p"], row["n_segments"], row["n_stretches"]) == (pytest.approx(1 / 1001), 250, 25)


def test_seven_of_nine_public_listeners_respond_and_none_to_the_reversed_envelope(public_data):
    envelope, names, sfreq, people = public_listeners()
    options = ResponseOptions(n_bootstrap=1)
    forward, backward = (
        [
            SpeechResponse(hear(story, runs, sfreq), sfreq, options)
            .best_channel(temporal_channels(names))
            .curve.p
            for runs in people
        ]
        for story in (envelope, envelope[::-1])
    )
    assert np.sum(np.array(forward) < 0.05) >= 7
    assert np.sum(np.array(backward) < 0.05) <= 1


def test_a_bipolar_run_with_gaps_is_pooled_with_one_at_another_rate_played_in_parts(tmp_path):
    pairs = {"T7": "F7-T3", "P8": "T4-T6", "Fz": "Fz-Cz"}

    def edit(raw, sound):
        raw.pick(list(pairs)).rename_channels(pairs)
        raw[0, 3000:3100] = np.nan

    root, other = tmp_path / "data", tmp_path / "other"
    folders = [
        write_listener(
            each, "01", np.random.default_rng(3), PAIR, sfreq=sfreq, duration=40, n_runs=2, edit=edit
        )
        for each, sfreq in ((root, 250), (other, 512))
    ]
    for path in folders[1].glob("*run-2*"):
        shutil.copy(path, folders[0])
    parts = "onset\tduration\tstim_file\tstart\n12.002\t10\tstory01.wav\t10\n32.002\t10\tstory01.wav\t30\n"
    write(folders[0] / "sub-01_task-story_run-2_events.tsv", parts)
    write(
        folders[0] / "sub-01_task-story_run-1_events.tsv",
        "onset\tduration\tstim_file\tstart\n2.002\t40\tstory01.wav\t0\n",
    )
    assert run(root, '[stimuli]\noffset_column = "start"') == 0
    row = metrics(tmp_path / "out", "01")
    assert (row["channel"], row["n_runs"], row["n_stretches"]) == ("T8-P8", 2, 20)
    assert 27 <= row["n_segments"] < 30
    assert (row["cl1_latency"], row["cl2_latency"]) == pytest.approx((0.09, 0.21), abs=0.005)
