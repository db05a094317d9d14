"""Resting MEG with the heart's own field, a heartbeat-evoked response and a heartbeat-induced network.

The sources lie off any grid, in a sphere, so the analysis meets another head model than its own.
"""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy import fft
from scipy.spatial.transform import Rotation

from bids_physync.inputs.anatomy import template_anatomy
from bids_physync.methods.arrays import Floats
from bids_physync.methods.lead_fields import conductor_lead_field
from bids_physync.methods.surfaces import matching_transform, transformed
from bids_physync.simulate.waveforms import add_waves

# MNI mm. The nodes of a module burst together at 5 Hz, a sixth of a cycle apart.
MODULES = (
    ((-53.0, -21.0, -9.0), (-37.0, 33.0, 25.0), (-39.0, -61.0, 41.0)),
    ((51.0, -57.0, 13.0), (41.0, -9.0, 49.0), (21.0, -87.0, 19.0)),
)
NODES = np.concatenate(MODULES)

_BURST = (5.0, 0.1, 0.7, 9e-9)  # Hz, start and end in s after the beat, A m
_EVOKED = (0.3, 0.03, 8e-9)  # first latency and width in s, A m
_EVOKED_STEP = 0.04  # s between nodes: lagged, like the network, but the same on every beat
_N_BACKGROUND = 400
_BACKGROUND = 2.5e-9  # A m per dipole
_ALPHA = 1.5  # the alpha peak's height above the 1/f background
_SENSOR_NOISE = 0.15  # of the brain's signal
_CARDIAC_PEAK = 8.0  # times the brain's signal
_CHEST = np.array([0.0, 0.02, -0.3])
_HEART = _CHEST + np.array([[-0.04, 0.03, 0.01], [-0.02, 0.04, -0.02]])
# The heart's vector turns during a beat, so its field is lagged between sensors: (delay, width, height).
_CARDIAC_WAVES = (
    ((-0.17, 0.024, 0.1), (0.0, 0.01, 1.0), (0.28, 0.05, 0.3)),
    ((-0.015, 0.01, -0.4), (0.02, 0.01, 0.6), (0.24, 0.045, 0.15)),
)


@dataclass(frozen=True, eq=False)
class Head:
    """The fields (source by channel) of one head under one helmet."""

    background: Floats
    nodes: Floats
    heart: Floats
    scales: Floats  # per channel: the size of the background in its sensor type


def helmet_info(n_sensors: int, sfreq: float) -> mne.Info:
    """Magnetometers spread evenly over a helmet that is open at the face and the neck."""
    turns = np.arange(3 * n_sensors // 2)
    height = 1 - turns / (0.8 * n_sensors)
    azimuth = turns * np.pi * (3 - np.sqrt(5))
    radius = np.sqrt(1 - height**2)
    directions = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    directions = directions[(directions[:, 2] > 0.1) | (directions[:, 1] < 0.55)][:n_sensors]
    info = mne.create_info([f"MEG{index + 1:03}" for index in range(n_sensors)], sfreq, "mag")
    for channel, outward in zip(info["chs"], directions, strict=True):
        sideways = np.cross([0.0, 1.0, 0.0], outward)
        sideways /= np.linalg.norm(sideways)
        channel["loc"] = np.r_[
            outward * [0.103, 0.125, 0.115], sideways, np.cross(outward, sideways), outward
        ]
        channel["coil_type"] = FIFF.FIFFV_COIL_MAGNES_MAG
    return info


def seat_head(info: mne.Info, rng: np.random.Generator) -> Floats:
    """Put a head of its own size under the helmet and digitise it, in `info`. Returns MNI to head (m)."""
    template = template_anatomy()
    assert template.scalp is not None
    fiducials = rng.uniform(0.88, 0.95) * np.array([[-0.0825, 0, 0], [0, 0.114, 0], [0.0825, 0, 0]])
    to_head = matching_transform(template.landmarks, fiducials, np.ones(3), scale=True)
    scalp = transformed(to_head, template.scalp.points)
    shape = rng.choice(scalp[scalp[:, 2] > 0.01], 80, replace=False) + rng.normal(0, 0.001, (80, 3))
    left, nasion, right = fiducials
    montage = mne.channels.make_dig_montage(nasion=nasion, lpa=left, rpa=right, hsp=shape, coord_frame="head")
    info.set_montage(montage, verbose="error")
    seat = np.eye(4)
    seat[:3, :3] = Rotation.from_rotvec(rng.normal(0, 0.04, 3)).as_matrix()
    seat[:3, 3] = rng.normal([0, 0.015, 0.035], 0.002)
    info["dev_head_t"] = mne.transforms.Transform("meg", "head", seat)
    return to_head @ np.linalg.inv(template.to_mni)


def head_fields(info: mne.Info, mni_to_head: Floats, rng: np.random.Generator) -> Head:
    """The fields at the MEG channels of `info`."""
    template = template_anatomy()
    skull = template.skull.moved(mni_to_head @ template.to_mni)
    wall = rng.choice(skull.points[skull.points[:, 2] > 0.015], _N_BACKGROUND) - skull.centre
    scattered = skull.centre + wall * rng.uniform(0.55, 0.88, (_N_BACKGROUND, 1))

    def fields(points: Floats, centre: Floats, axes: Floats) -> Floats:
        """Of dipoles that circle these `axes` through the centre."""
        sphere = mne.make_sphere_model(centre, head_radius=None, verbose="error")
        tangents = np.cross(points - centre, axes)
        tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
        return np.einsum("pa,pac->pc", tangents, conductor_lead_field(info, points, sphere))

    axes = np.r_[rng.standard_normal(scattered.shape), rng.normal([0, 1, 0], 0.2, NODES.shape)]
    brain = fields(np.r_[scattered, transformed(mni_to_head, NODES / 1000)], skull.centre, axes)
    background, heart = (
        _BACKGROUND * brain[:_N_BACKGROUND],
        fields(_HEART, _CHEST, rng.standard_normal(_HEART.shape)),
    )
    types = np.array(info.get_channel_types(mne.pick_types(info, meg=True, ref_meg=False, exclude=())))
    power = np.sum(background**2, axis=0)
    scales = np.sqrt([power[types == kind].mean() for kind in types])
    heart /= np.sqrt(np.mean((heart / scales) ** 2, axis=1, keepdims=True))
    return Head(background, brain[_N_BACKGROUND:], heart, scales)


def resting_meg(
    head: Head,
    beats: Floats,
    sfreq: float,
    duration: float,
    rng: np.random.Generator,
    *,
    coupled: float = 0.8,
    burst: float = 1.0,
    evoked: float = 0.0,
    cardiac: float = 1.0,
) -> Floats:
    """Channel by sample, in SI units, for R peaks at `beats` (s).

    Every node bursts after every beat at a random phase. On a share `coupled` of the beats, a module's nodes
    take one phase between them. `burst`, `evoked` and `cardiac` scale the bursts (9 nA m), the evoked
    response (8 nA m) and the heart's field.
    """
    n_samples = round(duration * sfreq)
    nodes = burst * _bursts(beats, sfreq, n_samples, coupled, rng)
    for index, node in enumerate(nodes):
        latency, width, height = _EVOKED
        add_waves(node, sfreq, beats, ((latency + _EVOKED_STEP * index, width, evoked * height),))
    heart = np.zeros((len(_CARDIAC_WAVES), n_samples))
    for series, waves in zip(heart, _CARDIAC_WAVES, strict=True):
        add_waves(series, sfreq, beats, waves)
    fields = np.r_[head.nodes, cardiac * _CARDIAC_PEAK * head.heart].astype(np.float32)
    return _background(head, sfreq, n_samples, rng) + fields.T @ np.r_[nodes, heart].astype(np.float32)


def _bursts(beats: Floats, sfreq: float, n_samples: int, coupled: float, rng: np.random.Generator) -> Floats:
    frequency, start, end, height = _BURST
    phases = rng.uniform(0, 2 * np.pi, (len(MODULES), len(MODULES[0]), len(beats)))
    shared = phases[:, :1] + np.arange(phases.shape[1])[:, None] * np.pi / 3
    phases = np.where(rng.random((len(MODULES), 1, len(beats))) < coupled, shared, phases)
    lags = np.arange(round(start * sfreq), round(end * sfreq))
    samples = np.rint(beats * sfreq).astype(int)[:, None] + lags
    inside = (samples >= 0) & (samples < n_samples)
    series = np.zeros((len(NODES), n_samples))
    for node, phase in zip(series, phases.reshape(len(NODES), -1, 1), strict=True):
        waves = height * np.hanning(len(lags)) * np.cos(2 * np.pi * frequency * lags / sfreq - phase)
        np.add.at(node, samples[inside], waves[inside])
    return series


def _background(head: Head, sfreq: float, n_samples: int, rng: np.random.Generator) -> Floats:
    """1/f activity with an alpha peak from all over the cortex, and white sensor noise."""
    size = fft.next_fast_len(n_samples, real=True)
    frequencies = fft.rfftfreq(size, 1 / sfreq)
    gain = (1 + frequencies**2) ** -0.25 * (1 + _ALPHA * np.exp(-0.5 * ((frequencies - 10) / 1.5) ** 2))
    mixing = np.linalg.qr(head.background / head.scales).R.T.astype(np.float32)
    white = rng.standard_normal((mixing.shape[1], 2 * len(gain)), dtype=np.float32).view(np.complex64)
    series = fft.irfft(white * gain.astype(np.float32), size)[:, :n_samples]
    noise = _SENSOR_NOISE * rng.standard_normal((len(mixing), n_samples), dtype=np.float32)
    return (mixing @ (series / series.std()) + noise) * head.scales[:, None].astype(np.float32)
