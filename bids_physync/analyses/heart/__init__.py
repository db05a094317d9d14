"""Beats, heart rate and its variability."""

from bids_physync.analyses.base import Analysis, Unit, each_run
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.edited_beats import edited_beat_files
from bids_physync.inputs.signals import cardiac_channels, channel_files
from bids_physync.settings import Study

PEREZ = (
    "Pérez P, et al. (2021). Conscious processing of narrative stimuli synchronizes heart rate between "
    "individuals. Cell Reports 36, 109692. doi:10.1016/j.celrep.2021.109692"
)
_TASK_FORCE = (
    "Task Force of the ESC and NASPE (1996). Heart rate variability: standards of measurement, physiological "
    "interpretation and clinical use. Circulation 93, 1043. doi:10.1161/01.CIR.93.5.1043"
)


def units(participant: Participant, study: Study) -> list[Unit]:
    return each_run(
        participant,
        lambda run: (
            (files := channel_files(run, cardiac_channels(run, study.signals)))
            and [*files, *edited_beat_files(participant, run)]
        ),
        "no ECG, pulse or heart-rate signal was found; [signals] cardiac names one",
    )


ANALYSIS = Analysis(
    "heart",
    "Heart rate",
    version=3,
    units=units,
    tables=("heart", "signals"),
    references=(PEREZ, _TASK_FORCE),
)
