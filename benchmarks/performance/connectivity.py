"""A whole-brain run through the command line, and the kernels beside nilearn's."""

import gzip
import json
import tempfile
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.harness import Cost, command_cost, cpu_seconds, table
from bids_physync import intrinsic_connectivity
from bids_physync.methods.cluster_mass import cluster_mass_test
from bids_physync.methods.denoising import make_denoiser
from bids_physync.methods.volumes import Grid, MaskedSmoother, resample_labels
from bids_physync.simulate.brain import coarse_brain, imagery_blocks, scan

# fMRIPrep's MNI152NLin2009cAsym at res-2.
GRID = Grid((97, 115, 97), nib.affines.from_matvec(2 * np.eye(3), [-96.5, -132.5, -78.5]))
N_VOLUMES = 300
_DISTINCT = 40  # volumes; they recur, which saves compressing 1.3 GB and costs the reader the same


def brain_mask() -> np.ndarray:
    brain = coarse_brain(2.0)
    return resample_labels(brain.mask, brain.grid, GRID)


def whole_run(analysis: str, task: str) -> Cost:
    """The participant level with its report, on single-precision noise that fills the field of view."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        root, stem = Path(folder, "data"), f"sub-1_task-{task}"
        raw, derived = root / "sub-1/func", root / "derivatives/fmriprep/sub-1/func"
        for path in (raw, derived):
            path.mkdir(parents=True)
        (root / "dataset_description.json").write_text(json.dumps({"Name": "Noise", "BIDSVersion": "1.10.0"}))
        imagery_blocks(N_VOLUMES).to_csv(raw / f"{stem}_events.tsv", sep="\t", index=False)
        confounds = scan(coarse_brain(), [], N_VOLUMES, rng).confounds
        confounds.to_csv(
            derived / f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a"
        )
        stem += "_space-MNI152NLin2009cAsym_res-2"
        mask = nib.Nifti1Image(brain_mask().astype(np.uint8), GRID.affine)
        mask.to_filename(derived / f"{stem}_desc-brain_mask.nii.gz")
        (derived / f"{stem}_desc-preproc_bold.json").write_text(json.dumps({"RepetitionTime": 2}))
        header = mask.header.copy()
        header.set_data_dtype(np.float32)
        header.set_data_shape((*GRID.shape, N_VOLUMES))
        header.set_data_offset(352)
        volumes = [
            gzip.compress(rng.normal(1000, 10, GRID.shape).astype("f4").tobytes(), 1)
            for _ in range(_DISTINCT)
        ]
        with (derived / f"{stem}_desc-preproc_bold.nii.gz").open("wb") as file:
            file.write(gzip.compress(header.binaryblock + bytes(4)))
            file.writelines(volumes[index] for index in rng.integers(0, _DISTINCT, N_VOLUMES))
        return command_cost(
            root, Path(folder, "out"), "participant", "--analyses", analysis, "--nprocs", 1, "-q"
        )


def _cluster_mass(mask: np.ndarray, rng: np.random.Generator) -> tuple[tuple[float, float], ...]:
    from nilearn.glm.second_level import non_parametric_inference

    volumes = ndimage.gaussian_filter(rng.standard_normal((21, *GRID.shape), dtype="f4"), (0, 1.7, 1.7, 1.7))
    design = pd.DataFrame(
        {"index": rng.normal(size=21), "age": rng.normal(size=21), "group": np.arange(21) % 2}
    )
    maps, columns = volumes[:, mask], design.to_numpy()
    test = partial(cluster_mass_test, maps, mask, columns[:, 0], columns[:, 1:], rng=rng)
    ours, both = cpu_seconds(test), cpu_seconds(partial(test, neighbours=18, flip_signs=True))
    images = [nib.Nifti1Image(volume, GRID.affine) for volume in volumes]
    options = {
        "mask": nib.Nifti1Image(mask.astype(np.uint8), GRID.affine),
        "n_perm": 1000,
        "threshold": 0.001,
    }
    peer = cpu_seconds(
        lambda: non_parametric_inference(images, None, design, "index", random_state=0, **options)
    )
    return (peer, ours), (peer, both)


def _smoothing(mask: np.ndarray, rng: np.random.Generator) -> tuple[float, float]:
    from nilearn.masking import apply_mask

    volumes = np.asfortranarray(rng.standard_normal((*GRID.shape, 15), dtype="f4"))
    images = nib.Nifti1Image(volumes, GRID.affine), nib.Nifti1Image(mask.astype(np.uint8), GRID.affine)
    peer = cpu_seconds(lambda: apply_mask(*images, smoothing_fwhm=8))
    return peer, cpu_seconds(lambda: MaskedSmoother(GRID, mask, 8)(volumes))


def run() -> str:
    cost = whole_run("connectivity", "rest")  # first, since a child's peak memory starts from its parent's

    from nilearn.signal import clean

    rng, mask = np.random.default_rng(0), brain_mask()
    series, confounds = rng.standard_normal((10_000, N_VOLUMES), dtype="f4"), rng.normal(size=(N_VOLUMES, 16))
    band = {"low_pass": 0.09, "high_pass": 0.008, "t_r": 2.0, "standardize": None}
    alone, both = _cluster_mass(mask, rng)
    times = {
        f"Cluster mass: 21 people, {mask.sum():,} voxels, 1,000 permutations (nilearn)": alone,
        "The same, where ours also makes 1,000 sign flips, as by default": both,
        "Smoothing 15 volumes at 2 mm (nilearn)": _smoothing(mask, rng),
        "Denoising 10,000 voxels (nilearn's Butterworth filter)": (
            cpu_seconds(lambda: clean(series.T, confounds=confounds, **band)),
            cpu_seconds(lambda: make_denoiser(confounds, 2.0)(series)),
        ),
        "Intrinsic connectivity of 10,000 voxels (NumPy's correlation matrix)": (
            cpu_seconds(lambda: np.sqrt(np.mean(np.corrcoef(series, dtype="f4") ** 2, axis=1))),
            cpu_seconds(lambda: intrinsic_connectivity(series)),
        ),
    }
    rows = [[name, peer, ours, f"{peer / ours:.1f}"] for name, (peer, ours) in times.items()]
    return (
        f"## connectivity\n\n{table(['Work (peer)', 'Peer (s)', 'Ours (s)', 'Times faster'], rows)}\n\n"
        f"One whole-brain run at 2 mm ({N_VOLUMES} volumes, 1.3 GB unpacked) through the command line, with its 13 "
        f"maps and its report: {cost.cpu:.0f} s of CPU and {cost.memory:.2f} GB. The targets are 90 s and 3 GB, and "
        "10 times nilearn's speed for cluster mass."
    )
