"""The app as a user meets it: flags, exit codes, and what one bad file does to the rest."""

import os
import shutil
import subprocess
import sys

import pytest

import bids_physync
from bids_physync.cli import main
from bids_physync.simulate.cli import main as simulate
from tests.support import app, ecg, new_dataset, read, write, write_physio


@pytest.fixture
def data(tmp_path):
    root = new_dataset(tmp_path / "my données")
    for index, stem in enumerate(
        ["01_ses-a_task-rest", "01_ses-b_task-rest", "01_ses-b_task-restB", "02_ses-a_task-rest"]
    ):
        write_physio(root, f"sub-{stem}", {"ecg": ecg(seed=index)[0]}, 125)
    write(root / "participants.tsv", "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tUWS\n")
    return root


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def computed(out):
    return sorted(
        path.name.removesuffix("_desc-heart_metrics.tsv")
        for path in out.glob("sub-*/**/*desc-heart_metrics.tsv")
    )


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("subject", 17, "is no level"),
        ("participant --participant-label 99", 18, "no participant `99`"),
        ("participant --task-label film", 18, "--task-label film"),
        ("participant --nprocs 0", 64, "--nprocs"),
        ("participant --frobnicate", 64, "--frobnicate"),
        ("participant --analyses hart", 64, "Did you mean `heart`?"),
        ("participant --derivatives somewhere", 64, "NAME=DIR"),
        ("participant --config-file absent.toml", 64, "absent.toml"),
        ("participant --derivatives fa=absent", 66, "does not exist"),
        ("participant --analyses envelope", 65, "allow `envelope` for nobody"),
        ("group", 66, "Run the participant level first"),
    ],
)
def test_exit_codes(data, out, capsys, arguments, code, words):
    assert main([str(data), str(out), *arguments.split()]) == code
    assert words in capsys.readouterr().err
    assert not out.exists()


def test_what_is_no_dataset_or_no_place_for_output(data, out, tmp_path):
    assert app(tmp_path / "absent", out, "participant") == 66
    assert app(data, data / "results", "participant") == app(data, data, "participant") == 64
    assert app(data, write(tmp_path / "a file", "text"), "participant") == 73
    assert app(data, new_dataset(tmp_path / "another dataset"), "participant") == 73
    (data / "dataset_description.json").unlink()
    assert app(data, out, "participant") == 16
    assert (
        app(
            data,
            data / "derivatives/bids_physync",
            "participant",
            "--skip_bids_validation",
            "--analyses",
            "heart",
        )
        == 0
    )


def test_labels_and_filters_narrow_a_run_and_keep_earlier_results(data, out, tmp_path):
    heart = ("--analyses", "heart")
    assert (
        app(data, out, "participant", *heart, "--participant_label", "sub-01", "--session-label", "ses-a")
        == 0
    )
    assert computed(out) == ["sub-01_ses-a_task-rest"]
    rule = write(
        tmp_path / "filter.json",
        {"physio": {"session": ["b"], "task": "restB", "run": None}, "t1w": {"run": 1}},
    )
    assert app(data, out, "participant", *heart, "--bids-filter-file", rule) == 0
    assert computed(out) == ["sub-01_ses-a_task-rest", "sub-01_ses-b_task-restB"]
    assert app(data, out, "group", *heart, "--task-label", "restB") == 0
    assert list(read(out / "group/desc-heart_metrics.tsv")["task"]) == ["restB"]


def test_one_corrupt_file_costs_only_its_own_run(data, out, capsys):
    broken = next(data.glob("sub-01/ses-b/beh/*task-rest_physio.tsv.gz"))
    whole = broken.read_bytes()
    broken.write_bytes(whole[:500])
    before = {path: path.stat().st_mtime_ns for path in data.rglob("*")}
    assert app(data, out, "participant") == 65
    message = capsys.readouterr().err
    assert str(broken) in message
    assert "Traceback" not in message
    assert computed(out) == ["sub-01_ses-a_task-rest", "sub-01_ses-b_task-restB", "sub-02_ses-a_task-rest"]
    assert app(data, out, "group") == 0
    assert all(broken.name in (out / page).read_text() for page in ("group.html", "sub-01.html"))
    assert {path: path.stat().st_mtime_ns for path in data.rglob("*")} == before
    broken.write_bytes(whole)
    assert app(data, out, "participant") == 0
    assert len(computed(out)) == 4


def test_bad_sidecars_events_and_tables_stop_only_what_needs_them(data, out, capsys):
    write(data / "sub-01/ses-a/beh/sub-01_ses-a_task-rest_physio.json", "{")
    write_physio(data, "sub-02_ses-a_task-film", {"ecg": ecg()[0]}, 125)
    write(data / "sub-02/ses-a/beh/sub-02_ses-a_task-film_events.tsv", "onset\tstim_file\nsoon\ta.wav\n")
    (data / "sub-02/ses-a/beh/sub-02_ses-a_task-restC_physio.tsv.gz").symlink_to("../../.git/annex/objects/x")
    write(data / "task-restC_physio.json", {"SamplingFrequency": 125, "StartTime": 0, "Columns": ["ecg"]})
    write(data / "participants.tsv", b"\0\1\2")
    assert app(data, out, "participant") == 65
    message = capsys.readouterr().err
    assert all(words in message for words in ("not valid JSON", "`soon` in `onset`", "datalad get"))
    assert "sub-02_ses-a_task-film" in computed(out)
    assert len(computed(out)) == 4
    assert app(data, out, "group") == 65
    assert "participants.tsv" in capsys.readouterr().err


def test_a_clock_in_doubt_gives_a_heart_rate_but_no_presentation(data, out, capsys):
    signal = ecg()[0]
    write_physio(
        data,
        "sub-02_ses-a_task-film",
        {"time": [n / 125 - 9 for n in range(len(signal))], "ecg": signal},
        125,
        9,
    )
    assert app(data, out, "participant", "--participant-label", "02") == 0
    assert "start_time" in capsys.readouterr().err
    assert not read(next(out.rglob("*task-film_presentations.tsv")))["usable"].any()
    assert read(next(out.rglob("*task-film_desc-heart_metrics.tsv")))["usable"].all()


def test_dry_run_shows_the_guesses_and_writes_nothing(data, out, capsys):
    write_physio(data, "sub-02_ses-a_task-film", {"Pleth": [0, 1], "EDA": [0, 1]}, 125)
    write(data / "task-film_events.tsv", "onset\tduration\tstim_file\n3\t20\tsea\x1b[2J.wav\n")
    assert app(data, out, "participant", "--dry-run") == 0
    text = capsys.readouterr().out
    for words in (
        "sub-02  group: UWS",
        "Pleth (heart); other columns: EDA",
        "sea?[2J.wav at 3 s for 20 s",
        "skipped fa:",
    ):
        assert words in text
    assert not out.exists()


def test_help_imports_no_numerics():
    code = "import sys, contextlib, bids_physync.cli as c\nwith contextlib.suppress(SystemExit): c.main(['--help'])\n"
    code += "print({'numpy', 'pydantic', 'pandas'} & set(sys.modules))"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--participant-label" in printed
    assert printed.endswith("set()\n")


def test_planning_imports_no_heavy_library():
    code = "import sys\nfrom bids_physync.analyses.base import all_analyses\nall_analyses()\n"
    code += "import bids_physync.pipeline.participant_level\n"
    code += (
        "print({'mne', 'nilearn', 'numba', 'matplotlib', 'scipy.stats', 'scipy.signal'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_public_functions_are_importable():
    assert [getattr(bids_physync, name).__name__ for name in bids_physync.__all__] == bids_physync.__all__


def test_the_simulator_never_writes_among_other_files(data, capsys):
    assert simulate([str(data)]) == 73
    assert "not empty" in capsys.readouterr().err


def test_the_group_level_needs_only_the_tables(data, out):
    assert app(data, out, "participant") == 0
    for folder in data.glob("sub-*"):
        shutil.rmtree(folder)
    assert app(data, out, "group") == 0
    assert set(read(out / "group/desc-heart_metrics.tsv")["group"]) == {"control", "UWS"}


def test_linked_folders_and_a_file_without_a_sidecar_beside_a_good_one(data, out, tmp_path, capsys):
    (data / "sub-02").rename(tmp_path / "elsewhere")
    (data / "sub-02").symlink_to(tmp_path / "elsewhere")
    (tmp_path / "link").symlink_to(data)
    for path in data.glob("sub-02/ses-a/beh/*"):
        path.rename(path.with_name(path.name.replace("_physio", "_recording-ecg_physio")))
    write(data / "sub-02/ses-a/beh/sub-02_ses-a_task-rest_recording-motion_physio.tsv.gz", "1\n")
    assert app(tmp_path / "link", out, "participant", "--analyses", "heart") == 0
    assert "recording-motion_physio.tsv.gz: has no JSON sidecar" in capsys.readouterr().err
    assert len(computed(out)) == 4


def test_a_corrupt_pulse_file_does_not_cost_the_ecg_beside_it(data, out, capsys):
    pulse = write_physio(data, "sub-02_ses-a_task-rest_recording-pulse", {"ppg": [0, 1]}, 50)
    pulse.write_bytes(pulse.read_bytes()[:12])
    assert app(data, out, "participant", "--analyses", "heart", "--participant-label", "02") == 65
    assert f"error: {pulse}" in capsys.readouterr().err
    assert computed(out) == ["sub-02_ses-a_task-rest"]


def test_accents_survive_an_ascii_locale(data, out):
    data = data.rename(data.with_name("plain"))
    write(data / "participants.tsv", "participant_id\tgroup\nsub-01\tcontrol\nsub-02\tétat\n")
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    for words in (["participant", "--dry-run"], ["participant"], ["group"]):
        command = [
            sys.executable,
            "-m",
            "bids_physync",
            data,
            out,
            *words,
            "--analyses",
            "heart",
            "--nprocs",
            "1",
        ]
        done = subprocess.run(command, env=os.environ | locale, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert "état" in (out / "group.html").read_text(encoding="utf-8")


def test_tables_that_lost_their_rows_are_named(data, out, capsys):
    write(data / "participants.tsv", "participant_id\tgroup\n")
    write_physio(data, "sub-02_ses-a_task-film", {"ecg": ecg()[0]}, 125)
    write(data / "sub-02/ses-a/beh/sub-02_ses-a_task-film_events.tsv", "onset\tduration\n")
    assert app(data, out, "participant", "--dry-run") == 0
    warnings = capsys.readouterr().err
    assert "everyone is in one group" in warnings
    assert "task-film_events.tsv has no rows" in warnings
