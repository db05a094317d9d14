"""Simulated MEG studies on real sensor geometry, which tests and benchmarks share.

The data come from dipoles off any grid, in a sphere, in a head that lies a few millimetres from where the
analysis puts it. The analysis uses a single shell on a grid. Nothing is written to disk.
"""

from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace

import mne
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from benchmarks.harness import PUBLIC_DATA
from bids_physync.analyses.heartbeat.band import BandJob, BandResult, analyse_band
from bids_physync.analyses.heartbeat.cohort import Cohort, Member
from bids_physync.analyses.heartbeat.columns import band_desc
from bids_physync.analyses.heartbeat.head_model import HeadModel, meg_head
from bids_physync.analyses.heartbeat.nodes import Nodes
from bids_physync.analyses.heartbeat.synchrony import write_synchrony
from bids_physync.inputs.anatomy import template_anatomy
from bids_physync.inputs.parcels import built_in_parcels
from bids_physync.methods.artefact_components import locked_to_beats
from bids_physync.methods.beamformer import lcmv, region_filters
from bids_physync.methods.heartbeat_evoked import lags_within, room_for_epoch
from bids_physync.methods.independent_components import decompose
from bids_physync.methods.surfaces import transformed
from bids_physync.settings.heartbeat import HeartbeatSettings
from bids_physync.simulate.heartbeat import region_centres
from bids_physync.simulate.meg import MODULES, Head, head_fields, resting_meg
from bids_physync.simulate.waveforms import ecg_waveform

SYSTEMS = ("Neuromag", "CTF", "4D", "KIT")
SFREQ = 100.0
QUICK = {"bands": ["theta"], "time_step": 0.1, "n_permutations": 499, "n_runs": 50, "n_random_networks": 1}
PLANTED_PAIRS = [
    (3 * module + a, 3 * module + b) for module in range(len(MODULES)) for a, b in ((0, 1), (0, 2), (1, 2))
]


@cache
def system_info(system: str) -> mne.Info:
    """The MEG and reference sensors of a real system, with a real head position and digitisation."""
    folder = PUBLIC_DATA / "meg-geometry"
    with mne.use_log_level("error"):
        if system == "4D":
            info = mne.io.read_raw_bti(
                *(folder / "bti" / f"test_{name}_linux" for name in ("pdf", "config", "hs"))
            ).info
        elif system == "KIT":
            names = ("test.sqd", "test_mrk.sqd", "test_elp.txt", "test_hsp.txt")
            info = mne.io.read_raw_kit(*(folder / "kit" / name for name in names)).info
        else:
            info = mne.io.read_info(
                folder / ("test_ctf_comp_raw.fif" if system == "CTF" else "test-ave.fif.gz")
            )
        info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=True, exclude=()))
    with info._unlock():
        info["sfreq"], info["lowpass"] = SFREQ, SFREQ / 2
        info["projs"] = [each for each in info["projs"] if "EEG" not in each["desc"]]
    return info


def placed_head(info: mne.Info) -> HeadModel:
    places = np.array([info["chs"][row]["loc"][:3] for row in mne.pick_types(info, meg=True, ref_meg=False)])
    return meg_head(template_anatomy(), info, transformed(info["dev_head_t"]["trans"], places), PUBLIC_DATA)


def true_head(info: mne.Info, rng: np.random.Generator) -> Head:
    to_head = placed_head(info).from_mni @ np.diag([1e3, 1e3, 1e3, 1])
    to_head[:3, 3] += rng.normal(0, 0.002, 3)
    return head_fields(info, to_head, rng)


def heartbeats(duration: float, rng: np.random.Generator) -> np.ndarray:
    beats = np.cumsum(rng.normal(rng.uniform(0.85, 1.1), 0.05, int(duration / 0.7)))
    return beats[beats < duration]


class Kept(dict):
    """Stands in for the writer, and for the files that it would have written."""

    def arrays(self, *arguments, desc=None):
        if desc is None:
            return {name: self[name] for name in arguments}
        self[desc] = Kept(arguments[0])
        return None

    def matrix(self, *arguments, **names):
        pass


@dataclass(frozen=True, eq=False)
class Recorded:
    """One person's regional signals, and their heart."""

    nodes: Nodes
    beats: np.ndarray
    ecg: np.ndarray | None

    def synchrony(self, settings: HeartbeatSettings, rng: np.random.Generator) -> Kept:
        room = room_for_epoch(np.ones(self.nodes.series.shape[1], bool), lags_within(settings.epoch, SFREQ))
        samples = np.rint(self.beats * SFREQ).astype(int).clip(max=len(room) - 1)
        pool, kept = (
            SimpleNamespace(sfreq=SFREQ, samples=samples[room[samples]], room=room, ecg=self.ecg),
            Kept(),
        )
        write_synchrony(kept, pool, self.nodes, settings, rng)
        return kept


class Laboratory:
    """The 102 magnetometers of the Neuromag system, some heads, and regions of which the first are planted."""

    def __init__(self, n_regions: int, n_heads: int, rng: np.random.Generator) -> None:
        info = system_info("Neuromag")
        info = mne.pick_info(info, mne.pick_types(info, meg="mag"))
        points, centres = built_in_parcels(10.0).points, region_centres(n_regions)
        self.rng, self.heads = rng, [true_head(info, rng) for _ in range(n_heads)]
        self.regions, self.lead_field = KDTree(centres).query(points)[1], placed_head(info).lead_field(points)
        sides = np.where(centres[:, 0] < 0, "left", "right")
        self.table = pd.DataFrame({"node": range(n_regions), "hemisphere": sides})

    def record(
        self, person: int, duration: float = 120.0, *, ica: bool = False, **planted: float
    ) -> Recorded:
        head, beats = self.heads[person % len(self.heads)], heartbeats(duration, self.rng)
        data = (
            resting_meg(head, beats, SFREQ, duration, self.rng, **{"cardiac": 0.0, **planted})
            / head.scales[:, None]
        )
        ecg = ecg_waveform(beats, SFREQ, duration, self.rng)
        cleaning, rank = np.eye(len(data)), len(data)
        if ica:
            parts = decompose(data, np.ones(len(data)), 12)
            heart = locked_to_beats(parts.unmixing @ data, beats, SFREQ)
            cleaning, rank = cleaning - parts.mixing[:, heart] @ parts.unmixing[heart], rank - heart.sum()
            data = cleaning @ data
        covariance = np.cov(data)
        fields = self.lead_field / head.scales @ cleaning.T
        found = region_filters(
            *lcmv(fields, covariance, rank=rank, regularisation=0.05, n_axes=2), self.regions, covariance
        )
        return Recorded(
            Nodes(self.table, np.float32(found.weights @ data), found.leakage), beats, np.float32(ecg)
        )


def cohort_of(nodes: pd.DataFrame, people: list[Kept], band: str) -> Cohort:
    return Cohort(
        {f"sub-{index}": [Member(kept[band_desc(band)], nodes)] for index, kept in enumerate(people)}
    )


def group_result(
    nodes: pd.DataFrame, people: list[Kept], band: str, settings: HeartbeatSettings, seed: int = 0
) -> BandResult:
    return analyse_band(BandJob(band, cohort_of(nodes, people, band), None, settings, seed))
