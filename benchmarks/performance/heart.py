"""Beat detection beside SleepECG's and NeuroKit2's, and the cost of a day-long recording."""

import tracemalloc

import numpy as np

from benchmarks.bodily import peer_detectors, sinus_beats
from benchmarks.harness import cpu_seconds, table
from bids_physync import detect_beats
from bids_physync.simulate.waveforms import ecg_waveform


def _ecg(hours: float, sfreq: float) -> np.ndarray:
    """Five minutes, repeated."""
    rng = np.random.default_rng(0)
    return np.tile(ecg_waveform(sinus_beats(300, rng), sfreq, 300, rng), round(12 * hours))


def _beside_peers() -> list[tuple[str, float]]:
    signal, rows = _ecg(1, 250), []
    for name, detect in {"bids_physync": detect_beats, **peer_detectors()}.items():
        detect(signal[:5000], 250)
        rows.append((name, cpu_seconds(lambda detect=detect: detect(signal, 250), repeats=3)))
    return rows


def _at_size(hours: float, sfreq: float) -> list[object]:
    signal = _ecg(hours, sfreq)
    seconds = cpu_seconds(lambda: detect_beats(signal, sfreq))
    tracemalloc.start()
    detect_beats(signal, sfreq)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [f"{hours:g} h at {sfreq:,g} Hz", seconds, signal.nbytes / 1e9, peak / 1e9]


def run() -> str:
    peers = table(["One hour of ECG at 250 Hz", "Seconds"], _beside_peers())
    sizes = [_at_size(*size) for size in ((1, 250), (24, 250), (24, 1000), (1, 10000))]
    return (
        f"## heart\n\n{peers}\n\nOurs also learns the beats' shapes, times them between samples and judges each "
        "stretch for noise, which the peers do not; see its [accuracy](validation.md#heart).\n\n"
        + table(["ECG", "Seconds", "The signal (GB)", "Further memory (GB)"], sizes)
    )
