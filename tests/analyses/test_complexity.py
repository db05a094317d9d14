"""`complexity` on hand-made beats, from the command line."""

import numpy as np
import pytest
from pytest import approx

from bids_physync import multiscale_entropy
from bids_physync.simulate.rhythm import resting_beats
from tests.support import app, new_dataset, read, write, write_physio


def beats(complexity=0.7, seconds=420.0, seed=0):
    return resting_beats(complexity, seconds, np.random.default_rng(seed), rate=90)


def write_markers(root, stem, times, sfreq=250):
    samples = np.rint(np.asarray(times) * sfreq).astype(int)
    markers = np.zeros(samples[-1] + sfreq // 2, dtype=int)
    markers[samples] = 1
    write_physio(root, stem, {"cardiac": markers}, sfreq)
    return np.diff(samples) / sfreq


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """One person with a run of each kind: their metrics by task, the clean intervals, and the output."""
    root = new_dataset(tmp_path_factory.mktemp("beats"))
    clean = write_markers(root, "sub-01_task-rest", beats(seconds=700))
    write_markers(root, "sub-01_task-missed", np.delete(beats(), [100, 200]))
    write_markers(root, "sub-01_task-short", beats(seconds=280))
    write_markers(root, "sub-01_task-five", beats(seconds=300))
    write_markers(root, "sub-01_task-paced", np.arange(1, 500) * 0.8013)
    write_markers(root, "sub-01_task-coarse", beats(), sfreq=50)
    write_markers(root, "sub-01_task-irregular", beats() - 0.25 * (np.arange(len(beats())) % 7 == 3))
    write_physio(root, "sub-01_task-watch", {"heart_rate": 70 + np.sin(np.arange(600) / 9)}, 1)
    write(root / "participants.tsv", "participant_id\tgroup\nsub-01\tMCS\n")
    study = write(root / "study.toml", '[design]\ncovariates = ["crs"]\n[complexity]\nclasses = ["a", "b"]')
    out = tmp_path_factory.mktemp("out")
    for level in ("participant", "group"):
        assert app(root, out, level, "--analyses", "complexity", "--config-file", study) == 0
    return read(out / "group/desc-complexity_metrics.tsv").set_index("task"), clean, out


def test_the_indices_are_the_sums_over_the_first_ten_minutes(runs):
    metrics, clean, out = runs
    first = clean[np.cumsum(clean) <= 600]
    entropies = multiscale_entropy(first)
    assert metrics.n_intervals["rest"] == len(first)
    assert list(metrics.loc["rest", ["ci_short", "ci_long"]]) == approx(
        [sum(entropies[:5]), sum(entropies[5:])]
    )
    assert list(read(out / "sub-01/beh/sub-01_task-rest_desc-complexity_curve.tsv").entropy) == approx(
        entropies
    )


def test_flagged_intervals_are_left_out_and_counted(runs):
    row = runs[0].loc["missed"]
    assert (row.usable, row.n_flagged, row.n_intervals) == (True, 2, len(beats()) - 5)


@pytest.mark.parametrize(
    ("task", "reason"),
    [("short", "300 s are needed"), ("paced", "paced"), ("irregular", "flagged"), ("watch", "no beats")],
)
def test_poor_runs_have_a_reason_and_no_number(runs, task, reason):
    row = runs[0].loc[task]
    assert not row.usable
    assert reason in row.reason
    assert row[["ci_short", "ci_long"]].isna().all()


def test_five_minutes_are_enough_and_coarse_timing_is_reported(runs):
    metrics, _, out = runs
    assert metrics.usable["five"]
    assert metrics.coarse_timing["coarse"]
    assert metrics.resolution["coarse"] == approx(0.02)
    assert "timing resolution (20.0 ms)" in (out / "sub-01.html").read_text()


def test_only_rest_is_tested_and_every_impossible_test_says_why(runs):
    metrics, _, out = runs
    assert list(metrics.index[metrics.in_tests]) == ["rest"]
    reasons = read(out / "group/desc-complexity_tests.tsv").groupby("factor").reason.first()
    assert "no column `crs`" in reasons["covariate"]
    assert "needs 2 groups" in reasons["group"]
    assert "the groups are MCS" in reasons["classifier"]
