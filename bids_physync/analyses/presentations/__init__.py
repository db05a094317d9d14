"""Which stimulus played when. Every stimulus-locked analysis starts from this step's tables."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit, each_run
from bids_physync.entities import Source
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.fmriprep import BoldRun, bold_runs, matches
from bids_physync.inputs.meeg import recording_files
from bids_physync.inputs.presentations import events_path, find_presentations
from bids_physync.settings import Study


def stimulus_scans(participant: Participant, study: Study) -> dict[Source, BoldRun]:
    """fMRIPrep's runs during which a stimulus may have played: all but those of the imagery tasks."""
    if "fmriprep" in participant.derivatives:
        with suppress(NotApplicable):
            found = bold_runs(participant, study.isc)
            return {
                r.source: r for r in found if not matches(r.source.get("task") or "", study.imagery.tasks)
            }
    return {}


def with_scans(participant: Participant, scans: dict[Source, BoldRun]) -> Participant:
    """The participant with a run for each scan whose raw file is absent."""
    known = {run.source for run in participant.runs}
    absent = [scan for source, scan in scans.items() if source not in known]
    added = [replace(participant.run_for(scan.source.entities), bold=(scan.bold,)) for scan in absent]
    return replace(participant, runs=(*participant.runs, *added))


def units(participant: Participant, study: Study) -> list[Unit]:
    participant = with_scans(participant, stimulus_scans(participant, study))

    def inputs(run: Run) -> list[Path]:
        shown = find_presentations(participant, run, study.stimuli)
        if not shown:
            return []
        sidecars = [sidecar for path in run.physio for sidecar in run.files.sidecar_paths(path)]
        media = [one.file for one in shown if one.file and one.file.exists()]
        media += recording_files(run) if media and run.recording else ()  # they may hold an audio channel
        events = events_path(run, study.stimuli)
        return [path for path in (events, *run.physio, *sidecars, run.recording, *run.bold, *media) if path]

    planned = each_run(participant, inputs, "no run has a stimulus")
    # A run's name may rest on the other runs, so the names are part of what the step depends on.
    return [
        unit
        if unit.problem
        else Unit(unit.source, unit.runs, unit.inputs, _names(participant, unit.run, study))
        for unit in planned
    ]


def _names(participant: Participant, run: Run, study: Study) -> tuple[str, ...]:
    return tuple(shown.stimulus for shown in find_presentations(participant, run, study.stimuli))


ANALYSIS = Analysis("presentations", "Stimuli", version=1, units=units, tables=("stimuli", "signals"))
