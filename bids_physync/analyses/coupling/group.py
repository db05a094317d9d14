"""The listener effect and the coupling with the speakers, over all stimuli and for subsets of them."""

import logging
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.coupling import LISTENER, columns, tables
from bids_physync.analyses.coupling.cast import Take, gather_casts, shared_montage
from bids_physync.analyses.coupling.nulls import Experiment, choose_bands, choose_regions, plan_experiment
from bids_physync.analyses.coupling.stimulus import OverLags, Work, at_lag, over_lags
from bids_physync.analyses.coupling.summary import Summary, describe_methods, stimulus_table, summarise
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.inputs.presentations import matches
from bids_physync.methods.outcome import Outcome
from bids_physync.outputs.results import Output, stack_tables

logger = logging.getLogger(__name__)

_OWN_COUPLING = {"delta_r2_attended": "Coupling with the attended speaker (ΔR²)"}


def run(context: GroupContext) -> str:
    settings = context.study.coupling
    frame, takes = _everyone(context)
    casts, left_out = gather_casts(takes, settings)
    for row, why in left_out.items():
        frame.loc[row, ["usable", "reason"]] = False, why
    experiment = None
    if casts:
        experiment = plan_experiment(casts, shared_montage(casts, settings.lag_step), settings, context.seed)
    if experiment is None or not experiment.works:
        why = "no stimulus has a usable speaker with listeners, or two groups of listeners"
        logger.warning("Nothing could be tested: %s.", why)
        _write_metrics(
            context, frame, [outcome_row(Outcome("permutation", 0, reason=why), "coupling", "coupling", "")]
        )
        return ""
    works = experiment.works
    found = dict(
        zip((work.cast.stimulus for work in works), context.map(over_lags, works, "Lags"), strict=True)
    )
    whole = summarise(ALL, experiment, found, settings.alpha)
    rows = [*whole.rows, *_write_subsets(context, experiment, found)]
    context.out.table("table", stimulus_table(works, found, whole), columns.STIMULI, desc="couplingStimuli")
    if effects := [own.listeners for own in found.values() if own.listeners]:
        spectrum = tables.listener_spectrum(effects, works[0], settings.alpha)
        context.out.table("curve", spectrum, columns.SPECTRUM, desc="couplingListeners")
        scalp = tables.listener_map(effects, works[0].montage, settings.alpha)
        context.out.table("table", scalp, columns.CHANNELS, desc="couplingListeners")
    if whole.curve is not None:
        context.out.table("curve", whole.curve, columns.LAGS, meta={"Null": experiment.null})
    if whole.peak is not None:
        frame = frame.join(_write_details(context, [work for work in works if work.has_coupling], whole))
    _write_metrics(context, frame, rows)
    return describe_methods(experiment, settings)


def _everyone(context: GroupContext) -> tuple[pd.DataFrame, list[Take]]:
    """Everyone's metrics, and the usable rows as takes."""
    outputs = context.results.find("coupling", "metrics")
    frame = stack_tables(outputs, source=_run_name)
    frame = context.label(
        frame.reindex(columns=list(dict.fromkeys([*frame, "usable", "reason", *columns.METRICS])))
    )
    files = {_run_name(output): output for output in context.results.find("coupling", "arrays")}
    shown = set(context.presentations()["stimulus"])  # `[stimuli] include` may have narrowed since
    frame = frame[frame["stimulus"].isin(shown)].reset_index(drop=True).astype({"reason": object})
    takes = [
        Take(
            row=index,
            person=row["participant_id"],
            stimulus=row["stimulus"],
            role=row["role"],
            story=_story_name(row["story"]),
            start=float(row["start"]),
            duration=float(row["duration"]),
            file=files[row["source"]],
            key=row["array"],
        )
        for index, row in enumerate(frame.to_dict("records"))
        if row["usable"]
    ]
    return frame.drop(columns="source"), takes


def _run_name(output: Output) -> str:
    return f"{output.source.datatype}/{output.source.stem}"


def _story_name(cell: object) -> str:
    """As stories are compared: a spreadsheet changes case, and turns 1 into 1.0."""
    return " ".join(cell.casefold().removesuffix(".0").split()) if isinstance(cell, str) else ""


def _write_subsets(context: GroupContext, experiment: Experiment, found: Mapping[str, OverLags]) -> list[Row]:
    rows, curves = [], []
    for name, patterns in context.study.coupling.subsets.items():
        chosen = {stimulus: own for stimulus, own in found.items() if matches(stimulus, patterns)}
        if not chosen:
            logger.warning("[coupling] subsets: `%s` matches none of %s.", name, ", ".join(found))
            continue
        summary = summarise(name, experiment, chosen, context.study.coupling.alpha)
        rows += summary.rows
        if summary.curve is not None:
            curves.append(pd.DataFrame({"subset": name, **summary.curve}))
    if curves:
        context.out.table("curve", pd.concat(curves, ignore_index=True), columns.LAGS, desc="couplingSubsets")
    return rows


def _write_details(context: GroupContext, works: Sequence[Work], whole: Summary) -> pd.DataFrame:
    """Write what the coupling at its peak is made of; return each listener's own."""
    assert whole.curve is not None
    assert whole.peak is not None
    settings, first = context.study.coupling, works[0]
    regions, bands = choose_regions(first.montage, settings), choose_bands(first, settings)
    work = partial(at_lag, lag=int(first.lags[whole.peak]), regions=list(regions.values()), bands=bands)
    found = list(context.map(work, works, "Regions, modes and bands"))
    lag, p_lag = whole.curve.loc[whole.peak, ["lag", "p_fwe"]]
    write = partial(context.out.table, meta={"Lag": lag})
    if regions:
        pairs = tables.region_pairs(found, list(regions), p_lag, settings.alpha)
        write("table", pairs, columns.REGIONS, desc="couplingRegions")
    if bands:
        curve = tables.band_curve(found, bands, first, p_lag, settings.alpha)
        if undefined := int(np.isnan(curve["delta_r2"]).sum()):
            logger.warning("Coupling is n/a in %d bands: too few windows for this many channels.", undefined)
        write("curve", curve, columns.BANDS, desc="couplingBands")
    write("table", tables.mode_table(found, p_lag, settings.alpha), columns.MODES, desc="couplingModes")
    patterns = tables.pattern_table(found, first.montage, regions, settings.n_patterns)
    write("table", patterns, columns.PATTERNS, desc="couplingPatterns")
    return tables.listener_scores(works, found)


def _write_metrics(context: GroupContext, frame: pd.DataFrame, rows: list[Row]) -> None:
    frame = frame.reindex(columns=list(dict.fromkeys([*frame, *columns.SCORES])))
    context.out.table("metrics", frame, {**columns.METRICS, **columns.SCORES})
    listeners = frame[frame["role"] == LISTENER]
    measures = _OWN_COUPLING if listeners["delta_r2_attended"].notna().any() else {}
    related = {"comprehension": "Comprehension"} if listeners["comprehension"].notna().any() else {}
    write_group_tests(context, listeners, Plan(measures, related=related), extra=rows)
