"""One participant's job: the steps that are not yet done, then the report."""

from functools import partial
from pathlib import Path

from bids_physync.analyses.base import all_analyses
from bids_physync.analyses.context import ParticipantContext
from bids_physync.errors import PhysyncError
from bids_physync.outputs.atomic import exclusive, write_text
from bids_physync.outputs.names import step_folder
from bids_physync.outputs.records import Record, load_records, remove_record, save_record
from bids_physync.outputs.results import Results
from bids_physync.outputs.writer import Writer
from bids_physync.pipeline.plan import Plan, Step, is_current, pending, stale, upstream_of
from bids_physync.pipeline.reporting import is_drawn, report_participant
from bids_physync.pipeline.steps import Outcome, run_step
from bids_physync.settings.options import Options
from bids_physync.settings.study_file import to_toml


def _records(options: Options, owner: str) -> dict[Path, Record]:
    return {record.path: record for record in load_records(options.output_dir, owner)}


def _skips(plan: Plan, records: dict[Path, Record]) -> list[Record]:
    """The records, not yet written, that say why an analysis does not apply."""
    with_results = {record.analysis for record in records.values() if record.key}
    skips = [
        Record(name, plan.participant.source, "skipped", reason=reason)
        for name, reason in plan.skipped.items()
        if name not in with_results
    ]
    return [skip for skip in skips if records.get(skip.path) != skip]


def is_finished(plan: Plan, options: Options) -> bool:
    records = _records(options, plan.participant.id)
    if stale(plan, records, options) or _skips(plan, records) or any(pending(plan, records, options)):
        return False
    return is_drawn(options.output_dir, plan.participant.id, list(records.values()))


def run_job(job: tuple[Plan, Options]) -> Outcome:
    plan, options = job
    root, owner, outcome = options.output_dir, plan.participant.id, Outcome()
    try:
        with exclusive(root / step_folder(owner)):
            if not options.reports_only:
                _compute(plan, options, outcome)
            report_participant(root, owner, outcome, redraw=options.reports_only or options.overwrite)
            outcome.save_log(root, owner)
    except PhysyncError as error:
        outcome.fail(error, owner)
    return outcome


def _compute(plan: Plan, options: Options, outcome: Outcome) -> None:
    root, owner = options.output_dir, plan.participant.id
    records = _records(options, owner)
    study_file = to_toml(options.study.model_dump(mode="json"))
    write_text(root / "logs" / f"{owner}_study.toml", study_file, root / step_folder(owner))
    for record in stale(plan, records, options):
        remove_record(root, records.pop(record.path))
    for skip in _skips(plan, records):
        save_record(root, skip)
    for step, record in pending(plan, records, options):
        work = partial(_work, plan, step, upstream_of(step, records, options), options)
        subject = step.unit.inputs[0] if step.unit.inputs else record.label
        records[record.path] = run_step(options, record, records.get(record.path), work, outcome, subject)
    # What could not follow a step that was redone, because a filter hides its run or its data are gone.
    while outdated := [record for record in records.values() if not is_current(record, records)]:
        for record in outdated:
            remove_record(root, records.pop(record.path))


def _work(plan: Plan, step: Step, upstream: list[Record], options: Options, out: Writer) -> str | None:
    if step.unit.problem:
        raise PhysyncError(step.unit.problem)
    module = None if step.empty else all_analyses()[step.record.analysis].step("participant")
    if module is None:
        return None
    results = Results(options.output_dir, tuple(upstream), out.cite)
    context = ParticipantContext(plan.participant, options.study, options.seed, out, results)
    return module.run(context, step.unit)
