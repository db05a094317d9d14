"""Multiscale entropy of the heartbeat, its two indices, and a classifier on them."""

from bids_physync.analyses import heart
from bids_physync.analyses.base import Analysis, Unit
from bids_physync.inputs.dataset import Participant
from bids_physync.settings import Study

_RIGANELLO = (
    "Riganello F, et al. (2018). A heartbeat away from consciousness: heart rate variability entropy can "
    "discriminate disorders of consciousness and is correlated with resting-state fMRI brain connectivity of "
    "the central autonomic network. Frontiers in Neurology 9, 769. doi:10.3389/fneur.2018.00769"
)


def units(participant: Participant, study: Study) -> list[Unit]:
    """It reads nothing but the results of `heart`."""
    return [Unit(unit.source, unit.runs) for unit in heart.units(participant, study)]


ANALYSIS = Analysis(
    "complexity",
    "Heartbeat complexity",
    version=1,
    units=units,
    requires=("heart",),
    tables=("complexity",),
    references=(_RIGANELLO,),
)
