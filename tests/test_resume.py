"""Whatever happened before, a run ends with the files of an uninterrupted one, and redoes no more than it must."""

import errno
import itertools
import json
import os
import random
import resource
import shutil
import signal
import sys
from dataclasses import replace
from functools import partial

import pytest

from bids_physync.analyses.base import all_analyses
from bids_physync.outputs.names import FORMAT_VERSION
from bids_physync.pipeline import group_level, job, steps
from tests.resuming import contents, differences, exit_code, results, start_fork, study_file, tiny_study
from tests.support import app, both_levels, read, write

ANALYSES = ("--analyses", "isc", "complexity")
FILM = "sub-01_ses-attentive_task-film1"
REST = "sub-01_ses-attentive_task-rest"


@pytest.fixture(scope="module", autouse=True)
def pages_without_figures():
    """Figures would take nine tenths of the time. test_cluster.py compares them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bids_physync.reports.pages.find_spec", lambda name: None)
        yield


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    root = tmp_path_factory.mktemp("resume")
    flags = (*tiny_study(root / "data"), *ANALYSES)
    shutil.copytree(root / "data", root / "pristine")
    return root, flags, both_levels(root / "data", root / "clean", *flags)


@pytest.fixture
def data(original):
    root = original[0]
    yield root / "data"
    shutil.copytree(root / "pristine", root / "data", dirs_exist_ok=True)


@pytest.fixture
def flags(original):
    return original[1]


@pytest.fixture
def clean(original):
    return original[2]


@pytest.fixture
def out(clean, tmp_path):
    return shutil.copytree(clean, tmp_path / "out")


@pytest.fixture
def ran(monkeypatch):
    """The steps that run, as (label, analysis)."""
    seen = set()

    def run_step(options, record, *more):
        seen.add((record.label, record.analysis))
        return steps.run_step(options, record, *more)

    for module in (job, group_level):
        monkeypatch.setattr(module, "run_step", run_step)
    return seen


def of_group(ran):
    return {analysis for label, analysis in ran if label == "group"} - {"overview", "profile"}


def of_people(ran):
    return {step for step in ran if step[0] != "group"}


def in_fork(prepare, *arguments):
    return exit_code(start_fork(*arguments, prepare=prepare))


def kill_at_change(out, number):
    """Die just before this many changes have been made in `out`."""
    changes = itertools.count(1)

    def watch(event, arguments):
        changing = event in ("os.rename", "os.remove") or (
            event == "open" and ".partial" in str(arguments[0])
        )
        if changing and str(arguments[0]).startswith(str(out)) and next(changes) == number:
            os.kill(os.getpid(), signal.SIGKILL)

    sys.addaudithook(watch)


def kill_after(seconds):
    """Die, with no chance to clean up, after this much CPU time."""
    signal.setitimer(signal.ITIMER_PROF, seconds)


@pytest.mark.parametrize("level", ["participant", "group"])
def test_killed_at_20_random_moments_and_resumed(data, flags, clean, tmp_path, level):
    out, rng, right = tmp_path / "out", random.Random(level), results(clean)
    if level == "group":
        assert app(data, out, "participant", *flags) == 0
    kills, more = 0, ()
    while kills < 20:
        kill = partial(kill_at_change, out, rng.randint(1, 60))
        if kills % 4 == 0:
            kill = partial(kill_after, rng.uniform(0.05, 0.4))
        status = in_fork(kill, data, out, level, *flags, *more)
        assert status in (0, -signal.SIGKILL, -signal.SIGPROF)
        assert results(out).items() <= right.items()
        kills += status != 0
        more = () if status else ("--overwrite",)  # it got to the end: go round again, over old results
    assert differences(both_levels(data, out, *flags), clean) == []


@pytest.mark.parametrize("number", [2, 3, 6])
def test_a_kill_while_the_shared_files_are_written_leaves_nothing_behind(data, flags, clean, out, number):
    for name in ("dataset_description.json", ".bidsignore"):
        (out / name).unlink()
    assert in_fork(lambda: kill_at_change(out, number), data, out, "participant", *flags) == -signal.SIGKILL
    assert differences(both_levels(data, out, *flags), clean) == []


@pytest.mark.parametrize(("level", "room"), [("participant", 0), ("participant", 4), ("group", 5)])
def test_a_full_disk(data, flags, clean, out, monkeypatch, capsys, level, room):
    writes = itertools.count()

    def fsync(_):
        if next(writes) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert app(data, out, level, *flags, "--overwrite") == 74
    assert "No space left" in capsys.readouterr().err
    assert results(out).items() <= results(clean).items()
    assert differences(both_levels(data, out, *flags), clean) == []


def test_a_file_cut_short_by_the_system_is_no_result(data, flags, clean, out):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))

    assert in_fork(limit, data, out, "participant", *flags, "--overwrite") == 74
    assert results(out).items() < results(clean).items()
    assert differences(both_levels(data, out, *flags), clean) == []


def test_a_library_that_meets_a_full_disk_does_not_blame_the_input(data, flags, out, monkeypatch):
    def run(context, unit):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr("bids_physync.analyses.heart.participant.run", run)
    assert app(data, out, "participant", *flags, "--overwrite") == 74


def test_nothing_to_do_touches_nothing(data, flags, out, ran):
    def times():
        return {name: (out / name).stat().st_mtime_ns for name in contents(out)}

    before = times()
    for path in data.glob("sub-*/*/*/*"):
        path.touch()
    both_levels(data, out, *flags)
    assert not ran
    assert times() == before


def test_a_changed_recording_redoes_its_own_steps(data, flags, clean, out, tmp_path, ran):
    recording = next(data.rglob(f"{REST}_physio.tsv.gz"))
    shutil.copy(next(data.rglob("sub-02*rest_physio.tsv.gz")), recording)
    both_levels(data, out, *flags)
    assert {step for step in of_people(ran) if step[1] != "presentations"} == {
        (REST, "heart"),
        (REST, "complexity"),
    }
    assert {"heart", "complexity"} <= of_group(ran)
    assert "group/desc-complexity_metrics.tsv" in differences(out, clean)
    assert differences(out, both_levels(data, tmp_path / "fresh", *flags)) == []


def test_a_removed_recording_takes_its_results_along(data, flags, out):
    shutil.rmtree(data / "sub-01" / "ses-attentive" / "func")
    both_levels(data, out, *flags)
    assert not list(out.rglob(f"{REST}*")) and not (out / "sub-01" / "ses-attentive" / "func").exists()
    assert read(out / "group" / "desc-heart_metrics.tsv").query("task == 'rest'")[
        "participant_id"
    ].tolist() == ["sub-02"]


def test_a_deleted_result_is_made_again(data, flags, clean, out, ran):
    next(out.rglob(f"{FILM}_desc-heart_metrics.tsv")).unlink()
    both_levels(data, out, *flags)
    assert of_people(ran) == {(FILM, "heart")}
    assert differences(out, clean) == []


@pytest.mark.parametrize(
    ("tables", "people", "group"),
    [
        ({"complexity": {"r": 0.2}}, {"complexity"}, {"complexity"}),
        ({"isc": {"n_shifts": 300}}, set(), {"isc"}),
        ({"heart": {"max_gap": 5}, "fa": {}, "heartbeat": {"n_surrogates": 30}}, set(), set()),
    ],
    ids=["of the participant level", "of the group level", "a default, and another analysis's"],
)
def test_a_setting_redoes_the_steps_that_it_matters_to(
    data, flags, out, tmp_path, ran, tables, people, group
):
    both_levels(data, out, *flags, "--config-file", study_file(tmp_path / "study.toml", **tables))
    assert {analysis for _, analysis in of_people(ran)} == people
    assert of_group(ran) == group


def test_a_redone_step_loses_the_files_that_it_no_longer_writes(data, flags, out, tmp_path):
    strict = ("--config-file", study_file(tmp_path / "study.toml", heart={"min_duration": 1000}))
    before = {*contents(out / "sub-01")}
    for folder in (out, tmp_path / "fresh"):
        assert app(data, folder, "participant", *flags, *strict, "--participant-label", "01") == 0
    assert before - {*contents(out / "sub-01")}
    assert differences(out / "sub-01", tmp_path / "fresh" / "sub-01") == []


def test_a_new_version_redoes_the_step_and_its_dependants_even_unasked(data, flags, out, ran, monkeypatch):
    heart = all_analyses()["heart"]
    monkeypatch.setitem(all_analyses(), "heart", replace(heart, version=heart.version + 1))
    assert app(data, out, "participant", *flags[:3], "--analyses", "heart", "--participant-label", "01") == 0
    assert ran == {(run, name) for run in (FILM, REST) for name in ("heart", "complexity")}
    assert app(data, out, "group", *flags) == 65  # the others still have the old version


def test_a_new_group_version_redoes_that_group_step_alone(data, flags, out, ran, monkeypatch):
    isc = all_analyses()["isc"]
    monkeypatch.setitem(all_analyses(), "isc", replace(isc, group_version=isc.group_version + 1))
    both_levels(data, out, *flags)
    assert not of_people(ran) and of_group(ran) == {"isc"}


def test_dependants_follow_a_mended_recording_even_unasked(data, flags, clean, out):
    recording = next(data.rglob(f"{REST}_physio.tsv.gz"))
    whole, heart_only = recording.read_bytes(), (*flags[:3], "--analyses", "heart")
    recording.write_bytes(b"\0" * 100)
    assert app(data, out, "participant", *heart_only) == 65
    assert not list(out.rglob(f"{REST}_desc-complexity_metrics.tsv"))
    recording.write_bytes(whole)
    assert app(data, out, "participant", *heart_only) == 0
    assert differences(out / "sub-01", clean / "sub-01") == []


def test_the_group_level_says_who_is_missing_or_unfinished(data, flags, out, capsys):
    shutil.rmtree(out / "sub-04")
    redo = (data, out, "participant", *flags, "--participant-label", "03", "--overwrite")
    assert in_fork(lambda: kill_at_change(out, 8), *redo) == -signal.SIGKILL
    assert app(data, out, "group", *flags[1:]) == 0
    said = capsys.readouterr().err
    assert "has not been run for them: sub-04" in said and "unfinished for sub-03" in said
    overview = read(out / "group" / "desc-overview_table.tsv").set_index("participant_id")
    assert overview.loc["sub-04", "status"] == "missing"
    assert "sub-04" not in {*read(out / "group" / "desc-heart_metrics.tsv")["participant_id"]}


def test_the_group_level_refuses_mixed_settings(data, flags, out, tmp_path, capsys):
    other = ("--config-file", study_file(tmp_path / "study.toml", complexity={"r": 0.2}))
    assert app(data, out, "participant", *flags, *other, "--participant-label", "02") == 0
    assert app(data, out, "group", *flags) == 65
    said = capsys.readouterr().err
    assert "[complexity] r is 0.15 against 0.2" in said and "sub-02" in said
    assert not list(out.glob("group/desc-complexity*"))
    assert (out / "group" / "desc-isc_metrics.tsv").exists()


@pytest.mark.parametrize("level", ["participant", "group"])
def test_a_newer_format_is_refused_and_left_alone(data, flags, out, capsys, level):
    path = out / "dataset_description.json"
    description = json.loads(path.read_text())
    assert description["FormatVersion"] == FORMAT_VERSION
    write(path, {**description, "FormatVersion": FORMAT_VERSION + 1})
    before = contents(out)
    assert app(data, out, level, *flags, "--overwrite") == 73
    assert "Upgrade" in capsys.readouterr().err and contents(out) == before
