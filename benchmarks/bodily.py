"""Annotated recordings, hard synthetic signals and scoring, shared by the tests and benchmarks of the heart
and of breathing."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt

from bids_physync.methods.breaths import breathing_series, find_breaths
from bids_physync.simulate.waveforms import add_waves, ecg_waveform

ARRHYTHMIA_RATE, BEDSIDE_RATE = 360.0, 125.0  # Hz
MONITOR_RATES = (91.3, 91.1, 76.6, 92.4, 98.2, 81.8, 90.1, 99.9)  # of the bedside records, beats a minute
CONCERT_MUSIC = slice(60, -60)  # at 4 Hz: the files run from 15 s before the music to 15 s after it
ECTOPIC_LABELS = list("VAaSJF")


def read_columns(path: Path) -> np.ndarray:
    """A physio file as columns by samples."""
    return pd.read_csv(path, sep=r"\s+", header=None).to_numpy(dtype=float).T


def arrhythmia_records(data: Path) -> dict[str, tuple[np.ndarray, pd.DataFrame]]:
    """Each record's ECG and the cardiologists' beats."""
    return {
        path.parts[-3][4:]: (
            read_columns(path)[0],
            pd.read_csv(data / "arrhythmia" / "sourcedata" / f"{path.parts[-3]}_beats.tsv", sep="\t"),
        )
        for path in sorted(data.glob("arrhythmia/sub-*/beh/*_physio.tsv.gz"))
    }


def bedside_records(data: Path) -> list[tuple[np.ndarray, pd.DataFrame]]:
    """Each record's ECG, pulse and breathing, and the two annotators' breaths."""
    return [
        (
            read_columns(path),
            pd.read_csv(data / "bedside" / "sourcedata" / f"{path.parts[-3]}_breaths.tsv", sep="\t"),
        )
        for path in sorted(data.glob("bedside/sub-*/beh/*_physio.tsv.gz"))
    ]


def concert_series(data: Path) -> list[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """For each concert, the belts at 25 Hz and their five series at 4 Hz, listeners by time."""
    concerts = []
    for path in sorted(data.glob("concert-breathing/*.csv.gz")):
        belts = pd.read_csv(path, index_col=0).to_numpy().T
        grid = np.arange(0, belts.shape[1] / 25, 0.25)
        people = [breathing_series(find_breaths(belt, 25), grid) for belt in belts]
        concerts.append((belts, {name: np.array([one[name] for one in people]) for name in people[0]}))
    return concerts


def matched_pairs(found, truth, tolerance: float = 0.15) -> np.ndarray:
    """Indices (n by 2) of found and true times within `tolerance` s, each used once."""
    found, truth = list(found), list(truth)
    pairs, i, j = [], 0, 0
    while i < len(found) and j < len(truth):
        if abs(found[i] - truth[j]) <= tolerance:
            pairs.append((i, j))
            i, j = i + 1, j + 1
        elif found[i] < truth[j]:
            i += 1
        else:
            j += 1
    return np.array(pairs, dtype=int).reshape(-1, 2)


def tally(found, truth, tolerance: float = 0.15) -> np.ndarray:
    """Hits, false events and missed events."""
    hits = len(matched_pairs(found, truth, tolerance))
    return np.array([hits, len(found) - hits, len(truth) - hits])


def f1(counts: np.ndarray) -> float:
    return float(2 * counts[0] / (counts[0] + counts.sum()))


def sinus_beats(duration: float, rng: np.random.Generator, rate: float = 70.0) -> np.ndarray:
    """Beat times whose intervals vary by 3%, clear of both ends."""
    times = np.cumsum(60 / rate * (1 + 0.03 * rng.standard_normal(int(duration * rate / 50) + 5)))
    return times[times < duration - 0.6]


def noises(duration: float, sfreq: float, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """What a loose or unconnected sensor may record."""
    size = 2 * int(duration * sfreq / 2)
    white = rng.standard_normal(size)
    frequencies = np.maximum(np.fft.rfftfreq(size), 1 / size)
    pops = (rng.random(size) < 1.3 / sfreq).astype(float)

    def band(low: float, high: float) -> np.ndarray:
        return sosfiltfilt(butter(3, [low, high], "band", fs=sfreq, output="sos"), white)

    return {
        "white": white,
        "pink": np.fft.irfft(np.fft.rfft(white) / np.sqrt(frequencies)),
        "drift": np.cumsum(white),
        "0.5 to 3 Hz": band(0.5, 3),
        "alpha": band(8, 12),
        "mains": np.sin(2 * np.pi * 50 * np.arange(size) / sfreq + 1) + 0.02 * white,
        "heavy tails": rng.standard_t(2, size),
        "electrode pops": pops + 0.01 * white,
        "last bit flickering": np.round(0.2 * white),
    }


def hard_ecgs(rng: np.random.Generator) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """A minute of ECG at 500 Hz and its beats, for shapes and rhythms that mislead detectors."""
    sfreq, duration = 500.0, 60.0
    time, sinus = np.arange(30000) / sfreq, sinus_beats(duration, rng)

    def plain(beats: np.ndarray, noise: float = 0.02) -> np.ndarray:
        return ecg_waveform(beats, sfreq, duration, rng, noise=noise)

    def plus(signal: np.ndarray, beats: np.ndarray, *waves: tuple[float, float, float]) -> np.ndarray:
        add_waves(signal, sfreq, beats, waves)
        return signal

    rhythms = {
        "30 a minute": sinus_beats(duration, rng, 30),
        "200 a minute": sinus_beats(duration, rng, 200),
        "fibrillation": np.cumsum(0.28 + rng.gamma(4, 0.1, 120)),
        "bursts of tachycardia": np.cumsum(np.tile([0.9] * 15 + [0.42] * 5, 4)),
        "pauses of 4 s": np.cumsum(np.tile([0.9] * 10 + [4.0], 5)),
    }
    cases = {name: (plain(beats := times[times < 59.4]), beats) for name, times in rhythms.items()}
    normal, premature = sinus[::2], sinus[:-2:2] + 0.5
    for name, height in (("small", 0.7), ("large", 4.0)):
        signal = plus(plain(normal), premature, (0, 0.03, -height), (0.25, 0.07, 0.4 * height))
        cases[f"bigeminy with {name} ventricular beats"] = (signal, np.sort(np.r_[normal, premature]))
    empty = np.empty(0)
    signals = {
        "T twice as tall as R": plus(plain(sinus), sinus, (0.28, 0.04, 2.0)),
        "P as tall as R": plus(plain(sinus), sinus, (-0.17, 0.024, 0.9)),
        "paced": plus(plain(empty), sinus, (-0.06, 0.001, 4), (0, 0.035, -1), (0.3, 0.07, 0.5)),
        "notched bundle-branch block": plus(
            plain(empty), sinus, (0, 0.018, 1), (0.06, 0.018, 0.97), (0.32, 0.06, -0.4)
        ),
        "R and S of one size": plus(plain(empty), sinus, (0, 0.01, 1), (0.035, 0.01, -1), (0.28, 0.05, 0.3)),
        "clipped": np.clip(plain(sinus), -0.15, 0.4),
        "8-bit counts": np.round(128 + 60 * plain(sinus)),
        "mains as large as R": plain(sinus) + np.sin(2 * np.pi * 60.1 * time),
        "wander five times R": plain(sinus) + 5 * np.sin(2 * time),
        "gain falls tenfold": plain(sinus) * np.where(time > 30, 0.1, 1),
        "noise a quarter of R": plain(sinus, 0.25),
    }
    return cases | {name: (signal, sinus) for name, signal in signals.items()}


def peer_detectors() -> dict[str, Callable[[np.ndarray, float], np.ndarray]]:
    """Other packages' R-peak detectors at their defaults, each giving seconds."""
    import neurokit2
    import sleepecg

    def by_neurokit(ecg: np.ndarray, sfreq: float) -> np.ndarray:
        clean = neurokit2.ecg_clean(ecg, sampling_rate=sfreq)
        return np.asarray(neurokit2.ecg_findpeaks(clean, sampling_rate=sfreq)["ECG_R_Peaks"]) / sfreq

    return {
        "SleepECG": lambda ecg, sfreq: sleepecg.detect_heartbeats(ecg, sfreq) / sfreq,
        "NeuroKit2": by_neurokit,
    }
