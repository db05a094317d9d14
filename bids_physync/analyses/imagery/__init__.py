"""Command following: the response of the motor areas to blocks of imagery."""

from bids_physync.analyses.base import Analysis, Unit
from bids_physync.entities import Source
from bids_physync.errors import InputError
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.fmriprep import BoldRun, bold_runs
from bids_physync.inputs.presentations import events_path
from bids_physync.settings import Study

_REFERENCES = (
    "Braiman C, et al. (2018). Cortical response to the natural speech envelope correlates with neuroimaging "
    "evidence of cognition in severe brain injury. Current Biology 28, 3833. doi:10.1016/j.cub.2018.10.057",
    "Worsley KJ, et al. (2002). A general statistical analysis for fMRI data. NeuroImage 15, 1. "
    "doi:10.1006/nimg.2001.0933",
)


def units(participant: Participant, study: Study) -> list[Unit]:
    """A unit for the runs of each task and session. Its `detail` pairs each run with its events file."""
    tasks: dict[Source, list[BoldRun]] = {}
    for run in bold_runs(participant, study.imagery, study.imagery.tasks):
        tasks.setdefault(run.source.without("run", "dir"), []).append(run)
    return [_unit(participant, study, source, runs) for source, runs in tasks.items()]


def _unit(participant: Participant, study: Study, source: Source, runs: list[BoldRun]) -> Unit:
    pairs = []
    try:
        for run in runs:
            raw = participant.run_for(run.source.entities)
            if (events := events_path(raw, study.stimuli)) is None:
                expected = raw.folder / f"{raw.source.stem}_events.tsv"
                raise InputError(
                    expected, "does not exist", "Add it, with the onset and duration of each block"
                )
            pairs.append((run, events))
    except InputError as error:
        return Unit(source, problem=str(error))
    return Unit(
        source, inputs=tuple(path for run, events in pairs for path in (*run.files, events)), detail=pairs
    )


ANALYSIS = Analysis(
    "imagery", "Motor imagery", version=1, units=units, tables=("imagery",), references=_REFERENCES
)
