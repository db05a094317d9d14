"""False verdicts and power of command following, z on real noise, and the known peak of Haxby's data."""

import tempfile
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import block_fmri
from benchmarks.harness import PUBLIC_DATA, command_cost, rate, table
from bids_physync.analyses.imagery.region import find_region, verdict
from bids_physync.inputs.confounds import MOTION
from bids_physync.methods.activation import find_activation
from bids_physync.methods.block_glm import block_regressor, drift_regressors, fit_contrast
from bids_physync.methods.volumes import MaskedSmoother
from bids_physync.settings.imagery import ImagerySettings
from bids_physync.simulate.brain import REPETITION_TIME, coarse_brain, imagery_components, scan

N_NULL, N_POWER = 300, 40


def _follows(rng, n_volumes=128, *, motor=0.0, auditory=0.0, tissue=0.03, components=False) -> bool:
    """One simulated person through the default model."""
    brain, settings = coarse_brain(), ImagerySettings()
    planted = imagery_components(brain, n_volumes, motor=motor, auditory=auditory)
    run = scan(brain, planted, n_volumes, rng, tissue=tissue)
    series = MaskedSmoother(brain.grid, brain.mask, settings.smoothing)(run.volumes[..., 1:])
    confounds = run.confounds[[*MOTION, *(run.confounds.filter(like="comp_cor") if components else ())]]
    drift = drift_regressors(n_volumes - 1, REPETITION_TIME, settings.high_pass_period)
    design = np.column_stack([planted[0][1][1:], confounds[1:], drift])
    z = fit_contrast(series, design, np.eye(design.shape[1])[0]).z
    region = find_region(brain.mask, brain.grid, settings, in_mni=True)
    return bool(verdict(find_activation(z, region.inside, settings.fdr).in_region.sum(), region, settings)[0])


def _false_verdicts(rng: np.random.Generator) -> str:
    cases = {
        "No response": {},
        "A response of 8% in auditory cortex alone": {"auditory": 8.0},
        "Slow signals of the whole brain, as large as the noise": {"tissue": 0.2},
        "The same with `n_components = 5`": {"tissue": 0.2, "components": True},
    }
    rows = [
        [name, rate(sum(_follows(rng, **case) for _ in range(N_NULL)), N_NULL)]
        for name, case in cases.items()
    ]
    return table(["Simulated person", "Called command following"], rows)


def _power(rng: np.random.Generator) -> str:
    sizes, rows = (0.5, 1.0, 1.5), []
    for n_volumes in (64, 128, 256):
        found = [
            np.mean([_follows(rng, n_volumes, motor=size, auditory=2) for _ in range(N_POWER)])
            for size in sizes
        ]
        rows.append([f"{n_volumes * REPETITION_TIME / 60:.1f}", *(f"{share:.0%}" for share in found)])
    return table(["Minutes", *(f"Response {size}%" for size in sizes)], rows)


def _real_noise(rng: np.random.Generator) -> str:
    """Made-up block designs on resting series, in which no voxel responds."""
    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    regions = pd.read_csv(PUBLIC_DATA / "rest-fmri/fmri_timeseries.csv").iloc[1:, 3:].to_numpy().T
    times, ours, theirs = 1.89 * np.arange(125), [], []
    for series in (regions[:, :125], regions[:, -125:]):
        for block in rng.uniform(12, 30, 100):
            onsets = np.arange(-rng.uniform(0, 2 * block), times[-1], 2 * block)
            design = np.c_[
                block_regressor(onsets, np.full(len(onsets), block), times), drift_regressors(125, 1.89, 128)
            ]
            contrast = np.eye(design.shape[1])[0]
            ours.append(fit_contrast(series, design, contrast).z)
            theirs.append(compute_contrast(*run_glm(series.T, design, noise_model="ar1"), contrast).z_score())
    rows = [
        [name, f"{np.std(z):.2f}", *(f"{np.mean(np.array(z) > limit):.1%}" for limit in (1.645, 3.09))]
        for name, z in (("Ours", ours), ("nilearn", theirs))
    ]
    return table(["Model", "SD of z (ideal 1)", "Over 1.645 (5%)", "Over 3.09 (0.1%)"], rows)


def _haxby() -> str:
    from nilearn.glm.first_level import FirstLevelModel

    with tempfile.TemporaryDirectory() as folder:
        root, out = Path(folder, "data"), Path(folder, "out")
        command_cost(root, out, "participant", "--config-file", block_fmri.lay_out(root), "--nprocs", 1, "-q")
        image = nib.load(next(out.rglob("*stat-z_statmap.nii.gz")))
        ours = image.get_fdata()
    runs = range(1, 13)
    mask = nib.Nifti1Image((ours != 0).astype(np.uint8), image.affine)
    model = FirstLevelModel(block_fmri.REPETITION_TIME, hrf_model="glover", high_pass=1 / 128, mask_img=mask)
    with warnings.catch_warnings(action="ignore"):
        model.fit(
            [block_fmri.SOURCE / f"run-{run:02d}_bold_1slice.nii.gz" for run in runs],
            [pd.read_csv(block_fmri.SOURCE / f"run-{run:02d}_bold_events.tsv", sep="\t") for run in runs],
            [block_fmri.motion_of(run) for run in runs],
        )
        theirs = model.compute_contrast("house - face").get_fdata()
    peaks = [
        f"z = {z.max():.2f} at voxel {tuple(map(int, np.unravel_index(z.argmax(), z.shape)))}"
        for z in (ours, theirs)
    ]
    alike = np.corrcoef(ours[ours != 0], theirs[ours != 0])[0, 1]
    return (
        "House minus face in one slice of Haxby et al. (2001), 12 runs through the command line with the Glover "
        f"response and no smoothing: {peaks[0]}. nilearn, with the same regressors, has {peaks[1]}; the two maps "
        f"correlate at {alike:.3f}."
    )


def run() -> str:
    rng = np.random.default_rng(0)
    text = (
        f"## imagery\n\nRuns of 4.3 minutes on an 8 mm brain, with noise of 0.7% in each voxel.\n\n"
        f"{_false_verdicts(rng)}\n\n"
        f"Power, of {N_POWER} people each, against the response at the centre of two motor regions (SD 9 mm).\n\n"
        f"{_power(rng)}\n\n"
    )
    if PUBLIC_DATA.is_dir():
        text += (
            "Real noise: 200 made-up block designs on 28 regional series of one person at rest (nitime). The draws "
            f"share their data, so no interval is given.\n\n{_real_noise(rng)}\n\n{_haxby()}\n\n"
        )
    return (
        text
        + "The verdict itself is checked on simulations only: no public recording of patients was available."
    )
