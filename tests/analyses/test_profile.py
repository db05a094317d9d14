"""The profile's choices on hand-made metrics; then a simulated cohort, and a new patient against it."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from bids_physync.analyses.profile.cases import cases
from bids_physync.analyses.profile.markers import MARKERS
from bids_physync.analyses.profile.tables import case_tables, session_table
from bids_physync.analyses.shared.cohort import Cohort
from bids_physync.reports.profile_words import result_words, standing_words
from bids_physync.simulate.dataset import simulate
from bids_physync.simulate.diffusion import LOSS
from tests.support import app, both_levels, read, write

MARKER = {marker.name: marker for marker in MARKERS}
CONTROLS = np.array([8.0, 9.0, 9.5, 10.0, 10.5, 12.0])


def rows(name, people, group="control", **cells):
    """`people` maps each label to a value."""
    named = {"participant_id": [f"sub-{label}" for label in people], name: list(people.values())}
    usual = {"session": "1", "task": "rest", "condition": "1", "usable": True, "reason": None}
    return pd.DataFrame(named).assign(group=group, **{**usual, "n_intervals": 700, "duration": 900, **cells})


def profile(name, *parts):
    metrics = pd.concat(parts, ignore_index=True)
    found = cases(MARKER[name], metrics, metrics[metrics.group == "control"], Cohort("control", None), 3)
    return case_tables(list(found))[0].set_index("participant_id", drop=False)


def plain_p(value, reference):
    return stats.ttest_ind_from_stats(
        value, 0, 1, np.mean(reference), np.std(reference, ddof=1), len(reference)
    ).pvalue


def test_runs_are_averaged_rest_meets_rest_and_nobody_is_their_own_reference():
    controls = dict(enumerate(CONTROLS))
    other_task = rows("ci_short", dict.fromkeys(controls, 1.0), task="film", n_intervals=900)
    runs = [rows("ci_short", {"p": value}, "UWS") for value in (5.0, 7.0)]
    table = profile(
        "ci_short", rows("ci_short", controls, in_tests=True), other_task.assign(in_tests=False), *runs
    )
    assert table.p["sub-p"] == approx(plain_p(6, CONTROLS))
    assert table.p["sub-0"] == approx(plain_p(8, CONTROLS[1:]))


def test_less_data_widens_the_test_and_says_so():
    brief = rows(
        "ci_short", {"p": 5.0}, "UWS", n_intervals=175, ci_short_low=5 - 1.96, ci_short_high=5 + 1.96
    )
    case = profile("ci_short", rows("ci_short", dict(enumerate(CONTROLS))), brief).loc["sub-p"]
    assert case.t == approx((5 - CONTROLS.mean()) / np.sqrt(CONTROLS.var(ddof=1) * 7 / 6 + 0.75), rel=1e-4)
    assert case.p > case.p_plain == approx(plain_p(5, CONTROLS))
    assert "under half" in standing_words(case, 0.05)


def test_isc_is_compared_on_the_stimuli_that_the_person_heard():
    stories = {"a": CONTROLS / 100, "b": CONTROLS / 20, "all": CONTROLS / 33}
    parts = [rows("isc", dict(enumerate(values)), stimulus=name) for name, values in stories.items()]
    parts += [rows("isc", {"p": 0.09}, "MCS", stimulus=name, p=0.03, p_fdr=0.2) for name in ("a", "all")]
    case = profile("isc", pd.concat(parts).assign(signal="heart_rate")).loc["sub-p"]
    assert case.reference_mean == approx(stories["a"].mean())
    assert case.p > case.p_plain
    assert "uncertain" in result_words(case, "", 0.05)


def test_one_task_is_enough_to_follow_commands_and_unusable_is_not_no():
    parts = [
        rows("command_following", {"p": task == "tennis"}, "MCS", task=task) for task in ("house", "tennis")
    ]
    moved = rows("command_following", {"q": False}, "UWS", usable=False, reason="too much motion")
    table = profile("command_following", *parts, moved)
    assert [result_words(case, "", 0.05) for _, case in table.iterrows()] == [
        "Found.",
        "No value: too much motion.",
    ]


def test_a_result_without_a_session_stands_in_every_session_and_the_page_shows_the_last():
    sessions = profile(
        "ci_short", *(rows("ci_short", {"p": float(s)}, "UWS", session=s) for s in ("2", "10"))
    )
    scan = profile("fa_index", rows("fa_index", {"p": 0.8}, "UWS", session=None))
    table = session_table(pd.concat([sessions, scan], ignore_index=True), ["sub-p", "sub-q"], MARKERS)
    assert table[["ci_short", "fa_index"]].fillna(0).to_numpy().tolist() == [[10, 0.8], [2, 0.8], [0, 0]]
    assert list(sessions.session[sessions.headline]) == ["10"]
    assert "needs 3 people" in sessions.test_reason.iloc[0]


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """The output of 4 controls and 4 patients; and a dataset that holds a copy of the last as `sub-new`."""
    folder = tmp_path_factory.mktemp("cohort")
    root = folder / "raw"
    study = simulate(root, ["films", "resting", "diffusion"], controls=4, patients=4, minutes=1)
    for path in [*root.glob("sub-*/*/beh/*film[23]*"), *root.glob("sub-*/ses-distracted")]:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    text = (root / "code/study.toml").read_text() + '\n[isc]\nsignals = ["heart_rate"]\nn_shifts = 200\n'
    flags = "--analyses", "isc", "complexity", "fa", "--config-file", write(folder / "study.toml", text)
    both_levels(root, folder / "out", *flags)
    for path in [*root.glob("**/sub-08_*"), *root.glob("stimuli/*"), root / "dataset_description.json"]:
        target = folder / "bedside" / str(path.relative_to(root)).replace("sub-08", "sub-new")
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(path, target)
    shutil.rmtree(root)
    return folder, study.people, flags


def test_the_planted_effects_are_found(cohort):
    folder, people, _ = cohort
    found = read(folder / "out/group/desc-profile_metrics.tsv")
    assert list(found.participant_id) == [person.id for person in people]
    assert list(found.fa_index) == approx([1 - LOSS * person.severity for person in people], abs=0.08)
    assert stats.pearsonr(found.ci_short, [person.complexity for person in people]).statistic > 0.95
    assert (found[found.group == "UWS"][["ci_short_p_case", "fa_index_p_case"]] < 0.05).all(axis=None)
    rule = read(folder / "out/group/desc-complexityRule_table.tsv")
    assert list(rule.predicted) == ["UWS", "MCS"]
    assert read(folder / "out/group/desc-complexityClassifier_table.tsv").accuracy.iloc[-1] == 1
    for name, measure, contrast in [("fa", "fa_index", "isc"), ("profile", "isc", "fa_index")]:
        tests = read(folder / f"out/group/desc-{name}_tests.tsv")
        tests = tests[(tests.measure == measure) & (tests.contrast == contrast)].set_index("group")
        for group, part in [("all", found), ("not control", found[4:])]:
            assert tests.statistic[group] == approx(stats.spearmanr(part.isc, part.fa_index).statistic)


def test_the_page_opens_with_the_profile(cohort):
    page = (cohort[0] / "out/sub-08.html").read_text()
    assert re.search(r'<section id="([\w-]+)"', page)[1] == "standing-profile"
    assert re.search(r"<td[^>]*>FA index</td>.*Lower", page)
    assert "does not measure awareness" in page


def test_a_new_patient_gets_the_profile_that_the_cohort_would_have_given(cohort, tmp_path, capsys):
    folder, _, flags = cohort
    before = {path: path.stat().st_mtime_ns for path in (folder / "out").rglob("*")}
    flags = (
        *flags[:-1],
        folder / "out/logs/group_study.toml",
        "--derivatives",
        f"reference={folder / 'out'}",
    )
    both_levels(folder / "bedside", tmp_path, *flags)
    new, old = (read(out / "group/desc-profile_metrics.tsv").iloc[-1] for out in (tmp_path, folder / "out"))
    columns = [name + end for name in ("isc", "ci_short", "ci_long", "fa_index") for end in ("", "_p_case")]
    assert list(new[columns]) == approx(list(old[columns]), rel=1e-5)
    assert before == {path: path.stat().st_mtime_ns for path in (folder / "out").rglob("*")}

    other = write(tmp_path / "other.toml", flags[-3].read_text().replace("\nr = 0.15", "\nr = 0.2"))
    flags = (*flags[:-3], other, *flags[-2:])
    assert app(folder / "bedside", tmp_path, "participant", *flags) == 0
    assert app(folder / "bedside", tmp_path, "group", *flags) == 65
    assert "r is 0.2 against 0.15" in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "group/desc-profile_metrics.tsv").exists()
