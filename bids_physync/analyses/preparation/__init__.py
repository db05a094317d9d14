"""The cleaning of EEG and MEG that every analysis of them shares. `prepared.load_prepared` gives the result."""

from collections.abc import Callable
from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit, each_run
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.electrodes import electrode_files
from bids_physync.inputs.meeg import recording_files
from bids_physync.inputs.presentations import events_path
from bids_physync.settings import Study

_MNE = (
    "Gramfort A, et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in Neuroscience 7, 267. "
    "doi:10.3389/fnins.2013.00267"
)


def has_brain_recording(run: Run) -> bool:
    return run.modality in ("eeg", "meg")


def uses_ica(study: Study, by_default: bool) -> bool:
    """Whether components are removed for an analysis whose paper does so or not."""
    return {"auto": by_default, "always": True, "never": False}[study.preparation.ica]


def with_preparation(*others: str, ica: bool) -> Callable[[Study], tuple[str, ...]]:
    """The `requires` of an analysis that calls `load_prepared` with this `ica`."""
    return lambda study: (*others, "preparation", *(["ica"] if uses_ica(study, ica) else []))


def units(participant: Participant, study: Study) -> list[Unit]:
    def inputs(run: Run) -> list[Path]:
        if not has_brain_recording(run):
            return []
        return [
            *recording_files(run),
            *electrode_files(run),
            *filter(None, [events_path(run, study.stimuli)]),
        ]

    return each_run(participant, inputs, "there is no EEG or MEG recording")


ANALYSIS = Analysis(
    "preparation",
    "EEG and MEG preparation",
    version=1,
    units=units,
    tables=("preparation", "signals"),
    references=(_MNE,),
)
