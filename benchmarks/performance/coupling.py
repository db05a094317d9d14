"""Speaker-listener coupling beside the direct computation."""

import json
import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pybv
from scipy.linalg import orth

from benchmarks.harness import command_cost, cpu_seconds, table
from bids_physync.methods.audio_alignment import find_sound
from bids_physync.methods.coupling import Exchanges, Scene, lagged_coupling
from bids_physync.methods.listener_groups import arrange_listeners
from bids_physync.methods.scalp import montage_positions

N_STIMULI, SECONDS, RATE, N_CHANNELS, LAG = 8, 240, 500, 62, 12.5
GROUPS = np.repeat([0, 1], 6)


def direct_coupling(speaker, listeners, lag, *, homologous=False):
    """log(1 - R²) as the paper's appendix writes it, from the samples, in the rank of each side."""
    mean = listeners.mean(axis=0, dtype=float)
    length, n = mean.shape[1], len(mean)
    joint = np.cov(
        speaker[:, max(-lag, 0) : length - max(lag, 0)], mean[:, max(lag, 0) : length + min(lag, 0)]
    )
    own, other, cross = joint[:n, :n], joint[n:, n:], joint[:n, n:]
    if homologous:
        cross = np.diag(np.diag(cross))
    left, right = orth(own, rcond=1e-10), orth(other, rcond=1e-10)
    own, other, cross = left.T @ own @ left, right.T @ other @ right, left.T @ cross @ right
    whole, first, second = (
        np.linalg.slogdet(m)[1] for m in (np.block([[own, cross], [cross.T, other]]), own, other)
    )
    return whole - first - second


def write_recording(root, label, data, names, sfreq, events):
    """A minimal BIDS recording: `data` is channels by time in volts, `events` a data frame."""
    folder, stem = root / f"sub-{label}" / "eeg", f"sub-{label}_task-story"
    pybv.write_brainvision(
        data=data, sfreq=sfreq, ch_names=list(names), fname_base=f"{stem}_eeg", folder_out=folder
    )
    events.to_csv(folder / f"{stem}_events.tsv", sep="\t", index=False)
    (folder / f"{stem}_eeg.json").write_text(
        json.dumps({"SamplingFrequency": sfreq, "PowerLineFrequency": 50})
    )


def one_stimulus(rng, seconds=SECONDS):
    """Twelve listeners, then two speakers, whose first channel returns in the last channel of their listeners."""
    people = rng.standard_normal((len(GROUPS) + 2, N_CHANNELS, seconds * RATE), dtype=np.float32)
    people[: len(GROUPS), -1] += 0.1 * np.roll(people[len(GROUPS) + GROUPS, 0], round(LAG * RATE), axis=1)
    for person in people:
        person[:] = person - person.mean(axis=0, dtype=float)
    return people


def kernels(rng):
    people = one_stimulus(rng)
    scene = Scene(people[:-2], dict(enumerate(people[-2:])))
    stories = arrange_listeners(GROUPS[:, None], 1000, rng).stories[..., 0]
    lags, found = np.arange(-4, 41) * RATE // 2, []
    fast = cpu_seconds(lambda: found.append(lagged_coupling(scene, Exchanges(stories), lags, RATE // 2)))
    cases, errors = rng.integers(found[0].full.shape, size=(10, 3)), []

    def check():
        for story, draw, lag in cases:
            value = direct_coupling(scene.speakers[story], scene.listeners[stories[draw] == story], lags[lag])
            errors.append(abs(found[0].full[story, draw, lag] / value - 1))

    direct = cpu_seconds(check) / len(cases) * found[0].full.size
    channel = rng.standard_normal(600 * RATE)
    sound = channel[100 * RATE :][: SECONDS * RATE]
    return [
        ["One stimulus, both statistics, from blocks", f"{fast:.0f} s of CPU", ""],
        ["The same from the samples, one statistic (scaled up from 10 cases)", f"{direct:,.0f} s of CPU", ""],
        ["Ratio", f"{direct / fast:,.0f}", "at least 100"],
        ["Largest relative difference in those cases", f"{max(errors):.0e}", "1e-6"],
        [
            "Aligning 4 minutes of sound within ±60 s",
            f"{cpu_seconds(lambda: find_sound(channel, sound, RATE, 40 * RATE, 160 * RATE)):.2f} s of CPU",
            "",
        ],
    ]


def whole_study(folder, rng):
    """Write the paper's design, run the participant level without ICA, and measure the group level.

    The stimuli are overlapping stretches of one recording each: the same work for the group level as
    separate ones, and an eighth of the preparation.
    """
    data, names = folder / "data", list(montage_positions("biosemi64"))[:N_CHANNELS]
    for index, person in enumerate(one_stimulus(rng, SECONDS + N_STIMULI)):
        role, story = ("listener", GROUPS[index]) if index < len(GROUPS) else ("speaker", index - len(GROUPS))
        files = [f"{stimulus}.wav" for stimulus in range(N_STIMULI)]
        events = {
            "onset": range(N_STIMULI),
            "duration": SECONDS,
            "stim_file": files,
            "role": role,
            "story": story,
        }
        write_recording(data, f"{role}{index}", 1e-5 * person, names, RATE, pd.DataFrame(events))
    (data / "dataset_description.json").write_text(json.dumps({"Name": "Benchmark", "BIDSVersion": "1.10.0"}))
    (folder / "study.toml").write_text('[preparation]\nica = "never"\nfind_bad_channels = false\n')
    flags = ("--analyses", "coupling", "--nprocs", 2, "--config-file", folder / "study.toml")
    command_cost(data, folder / "out", "participant", *flags)
    cost = command_cost(data, folder / "out", "group", *flags)
    curve = pd.read_csv(folder / "out/group/desc-coupling_curve.tsv", sep="\t")
    peak = curve.loc[curve["delta_r2"].idxmax()]
    return [
        ["Group level with reports: CPU of all processes", f"{cost.cpu:.0f} s", "600 s (2 cores, 5 minutes)"],
        [
            f"Elapsed, at a load average of {os.getloadavg()[1]:.1f}",
            f"{cost.elapsed:.0f} s",
            "300 s on 2 free cores",
        ],
        ["Memory of the larger of the 2 workers", f"{cost.memory:.2f} GB", "4 GB in all"],
        ["Peak", f"{peak['lag']:g} s, corrected p = 1/{1 / peak['p_fwe']:.0f}", f"{LAG:g} s, 1/924"],
    ]


def run() -> str:
    rng = np.random.default_rng(0)
    with TemporaryDirectory() as folder:
        rows = whole_study(Path(folder), rng)
    size = (
        f"The paper's size: 12 listeners, {N_STIMULI} stimuli of 4 minutes with two speakers each, {N_CHANNELS} "
        f"channels at {RATE} Hz, 45 lags and 924 permutations. It needs 4 GB of temporary disk space."
    )
    return "\n\n".join(["## coupling", size, table(["Measure", "Result", "Target"], rows + kernels(rng))])
