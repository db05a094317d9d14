"""BOLD on a coarse MNI brain: resting networks, motor imagery and a film, under motion and tissue noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy import ndimage, signal

from bids_physync.inputs.confounds import MOTION
from bids_physync.inputs.images import read_volume
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.block_glm import block_regressor
from bids_physync.methods.denoising import framewise_displacement
from bids_physync.methods.volumes import Grid, resample_labels
from bids_physync.settings.bold import Position
from bids_physync.settings.connectivity import SEEDS
from bids_physync.templates import ANATOMY, nilearn_file

REPETITION_TIME = 2.0
START_TIME = 0.96  # slice-time correction to the middle slice
BLOCK = 16.0  # seconds of imagery, and of the rest after it

# The superior frontal region that joins the fronto-insula's network as the heartbeat grows more complex.
COMPLEXITY_TARGET = (-20.0, 20.0, 52.0)
AUDITORY = ((-52.0, -22.0, 8.0), (52.0, -22.0, 8.0))
MOTOR = ((0.0, -5.0, 58.0), (-35.0, -18.0, 56.0))
VISUAL = ((-14.0, -88.0, 4.0), (14.0, -88.0, 4.0))
_NETWORKS = (
    ("leftFrontoInsula", "rightFrontoInsula"),
    ("leftSTG", "rightSTG"),
    ("leftDLPFC", "rightDLPFC"),
    ("PCC", "ACC", "paracingulate"),
    ("leftThalamus", "rightThalamus", "cerebellum"),
)
_CORNER, _EXTENT = np.array([-76.0, -108.0, -68.0]), np.array([156.0, 188.0, 152.0])
_BRIGHTNESS = 1000.0
_BLOB_WIDTH = 9.0  # mm, SD

# A pattern over the brain's voxels and its course in time. Their product is in percent of the mean.
Component = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Brain:
    grid: Grid
    mask: Booleans
    positions: Floats
    """The mask's voxels by 3, in mm."""

    def blobs(self, centres: Sequence[Position]) -> Floats:
        """A pattern that is 1 at each centre and fades around it."""
        distance = np.linalg.norm(self.positions[:, None] - np.array(centres), axis=2).min(axis=1)
        return np.exp(-0.5 * (distance / _BLOB_WIDTH) ** 2)


@dataclass(frozen=True, eq=False)
class Scan:
    """`volumes` is x by y by z by time, 0 outside the brain; `confounds` has fMRIPrep's columns."""

    brain: Brain
    volumes: np.ndarray
    confounds: pd.DataFrame


@cache
def coarse_brain(voxel_size: float = 8.0) -> Brain:
    affine = np.diag([voxel_size] * 3 + [1.0])
    affine[:3, 3] = _CORNER
    grid = Grid(tuple(np.ceil(_EXTENT / voxel_size).astype(int).tolist()), affine)
    anatomy = read_volume(nilearn_file(ANATOMY))
    inside = resample_labels(anatomy.values > 0, Grid(anatomy.values.shape, anatomy.affine), grid)
    mask = ndimage.binary_fill_holes(inside)
    return Brain(grid, mask, grid.millimetres(np.argwhere(mask)))


def fluctuations(count: int, n_volumes: int, rng: np.random.Generator) -> Floats:
    """Slow, independent series of SD 1: `count` by volumes."""
    series = ndimage.gaussian_filter1d(rng.normal(size=(count, n_volumes)), 1.3, axis=1)
    return (series - series.mean(axis=1, keepdims=True)) / series.std(axis=1, keepdims=True)


def resting_components(
    brain: Brain, coupling: float, n_volumes: int, rng: np.random.Generator
) -> list[Component]:
    """Five networks on the paper's seeds, and a region whose correlation with the first has the Fisher z `coupling`."""
    own, *courses = fluctuations(len(_NETWORKS) + 1, n_volumes, rng)
    patterns = [1.5 * brain.blobs([SEEDS[name] for name in names]) for names in _NETWORKS]
    r = np.tanh(coupling)
    target = (1.5 * brain.blobs([COMPLEXITY_TARGET]), r * courses[0] + np.sqrt(1 - r**2) * own)
    return [*zip(patterns, courses, strict=True), target]


def imagery_blocks(n_volumes: int) -> pd.DataFrame:
    """The events of an imagery run: blocks of imagery and of rest in turn."""
    onsets = np.arange(0, n_volumes * REPETITION_TIME, BLOCK)
    names = np.resize(["imagery", "rest"], len(onsets))
    return pd.DataFrame({"onset": onsets, "duration": BLOCK, "trial_type": names})


def imagery_components(
    brain: Brain, n_volumes: int, *, motor: float, auditory: float = 2.0
) -> list[Component]:
    """Responses in percent: of the motor areas, and of auditory cortex to a cue spoken throughout each block."""
    onsets = imagery_blocks(n_volumes)["onset"].to_numpy()[::2]
    times = START_TIME + REPETITION_TIME * np.arange(n_volumes)
    task = block_regressor(onsets, np.full(len(onsets), BLOCK), times)
    return [(motor * brain.blobs(MOTOR) + auditory * brain.blobs(AUDITORY), task)]


def film_components(brain: Brain, film: Floats, strength: float) -> list[Component]:
    """Visual and auditory cortex follow the two rows of `film`, which all viewers share."""
    return [
        (strength * brain.blobs(centres), row) for centres, row in zip((VISUAL, AUDITORY), film, strict=True)
    ]


def scan(
    brain: Brain,
    components: Sequence[Component],
    n_volumes: int,
    rng: np.random.Generator,
    *,
    jerk: float = 0.0,
    tissue: float = 0.03,
) -> Scan:
    """The components under autocorrelated noise, with drift, motion and tissue signals that confounds explain.

    The first volume is not yet steady. With `jerk`, the head moves that many mm for one volume. `tissue` is the
    size, in percent, of each of ten signals that reach the whole brain.
    """
    motion = rng.normal(size=(n_volumes, 6)).cumsum(axis=0) * np.repeat([0.015, 0.0002], 3)
    motion[n_volumes // 3, 2] += jerk
    courses_of_tissue = fluctuations(10, n_volumes, rng)
    slopes = brain.positions / 80
    nuisance = [
        *zip(2 * slopes.T, motion[:, :3].T, strict=True),
        *((tissue * (1 + 0.75 * slopes @ rng.normal(size=3)), course) for course in courses_of_tissue),
        (1 + slopes[:, 1], np.linspace(-0.5, 0.5, n_volumes)),
    ]
    patterns, courses = (
        np.array(part, dtype=np.float32) for part in zip(*components, *nuisance, strict=True)
    )
    noise = rng.standard_normal((len(slopes), n_volumes), dtype=np.float32)
    percent = signal.lfilter([0.7], [1, -0.3], noise) + patterns.T @ courses
    percent[:, 0] += 15
    series = np.rint(_BRIGHTNESS * (1 + percent / 100)).astype(np.int16)
    volumes = np.zeros((*brain.grid.shape, n_volumes), dtype=np.int16, order="F")
    volumes[brain.mask] = series
    confounds = {
        "global_signal": series.mean(axis=0),
        "framewise_displacement": np.r_[np.nan, framewise_displacement(motion)[1:]],
        **{
            f"{'wc'[index // 5]}_comp_cor_{index % 5:02d}": course
            for index, course in enumerate(courses_of_tissue)
        },
        "non_steady_state_outlier00": (np.arange(n_volumes) == 0).astype(int),
        **dict(zip(MOTION, motion.T, strict=True)),
    }
    return Scan(brain, volumes, pd.DataFrame(confounds))
