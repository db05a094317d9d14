"""The group level of `isc` on series made in memory."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_physync import isc
from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.one_signal import analyse_signal
from bids_physync.analyses.isc.takes import Take, joined
from bids_physync.analyses.shared.group_tests import Plan, group_tests
from bids_physync.analyses.shared.outcome_rows import corrected_table
from bids_physync.settings.isc import IscSettings
from bids_physync.simulate.series import slow_noise, synchronised

RATE = 4.0
EVERYONE, CONTROLS = Reference(), Reference("control")


def take(person, values, stimulus="story", group="control", condition="all", start=0):
    labels = {"participant_id": f"sub-{person:02}", "session": None, "task": "t", "run": None}
    labels |= {"group": group, "condition": condition, "stimulus": stimulus}
    return Take.of(labels, 70 + 3 * np.asarray(values), RATE, start)


def listeners(n=8, seconds=200, share=0.3, seed=0):
    rng = np.random.default_rng(seed)
    return synchronised(slow_noise((int(seconds * RATE),), RATE, rng), np.full(n, share), RATE, rng)


def analysed(takes, reference=EVERYONE, signal="heart_rate", **changes):
    chosen = IscSettings(**{"n_shifts": 500, "n_permutations": 500, "n_bands": 0, **changes})
    return analyse_signal(signal, takes, reference, chosen, 0)


def overall(results):
    return results.metrics.query("stimulus == 'all'").set_index("participant_id")


def warned(results, words):
    return any(words in warning for warning in results.warnings)


def test_scores_equal_those_of_the_array_function_and_skip_drops_the_start():
    series = listeners()
    takes = [take(n, values) for n, values in enumerate(series)]
    whole, skipped = overall(analysed(takes, n_shifts=1000)), overall(analysed(takes, n_shifts=1000, skip=20))
    np.testing.assert_allclose(whole["isc"], isc(series).isc)
    np.testing.assert_allclose(whole["p"], isc(series).p)
    np.testing.assert_allclose(skipped["isc"], isc(series[:, 80:]).isc)
    np.testing.assert_allclose(whole[["isc_without_onset", "p_without_onset"]], skipped[["isc", "p"]])
    assert skipped["duration"].eq(180).all()
    np.testing.assert_allclose(whole["sd_hr"], 3 * series.std(axis=1, ddof=1))


def test_an_interrupted_recording_is_scored_on_its_own_stretch_and_shortens_nobody():
    series = listeners()
    others = [take(n, values) for n, values in enumerate(series[:7])]
    results = analysed([*others, take(7, series[7, :400])])
    table = overall(results)
    np.testing.assert_allclose(table["isc"], [*isc(series[:7]).isc, isc(series[:, :400]).isc[7]])
    assert table["duration"].tolist() == [200] * 7 + [100]
    assert table["is_reference"].tolist() == [True] * 7 + [False]
    assert warned(results, "sub-07 story, 100 s")
    assert overall(analysed([*others, take(7, series[7, :400])], min_length=0))["duration"].eq(100).all()
    assert overall(analysed([*others, take(7, series[7, :790])]))["duration"].eq(197.5).all()


def test_a_paused_stimulus_is_put_together_again_but_a_repeat_is_not():
    values = listeners()[0]
    parts = [take(0, values[:300]), take(0, values[280:500], start=280), take(0, values[520:], start=520)]
    whole, repeat = joined([*parts, take(0, values)])
    expected = np.where((np.arange(800) >= 500) & (np.arange(800) < 520), np.nan, repeat.load())
    np.testing.assert_array_equal(whole.load(), expected)
    np.testing.assert_array_equal(whole.missing, np.isnan(expected[0]))


def test_what_cannot_be_scored_has_a_reason_and_changes_no_other_score():
    series = listeners(10)
    series[6, 100:190], series[7] = np.nan, 0
    takes = [take(n, values) for n, values in enumerate(series[:8])]
    takes += [take(8, series[8], "another"), take(9, series[9, :20])]
    table = overall(analysed(takes))
    np.testing.assert_allclose(table["isc"][:6], isc(series[:6]).isc)
    assert not table["usable"][6:].any()
    assert table[["isc", "p", "p_fdr"]][6:].isna().all(axis=None)
    for reason, words in zip(
        table["reason"][6:], ["11.3%", "not vary", "nobody else", "only 5 s"], strict=True
    ):
        assert words in reason
    assert warned(analysed(takes[:1]), "Nobody could be scored")


def test_patients_are_corrected_among_themselves_and_do_not_touch_the_controls():
    series, noise = listeners(9), listeners(5, share=0, seed=1)
    controls = [take(n, values) for n, values in enumerate(series[:8])]
    patients = [take(10 + n, values[:790], group="UWS") for n, values in enumerate([series[8], *noise])]
    table, alone = overall(analysed(controls + patients, CONTROLS)), overall(analysed(controls, CONTROLS))
    columns = ["isc", "p", "p_fdr", "p_shift_all", "duration"]
    np.testing.assert_allclose(table[columns][:8], alone[columns])
    assert table.loc["sub-10", "p_fdr"] == pytest.approx(6 * table.loc["sub-10", "p"])
    assert table["n_reference"].tolist() == [7] * 8 + [8] * 6


def test_a_response_to_any_onset_is_warned_of_with_two_stimuli_and_with_one():
    settling = 5 * np.exp(-np.arange(800) / RATE / 6)
    takes = [
        take(n, values + settling, name)
        for seed, name in enumerate(["one", "two"])
        for n, values in enumerate(listeners(12, share=0, seed=seed))
    ]
    assert warned(analysed(takes), "Onset effect")
    single = analysed(takes[:12])
    assert warned(single, "without the first 20 s")
    assert overall(single)["onset_dependent"].sum() >= 6
    assert not warned(analysed(takes, skip=20), "nset")


def test_drift_copies_and_short_data_are_warned_of():
    series = listeners(share=0)
    drifting = [take(n, values + np.linspace(0, 9, 800)) for n, values in enumerate(series)]
    assert warned(analysed(drifting), "detrend")
    assert warned(analysed(drifting), "under 15 minutes")
    assert abs(overall(analysed(drifting, detrend=True))["isc"].mean()) < 0.05
    assert warned(analysed([take(n, series[min(n, 6)]) for n in range(8)]), "sub-06, sub-07 equal")


def test_synchrony_that_rests_on_one_moment_is_warned_of():
    sigh = 6 * np.exp(-0.5 * ((np.arange(800) / RATE - 150) / 1.5) ** 2)
    assert warned(
        analysed([take(n, values + sigh) for n, values in enumerate(listeners(share=0))]),
        "Over half of the mean ISC comes from 14",
    )
    assert not warned(analysed([take(n, values) for n, values in enumerate(listeners())]), "Over half")


def test_synchrony_shows_in_the_windows_where_it_was_planted():
    series = np.hstack([listeners(share=0), listeners(share=0.6, seed=1)])
    course = (
        analysed([take(n, values) for n, values in enumerate(series)]).windows.groupby("time")["isc"].mean()
    )
    assert course.index[:2].tolist() == [15, 20]
    assert course[course.index < 185].mean() < 0.05 < 0.3 < course[course.index > 215].mean()


def attention_study(shared_band=None, conditions=(("attentive", 0.25), ("distracted", 0.0))):
    rng, takes = np.random.default_rng(4), []
    for stimulus in ("one", "two"):
        shared = slow_noise((1200,), RATE, rng, shared_band)
        for condition, share in conditions:
            series = synchronised(shared, np.full(12, share), RATE, rng)
            takes += [take(n, values, stimulus, condition=condition) for n, values in enumerate(series)]
        unaware = synchronised(shared, np.zeros(6), RATE, rng)
        takes += [take(20 + n, values, stimulus, "UWS", "attentive") for n, values in enumerate(unaware)]
    return takes


def test_a_planted_band_is_found_by_every_cluster_test():
    bands = analysed(attention_study((0.1, 0.15)), Reference("control", "attentive"), n_bands=24).bands
    found = bands.clusters.query("p_fwe < 0.01")
    tests = {"cluster", "cluster_swap_conditions", "cluster_permute_people", "cluster_flip_people"}
    assert set(found.query("measure == 'isc'")["test"]) == tests
    for cluster in found.query("measure == 'isc'").itertuples():
        assert 0.065 < cluster.frequency_low < 0.115 < 0.13 < cluster.frequency_high < 0.22
    assert set(found.query("test == 'cluster_flip_people'")["condition"]) == {"attentive"}
    defined = bands.curve.dropna(subset="isc")["frequency"]
    assert defined.min() * 0.2 * 300 >= 3 > bands.curve.query("isc.isna()")["frequency"].max() * 0.2 * 300


def test_band_variability_is_the_sd_over_the_mean_rate():
    centre = np.geomspace(0.02, 0.5, 24)[16]
    wave = np.sin(2 * np.pi * centre * np.arange(4000) / RATE)
    curve = analysed([take(n, np.roll(wave, n)) for n in range(3)], n_bands=24).bands.curve
    assert curve.groupby("frequency")["hrv"].mean().iloc[16] == pytest.approx(3 / 70 / np.sqrt(2), rel=0.03)


def both_kinds(takes, reference):
    results = analysed(takes, reference)
    plan = Plan({"isc": ""}, by=("signal",), against_zero=("isc",), paired=(("isc", "isc_mismatched"),))
    levels = {"reference_group": reference.group, "reference_condition": reference.condition}
    classical = group_tests(results.metrics, plan, **levels).rows
    key = lambda row: tuple(row[name] for name in ("contrast", "group", "condition", "stimulus"))  # noqa: E731
    named = {(row["test"], *key(row)): row for row in classical}
    return named, {(row["test"], *key(row)): row for row in results.people.beside(classical)}


def test_each_whole_person_test_starts_from_the_statistic_of_its_classical_one():
    classical, ours = both_kinds(attention_study(), Reference("control", "attentive"))
    twins = {"swap_conditions": "paired_t", "permute_people": "independent_t"}
    paired = [(row, classical[twins[key[0]], *key[1:]]) for key, row in ours.items() if key[0] in twins]
    assert len(paired) == 5
    for row, twin in paired:
        assert row["statistic"] == pytest.approx(twin["statistic"])
        assert row["p"] < 0.01
    for group, condition, is_planted in [("control", "attentive", True), ("UWS", "attentive", False)]:
        for test in ("bootstrap_people", "shift_all" if is_planted else "shift_scored"):
            assert (ours[test, "against 0", group, condition, "all"]["p"] < 0.01) == is_planted
    assert ours["bootstrap_people", "isc - isc_mismatched", "control", "attentive", "all"]["p"] < 0.01
    assert ours["bootstrap_people", "condition", "control", "all", "all"]["p"] < 0.01
    assert ours["bootstrap_people", "stimulus", "control", "all", "all"]["p"] > 0.01


@pytest.mark.parametrize("design", ["patients in a condition of their own", "conditions between people"])
def test_whole_person_tests_cover_designs_without_shared_conditions(design):
    takes = attention_study(conditions=[("attentive", 0.25)])
    moved = {"condition": "bedside"} | ({"group": "control"} if "between" in design else {})
    takes = [replace(t, labels=t.labels | moved) if t.labels["group"] == "UWS" else t for t in takes]
    classical, ours = both_kinds(takes, Reference("control", "attentive"))
    (key,) = [key for key in ours if key[0] == "permute_people"]
    assert ours[key]["statistic"] == pytest.approx(classical["independent_t", *key[1:]]["statistic"])
    assert ours[key]["p"] < 0.01


def brain_take(person, values, channels, group="control", sfreq=32.0, **more):
    geometry = {"layout": np.zeros((len(channels), 2)), "types": np.array(["eeg"] * len(channels))}
    labels, missing = take(person, [0.0], group=group).labels, np.zeros(values.shape[1], dtype=bool)
    return Take(
        labels, sfreq, 0, missing, lambda: values, np.array(channels), **{"geometry": geometry, **more}
    )


def test_panels_on_disk_give_the_same_scores(monkeypatch):
    takes = [
        brain_take(n, values, range(3))
        for n, values in enumerate(np.random.default_rng(7).normal(size=(4, 3, 640)))
    ]
    in_memory = analysed(takes, signal="bold")
    monkeypatch.setattr("bids_physync.analyses.isc.alignment._MOST_VALUES_IN_MEMORY", 0)
    assert analysed(takes, signal="bold").metrics.equals(in_memory.metrics)


def test_components_do_not_invent_synchrony_and_use_the_common_channels():
    rng, names = np.random.default_rng(5), [f"E{n:02}" for n in range(40)]
    noise = rng.normal(size=(8, 40, 640))
    table = overall(analysed([brain_take(n, eeg, names) for n, eeg in enumerate(noise)], signal="eeg"))
    assert abs(table["isc"].mean()) < 0.03  # components fitted on everyone would find chance agreement
    pattern = np.linspace(-1, 1, 40)
    planted = noise + 0.3 * np.outer(pattern, rng.normal(size=640))
    takes = [brain_take(n, eeg[::-1], names[::-1]) for n, eeg in enumerate(planted[:6])]
    takes += [brain_take(6, planted[6, 2:], names[2:]), brain_take(7, planted[7, :4], names[:4])]
    results = analysed(takes, signal="eeg")
    assert overall(results)["p_fdr"][:7].lt(0.01).all()
    assert "4 of the usual 40" in overall(results)["reason"].iloc[7]
    assert warned(results, "38 channels common to all")
    assert abs(np.corrcoef(results.patterns.query("component == 1")["pattern"], pattern[2:])[0, 1]) > 0.95
    assert results.components.query("component == 2")["isc"].mean() < 0.05


def test_scans_with_another_repetition_time_are_brought_to_the_usual_one():
    time = np.arange(300.0)
    waves = np.sin(np.outer([0.1, 0.15, 0.2], time))
    noise = 0.1 * np.random.default_rng(6).normal(size=(5, *waves.shape))
    takes = [brain_take(n, (waves + noise[n])[:, ::2], range(3), sfreq=0.5) for n in range(3)]
    takes += [brain_take(3, (waves + noise[3])[:, ::3], range(3), sfreq=1 / 3)]
    takes += [brain_take(4, waves[:, ::2], range(3), sfreq=0.5, grid="T1w")]
    table = overall(analysed(takes, signal="bold"))
    assert table["isc"][:4].gt(0.95).all()
    assert "another grid" in table["reason"].iloc[4]


@settings(max_examples=10)
@given(
    st.integers(0, 10**6),
    st.sampled_from([EVERYONE, CONTROLS, Reference("control", "a"), Reference(None, "b")]),
)
def test_any_untidy_design_gives_each_recording_a_score_or_a_reason(seed, reference):
    rng, takes = np.random.default_rng(seed), []
    groups = rng.choice(np.array(["control", "control", "UWS", None]), 7)
    for _ in range(rng.integers(1, 50)):
        person, stimulus = int(rng.integers(7)), int(rng.integers(2))
        values = rng.normal(size=int((100, 400)[stimulus] * rng.choice([1, 1, 1, 0.97, 0.5, 0.05])))
        values[: rng.choice([0, 0, 0, 5, 60])] = np.nan
        one = take(
            person,
            values,
            str(stimulus),
            groups[person],
            str(rng.choice(["a", "b"])),
            rng.choice([0] * 5 + [300]),
        )
        takes.append(replace(one, labels=one.labels | {"session": str(rng.integers(2))}))
    results = analysed(takes, reference, n_shifts=19, n_permutations=19, n_bands=2)
    table = results.metrics
    assert set(table["participant_id"]) == {each.labels["participant_id"] for each in takes}
    assert table["usable"].eq(table["isc"].notna()).all()
    assert table["usable"].eq(table["reason"].isna()).all()
    assert table["p"].dropna().between(1 / 20, 1).all()
    assert results.presentations["usable"].sum() == table.query("stimulus == 'all'")["n_presentations"].sum()
    if results.people:
        plan = Plan({"isc": ""}, by=("signal",), against_zero=("isc",), paired=(("isc", "isc_mismatched"),))
        ours = [*results.people.beside(group_tests(table, plan).rows), *results.bands.tests]
        assert not ours or corrected_table(ours).pipe(lambda t: t["p"].isna() == t["reason"].notna()).all()
