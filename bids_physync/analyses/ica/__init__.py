"""Removal of eye, heart and muscle components, for the analyses that ask for it."""

from dataclasses import replace

from bids_physync.analyses import preparation
from bids_physync.analyses.base import Analysis, Unit
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Participant
from bids_physync.settings import Study

_PICARD = (
    "Ablin P, Cardoso JF, Gramfort A (2018). Faster independent component analysis by preconditioning with "
    "Hessian approximations. IEEE Transactions on Signal Processing 66, 4040. doi:10.1109/TSP.2018.2844203"
)


def units(participant: Participant, study: Study) -> list[Unit]:
    if study.preparation.ica == "never":
        raise NotApplicable('[preparation] ica is "never"')
    # The ECG may lie in a physio file. A recording that could not be planned is reported by `preparation`.
    return [
        replace(unit, inputs=(*unit.inputs, *unit.run.physio), problem="")
        for unit in preparation.units(participant, study)
    ]


ANALYSIS = Analysis(
    "ica",
    "Artefact components",
    version=1,
    units=units,
    requires=("preparation",),
    tables=("preparation", "signals"),
    references=(_PICARD,),
)
