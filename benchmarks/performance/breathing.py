"""Breath detection beside NeuroKit2's, and the shift test beside a loop over shifts."""

import numpy as np

from benchmarks.harness import cpu_seconds, table
from bids_physync.methods.breaths import breathing_series, find_breaths
from bids_physync.methods.heart_breathing import heart_coupling
from bids_physync.simulate.waveforms import breath_times, breathing_waveform


def run() -> str:
    import neurokit2

    rng = np.random.default_rng(0)
    times = np.arange(0, 86400, 0.01)
    day = breathing_waveform(breath_times(86400, rng), times) + rng.normal(0, 0.02, len(times))
    hour, wave, heart = day[:360_000], day[:60_000:25], rng.standard_normal(2400)

    def ours(signal: np.ndarray) -> object:
        return breathing_series(find_breaths(signal, 100), np.arange(0, len(signal) / 100, 0.25))

    def theirs() -> object:
        clean = neurokit2.rsp_clean(hour, sampling_rate=100)
        peaks = neurokit2.rsp_peaks(clean, sampling_rate=100)[1]
        rate = neurokit2.signal_rate(peaks["RSP_Peaks"], sampling_rate=100, desired_length=len(clean))
        return rate, neurokit2.rsp_amplitude(clean, peaks)

    def loop() -> object:
        return [np.corrcoef(heart, np.roll(wave, shift))[0, 1] for shift in range(len(wave))]

    work = {
        "Breaths, rates and amplitudes, 1 h at 100 Hz": lambda: ours(hour),
        "The same with NeuroKit2": theirs,
        "Ours, 24 h at 100 Hz": lambda: ours(day),
        "Heart coupling over 10 min, all 2,400 shifts": lambda: heart_coupling(heart, wave, 4),
        "The same by one correlation per shift": loop,
    }
    rows = [(name, cpu_seconds(step, repeats=2)) for name, step in work.items()]
    return f"## breathing\n\n{table(['Work', 'Seconds'], rows)}"
