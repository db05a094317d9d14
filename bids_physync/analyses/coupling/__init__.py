"""Coupling between the EEG of speakers and of their listeners."""

from pathlib import Path

from bids_physync.analyses.base import Analysis, Unit, each_run, planned_presentations
from bids_physync.analyses.preparation import has_brain_recording, with_preparation
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.meeg import recording_files
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.tables import fold
from bids_physync.settings import Study

SPEAKER, LISTENER = "speaker", "listener"
_KUHLEN = (
    "Kuhlen AK, Allefeld C, Haynes JD (2012). Content-specific coordination of listeners' to speakers' EEG "
    "during communication. Frontiers in Human Neuroscience 6, 266. doi:10.3389/fnhum.2012.00266"
)


def role_of(shown: Presentation, study: Study) -> str:
    return shown.attributes.get(fold(study.coupling.role_column), "").casefold()


def units(participant: Participant, study: Study) -> list[Unit]:
    def inputs(run: Run) -> list[Path]:
        shown = planned_presentations(participant, run, study) if has_brain_recording(run) else []
        return (
            recording_files(run) if any(role_of(one, study) in (SPEAKER, LISTENER) for one in shown) else []
        )

    why = f"no EEG or MEG run has a stimulus whose `{study.coupling.role_column}` is speaker or listener"
    return each_run(participant, inputs, why)


ANALYSIS = Analysis(
    "coupling",
    "Speaker-listener coupling",
    version=1,
    units=units,
    requires=with_preparation("presentations", ica=True),
    tables=("coupling",),
    references=(_KUHLEN,),
)
