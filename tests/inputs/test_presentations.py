"""The stimulus conventions of real datasets, each with its recipe from docs/datasets.md."""

import math

import numpy as np
import pytest
import soundfile

from bids_physync.errors import InputError
from bids_physync.inputs.presentations import find_presentations
from bids_physync.settings.dataset import StimuliSettings
from tests.support import write, write_physio


@pytest.fixture
def shown(root, person):
    def find(rows=None, stems=("task-a",), **settings):
        for stem in stems:
            write_physio(root, f"sub-01_{stem}", {"ecg": [0, 1]}, 100)
            if rows:
                write(
                    root / f"sub-01/beh/sub-01_{stem}_events.tsv", rows.replace(" ", "\t").replace("|", "\n")
                )
        someone = person()
        found = [
            one
            for run in someone.runs
            for one in find_presentations(someone, run, StimuliSettings(**settings))
        ]
        return [
            (one.stimulus, one.onset, None if math.isnan(one.duration) else one.duration, one.offset)
            for one in found
        ]

    return find


def sound(root, name, seconds):
    (root / "stimuli").mkdir(exist_ok=True)
    soundfile.write(root / "stimuli" / name, np.zeros(seconds * 100), 100, format="WAV")


def test_media_files_are_stimuli_in_order_of_onset(shown, caplog):
    rows = "onset duration trial_type stim_file|90 30 n/a b.MP4|0 1 cue x.png|5 60 n/a dir\\a.wav|nan 5 n/a c.wav"
    assert shown(rows) == [("dir/a.wav", 5, 60, 0), ("b.MP4", 90, 30, 0)]
    assert "1 rows name a stimulus but no onset" in caplog.text
    assert shown(rows, include="a.*") == [("dir/a.wav", 5, 60, 0)]


def test_a_run_without_media_is_one_presentation_and_rest_none(shown):
    found = shown("onset duration stim_file|1 1 n/a", ("task-a_run-02", "task-b", "task-restEyesOpen"))
    assert found == [("a_run-2", 0, None, 0), ("b", 0, None, 0)]


def test_runs_numbered_differently_per_person(shown):
    stems = ("task-a_run-9", "task-a_run-10")
    assert [one[0] for one in shown(stems=stems, runs_in_order=True)] == ["a_run-1", "a_run-2"]
    assert [one[0] for one in shown(stems=stems, column="task")] == ["a", "a"]


def test_runs_that_share_a_stim_file_are_repeats(root, shown):
    write(root / "task-a_stim.tsv.gz", "0\n1\n")
    assert [one[0] for one in shown(stems=("task-a_run-1", "task-a_run-2"))] == ["a", "a"]


def test_one_file_on_several_rows(root, shown, caplog):
    rows = "onset duration stim_file|0 13 a.wav|15 40 a.wav|200 55 a.wav"
    assert shown(rows) == [("a.wav", 0, 55, 0), ("a.wav", 200, 55, 0)]
    assert "repeated_rows" in caplog.text
    assert len(shown(rows, repeated_rows="restart")) == 3
    assert shown(rows, repeated_rows="continue") == [("a.wav", 0, 255, 0)]
    sound(root, "a.wav", 55)
    assert shown("onset duration stim_file|0 5 a.wav|30 25 a.wav|55 55 a.wav|110 n/a a.wav") == [
        ("a.wav", 0, 55, 0),
        ("a.wav", 55, 55, 0),
        ("a.wav", 110, 55, 0),
    ]


def test_an_offset_into_the_stimulus(shown):
    rows = "onset duration stim_file at|0 10 a.wav 0|10 10 a.wav 10|40 10 a.wav 20"
    assert shown(rows, offset_column="at") == [("a.wav", 0, 20, 0), ("a.wav", 40, 10, 20)]


def test_start_and_end_markers(shown):
    markers = {"marker_column": "event", "start_marker": "start", "end_marker": "end"}
    assert shown("onset duration event|3 0 Start|10 0 blink|63 0 end", **markers) == [("a", 3, 60, 0)]
    with pytest.raises(InputError, match="line 2 has no `end`"):
        shown("onset duration event|3 0 start|9 0 start|63 0 end", **markers)


def test_trigger_codes(shown):
    rows = "onset duration value|1 0 11.0|61 0 99|70 0 12|100 0 99|101 0 5"
    settings = {"column": "value", "marker_column": "value", "start_marker": "1?", "end_marker": "99"}
    assert shown(rows, rename={"11": "sea", "12": "wood"}, **settings) == [
        ("sea", 1, 60, 0),
        ("wood", 70, 30, 0),
    ]


def test_a_film_between_rests_in_an_events_file_of_another_name(root, shown):
    text = "onset\tduration\ttrial_type\n0\t90\trest\n93.6\t400\tfilm\n"
    write(root / "sub-01/beh/sub-01_task-scan_acq-Sintel_events.tsv", text)
    found = shown(stems=("task-Sintel",), column="task", start_marker="film", events="task-scan_acq-{task}")
    assert found == [("Sintel", 93.6, 400, 0)]


def test_stories_played_at_once_stay_apart(shown):
    assert shown("onset duration stim_file|0 60 a.wav|0 60 b.wav") == [
        ("a.wav", 0, 60, 0),
        ("b.wav", 0, 60, 0),
    ]


def test_physio_in_a_folder_of_its_own_takes_the_recordings_events(root, person):
    write_physio(root, "sub-01_task-a", {"ecg": [0, 1]}, 100, datatype="physio")
    write(root / "sub-01/func/sub-01_task-a_events.tsv", "onset\tduration\tstim_file\n4\t9\ta.wav\n")
    (run,) = person().runs
    assert run.source.datatype == "beh"
    assert find_presentations(person(), run, StimuliSettings())[0].onset == 4


@pytest.mark.parametrize("name", ["../../secret.wav", "/etc/secret.wav", "C:\\secret.wav", "link.wav"])
def test_a_stim_file_cannot_lead_out_of_the_dataset(root, tmp_path, shown, name):
    (root / "stimuli").mkdir()
    (root / "stimuli/link.wav").symlink_to(write(tmp_path / "secret.wav", "secret"))
    with pytest.raises(InputError, match=r"events.tsv.*(outside|leads out)"):
        shown(f"onset duration stim_file|0 1 {name}")


def test_a_link_into_the_annex_and_a_name_in_another_case_are_found(root, shown):
    sound(root, "key", 7)
    annexed = root / ".git/annex/objects/key.wav"
    annexed.parent.mkdir(parents=True)
    (root / "stimuli/key").rename(annexed)
    (root / "stimuli/Story.WAV").symlink_to("../.git/annex/objects/key.wav")
    assert shown("onset duration stim_file|2 n/a story.wav") == [("story.wav", 2, 7, 0)]
