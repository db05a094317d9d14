"""`coupling` from the command line, on the simulated study and on small designs with faults."""

import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.performance.coupling import direct_coupling, write_recording
from bids_physync.simulate import storytelling
from bids_physync.simulate.dataset import simulate
from tests.support import app, both_levels, new_dataset, read, write

NAMES = ["F3", "F4", "Cz", "P3", "P4"]
RATE, DELAY, SECONDS = 32, 2, 40
SETTINGS = '[preparation]\nica = "never"\n[coupling]\nmin_lag = -1\nmax_lag = 3\nband_edges = [1, 4, 8]\n'


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    root = tmp_path_factory.mktemp("stories")
    simulate(root / "data", ["storytelling"], controls=0, patients=0)
    return both_levels(
        root / "data", root / "out", "--analyses", "coupling", "--config-file", root / "data/code/study.toml"
    )


def table(out, name):
    return read(out / "group" / f"desc-{name}.tsv")


def main_tests(out):
    tests = table(out, "coupling_tests")
    return tests[(tests["stimulus"] == "all") & (tests["measure"] != "delta_r2_attended")].set_index(
        "measure"
    )


def test_the_planted_lag_peaks_with_the_smallest_p(demo):
    curve, tests = table(demo, "coupling_curve"), main_tests(demo)
    assert curve["lag"].tolist() == list(np.arange(-2, 20.5, 0.5))
    peak = curve.loc[curve["delta_r2"].idxmax()]
    assert peak["lag"] == storytelling.LAG
    assert peak["p"] == peak["p_fwe"] == pytest.approx(1 / 924)
    assert curve["delta_r2_homologous"].max() < peak["delta_r2"] / 3
    assert tests.loc["coupling", ["p", "p_smallest"]].tolist() == pytest.approx([1 / 924] * 2)
    assert tests.loc["listener_effect", ["p", "p_smallest"]].tolist() == pytest.approx([1 / 462] * 2)
    subsets = table(demo, "couplingSubsets_curve").set_index("lag").groupby("subset")["delta_r2"].idxmax()
    assert subsets.to_dict() == {"fairytales": 12.5, "summaries": 12.5}


def test_the_planted_sites_and_frequencies_are_found(demo):
    def strongest(name, column="delta_r2"):
        rows = table(demo, name) if isinstance(name, str) else name
        return rows.loc[rows[column].idxmax()]

    first = table(demo, "couplingPatterns_table").query("mode == 1")
    assert strongest(first, "speaker")["channel"] == storytelling.SPEAKER_SITE
    assert strongest(first, "listeners")["channel"] == storytelling.LISTENER_SITE
    assert strongest("couplingListeners_table")["channel"] in (
        storytelling.LISTENER_SITE,
        storytelling.CONTENT_SITE,
    )
    pair = strongest("couplingRegions_table")
    assert pair["speaker_region"] == strongest(first, "speaker")["region"] == "right frontal"
    assert pair["listener_region"] == strongest(first, "listeners")["region"]
    assert strongest("couplingListeners_curve")["frequency"] <= 3
    assert strongest("couplingBands_curve")["lowest"] <= 3
    assert table(demo, "couplingModes_table").query("p_fwe < 0.05")["mode"].tolist() == [1]


def test_each_listener_follows_the_attended_speaker_as_they_comprehend(demo):
    listeners = table(demo, "coupling_metrics").query("role == 'listener'")
    assert len(listeners) == 24
    assert listeners["delta_r2_attended"].mean() > 3 * abs(listeners["delta_r2_unattended"].mean())
    relation = (
        table(demo, "coupling_tests").query("contrast == 'comprehension' and stimulus == 'all'").iloc[0]
    )
    assert relation["n"] == 12
    assert relation["statistic"] > 0


def test_everyones_onsets_come_from_the_audio_channel(demo):
    shown = table(demo, "presentations_presentations")
    assert len(shown) == 28
    np.testing.assert_allclose(shown["onset"], np.tile(storytelling.ONSETS, 14), atol=1 / storytelling.SFREQ)
    assert (shown["onset"] - shown["logged_onset"]).abs().max() > 0.2


def test_the_report_has_the_papers_figures(demo):
    drawn = {path.stem for path in (demo / "group" / "figures").glob("coupling_*.svg")}
    assert {f"coupling_{name}" for name in ("listeners", "lags", "subsets", "regions", "modes")} <= drawn


def study(root, people, coupled=0.6):
    """`people` maps a label to its role, its story in each stimulus (None: absent) and changes to its recording."""
    new_dataset(root)
    for label, (role, stories, *changes) in people.items():
        own = {"names": NAMES, "sfreq": RATE, "lead": 1, **(changes[0] if changes else {})}
        rng = np.random.default_rng(list(label.encode()))
        data, rows = rng.standard_normal((len(NAMES), (len(stories) * SECONDS + 2) * RATE)), []
        for index, story in enumerate(stories):
            if story is None:
                continue
            content = np.random.default_rng([index, *story.lower().encode()]).standard_normal(
                (SECONDS + DELAY) * RATE
            )
            played = slice((1 + index * SECONDS) * RATE, (1 + (index + 1) * SECONDS) * RATE)
            if role == "speaker":
                data[1, played] += content[DELAY * RATE :]
            else:
                data[3, played] += coupled * content[: SECONDS * RATE]
            onset = index * SECONDS + own["lead"]
            rows.append(
                {
                    "onset": onset,
                    "duration": SECONDS,
                    "stim_file": f"s{index}.wav",
                    "role": role,
                    "story": story,
                }
            )
        data = np.repeat(data[: len(own["names"]), (1 - own["lead"]) * RATE :], own["sfreq"] // RATE, axis=1)
        write_recording(root, label, 1e-5 * data, own["names"], own["sfreq"], pd.DataFrame(rows))
    return root


def analyse(root, people, settings=""):
    config = write(root / "study.toml", SETTINGS + settings)
    return both_levels(
        study(root / "data", people), root / "out", "--analyses", "coupling", "--config-file", config
    )


def warnings(out):
    return " ".join(json.loads((out / "group/log/desc-coupling_step.json").read_text())["notes"])


def peak_lag(out):
    return table(out, "coupling_curve").set_index("lag")["delta_r2"].idxmax()


def test_an_untidy_design_gives_warnings_and_still_finds_the_lag(tmp_path):
    people = {f"a{i}": ("listener", "AC") for i in range(3)} | {f"b{i}": ("Listener", "bd") for i in range(2)}
    people |= {
        "a3": ("listener", ["a", None]),
        "a4": ("listener", "AC", {"names": NAMES[:4]}),
        "b2": ("listener", "BD", {"sfreq": 2 * RATE, "lead": -2}),
        "odd": ("listener", "AC", {"lead": -60}),
        "s1": ("speaker", "AC"),
        "s2": ("speaker", "BX"),
    }
    out = analyse(
        tmp_path, people, 'regions = {front = ["F3", "F4"], back = ["Cz", "P3"]}\nevery_frequency = true'
    )
    for expected in ("`d` has no usable speaker", "`x` has no usable listener", "not P4", "brought to 32 Hz"):
        assert expected in warnings(out)
    assert peak_lag(out) == DELAY
    assert main_tests(out).loc["coupling", "p"] == pytest.approx(1 / 56)
    stimuli = table(out, "couplingStimuli_table")
    assert stimuli[["n_listeners", "n_speakers", "duration"]].values.tolist() == [[8, 2, 38], [7, 1, 40]]
    unused = table(out, "coupling_metrics").query("not usable")
    assert unused["participant_id"].tolist() == ["sub-odd", "sub-odd", "sub-s2"]
    assert unused["reason"].notna().all()
    assert table(out, "couplingBands_curve")["frequency"].tolist() == list(np.arange(1, 8, 0.5))
    pairs = table(out, "couplingRegions_table").set_index(["speaker_region", "listener_region"])
    assert pairs["delta_r2"].idxmax() == ("front", "back")


def test_one_speaker_is_tested_against_shifts_and_equals_the_direct_value(tmp_path):
    out = analyse(tmp_path, {"s": ("speaker", "AB"), "a": ("listener", "AB"), "b": ("listener", "AB")})
    tests = main_tests(out)
    assert peak_lag(out) == DELAY
    assert tests.loc["coupling", "test"] == "circular_shift"
    assert tests.loc["coupling", "p"] < 0.01
    assert tests.loc["listener_effect", "reason"] == "all listeners attend one story"
    stored = [np.load(next(out.glob(f"sub-{label}/eeg/*desc-coupling_arrays.npz"))) for label in "sab"]
    direct = []
    for key in ("presentation1", "presentation2"):
        speaker, *listeners = (own[key] / own[key].std() for own in stored)
        direct.append(direct_coupling(np.roll(speaker, DELAY * RATE, axis=1), np.stack(listeners), 0))
    assert tests.loc["coupling", "statistic"] == pytest.approx(-np.expm1(np.mean(direct)), rel=1e-4)


def test_listeners_without_any_speaker_get_the_listener_effect_alone(tmp_path):
    out = analyse(tmp_path, {f"{story}{i}": ("listener", story) for story in "AB" for i in range(2)})
    tests = main_tests(out)
    assert tests.loc["listener_effect", "p"] == pytest.approx(1 / 3)
    assert np.isnan(tests.loc["coupling", "p"])
    assert "cannot fall below 0.33" in warnings(out)


def test_a_stimulus_shorter_than_the_lags_gives_a_reason_and_no_number(tmp_path):
    config = write(tmp_path / "study.toml", SETTINGS.replace("max_lag = 3", "max_lag = 35"))
    data = study(tmp_path / "data", {"s": ("speaker", "A"), "a": ("listener", "A")})
    out = both_levels(data, tmp_path / "out", "--analyses", "coupling", "--config-file", config)
    assert main_tests(out)["p"].isna().all()
    assert table(out, "coupling_metrics")["reason"].str.contains("overlap for 40 s").all()


def test_no_common_channel_is_an_error_that_names_the_file(tmp_path, capsys):
    people = {"a": ("listener", "A"), "s": ("speaker", "A", {"names": ["O1", "O2", "T7", "T8", "Fz"]})}
    flags = ("--analyses", "coupling", "--config-file", write(tmp_path / "study.toml", SETTINGS))
    assert app(study(tmp_path / "data", people), tmp_path / "out", "participant", *flags) == 0
    assert app(tmp_path / "data", tmp_path / "out", "group", *flags) == 65
    said = " ".join("".join(capsys.readouterr()).split())
    assert "sub-s_task-story_desc-coupling_arrays.npz: has no channel in common" in said
