"""The shared group step on hand-made metrics, against scipy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from bids_physync.analyses.shared.group_tests import Plan, group_tests
from bids_physync.analyses.shared.outcome_rows import corrected_table
from bids_physync.analyses.shared.person_values import ordered_levels

PLAN = Plan({"y": "Y"})


def study(groups, conditions=(None,), stimuli=(None,), seed=0):
    people = [group for group, n in groups.items() for _ in range(n)]
    cells = [
        (f"sub-{i:02}", group, condition, stimulus)
        for i, group in enumerate(people)
        for condition in conditions
        for stimulus in stimuli
    ]
    frame = pd.DataFrame(cells, columns=["participant_id", "group", "condition", "stimulus"])
    return frame.assign(usable=True, y=np.random.default_rng(seed).normal(size=len(frame)))


def run(frame, plan=PLAN, *arguments, **options):
    return corrected_table(group_tests(frame, plan, *arguments, **options).rows, plan.by)


def pick(table, test, **cells):
    for name, level in {"test": test, "group": "all", "condition": "all", "stimulus": "all", **cells}.items():
        table = table[table[name] == level]
    assert len(table) == 1
    return table.iloc[0]


def means(frame, column="y"):
    return frame.groupby("participant_id")[column].mean()


def test_runs_are_averaged_and_unusable_ones_left_out():
    frame = pd.concat([study({"patient": 5, "control": 7}, seed=seed) for seed in range(3)])
    spoiled = pd.concat([frame, frame.assign(usable=False, y=99.0)])
    row = pick(run(spoiled, reference_group="control"), "independent_t")
    peer = stats.ttest_ind(means(frame[frame.group == "control"]), means(frame[frame.group == "patient"]))
    assert (row.contrast, row.n) == ("control - patient", 12)
    assert [row.statistic, row.p] == approx([peer.statistic, peer.pvalue])


def test_conditions_are_compared_overall_per_stimulus_and_in_one_anova():
    from statsmodels.stats.anova import AnovaRM

    frame = study({None: 9}, ["distracted", "attentive"], ["a", "b", "c"])
    table = run(frame, reference_condition="attentive")
    for stimulus, rows in [("all", frame), ("b", frame[frame.stimulus == "b"])]:
        peer = stats.ttest_rel(*(means(part) for _, part in rows.groupby("condition")))
        row = pick(table, "paired_t", stimulus=stimulus, contrast="attentive - distracted")
        assert row.statistic == approx(peer.statistic)
    peer = AnovaRM(frame, "y", "participant_id", ["condition", "stimulus"]).fit().anova_table
    assert list(table[table.test == "rm_anova"].p) == approx(list(peer["Pr > F"]))
    per_stimulus = table[(table.test == "paired_t") & (table.stimulus != "all")]
    assert list(per_stimulus.p_adjusted) == approx(stats.false_discovery_control(per_stimulus.p))
    assert pick(table, "paired_t").n_family == 1


def test_an_analysis_that_pools_its_stimuli_is_believed_and_a_score_per_story_is_averaged():
    frame = study({None: 12}, stimuli=["a", "b", "all"])
    memory = pd.Series(np.random.default_rng(1).normal(size=len(frame))).mask(frame.stimulus == "all")
    table = run(frame, PLAN, {"memory": memory})
    overall = stats.spearmanr(frame.y[frame.stimulus == "all"], means(frame.assign(y=memory)))
    story = stats.spearmanr(frame.y[frame.stimulus == "a"], memory[frame.stimulus == "a"])
    assert pick(table, "spearman").p == approx(overall.pvalue)
    assert pick(table, "spearman", stimulus="a").p == approx(story.pvalue)


def test_patients_are_not_compared_with_a_condition_that_they_never_had():
    frame = study({"control": 6, "patient": 6}, ["attentive", "distracted"])
    frame = frame[(frame.group == "control") | (frame.condition == "attentive")]
    table = run(frame)
    assert pick(table, "welch_t").p == pick(table, "welch_t", condition="attentive").p
    assert pick(table, "paired_t", group="control").n == 6
    apart = frame.assign(condition=frame.condition.mask(frame.group == "patient", "bedside"))
    row = pick(run(apart, reference_condition="attentive"), "welch_t")
    assert row.p == pick(table, "welch_t").p
    assert "share no condition" in row.note


def test_a_changed_diagnosis_does_not_count_a_person_twice():
    frame = study({"UWS": 5, "MCS": 5}, ["1", "2"])
    frame.loc[1, "group"] = "MCS"
    table = run(frame)
    assert pick(table, "mann_whitney").n == pick(table, "mann_whitney", condition="2").n == 10
    assert "1 in more than one group" in pick(table, "mann_whitney").note
    assert pick(table, "paired_t", group="UWS").n == 5


def test_three_groups_get_an_anova_and_a_group_of_one_its_reason():
    frame = study({"a": 6, "b": 7, "c": 8, "lone": 1})
    table = run(frame)
    samples = [rows.y for name, rows in frame.groupby("group") if name != "lone"]
    assert pick(table, "anova").p == approx(stats.f_oneway(*samples).pvalue)
    assert "lone" in pick(table, "anova").note
    assert pick(table, "tukey_kramer", contrast="a - c").p == approx(stats.tukey_hsd(*samples).pvalue[0, 2])
    assert "has 6 and 1" in pick(table, "mann_whitney", contrast="a - lone").reason


def test_what_cannot_be_tested_has_a_reason_and_the_rest_still_runs():
    frame = study({None: 8}, ["a", "b"]).drop(index=0)
    covariates = {"gone": "no column `gone`", "flat": frame.y * 0, "fine": frame.y}
    table = run(frame, Plan({"y": "Y", "absent": "Absent"}), covariates)
    assert (table.p.isna() == table.reason.notna()).all()
    assert table[table.measure == "absent"].p.isna().all()
    table = table[table.measure == "y"]
    assert pick(table, "spearman", contrast="gone").reason == "no column `gone`"
    assert "constant" in pick(table, "spearman", contrast="flat").reason
    assert "needs 2 groups" in pick(table, "independent_t").reason
    assert pick(table, "spearman", contrast="fine").statistic == 1
    assert pick(table, "paired_t").n == 7
    assert pick(table, "paired_t").note.startswith("1 with only one")


def test_conditions_between_people_get_independent_tests_and_dates_are_no_conditions():
    frame = study({None: 10}).assign(condition=["x", "y"] * 5)
    row = pick(run(frame), "welch_t", factor="condition")
    assert row.p == approx(stats.ttest_ind(frame.y[::2], frame.y[1::2], equal_var=False).pvalue)
    assert "condition" not in set(run(frame.assign(condition=frame.participant_id)).factor)


def test_options_of_the_plan():
    first, second = study({None: 10}).assign(signal="hr"), study({None: 10}, seed=1).assign(signal="eeg")
    frame = pd.concat([first, second]).assign(z=np.random.default_rng(2).normal(size=20))
    plan = Plan({"y": "Y"}, by=("signal",), related={"z": "Z"}, against_zero=("y",), paired=(("y", "z"),))
    table, eeg = run(frame, plan), frame[frame.signal == "eeg"]
    assert pick(table, "one_sample_t", signal="eeg").p == approx(stats.ttest_1samp(eeg.y, 0).pvalue)
    assert pick(table, "paired_t", signal="eeg").p == approx(stats.ttest_rel(eeg.y, eeg.z).pvalue)
    assert pick(table, "spearman", signal="eeg").p == approx(stats.spearmanr(eeg.y, eeg.z).pvalue)


@pytest.mark.parametrize("frame", [pd.DataFrame(), study({"a": 1}), study({"all": 2, "b": 2}, ["all", "x"])])
def test_degenerate_tables_give_a_table(frame):
    table = run(frame, Plan({"y": "Y"}, by=("signal",)))
    assert len(table)
    assert (table.p.isna() == table.reason.notna()).all()


@settings(max_examples=10)
@given(st.integers(0, 999))
def test_any_ragged_study_is_tested_on_people_whatever_the_order_of_rows(seed):
    stream = np.random.default_rng(seed)
    frame = study({"a": 4, "b": 3, None: 1}, ["x", "y", None], ["s", "t"], seed)
    frame = frame.assign(usable=stream.random(len(frame)) < 0.8).sample(
        frac=stream.uniform(0.1, 1), random_state=seed
    )
    table, turned = (run(rows, PLAN, {"c": rows.y**2}) for rows in (frame, frame[::-1]))
    assert table.n.max() <= frame.participant_id.nunique()
    assert (table.p.isna() == table.reason.notna()).all()
    assert list(table.p) == approx(list(turned.p), nan_ok=True)


def test_a_task_of_one_condition_or_one_group_does_not_pass_for_an_effect():
    films = study({"control": 6, "patient": 6}, ["a", "b"]).assign(task="film")
    rest = films[(films.condition == "a") & (films.group == "control")].assign(task="rest", y=50.0)
    plain, mixed = run(films), run(pd.concat([films, rest]))
    assert list(mixed.p) == approx(list(plain.p))
    assert pick(mixed, "paired_t").note.endswith("left out: rest")


def test_a_measure_that_only_other_parts_have_is_not_reported_as_missing():
    frame = pd.concat(
        [
            study({"a": 4, "b": 4}).assign(signal="hr", rate=np.arange(8)),
            study({"a": 4, "b": 4}).assign(signal="eeg"),
        ]
    )
    table = run(frame, Plan({"y": "Y", "rate": "Rate"}, by=("signal",), related={"rate": "Rate"}))
    assert table.p.notna().all()
    assert set(table.signal[(table.measure == "rate") | (table.contrast == "rate")]) == {"hr"}


def test_levels_are_in_natural_order_after_the_reference():
    labels = ["UWS", "day10", "MCS+", None, "day2", "EMCS", "control"]
    assert ordered_levels(labels, "UWS") == ["UWS", "control", "day2", "day10", "EMCS", "MCS+"]
