import numpy as np
import pytest

from benchmarks.bodily import CONCERT_MUSIC, concert_series
from bids_physync import bayes_factor_t, isc
from bids_physync.methods.fdr import fdr
from bids_physync.outputs.results import Results
from bids_physync.simulate.waveforms import breath_times, breathing_waveform
from tests.support import app, both_levels, new_dataset, read, write, write_physio

SFREQ, HALF = 50.0, 150.0
TIMES = np.arange(0, 2 * HALF, 1 / SFREQ)
SERIES = ["breathing", "inhalation_rate", "exhalation_rate", "inhalation_amplitude", "exhalation_amplitude"]
PEOPLE = 7


def one_person(seed):
    """Calm breathing that drives the heart, then fast breathing that does not."""
    rng = np.random.default_rng(seed)
    calm, fast = breath_times(HALF, rng, rate=12), HALF + breath_times(HALF, rng, rate=24)
    peaks = np.r_[calm[calm < HALF - 1], fast[fast > HALF + 1]]
    belt = breathing_waveform(peaks, TIMES)
    other = breathing_waveform(breath_times(2 * HALF, rng, rate=12), TIMES)
    rate = 70 + 8 * np.where(TIMES < HALF, belt, other) + rng.normal(0, 1, len(TIMES))
    return peaks, belt + rng.normal(0, 0.02, len(TIMES)), rate


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("breathing")
    data = new_dataset(root / "data")
    for person in range(PEOPLE):
        _, belt, rate = one_person(person)
        write_physio(data, f"sub-{person}_task-a_recording-belt", {"respiratory": belt}, SFREQ, -3.1)
        write_physio(data, f"sub-{person}_task-a_recording-watch", {"hr": rate[250::10]}, SFREQ / 10, 1.9)
    events = "onset\tduration\tstim_file\tstate\n2\t140\tone.mp4\tcalm\n152\t140\ttwo.mp4\tfast\n"
    write(data / "task-a_events.tsv", events)
    settings = write(root / "study.toml", '[design]\ncondition = "state"\n')
    return both_levels(data, root / "out", "--analyses", "breathing", "--config-file", settings)


def test_series_and_breaths_are_on_the_events_clock(study):
    results, peaks = Results.load(study, ["sub-0"]), one_person(0)[0] - 3.1
    series = results.one("breathing", "physio").table()
    assert list(series) == ["timestamp", *SERIES]
    assert set(results.one("heart", "physio").table()["timestamp"][:1000]) < set(series["timestamp"])
    onsets = results.one("breathing", "physioevents").table()["onset"]
    np.testing.assert_allclose(onsets[onsets.between(5, 290)], peaks[(peaks > 5) & (peaks < 290)], atol=0.2)


def test_conditions_within_one_run_are_compared(study):
    tests = read(study / "group/desc-breathing_tests.tsv").query("stimulus == 'all' and test == 'paired_t'")
    tests = tests.set_index("measure")
    assert tests.loc["breathing_rate", "estimate"] == pytest.approx(12 - 24, abs=1)
    coupling = tests.loc["heart_coupling"]
    assert coupling["contrast"] == "calm - fast" and coupling["estimate"] > 0.8 and coupling["n"] == PEOPLE
    assert coupling["bf10"] == pytest.approx(bayes_factor_t(coupling["statistic"], PEOPLE))


def test_coupling_is_significant_only_where_it_was_planted(study):
    coupling = read(study / "group/desc-breathingCoupling_table.tsv")
    assert (coupling["p_fdr"] < 0.05).groupby(coupling["condition"]).sum().to_dict() == {
        "calm": PEOPLE,
        "fast": 0,
    }


def test_the_cluster_test_finds_where_the_spectra_differ(study):
    clusters = read(study / "group/desc-breathing_clusters.tsv").query("p_fwe < 0.05")
    for frequency, sign in ((0.2, 1), (0.4, -1)):
        assert np.sign(clusters.query(f"low < {frequency} < high")["mass"]).tolist() == [sign]
    assert {"breathing_spectra.svg", "breathing_coupling.svg"} <= {
        path.name for path in study.glob("group/figures/*")
    }


def test_poor_missing_and_spare_signals_are_results(tmp_path):
    data, belt = new_dataset(tmp_path / "data"), one_person(0)[1]
    noise = np.random.default_rng(0).standard_normal(len(belt))
    runs = {
        "hiss": {"respiratory": noise},
        "flat": {"respiratory": np.zeros(len(belt))},
        "short": {"respiratory": belt[:1200]},
        "spare": {"resp_chest": noise, "resp_abdomen": -belt},
        "flow": {"airflow": np.gradient(belt)},
    }
    for task, columns in runs.items():
        write_physio(data, f"sub-01_task-{task}", columns, SFREQ)
    out = both_levels(data, tmp_path / "out", "--analyses", "breathing")
    metrics = read(out / "group/desc-breathing_metrics.tsv").set_index("task")
    for task, why in {
        "hiss": "like those of noise",
        "flat": "flat",
        "short": "have a breathing rate",
    }.items():
        assert not metrics.loc[task, "usable"] and why in metrics.loc[task, "reason"]
        assert Results.load(out).one("breathing", "physio", task=task).table()[SERIES].isna().all(axis=None)
    assert (metrics.loc["spare", "source_channel"], metrics.loc["flow", "sensor"]) == ("resp_abdomen", "flow")
    assert metrics.loc["flow", "breathing_rate"] == pytest.approx(18, abs=1)
    assert "no usable heart rate" in metrics.loc["flow", "heart_coupling_reason"]
    assert "as an inverted signal does" in (out / "sub-01.html").read_text()


def test_a_study_with_no_usable_breathing_still_finishes(tmp_path):
    write_physio(new_dataset(tmp_path / "data"), "sub-01_task-rest", {"respiratory": np.zeros(3000)}, SFREQ)
    out = both_levels(tmp_path / "data", tmp_path / "out", "--analyses", "breathing")
    assert read(out / "group/desc-breathing_metrics.tsv")["usable"].tolist() == [False]


def test_a_scanner_dataset_runs_with_no_study_file(public_data, tmp_path):
    assert (
        app(public_data / "scanner-physio/ds210", tmp_path, "participant", "--participant-label", "03", "04")
        == 0
    )
    heart, breathing = (Results.load(tmp_path).stack(name) for name in ("heart", "breathing"))
    assert heart["source_kind"].tolist() == ["ppg", "ppg"] and breathing["usable"].all()
    assert heart["mean_hr"].between(70, 80).all() and breathing["breathing_rate"].between(15, 20).all()
    assert (breathing["heart_coupling_peak_p"] < 0.05).all()  # young, healthy hearts follow their breathing


def test_a_concert_audience_does_not_breathe_in_step_during_the_music(public_data):
    concerts = concert_series(public_data)
    assert len(concerts) == 2
    for _, series in concerts:
        found = isc(series["breathing"][:, CONCERT_MUSIC], n_shifts=2000)
        assert abs(found.isc.mean()) < 0.01 and fdr(found.p).min() > 0.05
