"""Inter-subject correlation: each person's scores, and the group's figures and tests."""

from collections.abc import Iterator
from functools import lru_cache

import pandas as pd

from bids_physync.outputs.results import Output, Results
from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.comparisons import ALL, comparison_blocks, tests_block
from bids_physync.reports.palette import group_order
from bids_physync.reports.sections import isc_brain, isc_curves, isc_people

_MEANING = (
    "Inter-subject correlation (ISC) says how closely a person's signal rises and falls with the reference "
    "people's during the same stimulus. A score that is not significant does not show that awareness is absent: "
    "attentive, healthy people have such scores too. This is research software and gives no diagnosis."
)
_LABELS = {
    "signal": "Signal",
    "session": "Session",
    "condition": "Condition",
    "stimulus": "Stimulus",
    "isc": "ISC",
    "interval": "95% interval",
    "p": "p",
    "p_fdr": "p (FDR)",
    "p_without_onset": "p without onset",
    "isc_mismatched": "Mismatched",
    "minutes": "Minutes",
    "n_reference": "Reference people",
    "reason": "Why not",
}
_OVERVIEW_ONLY = ("breathing", "inhalation_", "exhalation_")
_TWINS = {  # each whole-person test, and the classical ones that it stands beside
    "swap_conditions": ("paired_t",),
    "permute_people": ("independent_t", "welch_anova"),
    "bootstrap_people": ("one_sample_t", "paired_t", "rm_anova"),
}


def standing(view: View) -> Iterator[Block]:
    file = view.results.group_file("isc", "metrics")
    own = _by_person(file, file.path.stat().st_mtime_ns).get(view.participant_id) if file else None
    if own is None:
        return
    overall, single = own[own["stimulus"] == ALL], own[own["stimulus"] != ALL]
    caption = "Scores over all stimuli. p is one-sided, from circular shifts of this person's series."
    yield Text(_MEANING)
    yield Table(_shown(overall.drop(columns="stimulus")), caption, _LABELS)
    if len(resting := overall[overall["onset_dependent"].eq(True)]):
        names = ", ".join(resting["signal"].unique()).replace("_", " ")
        yield Caution(
            f"The score of {names} is significant only with the first seconds of the stimulus, in which the "
            "body may respond to any beginning."
        )
    if len(single) > len(overall):
        yield Folded("Each stimulus", [Table(_shown(single), labels=_LABELS)])


@lru_cache(maxsize=1)
def _by_person(file: Output, _modified: int) -> dict[str, pd.DataFrame]:
    """Read once, not once for every participant's page."""
    return dict(iter(file.table().groupby("participant_id")))


def _shown(frame: pd.DataFrame) -> pd.DataFrame:
    ends = frame[["isc_low", "isc_high"]].itertuples(index=False)
    frame = frame.assign(
        interval=[f"{low:.3f} to {high:.3f}" if pd.notna(low) else None for low, high in ends],
        signal=frame["signal"].map(isc_people.signal_name),
        minutes=frame["duration"] / 60,
        condition=frame["condition"].mask(frame["condition"] == ALL),
        session=frame["session"].mask(frame["session"] == frame["condition"]),
    )
    return frame.dropna(axis=1, how="all")


def group(view: View) -> Iterator[Block]:
    results, file = view.results, view.results.group_file("isc", "metrics")
    if file is None:
        return
    about, metrics = file.sidecar(), file.table().fillna({"group": "no group"})
    alpha, overall = about["Settings"]["isc"]["alpha"], metrics[metrics["stimulus"] == ALL]
    scored, tests = metrics[metrics["usable"]], results.group_table("isc", "tests")
    signals, cells = list(scored["signal"].unique()), isc_people.cells_of(scored, about, group_order(results))
    yield Text(_MEANING)
    if signals:
        caption = (
            f"Scores over all stimuli, and how many are significant at a false discovery rate of {alpha:g}."
        )
        yield Table(_summary(scored[scored["stimulus"] == ALL], alpha), caption)
    if len(signals) > 1:
        yield isc_people.all_signals(scored, cells, alpha)
    for signal in signals:
        name, is_first = isc_people.signal_name(signal), signal == signals[0]
        if is_first or not signal.startswith(_OVERVIEW_ONLY):
            yield Heading(name)
            yield from _signal(results, scored[scored["signal"] == signal], cells, alpha, in_full=is_first)
        for table in _side_by_side(tests[tests["signal"] == signal]) if tests is not None else ():
            yield table if is_first else Folded(f"{name}: main group tests", [table])
    labels = {"participant_id": "Participant", "group": "Group", **_LABELS}
    yield Folded(
        f"All {len(overall)} scores", [Table(_shown(overall.drop(columns="stimulus")), labels=labels)]
    )
    taken = results.group_table("isc", "table", "iscPresentations")
    if taken is not None and len(lost := taken[~taken["usable"]]):
        yield Folded(
            f"{len(lost)} presentations left out", [Table(lost.dropna(axis=1, how="all"), labels=labels)]
        )
    if tests is not None:
        yield tests_block(tests, "group/desc-isc_tests.tsv", ["signal"])


def _signal(
    results: Results, own: pd.DataFrame, cells: isc_people.Cells, alpha: float, *, in_full: bool
) -> Iterator[Block]:
    """The first signal gets every figure, and the others the main ones."""
    signal = own["signal"].iloc[0]
    cohort = results.group_table("isc", "metrics", "iscCohort")
    yield isc_people.each_person(
        own, cells, alpha, None if cohort is None else cohort[cohort["signal"] == signal]
    )
    yield from isc_brain.components(results, signal, cells)
    yield from isc_brain.voxel_maps(results) if signal == "bold" else ()
    if not in_full:
        return
    pictures: list[Picture | None] = [
        isc_people.by_stimulus(own, cells, alpha),
        isc_people.pair_matrix(results, signal),
        isc_curves.over_time(results, signal, cells),
        isc_curves.by_band(results, cells, alpha) if signal == "heart_rate" else None,
    ]
    yield from filter(None, pictures)
    yield from comparison_blocks(results, "isc", where={"signal": signal}, table=False)


def _summary(overall: pd.DataFrame, alpha: float) -> pd.DataFrame:
    counted = {
        "p_fdr": "Significant",
        "p_without_onset_fdr": "Without onset",
        "p_shift_all_fdr": "Paper's test",
    }
    cells = overall.assign(**{label: overall[name] < alpha for name, label in counted.items()}).groupby(
        ["signal", "group", "condition"], sort=False
    )
    means = cells[["isc", "isc_mismatched"]].mean().set_axis(["Mean ISC", "Mismatched"], axis=1)
    table = pd.concat([cells.size().rename("Scores"), means, cells[list(counted.values())].sum()], axis=1)
    table = table.rename(isc_people.signal_name, level=0).rename_axis(index=str.capitalize).reset_index()
    return table.mask(table.eq(ALL)).dropna(axis=1, how="all")


def _side_by_side(tests: pd.DataFrame) -> Iterator[Block]:
    keys = ["factor", "contrast", "group", "condition"]
    made = tests[(tests["measure"] == "isc") & (tests["stimulus"] == ALL) & tests["p"].notna()]
    pairs = (
        pd.concat(
            made[made["test"].isin(classical)].merge(
                made.loc[made["test"] == test, [*keys, "test", "p"]], on=keys
            )
            for test, classical in _TWINS.items()
        )
        .drop_duplicates([*keys, "test_y"])
        .drop_duplicates(["contrast", "n", "statistic"], keep="last")
    )
    if len(pairs):
        scopes = pairs[["group", "condition"]].itertuples(index=False)
        pairs = pairs.assign(within=[", ".join(level for level in scope if level != ALL) for scope in scopes])
        labels = {"contrast": "Contrast", "within": "Within", "n": "n", "test_x": "Classical test"}
        labels |= {
            "statistic": "Statistic",
            "p_x": "p",
            "bf10": "BF10",
            "test_y": "Whole-person test",
            "p_y": "Its p",
        }
        caption = (
            "Group tests, uncorrected. People's scores share pairs, which makes the classical tests too liberal; "
            "rely on the whole-person test."
        )
        yield Table(pairs, caption, labels)
