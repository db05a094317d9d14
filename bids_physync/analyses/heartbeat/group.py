"""The group's heartbeat-induced network in each band, and comparisons of the evoked response."""

import logging
from collections.abc import Iterator
from functools import cache

import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.heartbeat import columns
from bids_physync.analyses.heartbeat.band import BandJob, BandResult, analyse_band
from bids_physync.analyses.heartbeat.cohort import Cohort, Member
from bids_physync.analyses.heartbeat.comparisons import compare_responses
from bids_physync.analyses.heartbeat.paragraph import methods_paragraph
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.errors import UsageError
from bids_physync.inputs.presentations import matches
from bids_physync.outputs.results import Output
from bids_physync.outputs.writer import Writer

logger = logging.getLogger(__name__)

Label = dict[str, str]  # a network's modality, space and `desc`


def run(context: GroupContext) -> str:
    frame = context.collect()
    sources = [output.source for output in context.results.find("heartbeat", "metrics", desc="heartbeat")]
    usable = frame.assign(source=sources)[frame["usable"]]
    rows = compare_responses(context, usable)
    planned = list(_band_jobs(context, usable))
    results = context.map(analyse_band, [job for _, job in planned], "Heartbeat networks")
    summaries = []
    for (label, job), result in zip(planned, results, strict=True):
        _write_band(context.out, label, job, result)
        summaries.append({**label, **result.summary})
        rows += [{**row, "modality": label["modality"]} for row in result.rows]
    networks = pd.DataFrame(summaries, columns=[*columns.NETWORKS, "reason"])
    if summaries:
        context.out.table("table", networks, columns.NETWORKS, desc="heartbeatNetworks")
    measures = {
        "mean_hr": "Heart rate in the epochs (1/min)",
        **{f"{band}_increase": f"Mean rise in {band} wPLI" for band in context.study.heartbeat.bands},
    }
    write_group_tests(context, frame, Plan(measures, by=("modality",)), extra=rows)
    return methods_paragraph(context.study.heartbeat, usable, networks)


def _band_jobs(context: GroupContext, usable: pd.DataFrame) -> Iterator[tuple[Label, BandJob]]:
    """MEG and EEG are never mixed. Where a study has both, the EEG's files end their `desc` in `Eeg`."""
    settings, nodes_of = context.study.heartbeat, cache(Output.table)
    ending = ""
    for modality in ("meg", "eeg"):
        chosen = _chosen(context, usable[(usable["modality"] == modality) & usable["n_nodes"].notna()])
        for band in settings.bands:
            members: dict[str, list[Member]] = {}
            for source in chosen["source"]:
                arrays = context.results.one(
                    "heartbeat", "arrays", within=source, desc=columns.band_desc(band)
                )
                nodes = context.results.one("heartbeat", "table", within=source, desc="heartbeatNodes")
                if arrays and nodes:
                    members.setdefault(source.participant_id, []).append(Member(arrays, nodes_of(nodes)))
            if members:
                label = {
                    "modality": modality,
                    "space": chosen["space"].iloc[0],
                    "desc": columns.band_desc(band) + ending,
                }
                yield (
                    label,
                    BandJob(
                        band, Cohort(members), _scores(context, chosen, list(members)), settings, context.seed
                    ),
                )
        ending = "Eeg" if len(chosen) else ""


def _chosen(context: GroupContext, frame: pd.DataFrame) -> pd.DataFrame:
    """The results that enter the network."""
    settings, design = context.study.heartbeat, context.design
    if unknown := [name for name in settings.network_groups if not design.group_named(name)]:
        known = ", ".join(sorted(design.levels.values()))
        raise UsageError(f"[heartbeat] network_groups: there is no group `{unknown[0]}`, only {known}.")
    if settings.network_groups:
        frame = frame[frame["group"].isin([design.group_named(name) for name in settings.network_groups])]
    wanted = frame.loc[
        [matches(task, settings.network_tasks or ("rest*",)) for task in frame["task"].fillna("")]
    ]
    if len(frame) and settings.network_tasks and wanted.empty:
        logger.warning(
            "[heartbeat] network_tasks: no %s result is of these tasks.", frame["modality"].iloc[0].upper()
        )
    return wanted if len(wanted) or settings.network_tasks else frame


def _scores(context: GroupContext, chosen: pd.DataFrame, people: list[str]) -> pd.DataFrame | None:
    """Person by score, averaged over the results of theirs that enter."""
    names = context.study.heartbeat.scores
    if unknown := [name for name in names if not context.design.has(name)]:
        raise UsageError(f"[heartbeat] scores: no table of the dataset has a column `{unknown[0]}`.")
    if not names:
        return None
    scores = pd.DataFrame({name: context.design.numbers(chosen, name) for name in names})
    return scores.groupby(chosen["participant_id"]).mean().loc[people].reset_index(drop=True)


def _write_band(out: Writer, label: Label, job: BandJob, result: BandResult) -> None:
    desc = label["desc"]
    if result.weights is not None:
        about = f"Mean rise in debiased squared {job.band} wPLI on the edges of the significant network, 0 elsewhere"
        meta = {"Verdict": result.summary["verdict"], "P": result.summary["p"], "Directed": False}
        out.matrix(result.weights, job.cohort.nodes["node"], about, meta=meta, desc=desc)
    if result.between_modules is not None:
        modules = [f"module_{number}" for number in result.tables["Modules"]["module"]]
        about = "Summed weight between two modules, and on the diagonal within one"
        out.matrix(result.between_modules, modules, about, desc=f"{desc}Modules")
    described = {
        "Nodes": {**columns.NODES[label["space"]], **columns.HUBS},
        "Modules": columns.MODULES,
        "Surrogates": columns.SURROGATES,
        "Scores": columns.LOADINGS,
    }
    for name, table in result.tables.items():
        kind, ending = ("curve", "") if name == "Course" else ("table", name)
        out.table(kind, table, described.get(name) or columns.synchrony_columns(table), desc=desc + ending)
