"""Breaths, their series and spectrum, and their coupling with the heart."""

from bids_physync.analyses.base import Analysis, Unit, each_run
from bids_physync.analyses.heart import PEREZ
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.signals import channel_files, respiratory_channels
from bids_physync.settings import Study

PRESENTED = "breathingPresentations"  # `desc` of the tables that have a row or curve per presentation


def units(participant: Participant, study: Study) -> list[Unit]:
    return each_run(
        participant,
        lambda run: channel_files(run, respiratory_channels(run, study.signals)),
        "no breathing signal was found; [signals] respiratory names one",
    )


ANALYSIS = Analysis(
    "breathing",
    "Breathing",
    version=1,
    units=units,
    requires=("presentations", "heart"),
    tables=("breathing", "heart", "signals"),
    references=(PEREZ,),
)
