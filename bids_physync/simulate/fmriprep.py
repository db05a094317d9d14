"""Writing a simulated scan as fMRIPrep would have left it."""

from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from bids_physync.simulate.brain import REPETITION_TIME, START_TIME, Scan
from bids_physync.simulate.study import Simulation, write_json, write_table

FOLDER = "derivatives/fmriprep"


def write_scan(
    study: Simulation, participant_id: str, scan: Scan, *, space: str = "MNI152NLin2009cAsym", **entities: Any
) -> Path:
    """Write the image, its mask and its confounds; return the image's path."""

    def path(ending: str, **more: str) -> Path:
        return study.path(participant_id, "func", ending, under=FOLDER, **entities, **more)

    made_by = [{"Name": "fMRIPrep", "Description": "Simulated in its shape by bids-physync-simulate"}]
    description = {"Name": "Simulated BOLD", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    write_json(study.root / FOLDER / "dataset_description.json", {**description, "GeneratedBy": made_by})
    grid, bold = scan.brain.grid, path("bold.nii.gz", space=space, desc="preproc")
    image = nib.Nifti1Image(scan.volumes, grid.affine)
    image.header.set_zooms((*grid.voxel_size, REPETITION_TIME))
    image.header.set_xyzt_units("mm", "sec")
    image.to_filename(bold)
    mask = nib.Nifti1Image(scan.brain.mask.astype(np.uint8), grid.affine)
    mask.to_filename(path("mask.nii.gz", space=space, desc="brain"))
    timing = {"RepetitionTime": REPETITION_TIME, "SliceTimingCorrected": True, "StartTime": START_TIME}
    write_json(path("bold.json", space=space, desc="preproc"), {**timing, "SkullStripped": True})
    write_table(path("timeseries.tsv", desc="confounds"), scan.confounds)
    return bold
