"""The public runs of Haxby et al. (2001), which come as loose files, laid out as BIDS with fMRIPrep's names."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.harness import PUBLIC_DATA

SOURCE = PUBLIC_DATA / "block-fmri"
REPETITION_TIME = 2.5
STUDY = '[imagery]\ntasks = "objects"\ncontrast = "house - face"\nresponse = "glover"\nsmoothing = 0\n'
PEAK = (14, 15, 0)


def motion_of(run: int) -> pd.DataFrame:
    columns = [f"{kind}_{axis}" for kind in ("rot", "trans") for axis in "xyz"]  # FSL's order
    return pd.DataFrame(np.loadtxt(SOURCE / f"run-{run:02d}_bold_moest.txt"), columns=columns)


def lay_out(root: Path, image: str = "1slice") -> Path:
    """Write the dataset, in the scanner's own space; return its study file."""
    raw, derived = root / "sub-1/func", root / "derivatives/fmriprep/sub-1/func"
    for folder in (raw, derived):
        folder.mkdir(parents=True)
    (root / "dataset_description.json").write_text(
        json.dumps({"Name": "Haxby 2001", "BIDSVersion": "1.10.0"})
    )
    for run in range(1, 13):
        stem, bold = f"sub-1_task-objects_run-{run}", SOURCE / f"run-{run:02d}_bold_{image}.nii.gz"
        shutil.copyfile(
            SOURCE / f"run-{run:02d}_bold_events.tsv", raw / f"sub-1_task-objects_run-{run:02d}_events.tsv"
        )
        shutil.copyfile(bold, derived / f"{stem}_desc-preproc_bold.nii.gz")
        (derived / f"{stem}_desc-preproc_bold.json").write_text(
            json.dumps({"RepetitionTime": REPETITION_TIME})
        )
        motion_of(run).to_csv(derived / f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False)
        scan = nib.load(bold)
        mask = nib.Nifti1Image((scan.get_fdata().min(axis=3) > 0).astype(np.uint8), scan.affine)
        mask.to_filename(derived / f"{stem}_desc-brain_mask.nii.gz")
    (root / "study.toml").write_text(STUDY)
    return root / "study.toml"
