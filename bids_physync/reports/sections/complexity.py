"""Entropy curves, the two indices by group and against each other, and the classifier."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.outputs.results import Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.comparisons import comparison_blocks, p_text
from bids_physync.reports.figures import GREY, new_figure
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import draw_relation, level_style

_LABELS = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "usable": "Usable",
    "ci_short": "Short index",
    "ci_long": "Long index",
    "n_intervals": "Intervals",
    "n_flagged": "Left out",
    "duration": "Seconds",
    "reason": "Why not",
}
_SCORES = {
    "evaluation": "Tested on",
    "n": "n",
    "accuracy": "Accuracy",
    "baseline": "Majority baseline",
    "sensitivity": "Sensitivity",
    "specificity": "Specificity",
    "precision": "Precision",
    "f1": "F1",
    "matthews": "Matthews",
}
_MISSING = {
    "group": "Group",
    "n": "People",
    "missing_ci_short": "No short index",
    "missing_ci_long": "No long index",
}
_MOST_IN_LEGEND = 10


def participant(view: View) -> Iterator[Block]:
    yield Table(view.results.stack("complexity").dropna(axis=1, how="all"), labels=_LABELS)
    if curves := view.results.find("complexity", "curve"):
        figure, axes = new_figure(width=6.5, height=2.5)
        for position, output in enumerate(curves):
            curve = output.table()
            label = run_name(output.source)
            axes.plot(curve["scale"], curve["entropy"], markersize=4, label=label, **level_style(position))
        _dress_curves(axes, view)
        if len(curves) <= _MOST_IN_LEGEND:
            figure.legend(loc="outside right upper", fontsize=8)
        yield Picture(
            figure, "Sample entropy at each scale. The dashed line parts the short scales from the long."
        )


def group(view: View) -> Iterator[Block]:
    results = view.results
    metrics = results.group_table("complexity")
    tested = results.group_file("complexity", "table", "complexityTested")
    if metrics is None or tested is None:
        return
    values, groups = tested.table(), group_order(view.results, tested.sidecar()["Groups"])
    if not metrics["in_tests"].all():
        tasks = ", ".join(sorted(set(metrics["task"][metrics["in_tests"]].dropna()))) or "none"
        yield Text(f"Tasks that enter the tests: {tasks}. `[complexity] tasks` chooses them.")
    if len(
        coarse := metrics[metrics["in_tests"] & metrics["usable"] & metrics["coarse_timing"].isin([True])]
    ):
        counts = coarse["group"].fillna("no group").value_counts()
        yield Caution(
            f"In {len(coarse)} tested runs ({', '.join(f'{name}: {n}' for name, n in counts.items())}) the beat times "
            "are coarse against the entropy's tolerance. Timing error can then pass for complexity."
        )
    if len(values):
        caption = (
            "Entropy and its two indices. Left: each group's mean with its standard error over people. Right: one "
            "dot per person; a dotted line is a cut of the One-R rule fitted to everyone in its two classes."
        )
        yield Picture(_overview(view, metrics, values, groups), caption, "entropy")
    missing = results.group_table("complexity", "table", "complexityMissing")
    if missing is not None and missing["missing_ci_long"].any():
        yield Table(
            missing,
            "Irregular hearts and short recordings drop out first, which can bias a comparison.",
            _MISSING,
        )
    yield from comparison_blocks(results, "complexity")
    yield from _classifier(results)
    labels = {"participant_id": "Participant", **_LABELS}
    runs = Table(metrics.dropna(axis=1, how="all"), labels=labels)
    yield Folded(f"All {len(metrics)} runs, {metrics['usable'].sum()} usable", [runs])


def _dress_curves(axes: Any, view: View) -> None:
    axes.axvline(view.settings("complexity")["complexity"]["short_scales"] + 0.5, color=GREY, ls="--", lw=0.8)
    axes.set(
        xlabel="Scale (intervals averaged)",
        ylabel="Sample entropy (nats)",
        ylim=(0, 1.05 * axes.get_ylim()[1]),
    )
    axes.xaxis.get_major_locator().set_params(integer=True)


def _overview(view: View, metrics: pd.DataFrame, values: pd.DataFrame, groups: Sequence[str]) -> Any:
    figure, (left, right) = new_figure(1, 2, height=3.3)
    pooled = values[values["condition"] == "all"]
    people = pooled.pivot(index="participant_id", columns="measure", values="value")
    people = people.reindex(columns=["ci_short", "ci_long"])
    membership = pooled.groupby("participant_id")["group"].first()
    curves = view.results.group_table("complexity", "curve")
    assert curves is not None
    curves = curves[curves["task"].isin(metrics["task"][metrics["in_tests"]])]
    curves = curves.groupby(["participant_id", "scale"])["entropy"].mean().unstack().reindex(membership.index)
    for position, name in enumerate(groups):
        own = curves[membership == name]
        if len(own):
            style = {"markersize": 4, "label": f"{name} (n = {len(own)})", **level_style(position)}
            left.errorbar(own.columns, own.mean(), own.sem(), **style)
    _dress_curves(left, view)
    labels = ("Short-scale index (nats)", "Long-scale index (nats)")
    draw_relation(right, people["ci_short"], people["ci_long"], labels, groups=membership, order=groups)
    if (rule := view.results.group_table("complexity", "table", "complexityRule")) is not None:
        line = right.axvline if rule["feature"].iloc[0] == "ci_short" else right.axhline
        for cut in rule["high"].dropna():
            line(cut, color="black", ls=":", lw=1)
    if groups:
        figure.legend(
            *left.get_legend_handles_labels(), loc="outside upper center", ncols=min(len(groups), 5)
        )
    return figure


def _classifier(results: Results) -> Iterator[Block]:
    tests = results.group_table("complexity", "tests")
    assert tests is not None
    tests = tests[tests["factor"] == "classifier"]
    scores = results.group_table("complexity", "table", "complexityClassifier")
    rule = results.group_table("complexity", "table", "complexityRule")
    if scores is None or rule is None:
        yield Text(f"No classifier was fitted: {tests['reason'].iloc[0]}.")
        return
    held_out = scores.iloc[0]
    yield Heading(f"Telling {held_out['positive']} from {held_out['negative']}")
    *lower, last = rule.itertuples()
    buckets = [f"{row.predicted} below {row.high:.2f}" for row in lower]
    buckets.append(f"{last.predicted} {'otherwise' if lower else 'always'}")
    areas = tests[tests["test"] == "auc"].dropna(subset="p")
    yield Text(
        f"On held-out people One-R is right for {held_out['accuracy']:.0%} ({p_text(held_out['p'])} by permutation), "
        f"against {held_out['baseline']:.0%} for always naming the larger class. Fitted to everyone, its rule on "
        f"`{rule['feature'].iloc[0]}` is: {', '.join(buckets)}. "
        + " ".join(
            f"The AUC of `{row.measure}` is {row.estimate:.2f} (95% interval {row.ci_low:.2f} to {row.ci_high:.2f}; "
            f"Mann-Whitney {p_text(row.p)})."
            for row in areas.itertuples()
        )
    )
    yield Caution(
        "The rule describes this sample. It has not been tested on other patients and is no diagnosis."
    )
    shown = scores.assign(evaluation=["Held-out people", "Training data"])
    caption = "Confusion matrices. Held-out counts are means over the repeats; the training data flatter."
    yield Picture(_confusion(shown), caption, "confusion")
    yield Table(shown, labels=_SCORES)


def _confusion(scores: pd.DataFrame) -> Any:
    figure, panels = new_figure(1, 2, width=6, height=2.6)
    for axes, row in zip(panels, scores.to_dict("records"), strict=True):
        counts = np.array(
            [[row["true_negative"], row["false_positive"]], [row["false_negative"], row["true_positive"]]]
        )
        shares = counts / counts.sum(axis=1, keepdims=True)
        axes.pcolormesh([0, 1], [0, 1], shares, cmap="Blues", vmin=0, vmax=1)
        for (actual, predicted), count in np.ndenumerate(counts):
            share = shares[actual, predicted]
            colour = "white" if share > 0.6 else "black"
            axes.text(
                predicted, actual, f"{round(count, 1):g}\n{share:.0%}", ha="center", va="center", color=colour
            )
        classes = row["negative"], row["positive"]
        axes.set_xticks([0, 1], classes)
        axes.set_yticks([0, 1], classes)
        axes.set(
            xlabel="Predicted", ylabel="Actual", title=row["evaluation"], aspect="equal", ylim=(1.5, -0.5)
        )
    return figure
