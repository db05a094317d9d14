import gzip

import numpy as np
import pandas as pd
import pytest

from bids_physync.outputs.results import Results
from bids_physync.simulate.waveforms import pulse_waveform
from tests.support import app, ecg, new_dataset, write, write_physio

START = -7.3
ECG, BEATS = ecg(90)
PULSE = pulse_waveform(BEATS, 125, 90, np.random.default_rng(0))
RATE = 60 / np.diff(BEATS).mean()


def heart(data, out, *flags):
    """Run the participant level, and return everyone's metrics by task or participant."""
    assert app(data, out, "participant", "--analyses", "heart", *flags) == 0
    results = Results.load(out)
    return results, results.stack("heart")


def beats_of(results, task):
    return results.one("heart", "physioevents", task=task).table()


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    root = tmp_path_factory.mktemp("heart")
    rng = np.random.default_rng(1)
    markers = np.zeros(len(ECG))
    markers[np.rint(125 * BEATS).astype(int)] = 1
    holed = np.where((np.arange(len(ECG)) // 125 // 10) == 4, np.nan, ECG)
    runs = {
        "both": {"ppg": PULSE, "ecg": -ECG},
        "markers": {"cardiac": markers},
        "misnamed": {"ecg": PULSE},
        "loose": {"ecg": rng.standard_normal(len(ECG)), "ppg": PULSE},
        "drift": {"ecg": 100 + np.cumsum(rng.normal(0, 0.05, len(ECG)))},
        "holed": {"cardiac": holed},
    }
    for task, columns in runs.items():
        write_physio(new_dataset(root / "data"), f"sub-01_task-{task}", columns, 125, START)
    write_physio(root / "data", "sub-01_task-watch", {"hr": RATE + 3 * np.sin(np.arange(90) / 3)}, 1)
    write_physio(root / "data", "sub-01_task-stuck", {"hr": np.full(90, 72)}, 1)
    write_physio(root / "data", "sub-01_task-misclocked", {"cardiac": markers}, 500)
    results, metrics = heart(root / "data", root / "out")
    return results, metrics.set_index("task"), (root / "out" / "sub-01.html").read_text()


@pytest.mark.parametrize(
    ("task", "kind"),
    [("both", "ecg"), ("markers", "markers"), ("misnamed", "ppg"), ("loose", "ppg"), ("watch", "rate")],
)
def test_every_source_gives_the_same_rate(sources, task, kind):
    row = sources[1].loc[task]
    assert (row["usable"], row["source_kind"]) == (True, kind)
    assert row["mean_hr"] == pytest.approx(RATE, rel=0.01)
    assert pd.isna(row["rmssd"]) == (kind == "rate")


def test_beats_are_on_the_events_clock_and_the_pulse_agrees(sources):
    results, metrics, _ = sources
    np.testing.assert_allclose(beats_of(results, "both")["onset"], START + BEATS, atol=0.002)
    assert metrics.loc["both", ["polarity", "pulse_matched"]].tolist() == [-1, 1]
    assert metrics.loc["both", "pulse_delay"] == pytest.approx(0.265, abs=0.02)


@pytest.mark.parametrize(
    ("task", "why"), [("drift", "no heartbeat"), ("stuck", "stuck at 72"), ("misclocked", "500 Hz")]
)
def test_no_rate_without_grounds(sources, task, why):
    results, metrics, _ = sources
    assert not metrics.loc[task, "usable"] and why in metrics.loc[task, "reason"]
    assert pd.isna(metrics.loc[task, "mean_hr"])
    assert results.one("heart", "physio", task=task).table()["heart_rate"].isna().all()


def test_a_gap_keeps_its_rows(sources):
    rate = sources[0].one("heart", "physio", task="holed").table().set_index("timestamp")["heart_rate"]
    assert len(rate) == 360 and rate[START + 40 : START + 50].isna().all()
    assert rate[: START + 39].notna().all() and rate[START + 52 :].notna().all()


def test_the_report_names_what_was_doubtful(sources):
    assert "has the shape of PPG" in sources[2] and "was not used: no heartbeat" in sources[2]


def test_edited_beats_are_taken_back_and_their_neighbours_judged_anew(tmp_path):
    lost = ECG.copy()
    lost[round(125 * BEATS[30]) - 12 :][:24] = lost[round(125 * BEATS[30]) - 12]
    write_physio(new_dataset(tmp_path / "data"), "sub-01_task-a", {"ecg": lost}, 125)
    results, _ = heart(tmp_path / "data", tmp_path / "out")
    path = results.one("heart", "physioevents").path
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    assert lines[30].endswith("missed")
    lines[10] = lines[10].replace("ok", "ectopic")
    del lines[60]
    write(tmp_path / "edits" / path.name, "\n".join([*lines, f"{BEATS[30]}\tn/a\tn/a"]) + "\n")
    results, metrics = heart(
        tmp_path / "data", tmp_path / "out", "--derivatives", f"beats={tmp_path / 'edits'}"
    )
    status = beats_of(results, "a")["status"]
    assert status[status != "ok"].to_dict() == {0: "first", 10: "ectopic", 61: "missed"}
    assert metrics["edited"].all()


def test_a_chosen_polarity_leaves_the_pulse_alone(tmp_path):
    write_physio(new_dataset(tmp_path / "data"), "sub-01_task-a", {"ecg": ECG, "ppg": PULSE}, 125)
    study = write(tmp_path / "study.toml", '[heart]\npolarity = "negative"\n')
    row = heart(tmp_path / "data", tmp_path / "out", "--config-file", study)[1].iloc[0]
    assert row["polarity"] == -1
    assert row["pulse_delay"] == pytest.approx(0.265 - 0.03, abs=0.02)  # from the S wave


def test_an_ecg_channel_without_a_heartbeat_is_unusable(public_data, tmp_path):
    metrics = heart(public_data / "arithmetic", tmp_path, "--participant-label", "02")[1].set_index("task")
    assert metrics["usable"].to_dict() == {"arithmetic": True, "rest": False}
    assert "no heartbeat" in metrics.loc["rest", "reason"]
