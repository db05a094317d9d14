"""`isc` through the command line, on small datasets."""

import json
import shutil

import mne
import nibabel
import numpy as np
import pandas as pd
import pytest

from benchmarks.validation.isc import write_concert
from bids_physync import isc
from bids_physync.outputs.results import Results
from bids_physync.simulate.brain import AUDITORY, VISUAL
from bids_physync.simulate.dataset import simulate
from bids_physync.simulate.meg import helmet_info
from bids_physync.simulate.series import slow_noise, synchronised
from bids_physync.simulate.study import Simulation
from bids_physync.simulate.waveforms import breath_times, breathing_waveform
from tests.support import app, both_levels, new_dataset, read, write, write_physio

RATE, SECONDS = 8.0, 120
STUDY = "[isc]\nn_shifts = 999\nn_permutations = 199\nn_bands = 6\n"


@pytest.fixture
def no_reports(monkeypatch):
    monkeypatch.setattr("bids_physync.pipeline.job.report_participant", lambda *_, **__: None)
    monkeypatch.setattr("bids_physync.pipeline.group_level._report", lambda *_: None)


def options(folder, text=STUDY):
    return "--analyses", "isc", "--config-file", write(folder / "study.toml", text)


def scores(out, signal="heart_rate"):
    return read(out / "group/desc-isc_metrics.tsv").query("stimulus == 'all' and signal == @signal")


def listen(root, person, columns, *, stimulus="story.mp4", onset=0.0, seconds=SECONDS):
    """The recording starts 3 s before time zero, and the story `onset` s after it."""
    lead = round((3 + onset) * RATE)
    padded = {name: np.pad(values, (lead, 20), mode="reflect") for name, values in columns.items()}
    path = write_physio(root, f"sub-{person}_task-listen", padded, RATE, -3.0)
    events = f"onset\tduration\tstim_file\n{onset}\t{seconds}\t{stimulus}\n"
    write(path.with_name(f"sub-{person}_task-listen_events.tsv"), events)
    write(new_dataset(root) / "stimuli" / stimulus, "a story")


def hearts(shares, seed=0):
    rng = np.random.default_rng(seed)
    return 70 + 3 * synchronised(slow_noise((int(SECONDS * RATE),), RATE, rng), np.array(shares), RATE, rng)


RATES = hearts([0.5] * 7 + [0.0])


def ward(root, people):
    for person in people:
        listen(root, f"{person:02}", {"heart_rate": RATES[person]}, onset=1.375 * person)
    rows = "".join(f"sub-{person:02}\t{'control' if person < 6 else 'UWS'}\n" for person in people)
    write(root / "participants.tsv", f"participant_id\tgroup\n{rows}")
    return root


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Six controls and two patients; the raw data are then taken away."""
    folder = tmp_path_factory.mktemp("cohort")
    out = both_levels(ward(folder / "data", range(8)), folder / "out", *options(folder))
    shutil.rmtree(folder / "data")
    return out


def test_people_are_aligned_by_their_events_and_scored_against_the_controls(cohort):
    table = scores(cohort)
    assert list(table.columns[:5]) == ["participant_id", "session", "task", "run", "group"]
    expected = [*isc(RATES[:6]).isc, *(isc(RATES[[*range(6), n]]).isc[-1] for n in (6, 7))]
    np.testing.assert_allclose(table["isc"], expected, atol=0.01)
    assert (table["p_fdr"] < 0.05).tolist() == [True] * 7 + [False]
    assert table["duration"].eq(SECONDS).all()
    matrix = read(cohort / "group/desc-isc_relmat.tsv").set_index("Node")
    assert matrix.loc["sub-07", "sub-02"] == pytest.approx(np.corrcoef(RATES[7], RATES[2])[0, 1], abs=0.01)
    tests = read(cohort / "group/desc-isc_tests.tsv").query("measure == 'isc' and test == 'permute_people'")
    assert tests["p_smallest"].tolist() == pytest.approx([1 / 28])


def test_the_reports_show_each_score_and_what_ran(cohort):
    assert f"{scores(cohort)['isc'].iloc[6]:.3g}" in (cohort / "sub-06.html").read_text()
    assert "999 circular shifts" in (cohort / "group.html").read_text()
    assert {"isc_bands.svg", "isc_heartRatePairs.svg"} <= {
        p.name for p in (cohort / "group/figures").iterdir()
    }


def bedside(tmp_path, cohort, text=STUDY):
    flags = (*options(tmp_path, text), "--derivatives", f"reference={cohort}")
    assert app(tmp_path / "data", tmp_path / "out", "participant", *flags) == 0
    return app(tmp_path / "data", tmp_path / "out", "group", *flags)


def test_a_new_patient_gets_the_score_that_they_would_have_had_in_the_cohort(tmp_path, cohort):
    before = {path: path.stat().st_mtime_ns for path in cohort.rglob("*")}
    ward(tmp_path / "data", [6])
    assert bedside(tmp_path, cohort, STUDY + '[design]\nreference_group = "control"\n') == 0
    columns = ["participant_id", "isc", "isc_low", "p", "p_shift_all", "p_without_onset", "n_reference"]
    inside = scores(cohort)[columns].iloc[[6]].reset_index(drop=True)
    pd.testing.assert_frame_equal(scores(tmp_path / "out")[columns].reset_index(drop=True), inside)
    assert "in an earlier cohort" in (tmp_path / "out/group.html").read_text()
    assert {path: path.stat().st_mtime_ns for path in cohort.rglob("*")} == before


@pytest.mark.parametrize(
    ("text", "heard", "file", "words"),
    [
        (STUDY + "skip = 20\n", {}, "a story", "skip is 20"),
        (STUDY + "[heart]\ngrid_rate = 2\n", {}, "a story", "grid_rate"),
        (STUDY + '[design]\nreference_group = "UWS"\n', {}, "a story", "reference_group"),
        (STUDY, {"stimulus": "other.mp4"}, "a story", "`other.mp4` is not among"),
        (STUDY, {"seconds": 300}, "a story", "lasts 300 s here and 120 s"),
        (STUDY, {}, "another story", "differs from the reference's"),
    ],
)
def test_other_settings_or_stimuli_are_refused(tmp_path, cohort, no_reports, text, heard, file, words):
    listen(tmp_path / "data", "new", {"heart_rate": RATES[6]}, **heard)
    write(tmp_path / "data/stimuli/story.mp4", file)
    assert bedside(tmp_path, cohort, text) == 65
    assert words in Results.load(tmp_path / "out").steps("isc", group=True)[0].reason
    assert not (tmp_path / "out/group/desc-isc_metrics.tsv").exists()


@pytest.mark.parametrize("cause", ["breathing", "story"])
def test_only_synchrony_from_breathing_vanishes_when_breathing_is_regressed_out(tmp_path, no_reports, cause):
    rng, time = np.random.default_rng(1), np.arange(240 * RATE) / RATE
    paced, story = breath_times(240, rng), slow_noise(time.shape, RATE, rng)
    private = slow_noise((6, len(time)), RATE, rng)
    for person in range(6):
        breaths = paced if cause == "breathing" else breath_times(240, rng, rate=11 + 1.5 * person)
        rate = 70 + 8 * breathing_waveform(breaths, time - 1.5) + 2 * private[person]
        belt = breathing_waveform(breaths, time) + rng.normal(0, 0.01, time.shape)
        columns = {"heart_rate": rate + 2 * story * (cause == "story"), "respiratory": belt}
        listen(tmp_path / "data", person, columns, seconds=240)
    out = both_levels(tmp_path / "data", tmp_path / "out", *options(tmp_path))
    before, after = (
        scores(out, name)["isc"].mean() for name in ("heart_rate", "heart_rate_without_breathing")
    )
    assert before > 0.15
    assert after == pytest.approx(isc(private + story * (cause == "story")).isc.mean(), abs=0.03)
    assert scores(out, "breathing")["p_fdr"].lt(0.05).all() == (cause == "breathing")
    assert read(out / "group/desc-isc_metrics.tsv")["signal"].nunique() == 7
    tests = read(out / "group/desc-isc_tests.tsv").query("signal == 'breathing' and test == 'one_sample_t'")
    assert (tests["bf10"].iloc[0] > 100) == (cause == "breathing")


def test_a_named_column_is_scored_and_faulty_people_get_their_reason(tmp_path, no_reports):
    skin = hearts([0.5] * 6, seed=2)
    skin[0, 100:120], skin[4, 300:500], skin[5] = np.nan, np.nan, 3.0
    for person, values in enumerate(skin):
        listen(tmp_path / "data", person, {"Skin Left": values, "trigger": 0 * RATES[0]}, onset=person / 2)
    text = STUDY + 'signals = ["skin left", "pupil"]\n[design]\ncovariates = ["absent"]\n'
    out = both_levels(tmp_path / "data", tmp_path / "out", *options(tmp_path, text))
    table = scores(out, "skin left")
    assert table["p_fdr"][:4].lt(0.05).all()
    assert table["missing"].iloc[0] == 0  # the short gap was bridged
    assert ["missing" in table["reason"].iloc[4], "not vary" in table["reason"].iloc[5]] == [True, True]
    assert any("nobody has `pupil`" in note for note in Results.load(out).steps("isc", group=True)[0].notes)


def test_one_person_alone_is_a_result(tmp_path):
    out = both_levels(ward(tmp_path / "data", [0]), tmp_path / "out", *options(tmp_path))
    assert scores(out)["usable"].tolist() == [False]
    assert "nobody else" in (out / "sub-00.html").read_text()


def test_bold_maps_peak_where_the_film_was_planted(tmp_path):
    (tmp_path / "data").mkdir()
    study = simulate(tmp_path / "data", ["film_bold"], controls=4, patients=2)
    for scanned in tmp_path.glob("data/derivatives/fmriprep/sub-*"):
        (tmp_path / "data" / scanned.name).mkdir(exist_ok=True)
    write(
        tmp_path / "data/participants.tsv",
        "participant_id\tgroup\n" + "".join(f"{p.id}\t{p.group}\n" for p in study.people),
    )
    out = both_levels(tmp_path / "data", tmp_path / "out", *options(tmp_path))
    assert scores(out, "bold").groupby("group")["p_fdr"].max().lt(0.05).to_dict() == {
        "control": True,
        "MCS": True,
        "UWS": False,
    }
    (path,) = out.glob("group/*desc-iscPairwiseMean_boldmap.nii.gz")
    cells = [
        cell["group"] for cell in json.loads(path.with_suffix("").with_suffix(".json").read_text())["Volumes"]
    ]
    image = nibabel.load(path)
    controls = image.get_fdata()[..., cells.index("control")]
    peak = nibabel.affines.apply_affine(image.affine, np.unravel_index(controls.argmax(), controls.shape))
    assert np.linalg.norm(np.vstack([VISUAL, AUDITORY]) - peak, axis=1).min() < 15
    assert (out / "group/figures/isc_boldMaps.svg").exists()


def test_meg_is_scored_and_its_components_are_drawn(tmp_path):
    rng, info = np.random.default_rng(3), helmet_info(24, 100.0)
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    study, story = Simulation(new_dataset(tmp_path / "data"), []), rng.normal(size=3000)
    for person in range(4):
        sources = np.vstack([story if person < 3 else story[::-1], rng.normal(size=(5, 3000))])
        fields = np.hstack([places, places**2 * 10]) @ sources + 0.01 * rng.normal(size=(len(places), 3000))
        study.write_raw(f"sub-{person}", mne.io.RawArray(3e-12 * fields, info, verbose="error"), task="story")
    out = both_levels(tmp_path / "data", tmp_path / "out", *options(tmp_path))
    assert scores(out, "meg")["p_fdr"].lt(0.01).tolist() == [True, True, True, False]
    assert (out / "group/figures/isc_megComponents.svg").exists()


def test_lectures(tmp_path, public_data, no_reports):
    data = public_data / "lectures"
    text = (data / "code/study.toml").read_text()
    out = both_levels(data, tmp_path / "out", *options(tmp_path, text))
    table = scores(out).groupby("condition")
    assert table["isc"].mean().to_dict() == pytest.approx(
        {"attentive": 0.053, "distracted": 0.024}, abs=0.003
    )
    assert table.get_group("attentive")["p_fdr"].lt(0.05).sum() >= 20
    tests = read(out / "group/desc-isc_tests.tsv").query("contrast == 'attentive - distracted'")
    both = (
        tests.query("measure == 'isc' and stimulus == 'all'")
        .set_index("test")
        .loc[["paired_t", "swap_conditions"]]
    )
    assert both["statistic"].gt(0).all()
    assert both["p"].lt(0.01).all()
    assert any("Onset effect" in note for note in Results.load(out).steps("isc", group=True)[0].notes)

    assert app(data, out, "group", *options(tmp_path, f"{text}\n{STUDY}skip = 20\n")) == 0
    columns = ["isc", "isc_mismatched"]
    kept = (
        scores(out).query("condition == 'attentive'")[columns].mean() / table[columns].mean().loc["attentive"]
    )
    assert kept["isc_mismatched"] < 0.3 < 0.6 < kept["isc"]


def test_listeners_eeg_has_a_component_far_above_its_null(tmp_path, public_data, no_reports):
    runs = write(tmp_path / "runs.json", {"eeg": {"run": [1, 2, 3, 4]}})
    out = both_levels(
        public_data / "speech", tmp_path / "out", *options(tmp_path), "--bids-filter-file", runs
    )
    table = scores(out, "eeg")
    assert table["n_presentations"].eq(4).all()
    assert table["isc"].mean() > max(0.015, 4 * table["null_sd"].mean())


def test_breathing_during_a_concert_is_not_synchronised(tmp_path, public_data, no_reports):
    write_concert(public_data, tmp_path / "data", 1)
    out = both_levels(
        tmp_path / "data", tmp_path / "out", *options(tmp_path, STUDY + 'signals = "breathing"\n')
    )
    table = scores(out, "breathing")
    assert table["usable"].sum() == 15
    assert abs(table["isc"].mean()) < 0.01
    assert table["p_fdr"].lt(0.05).sum() <= 1
    assert read(out / "group/desc-isc_tests.tsv").query("test == 'shift_all'")["p"].item() > 0.05
