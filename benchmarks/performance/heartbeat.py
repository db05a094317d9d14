"""The three kernels and the lead field beside their peers, and both levels at the size of the paper."""

import contextlib
import io
import tempfile
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pandas as pd

from benchmarks.harness import PUBLIC_DATA, command_cost, cpu_seconds, table
from benchmarks.meg_studies import Kept, group_result, placed_head, system_info, true_head
from bids_physync import consensus_modules, network_based_statistic, wpli
from bids_physync.analyses.heartbeat.synchrony import timing_for
from bids_physync.inputs.parcels import built_in_parcels
from bids_physync.methods.lead_fields import conductor_lead_field
from bids_physync.methods.pairs import pair_form, square_form
from bids_physync.methods.surfaces import transformed
from bids_physync.settings.heartbeat import HeartbeatSettings
from bids_physync.settings.study_file import to_toml
from bids_physync.simulate.heartbeat import with_ecg
from bids_physync.simulate.meg import resting_meg
from bids_physync.simulate.study import write_json

N_REGIONS, N_EPOCHS, N_PEOPLE, SFREQ = 195, 840, 85, 508.68
N_PAIRS = N_REGIONS * (N_REGIONS - 1) // 2
THETA = np.arange(4.0, 8.0)


def _row(task: str, peer: str, theirs: float, ours: float) -> list[object]:
    return [task, peer, theirs, ours, theirs / ours]


def _wpli(rng: np.random.Generator) -> list[object]:
    from mne_connectivity import spectral_connectivity_epochs

    epochs = rng.standard_normal((N_EPOCHS, N_REGIONS, round(2.7 * SFREQ)), dtype=np.float32)
    options = {"tmin": -0.9, "freqs": THETA, "times": np.arange(-15, 31) * 0.02}
    wpli(epochs[:40, :2], SFREQ, **options)
    ours = cpu_seconds(lambda: wpli(epochs, SFREQ, **options), repeats=2)

    def peer(n_epochs: int) -> float:
        options = {"method": "wpli2_debiased", "mode": "cwt_morlet", "cwt_freqs": THETA, "cwt_n_cycles": 4}
        part = epochs[:n_epochs, :80].astype(float)
        return cpu_seconds(
            lambda: spectral_connectivity_epochs(part, sfreq=SFREQ, fmin=4.0, verbose="error", **options)
        )

    peer(2)
    theirs = (peer(10) - peer(2)) / 8 * N_EPOCHS * N_PAIRS / (80 * 79 / 2)
    return _row(
        "Theta wPLI of one person", "mne-connectivity, scaled up from 80 regions and 10 epochs", theirs, ours
    )


def _network_statistic(rng: np.random.Generator) -> list[object]:
    import bct

    differences = square_form(rng.standard_normal((N_PEOPLE, N_PAIRS)))
    network_based_statistic(differences[:3, :4, :4])
    stacked = np.moveaxis(differences, 0, -1)

    def peer(k: int) -> float:
        with contextlib.redirect_stdout(io.StringIO()):
            return cpu_seconds(
                lambda: bct.nbs_bct(stacked, 0 * stacked, 2.51, k=k, tail="right", paired=True)
            )

    ours = cpu_seconds(lambda: network_based_statistic(differences), repeats=2)
    return _row(
        "Network statistic, 5,000 sign flips", "bctpy, scaled up from 7", (peer(7) - peer(1)) / 6 * 5000, ours
    )


def _planted_edges(rng: np.random.Generator) -> np.ndarray:
    """Per pair: five modules, at the paper's density of 9%."""
    labels = np.arange(N_REGIONS) % 5
    return (rng.random(N_PAIRS) < pair_form(np.where(labels[:, None] == labels, 0.25, 0.053))) * 1.0


def _consensus(rng: np.random.Generator) -> list[object]:
    import igraph

    weights = square_form(_planted_edges(rng) * rng.uniform(0.005, 0.03, N_PAIRS))
    graph = igraph.Graph.Weighted_Adjacency(weights, mode="undirected")
    theirs = 10 * cpu_seconds(lambda: [graph.community_multilevel(weights="weight") for _ in range(1000)])
    consensus_modules(weights, n_runs=2)
    ours = cpu_seconds(lambda: consensus_modules(weights))
    return _row(
        "A whole consensus, 10,000 runs a round",
        "igraph's first round alone, scaled up from 1,000 runs",
        theirs,
        ours,
    )


def _lead_field() -> tuple[list[object], float]:
    """Also the median difference between the two lead fields, relative to a point's own."""
    info, mni = system_info("4D"), built_in_parcels(8.0).points
    head = placed_head(info)
    mni = mni[head.skull.heights(transformed(head.from_mni, mni)) < -0.005]
    (whole,) = mne.read_bem_surfaces(
        Path(mne.__file__).parent / "data/fsaverage/fsaverage-inner_skull-bem.fif", verbose="error"
    )
    coarse = mne.surface._get_ico_surface(4)
    kept = mne.surface._compute_nearest(mne.surface._get_ico_surface(5)["rr"], coarse["rr"])
    surface = {
        "rr": head.skull.points[kept],
        "tris": coarse["tris"],
        **{key: whole[key] for key in ("id", "sigma", "coord_frame")},
    }
    surface = mne.surface.complete_surface_info(
        {**surface, "np": len(kept), "ntri": len(coarse["tris"])}, verbose="error"
    )
    fields = []

    def peer() -> None:
        model = mne.make_bem_solution([surface], verbose="error")
        fields.append(conductor_lead_field(info, transformed(head.from_mni, mni), model))

    theirs, ours = cpu_seconds(peer), cpu_seconds(lambda: fields.append(head.lead_field(mni)), repeats=2)
    differences = np.linalg.norm(fields[1] - fields[0], axis=(1, 2)) / np.linalg.norm(fields[0], axis=(1, 2))
    return _row(
        f"Lead field of {len(mni):,} points", "MNE's boundary elements (ico-4)", theirs, ours
    ), np.median(differences)


def _participant(rng: np.random.Generator) -> str:
    info = system_info("4D").copy()
    info = mne.pick_info(info, mne.pick_types(info, meg=True, ref_meg=False))
    with info._unlock():
        info["sfreq"] = SFREQ
    head = true_head(info, rng)
    with tempfile.TemporaryDirectory() as scratch:
        data, out, study = (Path(scratch, name) for name in ("data", "out", "study.toml"))
        write_json(data / "dataset_description.json", {"Name": "One participant", "BIDSVersion": "1.10.0"})
        (folder := data / "sub-01" / "meg").mkdir(parents=True)
        for run in (1, 2, 3):
            beats = np.cumsum(rng.normal(1, 0.05, N_EPOCHS // 3 + 3))
            raw = with_ecg(resting_meg(head, beats, SFREQ, beats[-1] + 1, rng, cardiac=0), info, beats, rng)
            raw.save(folder / f"sub-01_task-rest_run-{run}_meg.fif", verbose="error")
        settings = {"bands": ["theta"], "atlas": str(PUBLIC_DATA / "atlases" / "bnatlas.nii.gz")}
        study.write_text(to_toml({"heartbeat": settings, "preparation": {"ica": "never"}}))
        cost = command_cost(
            data, out, "participant", "--analyses", "heartbeat", "--config-file", study, "--nprocs", 1, "-q"
        )
        row = pd.read_csv(next(out.glob("sub-01/meg/*heartbeat_metrics.tsv")), sep="\t").iloc[0]
    return (
        f"One participant ({row['n_epochs']} epochs in three runs, 248 sensors, {row['n_nodes']} Brainnetome regions, "
        f"4 mm grid, theta with 20 surrogates, no ICA) takes {cost.cpu:.0f} s and {cost.memory:.1f} GB. That is the "
        "whole command, with filtering, three lead fields and the report."
    )


def _group(rng: np.random.Generator) -> str:
    edges = _planted_edges(rng)
    nodes = pd.DataFrame({"node": range(N_REGIONS), "hemisphere": np.resize(["left", "right"], N_REGIONS)})

    def noise(*shape: int) -> np.ndarray:
        return rng.standard_normal(shape, dtype=np.float32)

    def measure(settings: HeartbeatSettings) -> tuple[float, float]:
        timing = timing_for(settings, SFREQ)
        # Everyone shares these arrays, which the group step copies as it would read them from a file.
        courses = dict.fromkeys(("course", "surrogate_course"), noise(len(timing.times), N_PAIRS))
        courses |= {
            "ecg_course": noise(len(timing.times), N_REGIONS),
            "surrogate_increases": noise(20, N_PAIRS),
        }
        people = []
        for _ in range(N_PEOPLE):
            own = dict.fromkeys(
                ("increase", "increase_without_evoked"), noise(N_PAIRS) + np.float32(0.5 * edges)
            )
            people.append(
                Kept(
                    heartbeatTheta=Kept(
                        vars(timing) | courses | own, surrogate_beat_increases=noise(9, N_PAIRS)
                    )
                )
            )
        tracemalloc.start()
        seconds = cpu_seconds(lambda: group_result(nodes, people, "theta", settings))
        peak = tracemalloc.get_traced_memory()[1] / 2**30
        tracemalloc.stop()
        return seconds, peak

    seconds, peak = measure(HeartbeatSettings())
    _, finer = measure(HeartbeatSettings(time_step=0.005, n_permutations=256, n_runs=10, n_random_networks=1))
    return (
        f"The group's step for one band with a significant network takes {seconds:.0f} s, reading aside. Its arrays "
        f"peak at {peak:.2f} GB, and at {finer:.2f} GB with four times as many time points."
    )


def run() -> str:
    rng = np.random.default_rng(0)
    rows = [_wpli(rng), _network_statistic(rng), _consensus(rng)]
    remarks = [_group(rng)]
    if PUBLIC_DATA.is_dir():
        row, difference = _lead_field()
        rows.append(row)
        remarks = [
            f"The two lead fields differ by a median of {difference:.1%}.",
            _participant(rng),
            *remarks,
        ]
    header = ["Task", "Peer", "Peer (s)", "Ours (s)", "Times faster"]
    size = f"At the size of Kim and Jeong: {N_REGIONS} regions, {N_EPOCHS} epochs at {SFREQ:.0f} Hz, {N_PEOPLE} people."
    return "\n\n".join(["## heartbeat", size, table(header, rows), *remarks])
