"""The block model beside nilearn's, and a whole-brain run through the command line."""

import numpy as np

from benchmarks.harness import cpu_seconds, table
from benchmarks.performance.connectivity import N_VOLUMES, whole_run
from bids_physync.methods.block_glm import block_regressor, drift_regressors, fit_contrast


def run() -> str:
    cost = whole_run("imagery", "imagery")

    from nilearn.glm import compute_contrast
    from nilearn.glm.first_level import run_glm

    rng = np.random.default_rng(0)
    task = block_regressor(np.arange(0, 256, 32.0), np.full(8, 16.0), 2.0 * np.arange(128))
    design = np.column_stack([task, rng.normal(size=(128, 6)), drift_regressors(128, 2.0, 128)])
    series, contrast = rng.standard_normal((200_000, 128), dtype="f4"), np.eye(design.shape[1])[0]
    peer = cpu_seconds(
        lambda: compute_contrast(*run_glm(series.T, design, noise_model="ar1"), contrast).z_score()
    )
    ours = cpu_seconds(lambda: fit_contrast(series, design, contrast).z)
    rows = [["AR(1) model of 200,000 voxels by 128 volumes", peer, ours, f"{peer / ours:.1f}"]]
    return (
        f"## imagery\n\n{table(['Work', 'nilearn (s)', 'Ours (s)', 'Times faster'], rows)}\n\n"
        f"One whole-brain run at 2 mm ({N_VOLUMES} volumes) through the command line, with its report: "
        f"{cost.cpu:.0f} s of CPU and {cost.memory:.2f} GB."
    )
