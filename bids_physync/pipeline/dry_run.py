"""`--dry-run`: what was found and what would run, so that a wrong guess shows before the wait."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import pandas as pd

from bids_physync.analyses import CHOICES
from bids_physync.errors import InputError
from bids_physync.inputs.channels import CARDIAC_TYPES
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.design import Design
from bids_physync.inputs.presentations import Presentation, find_presentations
from bids_physync.inputs.signals import cardiac_channels, find_channels, respiratory_channels
from bids_physync.outputs.records import load_records
from bids_physync.pipeline.notes import taking_notes
from bids_physync.pipeline.participant_level import check_something_to_do, plan_participants
from bids_physync.pipeline.plan import Plan, pending
from bids_physync.pipeline.terminal import Terminal, printable
from bids_physync.settings import Study
from bids_physync.settings.options import Options


def dry_run(options: Options, labels: Sequence[str], terminal: Terminal) -> None:
    plans = plan_participants(options, labels, terminal)
    design = Design(options.bids_dir, options.study.design, [plan.participant.id for plan in plans])
    with taking_notes() as notes:
        for plan in plans:
            lines = [f"{plan.participant.id}  {_membership(plan.participant, design, terminal)}"]
            for run in plan.participant.runs:
                lines += [f"  {run.source.stem} ({run.folder.name})"]
                lines += [f"    {line}" for line in _contents(plan.participant, run, options.study, terminal)]
            lines += [f"  {line}" for line in _analyses(plan, options)]
            print(printable("\n".join(lines)))
            for step in plan.steps:
                if step.wanted and step.unit.problem:
                    terminal.error(step.unit.problem)
    for warning in notes.warnings:
        terminal.warn(warning)
    check_something_to_do(options, plans, terminal)


def _membership(participant: Participant, design: Design, terminal: Terminal) -> str:
    """The person's group and covariates. A fault in their tables stops only the group level."""
    frame = pd.DataFrame([run.source.columns for run in participant.runs] or [participant.source.columns])
    parts: list[str] = []
    for name in ("group", *design.settings.covariates):
        try:
            values = design.groups(frame) if not parts else design.numbers(frame, name).map("{:g}".format)
            shown = ", ".join(dict.fromkeys(values.fillna("n/a").replace("nan", "n/a")))
        except InputError as error:
            terminal.warn(str(error))
            shown = "cannot be read"
        parts.append(f"{name}: {shown}")
    return "; ".join(parts)


def _contents(participant: Participant, run: Run, study: Study, terminal: Terminal) -> Iterator[str]:
    try:
        used = [*cardiac_channels(run, study.signals), *respiratory_channels(run, study.signals)]
        signals = [f"{c.name} ({'heart' if c.type in CARDIAC_TYPES else 'breathing'})" for c in used]
        others = [channel for channel in find_channels(run, study.signals) if channel not in used]
        kinds = Counter(c.type + " bad" * c.bad for c in others if c.path == run.recording)
        signals += [f"{count} {kind}" for kind, count in kinds.items()] + ["BOLD"] * bool(run.bold)
        unused = ", ".join(channel.name for channel in others if channel.path != run.recording)
        yield f"signals: {', '.join(signals) or 'none'}" + (f"; other columns: {unused}" if unused else "")
        shown = find_presentations(participant, run, study.stimuli)
        yield f"stimuli: {'; '.join(_describe(one, study) for one in shown) or 'none'}"
    except InputError as error:
        terminal.error(str(error))
        yield "cannot be read"


def _describe(shown: Presentation, study: Study) -> str:
    text = f"{shown.stimulus} at {shown.onset:g} s "
    text += "to the end" if math.isnan(shown.duration) else f"for {shown.duration:g} s"
    text += f", from {shown.offset:g} s in" if shown.offset else ""
    condition = shown.attributes.get(study.design.condition.casefold())
    return text + (f" ({condition})" if condition else "")


def _analyses(plan: Plan, options: Options) -> Iterator[str]:
    records = {record.path: record for record in load_records(options.output_dir, plan.participant.id)}
    to_run: set[str] = set()
    for _, record in pending(plan, records, options):
        to_run.add(record.analysis)
        records[record.path] = record
    planned = [name for name in CHOICES if any(s.wanted and s.record.analysis == name for s in plan.steps)]
    yield f"analyses: {', '.join(name if name in to_run else f'{name} (done)' for name in planned) or 'none'}"
    yield from (f"skipped {name}: {reason}" for name, reason in plan.skipped.items() if name in CHOICES)
