"""Mean fractional anisotropy of the deep white matter, over the reference group's."""

from bids_physync.analyses.base import Analysis, Unit
from bids_physync.analyses.heart import PEREZ
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.fa_maps import find_fa_maps, is_standard
from bids_physync.settings import Study


def units(participant: Participant, study: Study) -> list[Unit]:
    root = participant.derivatives.get("fa")
    if root is None:
        raise NotApplicable("it needs FA maps in MNI space from a diffusion pipeline: --derivatives fa=DIR")
    found = [
        Unit(source, inputs=(path,))
        for source, path in find_fa_maps(root, participant.id).items()
        if participant.selection.admits_file(source.entities, "dwi", "dwi")
    ]
    if not found:
        raise NotApplicable("the `fa` derivatives hold no `param-fa_dwimap` or `_FA` image of this person")
    if not (standard := [unit for unit in found if is_standard(unit.inputs[0])]):
        cause = f"{found[0].inputs[0].name} is not in MNI space"
        raise NotApplicable(f"{cause}; have the diffusion pipeline write its FA maps there")
    return standard


ANALYSIS = Analysis(
    "fa", "White matter", version=1, units=units, group_uses=("isc",), tables=("fa",), references=(PEREZ,)
)
