"""False positives and power of the cluster-mass test, and agreement with nilearn and public data."""

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage

from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync import intrinsic_connectivity
from bids_physync.methods.cluster_mass import cluster_mass_test
from bids_physync.methods.denoising import make_denoiser
from bids_physync.methods.seeds import seed_connectivity
from bids_physync.methods.volumes import Grid
from bids_physync.simulate.brain import COMPLEXITY_TARGET, coarse_brain

GROUP = (np.arange(21) < 11).astype(float)  # the paper's 11 and 10 people
N_NULL, N_POWER = 500, 50
BETWEEN_PEOPLE = 0.1  # SD of Fisher z beyond its sampling error


def _noise(rng: np.random.Generator) -> np.ndarray:
    """People by voxels of the 8 mm brain: smooth over 2.4 voxels, SD 1."""
    mask = coarse_brain().mask
    maps = ndimage.gaussian_filter(rng.standard_normal((len(GROUP), *mask.shape), dtype="f4"), (0, 1, 1, 1))[
        :, mask
    ]
    return maps / maps.std()


def _clusters(maps, predictor, nuisance, rng, **options):
    options = {"n_permutations": 199, "neighbours": 18, "flip_signs": True, **options}
    return cluster_mass_test(maps, coarse_brain().mask, predictor, nuisance, rng=rng, **options).clusters


def _false_positives(rng: np.random.Generator) -> str:
    smallest: dict[str, list[tuple[float, float]]] = {}
    few = (np.arange(21) < 6).astype(float)
    for _ in range(N_NULL):
        age, own = rng.normal(size=(2, 21))
        noise, index = _noise(rng), 2 * GROUP - 0.5 * age + own
        aged = noise + age[:, None]
        uneven = noise * (1 + GROUP[:, None]) + age[:, None]
        scattered = noise * (1 + few[:, None])
        cases = {
            "Regression; index and maps follow group and age": (
                aged + GROUP[:, None],
                index,
                np.c_[age, GROUP],
            ),
            "Regression; 6 people vary twice as much in both": (scattered, own * (1 + few), np.c_[age, few]),
            "Groups of 11 and 10": (aged, GROUP, age),
            "Groups of 11 and 10; one twice as noisy": (uneven, GROUP, age),
            "Groups of 6 and 15; the smaller twice as noisy": (scattered, few, age),
        }
        for name, (maps, predictor, nuisance) in cases.items():
            found = _clusters(maps, predictor, nuisance, rng, two_sided=name.startswith("Groups"))
            smallest.setdefault(name, []).append(
                (found[0].p, found[0].p_permutation) if found else (1.0, 1.0)
            )
    rows = []
    for name, pairs in smallest.items():
        both, alone = np.transpose(pairs)
        rows.append(
            [name, *(rate(hits.sum(), N_NULL) for hits in (both <= 0.05, both <= 0.1, alone <= 0.05))]
        )
    return table(
        ["No effect", "`p_fwe` at 0.05", "`p_fwe` at 0.1", "`p_permutation` (the paper's) at 0.05"], rows
    )


def _power(rng: np.random.Generator) -> str:
    target, slopes, rows = coarse_brain().blobs([COMPLEXITY_TARGET]), (0.1, 0.2, 0.3), []
    for minutes in (5, 10, 20):
        freedom = make_denoiser(rng.normal(size=(30 * minutes, 16)), 2.0).degrees_of_freedom
        spread, hits = np.hypot(BETWEEN_PEOPLE, (freedom - 2) ** -0.5), np.zeros(len(slopes))
        for _ in range(N_POWER):
            noise, (age, index) = spread * _noise(rng), rng.normal(size=(2, 21))
            for column, slope in enumerate(slopes):
                found = _clusters(noise + slope * np.outer(index, target), index, np.c_[age, GROUP], rng)
                hits[column] += any(one.p <= 0.05 and target[one.peak] > 0.1 for one in found)
        rows.append([minutes, freedom, *(f"{count / N_POWER:.0%}" for count in hits)])
    return table(["Minutes", "Degrees of freedom", *(f"Slope {slope}" for slope in slopes)], rows)


def _beside_nilearn(rng: np.random.Generator) -> list[list[object]]:
    from nilearn.maskers import NiftiMasker
    from nilearn.mass_univariate import permuted_ols

    brain, (age, index) = coarse_brain(), rng.normal(size=(2, 21))
    maps = (_noise(rng) + 1.2 * np.outer(index, brain.blobs([COMPLEXITY_TARGET]))).astype(float)
    ours = _clusters(maps, index, age, rng, n_permutations=2000, neighbours=6, flip_signs=False)
    masker = NiftiMasker(nib.Nifti1Image(brain.mask.astype(np.uint8), brain.grid.affine)).fit()
    options = {"two_sided_test": False, "threshold": 0.001, "random_state": 0, "verbose": 0}
    theirs = permuted_ols(index[:, None], maps, age[:, None], n_perm=2000, masker=masker, **options)
    mass = max(abs(theirs["mass"][0, one.peak] - one.mass) for one in ours)
    p = max(abs(10 ** -theirs["logp_max_mass"][0, one.peak] - one.p) for one in ours)
    return [
        [f"Mass of {len(ours)} clusters against nilearn: largest difference", f"{mass:.0e}"],
        ["Their p, from 2,000 independent permutations each: largest difference", f"{p:.3f}"],
    ]


def _public() -> list[list[object]]:
    from nilearn.signal import clean

    regions = pd.read_csv(PUBLIC_DATA / "rest-fmri/fmri_timeseries.csv")[1:]  # the first volume is not steady
    series, tissue = regions.iloc[:, 3:].to_numpy(), regions[["WM", "Vent"]].to_numpy()
    ours = make_denoiser(tissue, 1.89)(series.T)
    order = np.arange(1, len(series))
    frequency = order / (2 * len(series) * 1.89)
    stopped = order[(frequency < 0.008) | (frequency > 0.09)]
    cosines = np.cos(np.pi * np.outer(np.arange(len(series)) + 0.5, stopped) / len(series))
    same = clean(series, confounds=np.c_[tissue, cosines], standardize=None)
    usual = clean(series, confounds=tissue, low_pass=0.09, high_pass=0.008, t_r=1.89, standardize=None)
    alike = np.median([np.corrcoef(one, other)[0, 1] for one, other in zip(ours, usual.T, strict=True)])
    pair, line = regions[["LPCC", "RPCC"]].to_numpy().T, Grid((2, 1, 1), np.diag([20.0, 20, 20, 1]))
    seeds = seed_connectivity(pair, np.ones(line.shape, bool), line, [(0, 0, 0), (20, 0, 0)])
    patch = nib.load(PUBLIC_DATA / "rest-fmri/fmri1.nii.gz").get_fdata().reshape(-1, 40)
    direct = np.sqrt(np.mean(np.corrcoef(patch) ** 2, axis=1))
    return [
        [
            "28 real series denoised, against nilearn given the same cosines: largest difference",
            f"{np.abs(ours - same.T).max():.0e}",
        ],
        ["The same against nilearn's Butterworth filter: median correlation", f"{alike:.3f}"],
        ["Left with right posterior cingulate in those series (known: 0.84)", f"{seeds.matrix[0, 1]:.2f}"],
        [
            "Intrinsic connectivity of 1,800 real voxels against the direct formula",
            f"{np.abs(intrinsic_connectivity(patch) - direct).max():.0e}",
        ],
    ]


def run() -> str:
    rng = np.random.default_rng(0)
    agreement = _beside_nilearn(rng) + (_public() if PUBLIC_DATA.is_dir() else [])
    return (
        "## connectivity\n\n"
        "Simulated studies of 21 people with smooth maps on an 8 mm brain, and 199 draws of each null.\n\n"
        f"{_false_positives(rng)}\n\n"
        f"Power at 0.05, of {N_POWER} studies, to find a region (SD 9 mm) whose Fisher z rises by the slope for "
        f"each SD of the index. People differ by {BETWEEN_PEOPLE} beyond the sampling error of their run.\n\n"
        f"{_power(rng)}\n\n"
        f"{table(['Check', 'Result'], agreement)}\n\n"
        "The real series are nitime's. No public recording has whole-brain MNI BOLD with its confounds and a "
        "heartbeat, so the group test and the whole path from fMRIPrep's files are checked on simulations only."
    )
