"""The evoked response between groups and between conditions, with the ECG as a control."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.heartbeat.columns import AVERAGES, CLUSTERS
from bids_physync.analyses.heartbeat.evoked import at_times
from bids_physync.analyses.heartbeat.synchrony import steps
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.inputs.tables import fold
from bids_physync.methods.arrays import Floats
from bids_physync.methods.heartbeat_evoked import field_power
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.sensor_clusters import neighbours, sensor_cluster_test
from bids_physync.outputs.results import Output

Level = tuple[str, str]  # the factor, and one of its levels
_DRAWN_STEP = 0.005  # s
_CLUSTER_FORMING_P = 0.05
_MOST_CLUSTERS = 10


@dataclass(eq=False)
class _Responses:
    """Rows are the shared channels, then the ECG. Whole responses are only summed; `tested` keeps the window."""

    channels: pd.DataFrame
    unit: str
    times: Floats
    sums: dict[Level, Floats] = field(default_factory=dict)
    counts: dict[Level, Floats] = field(default_factory=dict)
    tested: dict[Level, dict[str, Floats]] = field(default_factory=dict)

    def add(self, level: Level, person: str, response: Floats, window: Floats) -> None:
        self.sums[level] = self.sums.get(level, 0) + np.nan_to_num(response)
        self.counts[level] = self.counts.get(level, 0) + np.isfinite(response[:, :1])
        self.tested.setdefault(level, {})[person] = at_times(response, self.times, window).astype(np.float32)

    def averages(self) -> Iterator[pd.DataFrame]:
        for (factor, level), total in self.sums.items():
            mean = total / np.where(self.counts[factor, level], self.counts[factor, level], np.nan)
            cells = {
                "factor": factor,
                "level": level,
                "n": len(self.tested[factor, level]),
                "time": self.times,
            }
            yield pd.DataFrame(
                {**cells, "field_power": field_power(mean[:-1]), "unit": self.unit, "ecg": mean[-1]}
            )


def compare_responses(context: GroupContext, usable: pd.DataFrame) -> list[Row]:
    """Write the averages and the clusters, and return a test for each contrast."""
    settings = context.study.heartbeat
    window = steps(settings.window, settings.time_step)
    rows, averages, clusters = [], [], []
    for modality, frame in usable[usable["p"].notna()].groupby("modality"):
        responses = _gather(context, frame[frame["evoked_unit"] == frame["evoked_unit"].mode()[0]], window)
        if responses.channels.empty:
            continue
        averages += [table.assign(modality=modality) for table in responses.averages()]
        for first, second in combinations(sorted(responses.tested, key=lambda level: fold(level[1])), 2):
            if first[0] == second[0] and ALL not in (first[1], second[1]):
                for measure in ("evoked_response", "mean_ecg"):
                    row, found = _compare(context, responses, measure, first, second, window)
                    rows.append({**row, "modality": modality})
                    clusters += [{**cluster, "modality": modality} for cluster in found]
    if averages:
        context.out.table("curve", pd.concat(averages)[list(AVERAGES)], AVERAGES)
    if clusters:
        context.out.table("clusters", pd.DataFrame(clusters)[list(CLUSTERS)], CLUSTERS)
    return rows


def _gather(context: GroupContext, frame: pd.DataFrame, window: Floats) -> _Responses:
    settings = context.study.heartbeat
    found = [
        context.results.one("heartbeat", "arrays", within=source, desc="heartbeatEvoked")
        for source in frame["source"]
    ]
    outputs = dict(zip(frame.index, filter(None, found), strict=True))
    shared = set.intersection(*(set(output.arrays("names")["names"]) for output in outputs.values()))
    first = outputs[frame.index[0]].arrays("names", "layout")
    channels = pd.DataFrame(first["layout"], first["names"]).loc[[name in shared for name in first["names"]]]
    responses = _Responses(
        channels, frame["evoked_unit"].iloc[0], steps((settings.baseline[0], settings.window[1]), _DRAWN_STEP)
    )
    for person, own in frame.groupby("participant_id"):
        levels: dict[Level, list[Floats]] = {}
        for index, row in own.iterrows():
            for level, response in _read(
                outputs[index], row, responses, fold(context.study.design.condition)
            ):
                levels.setdefault(level, []).append(response)
        # Someone whose group changes between sessions would be counted as two people.
        changed = sum(factor == "group" for factor, _ in levels) > 1
        for level, several in levels.items():
            if not (changed and level[0] == "group"):
                responses.add(level, str(person), np.mean(several, axis=0), window)
    return responses


def _read(
    output: Output, row: pd.Series, responses: _Responses, condition: str
) -> Iterator[tuple[Level, Floats]]:
    """One result under its group, and under its condition, or in parts under each of those that it holds."""
    stored = output.arrays()
    rows = pd.Index(stored["names"]).get_indexer(responses.channels.index)

    def shaped(response: Floats, ecg: Floats) -> Floats:
        return at_times(np.vstack([response[rows], ecg]), stored["times"], responses.times)

    whole = shaped(stored["response"], stored["ecg"])
    if pd.notna(row["group"]):
        yield ("group", row["group"]), whole
    parts = np.flatnonzero(stored["split_columns"] == condition)
    for part in parts:
        yield (
            ("condition", str(stored["split_levels"][part])),
            shaped(stored["splits"][part], stored["split_ecg"][part]),
        )
    if not len(parts):
        yield ("condition", row["condition"]), whole


def _compare(
    context: GroupContext, responses: _Responses, measure: str, first: Level, second: Level, window: Floats
) -> tuple[Row, list[dict[str, object]]]:
    factor, contrast = first[0], f"{first[1]} - {second[1]}"
    of_ecg = measure == "mean_ecg"
    rows = slice(-1, None) if of_ecg else slice(-1)
    one, other = (
        {
            person: values[rows]
            for person, values in responses.tested[level].items()
            if np.isfinite(values[rows]).all()
        }
        for level in (first, second)
    )
    both = [person for person in one if person in other]
    samples: list[list[Floats]]
    if factor == "condition" and both:
        samples = [[one[person] - other[person] for person in both]]
    else:
        samples = [list(one.values()), list(other.values())]
    n = sum(map(len, samples))
    cells = {"first": first[1], "second": second[1]}
    if min(map(len, samples)) < 2:
        reason = "needs 2 people in each group, or 2 with both conditions"
        return outcome_row(
            Outcome("cluster_permutation", n, reason=reason), measure, factor, contrast, **cells
        ), []
    names: Sequence[str] = ["ECG"] if of_ecg else list(responses.channels.index)
    test = sensor_cluster_test(
        np.array(samples[0], dtype=float),
        np.array(samples[1], dtype=float) if samples[1:] else None,
        neighbours(np.zeros((1, 2)) if of_ecg else responses.channels.to_numpy()),
        alpha=_CLUSTER_FORMING_P,
        n_permutations=context.study.heartbeat.n_cluster_permutations,
        rng=random_stream(context.seed, "heartbeat clusters", measure, factor, contrast),
    )
    clusters = [
        {
            "factor": factor,
            "contrast": contrast,
            "start": window[cluster.members.any(axis=0)][0],
            "end": window[cluster.members.any(axis=0)][-1],
            "channels": ", ".join(np.array(names)[cluster.members.any(axis=1)]),
            "mass": cluster.mass,
            "p_fwe": cluster.p,
        }
        for cluster in test.clusters[:_MOST_CLUSTERS]
    ]
    mass, p = (test.clusters[0].mass, test.clusters[0].p) if test.clusters else (0.0, 1.0)
    outcome = Outcome("cluster_permutation", n, mass, p=p, p_smallest=test.smallest_p)
    return outcome_row(outcome, measure, factor, contrast, note="The heaviest cluster.", **cells), clusters
