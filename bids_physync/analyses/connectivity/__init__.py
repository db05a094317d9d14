"""Resting-state connectivity, and its link to the complexity of the heartbeat."""

from bids_physync.analyses.base import Analysis, Unit
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.fmriprep import HOW_TO_GET, bold_runs
from bids_physync.settings import Study

_REFERENCES = (
    "Riganello F, et al. (2018). A heartbeat away from consciousness: heart rate variability entropy can "
    "discriminate disorders of consciousness and is correlated with resting-state fMRI brain connectivity of "
    "the central autonomic network. Frontiers in Neurology 9, 769. doi:10.3389/fneur.2018.00769",
    "Winkler AM, et al. (2014). Permutation inference for the general linear model. NeuroImage 92, 381. "
    "doi:10.1016/j.neuroimage.2014.01.060",
)


def units(participant: Participant, study: Study) -> list[Unit]:
    runs = bold_runs(participant, study.connectivity, study.connectivity.tasks)
    if not any(run.in_mni for run in runs):
        raise NotApplicable(f"the preprocessed BOLD is not in MNI space. {HOW_TO_GET}")
    return [Unit(run.source, inputs=run.files, detail=run) for run in runs]


ANALYSIS = Analysis(
    "connectivity",
    "Resting connectivity",
    version=1,
    units=units,
    group_requires=("complexity",),
    tables=("connectivity",),
    references=_REFERENCES,
)
