"""Score everyone on every signal, test the scores, and write it all."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.isc import columns
from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.cohort import open_cohort
from bids_physync.analyses.isc.entries import Entry, find_entries, presentation_table
from bids_physync.analyses.isc.one_signal import SignalResults, analyse_signal
from bids_physync.analyses.isc.reading import read_takes
from bids_physync.analyses.isc.signals import chosen
from bids_physync.analyses.isc.text import methods_text
from bids_physync.analyses.isc.writing import write_results
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.analyses.shared.outcome_rows import Row
from bids_physync.errors import NotApplicable
from bids_physync.settings.isc import IscSettings

logger = logging.getLogger(__name__)

_PLAN = Plan(
    {"isc": "ISC (r)", "mean_hr": "Mean heart rate (1/min)", "sd_hr": "SD of heart rate (1/min)"},
    by=("signal",),
    related={"isc": "ISC (r)"},
    against_zero=("isc",),
    paired=(("isc", "isc_mismatched"),),
)


@dataclass(frozen=True)
class _Job:
    signal: str
    entries: Sequence[Entry]
    reference: Reference
    settings: IscSettings
    seed: int


def run(context: GroupContext) -> str:
    settings, table = context.study.isc, presentation_table(context.results)
    entries = _chosen_entries(find_entries(context.results, table), settings)
    if cohort := open_cohort(context, entries):
        reference, entries = cohort.reference, cohort.entries
    else:
        reference = Reference(
            context.design.reference_group, context.design.reference_condition(table["condition"])
        )
    jobs = [_Job(signal, own, reference, settings, context.seed) for signal, own in entries.items()]
    found = list(
        context.map(_analyse, jobs, "Inter-subject correlation") if jobs[1:] else map(_analyse, jobs)
    )
    _warn(found)
    metrics = write_results(context.out, found, reference)
    if cohort:
        described = {name: columns.METRICS[name] for name in ("signal", "isc", "p_fdr")}
        context.out.table(
            "metrics", cohort.scores[["group", "condition", *described]], described, desc="iscCohort"
        )

    def own_tests(classical: list[Row]) -> Iterator[Row]:
        for results in found:
            yield from results.people.beside(classical) if results.people else ()
            yield from (
                {**row, "signal": results.signal} for row in (results.bands.tests if results.bands else ())
            )

    scored = metrics[metrics.groupby("signal")["usable"].transform("any")]
    tests = write_group_tests(context, scored if len(scored) else metrics, _PLAN, extra=own_tests)
    return methods_text(found, reference, settings, set(tests["test"][tests["p"].notna()]))


def _chosen_entries(entries: dict[str, list[Entry]], settings: IscSettings) -> dict[str, list[Entry]]:
    known = {signal.casefold(): own for signal, own in entries.items()}
    names = chosen(settings) or list(entries)
    if absent := [name for name in names if name.casefold() not in known]:
        logger.warning(
            "[isc] signals: nobody has `%s`. Check the name, and give the participant level this study file too.",
            "`, `".join(absent),
        )
    if len(absent) == len(names):
        raise NotApplicable("no presentation has a signal to score")
    return {name: known[name.casefold()] for name in names if name not in absent}


def _analyse(job: _Job) -> SignalResults:
    takes = list(read_takes(job.signal, job.entries, job.settings))
    return analyse_signal(job.signal, takes, job.reference, job.settings, job.seed)


def _warn(found: Sequence[SignalResults]) -> None:
    """Each warning once, with the signals that it holds for."""
    signals: dict[str, list[str]] = {}
    for results in found:
        for warning in results.warnings:
            signals.setdefault(warning, []).append(results.signal)
    for warning, names in signals.items():
        logger.warning("%s: %s", ", ".join(names), warning)
