"""What the rules for bad channels, stretches and components find, in clean data and where faults are planted."""

import mne
import numpy as np

from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync.analyses.ica.labels import Evidence, label_components
from bids_physync.analyses.preparation.decisions import Given, decide, rank_of
from bids_physync.analyses.preparation.sensors import find_sensors
from bids_physync.analyses.preparation.signals import plan_for
from bids_physync.methods.independent_components import decompose
from bids_physync.methods.scalp import flat_layout
from bids_physync.methods.zero_phase import band_pass
from bids_physync.settings.preparation import PreparationSettings
from bids_physync.simulate.eeg import blinks
from bids_physync.simulate.waveforms import ecg_waveform

SETTINGS = PreparationSettings()


def run() -> str:
    if not (PUBLIC_DATA / "arithmetic").is_dir():
        return "## preparation\n\nThe public recordings were absent."
    rng = np.random.default_rng(0)
    clinical, dense = _recordings("arithmetic"), _recordings("speech")
    return "\n\n".join(
        [
            "## preparation",
            "Real EEG that its authors had already cleaned (Zyma et al. 2019; Fuglsang, Wong and Hjortkjær 2018), "
            "so little should be found. MEG, and ICLabel's labels, were checked on simulations only.",
            table(
                ["As published", "Channels left out", "Time left out", "Planted noisy channel found"],
                [
                    ["19 channels, 500 Hz", *_rules(clinical, rng)],
                    ["64 channels, 64 Hz", *_rules(dense, rng)],
                ],
            ),
            "Blinks of 250 µV and a cardiac field of 30 µV were added to the 19-channel recordings, and removed by "
            "ICA with the rules and the beats. Medians, with the range:",
            table(["Measure", "Share of variance"], _components(clinical, rng)),
        ]
    )


def _recordings(name):
    paths = sorted((PUBLIC_DATA / name).glob("sub-*/eeg/*.edf"))
    raws = [mne.io.read_raw_edf(path, preload=True, verbose="error") for path in paths]
    return [raw.drop_channels(["EEG A2-A1", "ECG ECG"], on_missing="ignore") for raw in raws]


def _decide(raw):
    sensors, plan = find_sensors(raw.info, "eeg", {}, SETTINGS), plan_for(raw.info["sfreq"], (1, 90), [50])
    decisions, _, data = decide(raw, sensors, plan, Given({}), SETTINGS)
    return sensors, plan, decisions, data


def _rules(raws, rng):
    n_bad, bad_time, found = 0, [], 0
    for raw in raws:
        decisions = _decide(raw)[2]
        n_bad += len(decisions.bad)
        bad_time.append(np.any(list(decisions.stretches.values()), axis=0))
        spoiled, row = raw.copy(), int(rng.integers(len(raw.ch_names)))
        noise = band_pass(rng.standard_normal(raw.n_times), raw.info["sfreq"], 1, 30)
        spoiled[row, :] = (
            raw.get_data([row]) + 8 * np.median(raw.get_data().std(axis=1)) * noise / noise.std()
        )
        found += row in _decide(spoiled)[2].bad
    n_channels = sum(len(raw.ch_names) for raw in raws)
    return f"{n_bad} of {n_channels}", f"{np.hstack(bad_time).mean():.1%}", rate(found, len(raws))


def _components(raws, rng):
    shares = []
    for raw in raws:
        sensors, plan, decisions, brain = _decide(raw)
        duration = brain.shape[1] / plan.sfreq
        beats = np.cumsum(rng.normal(0.85, 0.04, int(duration / 0.9)))
        heart = np.outer(
            sensors.positions[:, 0] / 0.08, 30e-6 * ecg_waveform(beats, plan.sfreq, duration, rng)
        )
        eye = blinks(sensors.names, plan.sfreq, duration, rng.uniform(0, duration, int(duration / 4)))
        eye, heart = (decisions.matrix @ plan.apply(part) for part in (eye, heart))
        data = brain + eye + heart
        parts = decompose(data, np.ones(len(data)), rank_of(data, np.ones(data.shape[1], dtype=bool)))
        layout, evidence = flat_layout(sensors.positions), Evidence(data[:0], beats)
        labels = label_components(parts.unmixing @ data, parts.mixing.T, layout, plan.sfreq, evidence, 0.9)
        cleaner = parts.without(labels["label"].notna().to_numpy())
        left = [np.var(cleaner @ part) / np.var(part) for part in (eye, heart)]
        shares.append([*left, np.var(cleaner @ brain - brain) / np.var(brain)])
    names = ("Blinks that remain", "Cardiac field that remains", "Original EEG lost")
    return [
        [name, f"{np.median(share):.1%} ({min(share):.1%} to {max(share):.1%})"]
        for name, share in zip(names, np.transpose(shares), strict=True)
    ]
