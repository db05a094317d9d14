"""The participant level: plan everyone, and hand the unfinished to the workers."""

from collections.abc import Sequence
from contextlib import closing

from bids_physync.analyses import SUPPORTING
from bids_physync.errors import ExitCode, PhysyncError
from bids_physync.inputs.dataset import index_dataset
from bids_physync.outputs.description import write_description
from bids_physync.outputs.records import load_records
from bids_physync.pipeline.child import Died
from bids_physync.pipeline.job import is_finished, run_job
from bids_physync.pipeline.notes import taking_notes
from bids_physync.pipeline.plan import Plan, Planner
from bids_physync.pipeline.terminal import Terminal
from bids_physync.pipeline.workers import open_workers
from bids_physync.settings.options import Options


def plan_participants(options: Options, labels: Sequence[str], terminal: Terminal) -> list[Plan]:
    participants = index_dataset(options.bids_dir, labels, options.selection, options.derivatives)
    planner, plans = Planner(options), []
    for participant in participants:
        with taking_notes() as notes:  # the steps repeat these warnings, and keep them
            plans.append(planner.plan(participant, load_records(options.output_dir, participant.id)))
        for line in notes.lines if terminal.verbosity > 0 else ():
            terminal.say(line)
    return plans


def check_something_to_do(options: Options, plans: Sequence[Plan], terminal: Terminal) -> bool:
    """Whether any analysis can run. One that was asked for by name and cannot is an error."""
    selection = options.selection
    runs = [run for plan in plans for run in plan.participant.runs]
    sources = [run.source for run in runs] + [step.unit.source for plan in plans for step in plan.steps]
    for flag, key, labels in (("session", "ses", selection.sessions), ("task", "task", selection.tasks)):
        if absent := sorted(set(labels) - {source.get(key) for source in sources}):
            if len(absent) == len(set(labels)):
                cause = f"no recording of the chosen participants matches --{flag}-label {' '.join(absent)}"
                raise PhysyncError(f"{options.bids_dir}: {cause}.", ExitCode.NOTHING_MATCHED)
            terminal.warn(f"No recording matches --{flag}-label {' '.join(absent)}.")
    possible = {step.record.analysis for plan in plans for step in plan.steps if step.wanted} - {*SUPPORTING}
    failing = any(step.unit.problem for plan in plans for step in plan.steps if step.wanted)
    for name in options.analyses:
        if name not in possible:
            reasons = "; ".join(dict.fromkeys(plan.skipped[name] for plan in plans if name in plan.skipped))
            code = ExitCode.BAD_INPUT if runs else ExitCode.NOTHING_MATCHED
            terminal.error(f"{options.bids_dir}: the data allow `{name}` for nobody: {reasons}.", code)
    if not (possible or failing or options.analyses):
        advice = "--dry-run shows what was found, and why each analysis is skipped"
        terminal.error(
            f"{options.bids_dir}: nothing matched any analysis. {advice}.", ExitCode.NOTHING_MATCHED
        )
    return bool(possible) or failing


def run_participant_level(options: Options, labels: Sequence[str], terminal: Terminal) -> None:
    plans = plan_participants(options, labels, terminal)
    if not options.reports_only and not check_something_to_do(options, plans, terminal):
        return
    write_description(options.output_dir, options.links)
    waiting = [plan for plan in plans if options.reports_only or not is_finished(plan, options)]
    if len(waiting) < len(plans):
        terminal.say(f"{len(plans) - len(waiting)} of {len(plans)} participants are up to date.")
    if waiting:
        with (
            closing(
                open_workers(options.nprocs, options.scheduler, options.output_dir, terminal.say)
            ) as workers,
            terminal.progress("Participants", len(waiting)) as advance,
        ):
            for position, outcome in workers.run(run_job, [(plan, options) for plan in waiting]):
                owner = waiting[position].participant.id
                if isinstance(outcome, Died):
                    terminal.error(f"{owner}: {outcome.cause}. Finished steps are kept.")
                else:
                    terminal.tell(outcome)
                failed = isinstance(outcome, Died) or outcome.errors
                advance(f"{owner}: {'some steps failed' if failed else 'done'}")
    terminal.say(
        f"Reports: {options.output_dir / (f'sub-{labels[0]}.html' if len(labels) == 1 else 'sub-*.html')}"
    )
