import gzip
import resource
import subprocess
import sys

import numpy as np
import pytest

from bids_physync.errors import InputError
from bids_physync.inputs import samples
from bids_physync.inputs.channels import type_from_name
from bids_physync.inputs.physio import clock_conflict
from bids_physync.inputs.samples import read_samples
from bids_physync.inputs.signals import cardiac_channels, read_signals, respiratory_channels
from bids_physync.settings.dataset import SignalsSettings
from tests.support import write, write_physio

DEFAULTS = SignalsSettings()
CLEAN = "1.5\t-2\nn/a\t4\n5\t6e-1\n"
NAMES = {
    "ECG": "ecg|rawECG|ECG - ECG100C|EKG L|EKGR|ECG1|ECG ECG|EEG ECG-REF|ecg_chest|ECG Lead II",
    "PPG": "Pleth|Plet|PPG - PPG100C|pulse|BVP",
    "CARDIAC": "cardiac|cardio",
    "RATE": "Pulse Rate|heart_rate|HR",
    "MARKERS": "r_peaks|cardiac_trigger",
    "RESP": "respiratory|rawRespiration|RESP|resp|respiratory_chest|RSP - RSP100C",
    "MISC": "respiratory_CO2|respiratory_O2|respiratory_chest_broken|respiratory_chest_ppg|oxygen saturation|"
    "SpO2|respiration_rate|RR interval",
    "TRIG": "trigger|STI 014",
    "": "Digital input|EEG063|EXG1|O1|O2|EEG O2-REF|Cz|T3",
}


@pytest.mark.parametrize("kind", NAMES)
def test_vendor_names(kind):
    assert {name: type_from_name(name) for name in NAMES[kind].split("|")} == dict.fromkeys(
        NAMES[kind].split("|"), kind
    )


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "ECG\tResp\n" + CLEAN,
        '"ecg","resp"\n' + CLEAN.replace("\t", ","),
        CLEAN.replace("\t", ";").replace(".", ","),
        CLEAN.replace(".", ","),
        "  " + CLEAN.replace("\t", "   ").replace("\n", "\n  "),
        CLEAN.replace("\t", " \t "),
        CLEAN.replace("\n", "\t\r\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace("n/a", "NaN"),
        CLEAN.replace("n/a", ""),
        CLEAN.replace("n/a", "inf").rstrip(),
    ],
)
def test_samples_in_every_form(tmp_path, text):
    for name in ("a.tsv.gz", "a.tsv"):
        values = read_samples(write(tmp_path / name, text), ["ecg", "resp"], [0, 1], 10)
        np.testing.assert_array_equal(values, [[1.5, np.nan, 5], [-2, 4, 0.6]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1\n\n3\n4\n\n\n", [1, np.nan, 3, 4]),
        ("1\r\r\n2\r\r\n3\r\r\n", [1, 2, 3]),
        ("1,5\n2,5\n", [1.5, 2.5]),
    ],
)
def test_an_empty_line_in_a_single_column_keeps_its_place(tmp_path, text, expected):
    np.testing.assert_array_equal(read_samples(write(tmp_path / "a.gz", text), ["ecg"], [0], 10)[0], expected)


def test_blocks_join_without_loss(tmp_path, monkeypatch):
    monkeypatch.setattr(samples, "_BLOCK", 37)
    rows = np.arange(600.0).reshape(-1, 2)
    path = write(tmp_path / "a.gz", "".join(f"{a}\t{b}\n" for a, b in rows))
    np.testing.assert_array_equal(read_samples(path, ["a", "b"], [1, 0], 10), rows.T[::-1])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("resp\tecg\n" + CLEAN, "neither numbers nor"),
        ("1\t2\t3\n4\t5\t6\n", "has 3 columns"),
        ("1\n2\n", "has 1 columns"),
        ("1\t2\n3\n5\t6\n", "more or fewer cells"),
        ("1\t2\t\n3\t\n5\t6\t\n", "more or fewer cells"),
        ("1\t2\n3\t4\t5\n5\t6\n", "more or fewer cells"),
        ("1\t2\nlead off\t4\n", "not 2 numbers"),
        ("", "no samples"),
    ],
)
def test_samples_that_cannot_be_trusted_are_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=f"a.gz.*{words}"):
        read_samples(write(tmp_path / "a.gz", text), ["ecg", "resp"], [0, 1], 10)


def test_truncated_gzip_and_a_recording_past_the_limit(tmp_path):
    path = write(tmp_path / "a.gz", "".join(f"{n}\n" for n in range(5000)))
    with pytest.raises(InputError, match="limit of 72 hours"):
        read_samples(path, ["ecg"], [0], 0.01)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="cut short"):
        read_samples(path, ["ecg"], [0], 100)


@pytest.mark.parametrize("filling", [b"0\n", b"00"])
def test_a_small_gzip_of_gigabytes_is_refused_under_a_memory_cap(root, tmp_path, filling):
    path = write_physio(root, "sub-01_task-rest", {"ecg": [0, 0]}, 10_000)
    path.write_bytes(gzip.compress(filling * 2**23) * 256)  # 4 GB from 4 MB
    done = subprocess.run(
        [sys.executable, "-m", "bids_physync", root, tmp_path / "out", "participant", "--nprocs", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 65
    assert path.name in done.stderr
    assert "inflates" in done.stderr or "rows of numbers" in done.stderr


def test_signals_are_found_across_recordings_and_eye_tracking_is_skipped(root, person):
    stem = "sub-01_task-a_recording-"
    write_physio(root, stem + "ECG", {"value": [1, 2]}, 500)
    write_physio(root, stem + "50Hz", {"Pleth": [3, 4], "RESP": [5, 6]}, 50, start=-1)
    write_physio(root, stem + "left", {"pulse": [0, 0]}, 1000)
    write(root / "recording-left_physio.json", {"PhysioType": "eyetrack"})
    write(root / f"sub-01/beh/{stem}eyegaze_physio.tsv.gz", "no sidecar")
    write(root / f"sub-01/beh/._{stem}ECG_physio.tsv.gz", b"\0")
    (run,) = person().runs
    signals = read_signals(
        run, cardiac_channels(run, DEFAULTS) + respiratory_channels(run, DEFAULTS), DEFAULTS
    )
    found = [(signal.channel.type, signal.values[0], signal.sfreq, signal.start) for signal in signals]
    assert found == [("ECG", 1, 500, 0), ("PPG", 3, 50, -1), ("RESP", 5, 50, -1)]


def test_a_repeated_column_is_told_apart_by_its_number(root, person):
    write_physio(
        root, "sub-01_task-a", {"a": [1, 1], "b": [2, 2], "c": [3, 3]}, 50, Columns=["Digital input"] * 3
    )
    (run,) = person().runs
    settings = SignalsSettings(cardiac="digital input#2")
    assert cardiac_channels(run, DEFAULTS) == []
    assert read_signals(run, cardiac_channels(run, settings), settings)[0].values[0] == 2


def scanner_run(root, person, start, *, time_from=None, triggers=None, sfreq=50):
    times = np.arange(6000) / 50
    columns = {"cardiac": np.sin(times)}
    if time_from is not None:
        columns["time"] = time_from + times
    if triggers is not None:
        columns["trigger"] = 5 * np.isin(np.arange(6000), np.rint(50 * np.asarray(triggers)))
    write_physio(root, "sub-01_task-a", columns, sfreq, start, "func")
    return person().runs[0]


@pytest.mark.parametrize(
    ("start", "columns", "conflicts"),
    [
        (-9, {"time_from": -9}, False),
        (-9, {"time_from": 0}, False),
        (-9, {"time_from": 5000}, False),
        (9, {"time_from": -9}, True),
        (0, {"time_from": -9}, True),
        (-9, {"triggers": np.arange(9, 110, 2)}, False),
        (-19, {"triggers": np.arange(9, 110, 2)}, False),
        (-60, {"triggers": [1, 3, 5, *range(60, 110, 2)]}, False),
        (4.5, {"triggers": np.arange(1.5, 110, 2)}, False),
        (9, {"triggers": np.arange(9, 110, 2)}, True),
        (-1, {"triggers": [1, 3, 5, *range(60, 110, 2)]}, True),
    ],
)
def test_start_time_is_checked_against_the_files_own_columns(root, person, start, columns, conflicts):
    run = scanner_run(root, person, start, **columns)
    message = clock_conflict(run, run.physio[0], DEFAULTS)
    assert ("start_time" in message) if conflicts else message == ""


@pytest.mark.parametrize(("choice", "start"), [("sidecar", 9), ("time_column", -9), ("trigger", -10)])
def test_the_user_settles_a_conflict(root, person, choice, start):
    run = scanner_run(root, person, 9, time_from=-9, triggers=np.arange(10, 110, 2))
    settings = SignalsSettings(start_time=choice)
    assert clock_conflict(run, run.physio[0], settings) == ""
    assert read_signals(run, cardiac_channels(run, settings), settings)[0].start == pytest.approx(start)


def test_a_sampling_rate_that_the_time_column_contradicts(root, person):
    run = scanner_run(root, person, 0, time_from=0, sfreq=100)
    with pytest.raises(InputError, match="runs at 50 Hz"):
        read_signals(run, cardiac_channels(run, DEFAULTS), DEFAULTS)
    settings = SignalsSettings(start_time="time_column")
    assert read_signals(run, cardiac_channels(run, settings), settings)[0].sfreq == pytest.approx(50)


def test_dropped_rows_are_noticed_from_the_time_column(root, person):
    times = np.delete(np.arange(6000) / 50, slice(3000, 3150))
    write_physio(root, "sub-01_task-a", {"time": 1000 * times, "cardiac": np.sin(times)}, 50)
    (run,) = person().runs
    assert "+3.0 s" in clock_conflict(run, run.physio[0], DEFAULTS)
