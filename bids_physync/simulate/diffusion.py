"""FA maps in MNI space, named as QSIRecon names them. Planted: FA falls with the severity of the injury."""

from typing import Any

import nibabel
import numpy as np

from bids_physync.inputs.fa_maps import WHITE_MATTER
from bids_physync.inputs.images import read_volume
from bids_physync.simulate.study import Simulation, write_json
from bids_physync.templates import nilearn_file

_FOLDER = "derivatives/qsirecon"
_STEP = 3  # mm
LOSS = 0.3  # the share of FA that the worst injury takes


def write(study: Simulation) -> dict[str, Any]:
    template = read_volume(nilearn_file(WHITE_MATTER))
    white = template.values[::_STEP, ::_STEP, ::_STEP] / template.values.max()
    affine = template.affine @ np.diag([_STEP, _STEP, _STEP, 1])
    for person in study.people:
        rng = study.rng("diffusion", person.label)
        integrity = (1 - LOSS * person.severity) * rng.normal(1, 0.025)
        fa = np.clip(0.12 + (0.5 * integrity - 0.12) * white + rng.normal(0, 0.03, white.shape), 0.01, 1)
        name = "space-MNI152NLin2009cAsym_model-tensor_param-fa_dwimap.nii.gz"
        image = nibabel.Nifti1Image(np.where(white > 0.02, fa, 0).astype(np.float32), affine)
        image.to_filename(study.path(person.id, "dwi", name, under=_FOLDER))
    description = {"Name": "Simulated FA maps", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    made_by = [{"Name": "bids-physync-simulate"}]
    write_json(study.root / _FOLDER / "dataset_description.json", {**description, "GeneratedBy": made_by})
    return {}
