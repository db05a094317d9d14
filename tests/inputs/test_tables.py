"""Every table, sidecar and study file gives the same result however it was saved, or a clear error."""

import json
import math

import pandas as pd
import pytest

from bids_physync.entities import Source
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.channels import declared_channels
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.design import Design
from bids_physync.inputs.physio import read_physio
from bids_physync.inputs.presentations import find_presentations
from bids_physync.inputs.sidecars import Inheritance
from bids_physync.inputs.tables import read_table
from bids_physync.settings import Study
from bids_physync.settings.dataset import DesignSettings
from bids_physync.settings.options import Selection
from bids_physync.settings.study_file import load_study
from tests.inputs.forms import ENCODINGS, TABLE_FORMS
from tests.support import write

PEOPLE = pd.DataFrame({"participant_id": ["sub-01", "sub-02", "sub-03"]})
PARTICIPANTS = "participant_id\tscore\tgroup\nsub-01\t1.5\tcontrol\nsub-02\tn/a\tétat\nsub-03\t-3\tcontrol\n"
EVENTS = "onset\tduration\tstim_file\n0\t2\tcue.png\n2.5\t60\tforêt.wav\n70\tn/a\tn/a\n80.25\t30\tmer.wav\n"
CHANNELS = "name\ttype\tstatus\tunits\nCz\tEEG\tgood\tµV\nX1\tECG\tn/a\tµV\nO2\tEEG\tbad\tµV\n"


def design(root, **settings):
    return Design(root, DesignSettings(**settings), PEOPLE["participant_id"])


def film_run(root):
    return Run(Source.of({"sub": "01", "task": "film"}, "beh"), root / "sub-01/beh", Inheritance(root))


def presentations(root):
    run = film_run(root)
    found = find_presentations(Participant("01", root, (run,), Selection(), {}), run, Study().stimuli)
    return [(shown.stimulus, shown.onset, shown.duration) for shown in found]


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_tables_read_the_same_in_every_form(root, form):
    write(root / "participants.tsv", TABLE_FORMS[form](PARTICIPANTS))
    write(root / "task-film_events.tsv", TABLE_FORMS[form](EVENTS))
    write(root / "task-film_channels.tsv", TABLE_FORMS[form](CHANNELS))
    assert list(design(root).groups(PEOPLE)) == ["control", "état", "control"]
    assert list(design(root).numbers(PEOPLE, "score")) == pytest.approx([1.5, math.nan, -3], nan_ok=True)
    assert presentations(root) == [("forêt.wav", 2.5, 60), ("mer.wav", 80.25, 30)]
    assert declared_channels(film_run(root)) == {
        "Cz": ("EEG", False),
        "X1": ("ECG", False),
        "O2": ("EEG", True),
    }


@pytest.mark.parametrize("form", ENCODINGS)
def test_sidecar_and_study_file_read_the_same_in_every_encoding(root, form):
    path = write(
        root / "sub-01/beh/sub-01_task-film_physio.tsv.gz", ENCODINGS[form]("1\t5\n2\t6\n").lstrip(b"\n")
    )
    sidecar = {"SamplingFrequency": 50, "StartTime": -1.5, "Columns": ["ecg", "débit"]}
    write(root / "task-film_physio.json", ENCODINGS[form](json.dumps(sidecar, indent=1, ensure_ascii=False)))
    (signal,) = read_physio(film_run(root), path, ["débit"], Study().signals)
    assert (list(signal.values), signal.sfreq, signal.start) == ([5, 6], 50, -1.5)
    study = load_study(write(root / "study.toml", ENCODINGS[form]('[design]\nreference_group = "témoin"\n')))
    assert study.design.reference_group == "témoin"


def test_sidecar_numbers_may_be_text_and_keys_in_any_case(root):
    path = write(root / "sub-01/beh/sub-01_task-film_physio.tsv.gz", "1\n2\n")
    write(
        root / "task-film_physio.json", {"samplingfrequency ": " 50.0", "Starttime": "-2", "columns": "ecg"}
    )
    (signal,) = read_physio(film_run(root), path, ["ecg"], Study().signals)
    assert (signal.sfreq, signal.start) == (50, -2)


@pytest.mark.parametrize(
    ("sidecar", "words"),
    [
        ('{"SamplingFrequency": "1,000", "StartTime": 0, "Columns": ["ecg"]}', "not a number"),
        ('{"SamplingFrequency": true, "StartTime": 0, "Columns": ["ecg"]}', "not a number"),
        ('{"SamplingFrequency": 0, "StartTime": 0, "Columns": ["ecg"]}', "samples per second"),
        ('{"SamplingFrequency": 5, "SamplingFrequency": 50, "Columns": ["ecg"]}', "twice"),
        ('{"StartTime": 0, "Columns": ["ecg"]}', "no `SamplingFrequency`"),
        ('{"SamplingFrequency": 50, "Columns": ["ecg"],}', "not valid JSON"),
        ("[]", "not a JSON object"),
    ],
)
def test_a_doubtful_sidecar_is_named_with_its_fault(root, sidecar, words):
    path = write(root / "sub-01/beh/sub-01_task-film_physio.tsv.gz", "1\n2\n")
    write(root / "task-film_physio.json", sidecar)
    with pytest.raises(InputError, match=f"task-film_physio.json.*{words}"):
        read_physio(film_run(root), path, ["ecg"], Study().signals)


def test_sidecars_merge_from_the_top_and_rivals_must_agree(root):
    data = root / "sub-01/func/sub-01_task-a_run-01_recording-cardresp_physio.tsv.gz"
    write(root / "task-a_physio.json", {"StartTime": 1, "SamplingFrequency": 10, "Note": "one"})
    write(root / "recording-cardresp_physio.json", {"Columns": ["cardiac"], "Note": "other"})
    write(root / "task-b_physio.json", {"SamplingFrequency": 99})
    write(root / "._task-a_physio.json", b"\0\5")
    write(root / "sub-01/func/sub-01_task-a_run-1_physio.json", {"StartTime": 2, "run": 7})
    sidecar = Inheritance(root).sidecar(data)
    assert [sidecar.get(key) for key in ("StartTime", "SamplingFrequency", "Columns")] == [2, 10, ["cardiac"]]
    with pytest.raises(InputError, match="applies equally"):
        sidecar.get("Note")


def test_decimal_commas_are_read_in_times_with_a_warning(root, caplog):
    write(root / "task-film_events.tsv", "onset\tduration\tstim_file\n2,5\t60,125\ta.wav\n")
    assert presentations(root) == [("a.wav", 2.5, 60.125)]
    assert "decimal points" in caplog.text
    write(root / "task-film_events.tsv", "onset\tduration\tstim_file\n2.5\t1\ta.wav\n1,200\t1\tb.wav\n")
    with pytest.raises(InputError, match="thousands"):
        presentations(root)


def test_a_comma_in_a_covariate_needs_the_setting_or_semicolons(root):
    write(root / "participants.tsv", "participant_id\tage\nsub-01\t22,23\n")
    with pytest.raises(InputError, match=r"line 2 has `22,23`.*decimal_commas"):
        design(root).numbers(PEOPLE, "age")
    assert design(root, decimal_commas=True).numbers(PEOPLE, "age")[0] == 22.23
    write(root / "participants.tsv", "participant_id;age\nsub-01;22,5\n")
    assert design(root).numbers(PEOPLE, "age")[0] == 22.5


def test_ids_and_group_labels_are_matched_loosely_but_signs_count(root):
    write(
        root / "participants.tsv",
        "Participant ID\tGroup\n1\t Control\nSUB-02\tMCS-\n03\tMCS+\nsub-04\tcontrol\n",
    )
    groups = design(root).groups(pd.DataFrame({"participant_id": [*PEOPLE["participant_id"], "sub-04"]}))
    assert list(groups) == ["Control", "MCS-", "MCS+", "Control"]
    assert design(root).reference_group == "Control"
    assert design(root, reference_group="mcs+").reference_group == "MCS+"
    with pytest.raises(UsageError, match="has no `healthy`"):
        _ = design(root, reference_group="healthy").reference_group


def test_one_column_and_a_repeated_id_column_are_fine(root):
    write(root / "participants.tsv", "participant_id\nsub-01\n")
    assert set(design(root).groups(PEOPLE)) == {"all"}
    write(root / "participants.tsv", "participant_id\tparticipant_id\tage\nsub-01\tsub-01\t20-25\n")
    with pytest.raises(InputError, match="line 2 has `20-25` in `age`"):
        design(root).numbers(PEOPLE, "age")


def test_covariates_may_differ_by_session_and_stimulus(root):
    write(root / "sub-01/sub-01_sessions.tsv", "session_id\tcrs\nses-a\t5\nses-b\t9\n")
    write(
        root / "phenotype/quiz.tsv", "participant_id\tstimulus\tmemory\nsub-01\tfilm1\t2\nsub-01\tfilm2\t4\n"
    )
    rows = pd.DataFrame({"participant_id": "sub-01", "session": ["a", "b", "b"]})
    rows["stimulus"] = ["film1.mp4", "film2.mp4", "all"]
    assert list(design(root).numbers(rows, "crs")) == [5, 9, 9]
    assert list(design(root).numbers(rows, "memory")) == [2, 4, 3]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("participant_id\tgroup\nsub-01\ta\nsub-01\tb\n", "for the same person"),
        ("participant_id\tgroup\tgroup\nsub-01\ta\tb\n", "two different columns"),
        ("participant_id\tgroup\nsub-01\ta\tb\n", "line 2 has 3 cells"),
        ("participant_id group age\nsub-01 healthy control 30\n", "line 2 has 4 cells"),
        ("sub-01\ta\n", "no header"),
        ("", "is empty"),
    ],
)
def test_an_ambiguous_table_is_refused(root, text, words):
    write(root / "participants.tsv", text)
    with pytest.raises(InputError, match=f"participants.tsv.*{words}"):
        design(root).groups(PEOPLE)


def test_stray_quotes_swallow_no_rows(root):
    table = read_table(write(root / "t.tsv", 'name\tnote\na\t"\nb\t"\nc\t5" disk\n'), "name")
    assert table.cells("name") == ["a", "b", "c"]


def test_study_file_faults_are_reported_together_with_hints(root):
    text = '[desing]\n[heart]\nmax_gapp = 1\ngrid_rate = "4,5"\nreference_group = "a"\nhighpass = "0.7"\n'
    with pytest.raises(UsageError) as caught:
        load_study(write(root / "study.toml", text))
    for words in ("`design`?", "`max_gap`?", "grid_rate", "belongs under [design]"):
        assert words in str(caught.value)
    assert "highpass" not in str(caught.value)
