"""Evoked responses beside the ECG, the head model, and the group's network with its controls."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd

from bids_physync.outputs.results import Results
from bids_physync.reports.accounts import run_name
from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Picture, Table, Text, View
from bids_physync.reports.comparisons import Panel, comparison_blocks, p_text, panel_figure
from bids_physync.reports.heartbeat_responses import averages_figure, head_figure, response_figure
from bids_physync.reports.networks import MOST_EDGES, controls_figure, modules_figure, network_figure
from bids_physync.reports.palette import group_order
from bids_physync.reports.panels import draw_levels, draw_relation

_MEANING = (
    "A small p shows a heartbeat-locked signal, artefact not excluded: what is left of the heart's own field "
    "and of the pulse is locked to the beat too. It is no marker of awareness, and neither is its absence."
)
_SHADES = "Grey: the baseline. Orange: the window tested."
_VERDICTS = {
    "induced": "Evoked responses do not explain it.",
    "evoked": "Evoked responses can explain it: it is no evidence of an interaction between regions.",
    "unclear": "The two controls for evoked responses disagree, so these may explain it.",
    "untested": "There were too few surrogates to tell whether evoked responses explain it.",
}
_METRICS = {
    "session": "Session",
    "task": "Task",
    "usable": "Usable",
    "space": "Space",
    "n_epochs": "Epochs",
    "n_nodes": "Nodes",
    "evoked_amplitude": "Peak",
    "evoked_unit": "Unit",
    "evoked_latency": "Latency (s)",
    "p": "p",
    "reason": "What is missing",
}
_NETWORKS = {
    "modality": "Data",
    "space": "Space",
    "band": "Band",
    "n": "People",
    "n_nodes": "Nodes",
    "n_edges": "Edges",
    "p": "p",
    "p_sign_flips": "p by sign flips",
    "verdict": "Network",
    "reason": "Why not",
}
_HUBS = {
    "node": "Node",
    "module": "Module",
    "strength": "Strength",
    "betweenness": "Betweenness",
    "within_module_z": "Within-module z",
    "participation": "Participation",
    "role": "Role",
}
_N_HUBS = 10


def participant(view: View) -> Iterator[Block]:
    results, settings = view.results, view.settings("heartbeat")["heartbeat"]
    yield Table(results.stack("heartbeat").dropna(axis=1, how="all"), labels=_METRICS)
    yield Text(_MEANING)
    for output in results.find("heartbeat", "metrics"):
        source, row = output.source, output.table().iloc[0]
        stored = results.one("heartbeat", "arrays", within=source, desc="heartbeatEvoked")
        if stored and (curve := results.one("heartbeat", "curve", within=source)):
            figure = response_figure(
                stored.arrays(), curve.table(), row["evoked_latency"], *_windows(settings)
            )
            caption = (
                f"The mean of {row['n_evoked_epochs']} heartbeats in {run_name(source)} ({p_text(row['p'])})."
            )
            yield Picture(figure, f"{caption} {_SHADES}")
        if head := results.one("heartbeat", "arrays", within=source, desc="heartbeatHead"):
            fit = f", {row['head_misfit']:.1f} mm from the head shape" if pd.notna(row["head_misfit"]) else ""
            caption = (
                f"Coregistration in {run_name(source)}: the {row['head_model']} head ({row['skull_volume']:.2f} "
                f"litres{fit}), cut through its centre. The head shape should follow the scalp."
            )
            yield Picture(head_figure(head.arrays()), caption)


def group(view: View) -> Iterator[Block]:
    results, settings = view.results, view.settings("heartbeat")["heartbeat"]
    if (networks := results.group_table("heartbeat", "table", "heartbeatNetworks")) is not None:
        caption = "The largest component in each band. Sign flips are the paper's test, whose p is too small."
        yield Table(networks.dropna(axis=1, how="all"), caption, _NETWORKS)
        for row in networks.dropna(subset="verdict").to_dict("records"):
            if row["verdict"] == "none":
                yield Text(f"No {row['modality'].upper()} network is significant in the {row['band']} band.")
        for row in networks[networks["verdict"].isin(list(_VERDICTS))].to_dict("records"):
            yield from _network(results, row, settings)
    yield from _responses(results, settings)
    if (frame := results.group_table("heartbeat")) is not None:
        table = Table(frame.dropna(axis=1, how="all"), labels={"participant_id": "Participant", **_METRICS})
        yield Folded(f"All {len(frame)} results, {frame['usable'].sum()} usable", [table])
    yield from comparison_blocks(results, "heartbeat", measures=["mean_hr"])


def _windows(settings: Mapping[str, Any]) -> tuple[Any, Any]:
    return settings["baseline"], settings["window"]


def _network(results: Results, row: Mapping[Any, Any], settings: Mapping[str, Any]) -> Iterator[Block]:
    desc = row["desc"]

    def table(ending: str, kind: str = "table") -> Any:
        return results.group_table("heartbeat", kind, desc + ending)

    def matrix(ending: str) -> Any:
        return table(ending, "relmat").iloc[:, 1:].to_numpy(dtype=float)

    yield Heading(f"The {row['band']} network ({row['modality'].upper()}, {row['space']} space)")
    yield from _verdict(row)
    nodes, course = table("Nodes"), table("", "curve")
    strongest = f"The {MOST_EDGES} strongest edges" if row["n_edges"] > MOST_EDGES else "The edges"
    caption = f"{strongest}; width shows weight, and a node's size its strength. Leakage adds edges beside true ones."
    yield Picture(network_figure(matrix(""), nodes), caption, f"{desc}Network")
    caption = (
        "Left: the mean over people with its standard error, on edges that were chosen from the real data. "
        f"Middle: each dataset's own network, on which the verdict rests. {_SHADES}"
    )
    yield Picture(
        controls_figure(course, table("Surrogates"), *_windows(settings)), caption, f"{desc}Controls"
    )
    ranked = nodes.dropna(subset="strength").sort_values("strength", ascending=False).reset_index(drop=True)
    hubs = ranked[(ranked.index < _N_HUBS) | ranked["role"].str.endswith("hub")]
    yield Table(hubs, "The strongest nodes, and every hub.", _HUBS)
    caption = (
        f"{row['n_modules']:.0f} modules; Q = {row['modularity']:.2f}, {p_text(row['p_modularity'])} against random "
        "networks. A circle's size shows the weight within a module, a line's width that between two."
    )
    yield Picture(modules_figure(matrix("Modules"), course, *_windows(settings)), caption, f"{desc}Modules")
    yield from _people(results, row, table("People"))


def _verdict(row: Mapping[Any, Any]) -> Iterator[Block]:
    shuffled = (
        f"{p_text(row['p_surrogates'])} against trial-shuffled surrogates; "
        if pd.notna(row["p_surrogates"])
        else ""
    )
    text = (
        f"Synchrony rises after the heartbeat on {row['n_edges']:.0f} connected edges ({row['density']:.1%} of all; "
        f"{p_text(row['p'])}). {_VERDICTS[row['verdict']]} ({shuffled}{p_text(row['p_without_evoked'])} with the "
        "evoked response taken out.)"
    )
    yield Text(text) if row["verdict"] == "induced" else Caution(text)
    if pd.isna(row["n_ecg_locked"]):
        yield Caution("There was no ECG trace to test for the heart's own field.")
    elif row["n_ecg_locked"]:
        yield Caution(
            f"{row['n_ecg_locked']:.0f} of its nodes also become more synchronous with the ECG. The heart's own "
            "field does that, and so does an evoked response."
        )
    else:
        yield Text("None of its nodes becomes more synchronous with the ECG.")


def _people(results: Results, row: Mapping[Any, Any], people: pd.DataFrame) -> Iterator[Block]:
    tests = results.group_table("heartbeat", "tests")
    assert tests is not None
    own = tests[(tests["modality"] == row["modality"]) & tests["measure"].str.startswith(row["band"])]
    p = dict(zip(own["test"], own["p"], strict=True))
    panels: list[Panel] = []
    caption = "Each dot is one person."
    if pd.notna(p["hemispheres_all_pairs"]):
        sides = {side.title(): people[f"{side}_all_pairs"] for side in ("left", "right")}
        panels.append(
            lambda axes: draw_levels(axes, sides, "Mean rise in wPLI within a hemisphere", paired=True)
        )
        caption += f" Left against right: {p_text(p['hemispheres_all_pairs'])}."
    for name in own["contrast"][own["test"] == "stepwise_slope"][:3]:
        labels = (f"Synchrony, {name.replace('_', ' ')}", "First component of the scores (SD)")
        panels.append(partial(draw_relation, x=people[name], y=people["score_component"], labels=labels))
    if pd.notna(p.get("stepwise_selection")):
        caption += f" Scores on module synchrony, allowing for the stepwise choice: {p_text(p['stepwise_selection'])}."
    if panels:
        yield Picture(panel_figure(panels), caption, f"{row['desc']}People")


def _responses(results: Results, settings: Mapping[str, Any]) -> Iterator[Block]:
    averages = results.group_table("heartbeat", "curve")
    if averages is None:
        return
    yield Heading("The evoked response")
    yield Text(_MEANING)
    for (modality, factor), own in averages.groupby(["modality", "factor"]):
        if factor == "group" or own["level"].nunique() > 1:
            caption = (
                f"{str(modality).upper()} by {factor}. The mean of fewer people holds more noise, and so more "
                f"field power. A difference that the ECG or the heart rate shows too may come from the heart. {_SHADES}"
            )
            order = group_order(results) if factor == "group" else ()
            yield Picture(averages_figure(own, *_windows(settings), order), caption, f"{modality} {factor}")
    if (clusters := results.group_table("heartbeat", "clusters")) is not None:
        heaviest = clusters.groupby(["modality", "contrast", clusters["channels"] == "ECG"]).cumcount() == 0
        shown = clusters[heaviest | (clusters["p_fwe"] <= settings["significance"])]
        labels = {
            "contrast": "Contrast",
            "start": "From (s)",
            "end": "To (s)",
            "mass": "Summed t",
            "p_fwe": "Corrected p",
        }
        yield Table(
            shown,
            "The heaviest cluster of each contrast, and all significant ones.",
            {**labels, "channels": "Channels"},
        )
