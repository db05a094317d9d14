"""One person's markers against the reference, on one page; and the markers against each other."""

import math
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bids_physync.reports.blocks import Block, Caution, Folded, Picture, Table, Text, View
from bids_physync.reports.comparisons import p_text, panel_figure, tests_block
from bids_physync.reports.figures import GREY, RED, WIDTH, new_figure
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import draw_relation, spread, wrapped
from bids_physync.reports.profile_words import (
    MEANINGS,
    VERDICT,
    amount_words,
    result_words,
    shown_units,
    standing_words,
)

About = Mapping[str, Any]
_LABELS = {
    "marker": "Marker",
    "result": "Result (95% interval)",
    "data": "Usable data",
    "standing": "Against the reference",
}
_RELATED = ("isc", "ci_long", "cl1_latency", "fa_index")  # one per analysis; the table has every pair
_LARGEST_Z = 6


def standing(view: View) -> Iterator[Block]:
    output = view.results.group_file("profile", "table")
    references = view.results.group_table("profile", "table", "profileReference")
    if output is None or references is None:
        return
    about, cases = output.sidecar(), output.table()
    cases = cases[cases["participant_id"] == view.participant_id]
    for analysis in about["Failed"]:
        yield Caution(
            f"The group step of `{analysis}` failed, so its marker is missing. The group report says why."
        )
    if cases.empty:
        return
    shown = cases[cases["headline"]]
    group = "".join(f"Group: {name}. " for name in shown["group"].dropna()[:1] if name != "all")
    absent = [
        marker["Label"] for name, marker in about["Markers"].items() if name not in set(cases["marker"])
    ]
    yield Text(
        f"{group}Reference: {_reference(about)}."
        + (f" No result for: {'; '.join(absent)}." if absent else "")
    )
    if len(drawn := shown[(shown["marker"] != VERDICT) & shown["value"].notna()]):
        caption = "This person (red, with the 95% interval) and the reference (grey dots)."
        caption += (
            " The band is where 95% of people like the reference would fall, with this much data."
            * bool(drawn["p"].notna().any())
        )
        caption += " Open diamonds are other sessions." * bool(
            cases["value"][~cases["headline"]].notna().any()
        )
        yield Picture(_strips(drawn, cases[~cases["headline"]], references, about), caption)
    alpha, several = view.settings("profile")["profile"]["alpha"], cases["session"].nunique() > 1
    yield Table(_words(shown, about, alpha, sessions=several), labels=_LABELS)
    for marker, meaning in MEANINGS.items():
        if marker in set(cases["marker"]):
            yield Text(meaning)
    yield Text(
        "z is the distance from the reference's mean in its SDs, and p comes from Crawford and Howell's single-case "
        "test. No difference shown does not mean normal: with a small reference, only large differences show."
    )
    if len(others := cases[~cases["headline"]]):
        yield Folded("Other sessions", [Table(_words(others, about, alpha, sessions=True), labels=_LABELS)])


def group(view: View) -> Iterator[Block]:
    output = view.results.group_file("profile", "table")
    if output is None:
        return
    about, cases = output.sidecar(), output.table()
    shown = cases[cases["headline"]]
    yield Text(f"Each participant's report opens with their profile. Reference: {_reference(about)}.")
    if shown["z"].notna().any():
        caption = (
            "Each person's distance from the reference's mean, in its SDs. A dot marks a significant single-case "
            "test (uncorrected), and grey a missing value."
        )
        yield Picture(
            _distances(shown, about, view.settings("profile")["profile"]["alpha"]), caption, "distances"
        )
    if (tests := view.results.group_table("profile", "tests")) is None:
        return
    people = shown.pivot(index="participant_id", columns="marker", values="value")
    people["group"] = shown.groupby("participant_id")["group"].first()
    made = tests.dropna(subset="p")
    pairs = [
        (a, b, made[(made["measure"] == a) & (made["contrast"] == b)]) for a, b in combinations(_RELATED, 2)
    ]
    order = group_order(view.results, about["Groups"])
    if panels := [partial(_relation, people, a, b, rows, about, order) for a, b, rows in pairs if len(rows)]:
        caption = (
            "The markers against each other. Each dot is one person; ρ is Spearman's, and p is uncorrected. A "
            "correlation over everyone can come from the difference between groups alone."
        )
        yield Picture(panel_figure(panels, order), caption, "relations")
    yield tests_block(tests, "group/desc-profile_tests.tsv")


def _reference(about: About) -> str:
    name, condition = about["ReferenceGroup"], about["ReferenceCondition"]
    who = f"the group {name}" if name else "all other participants, who need not be healthy"
    where = " in a cohort analysed earlier" if about["ExternalReference"] else ""
    return who + where + (f" (condition: {condition})" if condition else "")


def _axis_label(about: About, marker: str) -> str:
    _, units = shown_units(about["Markers"][marker]["Units"])
    return about["Markers"][marker]["Label"] + (f" ({units})" if units else "")


def _words(cases: pd.DataFrame, about: About, alpha: float, *, sessions: bool) -> pd.DataFrame:
    rows = []
    for case in cases.to_dict("records"):
        marker = about["Markers"][case["marker"]]
        name = marker["Label"] + (
            f" (session {case['session']})" if sessions and pd.notna(case["session"]) else ""
        )
        result = result_words(case, marker["Units"], alpha)
        rows.append([name, result, amount_words(case, marker["Amount"]), standing_words(case, alpha)])
    return pd.DataFrame(rows, columns=list(_LABELS))


def _strips(cases: pd.DataFrame, others: pd.DataFrame, references: pd.DataFrame, about: About) -> Any:
    """Laid out by hand, since it is drawn for everyone."""
    columns = min(len(cases), 3 if len(cases) != 4 else 2)
    rows = math.ceil(len(cases) / columns)
    figure = Figure(figsize=(WIDTH * max(columns, 1.5) / 3, 1.3 * rows))
    margins = {"left": 0.03, "right": 0.97, "top": 0.99, "bottom": 0.36 / rows, "hspace": 0.8, "wspace": 0.14}
    grid = figure.add_gridspec(rows, columns, **margins)
    for position, case in enumerate(cases.to_dict("records")):
        axes = figure.add_subplot(grid[position])
        factor, _ = shown_units(about["Markers"][case["marker"]]["Units"])
        members = factor * references["value"][references["reference"] == case["reference"]]
        if pd.notna(case["p"]):
            axes.axvspan(
                factor * case["expected_low"], factor * case["expected_high"], color="0.92", linewidth=0
            )
        axes.plot(members, spread(members, 0.3) - 0.5, "o", color=GREY, markersize=3.5, markeredgewidth=0)
        earlier = factor * others["value"][others["marker"] == case["marker"]]
        axes.plot(earlier, np.full(len(earlier), 0.1), "D", color=RED, markersize=4, fillstyle="none")
        axes.plot(factor * np.array([case["low"], case["high"]]), [0.55, 0.55], color=RED)
        axes.plot(factor * case["value"], 0.55, "D", color=RED, markersize=6)
        axes.set(xlabel=_axis_label(about, case["marker"]), ylim=(-1, 1), yticks=[])
        axes.use_sticky_edges = False
        axes.spines["left"].set_visible(False)
        axes.locator_params(axis="x", nbins=4)
    return figure


def _distances(cases: pd.DataFrame, about: About, alpha: float) -> Any:
    markers = [name for name in about["Markers"] if cases["z"][cases["marker"] == name].notna().any()]
    rank = cases.groupby("participant_id")["group"].first().map({g: i for i, g in enumerate(about["Groups"])})
    rank = rank.astype(float).fillna(len(about["Groups"])).sort_values(kind="stable")
    z, p = (
        cases.pivot(index="marker", columns="participant_id", values=name).reindex(
            index=markers, columns=rank.index
        )
        for name in ("z", "p")
    )
    figure, axes = new_figure(width=min(WIDTH, 4 + 0.3 * len(rank)), height=1.3 + 0.3 * len(markers))
    axes.set_facecolor("0.7")
    places = np.arange(len(rank) + 1) - 0.5, np.arange(len(markers) + 1) - 0.5
    mesh = axes.pcolormesh(*places, z.to_numpy(dtype=float), cmap="RdBu_r", vmin=-_LARGEST_Z, vmax=_LARGEST_Z)
    marked = np.nonzero(p.to_numpy(dtype=float) < alpha)[::-1]
    axes.plot(*marked, "o", color="black", markeredgecolor="white", markeredgewidth=0.5, markersize=4)
    step = math.ceil(len(rank) / 50)
    axes.set_xticks(
        np.arange(len(rank))[::step], [name[4:20] for name in rank.index[::step]], rotation=90, fontsize=7
    )
    axes.set_yticks(range(len(markers)), [about["Markers"][name]["Label"] for name in markers])
    for position, name in enumerate(about["Groups"] if len(about["Groups"]) > 1 else ()):
        members = np.flatnonzero(rank == position)
        if len(members):
            axes.axvline(members[-1] + 0.5, color="black", linewidth=0.8)
            axes.text(members.mean(), -0.6, wrapped(name, 14), ha="center", va="bottom")
    axes.set(xlabel="Participant", xlim=places[0][[0, -1]], ylim=places[1][[-1, 0]])
    figure.colorbar(mesh, label="z", extend="both", aspect=12, pad=0.02)
    return figure


def _relation(
    people: pd.DataFrame,
    first: str,
    second: str,
    tests: pd.DataFrame,
    about: About,
    order: list[str],
    axes: Any,
) -> None:
    x, y = (shown_units(about["Markers"][name]["Units"])[0] * people[name] for name in (first, second))
    labels = _axis_label(about, first), _axis_label(about, second)
    draw_relation(axes, x, y, labels, groups=people["group"], order=order)
    rest = [name for name in about["Groups"] if name != about["ReferenceGroup"]]
    scopes = ["all", *(rest if len(rest) == 1 else [f"not {about['ReferenceGroup']}"])]
    rows = tests[tests["group"].isin(scopes)].itertuples()
    axes.set_title(
        "\n".join(f"{row.group}: ρ = {row.statistic:.2f}, {p_text(row.p)}" for row in rows), fontsize=9
    )
