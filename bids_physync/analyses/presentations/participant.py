"""Write one run's presentations."""

import logging

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.presentations.stored import describe, presentation_rows
from bids_physync.analyses.shared.alignment import align_presentations
from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.physio import clock_conflict
from bids_physync.inputs.presentations import find_presentations
from bids_physync.settings import Study

logger = logging.getLogger(__name__)


def run(context: ParticipantContext, unit: Unit) -> None:
    shown = find_presentations(context.participant, unit.run, context.study.stimuli)
    shown, alignment = align_presentations(unit.run, shown, context.study)
    frame = presentation_rows(shown, unit.run.root, _doubt_about_the_clock(unit.run, context.study)).join(
        alignment
    )
    context.out.table("presentations", frame, describe(frame), desc=None)


def _doubt_about_the_clock(run: Run, study: Study) -> str:
    for path in run.physio:
        try:
            conflict = clock_conflict(run, path, study.signals)
        except InputError:
            continue  # the step that needs this file reports it
        if conflict:
            logger.warning("%s", conflict)
            return conflict.removeprefix(f"{path.parent}/")
    return ""
