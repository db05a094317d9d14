"""Beats against cardiologists', a bedside monitor's and known ones; and how often noise passes for a heart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks import bodily
from benchmarks.bodily import ARRHYTHMIA_RATE, BEDSIDE_RATE, f1, matched_pairs, sinus_beats, tally
from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync import detect_beats
from bids_physync.methods.beats import find_beats
from bids_physync.methods.hrv import variability
from bids_physync.methods.intervals import Review, beat_agreement, heart_rate, review_beats
from bids_physync.methods.traces import invalid_spans
from bids_physync.simulate.waveforms import ecg_waveform, pulse_waveform

N_NOISES = 25


def _review(signal: np.ndarray, sfreq: float, kind: str = "ecg") -> Review:
    beats = find_beats(signal, sfreq, kind=kind)
    return review_beats(beats.times, invalid_spans(beats.valid, sfreq), unusual=beats.unusual)


def _flags(review: Review, truth: pd.DataFrame) -> list[str]:
    """Ectopic beats flagged, normal intervals flagged, and RMSSD from our and from the true normal intervals."""
    ours, theirs = matched_pairs(review.times, truth["onset"]).T
    ectopic, sinus = (
        truth["label"].isin(bodily.ECTOPIC_LABELS).to_numpy(),
        truth["label"].isin(list("NLR/")).to_numpy(),
    )
    normal = sinus & np.r_[False, sinus[:-1]]
    steps = np.diff(np.where(normal, np.diff(truth["onset"], prepend=np.nan), np.nan))
    counts = [
        f"{np.sum(~review.normal[ours][kind[theirs]])} of {kind[theirs].sum()}" for kind in (ectopic, normal)
    ]
    return [*counts, f"{variability(review).rmssd:.0f} / {1000 * np.sqrt(np.nanmean(steps**2)):.0f}"]


def _arrhythmia() -> Iterator[str]:
    peers, rows, flags, total = bodily.peer_detectors(), [], [], np.zeros((3, 3), dtype=int)
    for name, (ecg, truth) in bodily.arrhythmia_records(PUBLIC_DATA).items():
        review = _review(ecg, ARRHYTHMIA_RATE)
        found = [review.times, *(detect(ecg, ARRHYTHMIA_RATE) for detect in peers.values())]
        counts = np.array([tally(times, truth["onset"]) for times in found])
        total += counts * ("noisy" not in name)
        rows.append([name, *counts[0, 1:], *(f"{f1(one):.4f}" for one in counts)])
        flags.append([name, f"{1 - review.normal[1:].mean():.0%}", *_flags(review, truth)])
    rows.append(["Ten plain records", *total[0, 1:], *(f"{f1(one):.4f}" for one in total)])
    yield (
        "F1 within 150 ms of the cardiologists' beats (Moody and Mark, MIT-BIH Arrhythmia and Noise Stress Test "
        "databases). **Our defaults were developed on these records**; no others of the database were tried."
    )
    yield table(["Record", "False", "Missed", "F1", *peers], rows)
    yield (
        "Flags against the cardiologists' labels. A run with over half its intervals flagged is unusable. In 203 "
        "(atrial fibrillation) and 232 (mostly atrial beats, with long pauses) the variability is not that of sinus "
        "rhythm, whatever is flagged."
    )
    header = [
        "Record",
        "All flagged",
        "Ectopic beats flagged",
        "Normal intervals flagged",
        "RMSSD, ours / true (ms)",
    ]
    yield table(header, flags)


def _bedside() -> Iterator[str]:
    rows, records = [], bodily.bedside_records(PUBLIC_DATA)
    for ((ecg, pulse, _), _), monitor in zip(records, bodily.MONITOR_RATES, strict=True):
        reviews = _review(ecg, BEDSIDE_RATE), _review(pulse, BEDSIDE_RATE, "ppg")
        rates = [f"{np.nanmean(heart_rate(one, np.arange(0, 480, 0.25))):.1f}" for one in reviews]
        shared = beat_agreement(*(one.times for one in reviews)).matched
        rows.append([len(rows) + 1, f"{monitor:.1f}", *rates, f"{shared:.1%}"])
    yield "Mean rates of eight patients in intensive care (Pimentel et al. 2017, BIDMC), in beats a minute."
    yield table(["Record", "Monitor", "ECG", "Pulse", "Beats in both"], rows)


def _hard_cases() -> Iterator[str]:
    detectors = {"Ours": detect_beats, **bodily.peer_detectors()}
    counts: dict[str, np.ndarray] = {}
    for seed in range(10):
        for name, (signal, truth) in bodily.hard_ecgs(np.random.default_rng(100 + seed)).items():
            found = np.array([tally(detect(signal, 500), truth) for detect in detectors.values()])
            counts[name] = counts.get(name, 0) + found
    yield "F1 on simulated ECGs, ten minutes of each."
    yield table(
        ["Case", *detectors], [[name, *(f"{f1(one):.3f}" for one in three)] for name, three in counts.items()]
    )


def _timing() -> Iterator[str]:
    rng, rates, rows = np.random.default_rng(0), (50, 125, 250, 1000), []
    for kind, waveform in (("ecg", ecg_waveform), ("ppg", pulse_waveform)):
        truth = sinus_beats(300, rng)
        found = [detect_beats(waveform(truth, sfreq, 300, rng), sfreq, kind) for sfreq in rates]
        rows.append([kind.upper(), *(f"{1000 * np.std(times - truth):.2f}" for times in found)])
    yield "SD of the timing error in ms, on simulations with noise of 2% (ECG) and 1% (pulse) of the wave."
    yield table(["Signal", *(f"{sfreq} Hz" for sfreq in rates)], rows)


def _noise() -> Iterator[str]:
    passed: dict[str, np.ndarray] = {}
    for seed in range(N_NOISES):
        for name, noise in bodily.noises(180, 125, np.random.default_rng(100 + seed)).items():
            found = np.array([len(detect_beats(noise, 125, kind)) > 0 for kind in ("ecg", "ppg")], dtype=int)
            passed[name] = passed.get(name, 0) + found
    total, which = sum(passed.values()), [name for name, counts in passed.items() if counts.any()]
    trials = N_NOISES * len(passed)
    yield (
        f"Three minutes of noise ({', '.join(passed)}) gave any beat at all in {rate(total[0], trials)} when read "
        f"as an ECG, and in {rate(total[1], trials)} when read as a pulse"
        + (f"; the kinds that passed: {', '.join(which)}." if which else ".")
    )


def run() -> str:
    real = [*_arrhythmia(), *_bedside()] if PUBLIC_DATA.is_dir() else []
    closing = "The group tests of `heart` are the shared ones, measured under [statistics](#statistics)."
    return "\n\n".join(["## heart", *real, *_hard_cases(), *_timing(), *_noise(), closing])
