"""Breaths against annotators', and the false positives and power of the coupling and spectrum tests."""

from collections.abc import Iterator

import numpy as np

from benchmarks import bodily
from benchmarks.bodily import BEDSIDE_RATE, CONCERT_MUSIC, f1, tally
from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync import detect_beats, isc
from bids_physync.methods.breaths import breathing_series, find_breaths
from bids_physync.methods.cluster_permutation import independent_cluster_test, paired_cluster_test
from bids_physync.methods.fdr import fdr
from bids_physync.methods.heart_breathing import heart_coupling, pooled_coupling
from bids_physync.methods.hrv import pooled_spectrum
from bids_physync.methods.intervals import heart_rate, review_beats
from bids_physync.simulate.series import slow_noise
from bids_physync.simulate.waveforms import breath_times, breathing_waveform


def _neurokit_peaks(signal: np.ndarray, sfreq: float) -> np.ndarray:
    import neurokit2

    clean = neurokit2.rsp_clean(signal, sampling_rate=sfreq)
    return np.asarray(neurokit2.rsp_findpeaks(clean, sampling_rate=sfreq)["RSP_Peaks"]) / sfreq


def _bedside() -> Iterator[str]:
    rows, total = [], np.zeros((2, 3), dtype=int)
    for (_, _, signal), truth in bodily.bedside_records(PUBLIC_DATA):
        found = find_breaths(signal, BEDSIDE_RATE).peaks, _neurokit_peaks(signal, BEDSIDE_RATE)
        counts = np.array([sum(tally(peaks, truth[name].dropna(), 1.0) for name in truth) for peaks in found])
        total += counts
        rows.append(
            [
                len(rows) + 1,
                " and ".join(map(str, truth.count())),
                len(found[0]),
                *(f"{f1(one):.3f}" for one in counts),
            ]
        )
    rows.append(["Pooled", "", "", *(f"{f1(one):.3f}" for one in total)])
    yield "Breaths of eight patients against two annotators' (Pimentel et al. 2017, BIDMC), within 1 s."
    yield table(["Record", "Annotated", "Found", "F1", "NeuroKit2's F1"], rows)


def _concerts() -> Iterator[str]:
    def score(series: np.ndarray) -> str:
        found = isc(series, n_shifts=2000)
        return f"{np.nanmean(found.isc):.3f} ({np.sum(fdr(found.p) < 0.05)})"

    concerts = bodily.concert_series(PUBLIC_DATA)
    for belts, series in concerts:
        grid = np.arange(series["breathing"].shape[1]) / 4
        peaks = [_neurokit_peaks(belt, 25) for belt in belts]
        series["rate from NeuroKit2's breaths"] = np.array(
            [np.interp(grid, at[1:], 60 / np.diff(at)) for at in peaks]
        )
    rows = [
        [
            name,
            *(
                score(series[name][:, part])
                for part in (CONCERT_MUSIC, slice(None))
                for _, series in concerts
            ),
        ]
        for name in concerts[0][1]
    ]
    yield (
        "Mean ISC of 15 listeners at two concerts (Upham), and in brackets how many are significant at FDR 0.05. "
        "During the music the waveforms are not in step, though the rates rise and fall together. The whole files "
        "add 15 s at each end, and there many listeners take a deep breath or move at once."
    )
    yield table(["Series", "Music 1", "Music 2", "Whole file 1", "Whole file 2"], rows)


def _scanner() -> Iterator[str]:
    grid, hearts, waves = np.arange(0, 600, 0.25), [], []
    for path in sorted(PUBLIC_DATA.glob("scanner-physio/ds210/sub-*/func/*task-rest*_physio.tsv.gz")):
        pulse, belt = bodily.read_columns(path)
        hearts.append(heart_rate(review_beats(detect_beats(pulse, 50, "ppg")), grid))
        waves.append(breathing_series(find_breaths(belt, 50), grid)["breathing"])
    found = [[heart_coupling(heart, wave, 4) for wave in waves] for heart in hearts]
    significant = np.array([[(one.p < 0.05, one.peak_p < 0.05) for one in row] for row in found])
    own = np.eye(len(hearts), dtype=bool)
    yield "Coupling found in ten minutes of rest (DuPre, Luh and Spreng, ds210), from the finger pulse and a belt."
    pairs = (("their own breathing", significant[own]), ("another person's", significant[~own]))
    rows = [[name, *(rate(hits, len(chosen)) for hits in chosen.sum(axis=0))] for name, chosen in pairs]
    yield table(["A heart with", "At zero lag", "Strongest lag"], rows)


def _wave(minutes: float, rng: np.random.Generator, pace: float = 15.0) -> np.ndarray:
    peaks = breath_times(60 * minutes, rng, rate=pace)
    return breathing_waveform(peaks, np.arange(240 * minutes) / 4, np.exp(rng.normal(0, 0.25, len(peaks))))


def _coupled(r: float, minutes: float, rng: np.random.Generator) -> tuple[float, float, float]:
    """r, p and the peak's p. What the heart does not share with this breathing, it half shares with another."""
    wave, other = (series / series.std() for series in (_wave(minutes, rng), _wave(minutes, rng)))
    rest = (other + slow_noise(wave.shape, 4, rng, (0.01, 0.2))) / np.sqrt(2)
    found = heart_coupling(r * wave + np.sqrt(1 - r**2) * rest, wave, 4)
    return found.r, found.p, found.peak_p


def _coupling() -> Iterator[str]:
    rng, lengths = np.random.default_rng(0), (2, 5, 15)
    null = np.array([[_coupled(0, minutes, rng) for _ in range(6000)] for minutes in lengths])
    rows = []
    for minutes, draws in zip(lengths, null, strict=True):
        pooled = np.array([pooled_coupling(*runs.T[:2], np.ones(3))[1] for runs in draws.reshape(-1, 3, 3)])
        rows.append([minutes, *(rate(np.sum(p < 0.05), len(p)) for p in (*draws.T[1:], pooled))])
    yield "False positives of the coupling tests, on simulations."
    yield table(["Minutes", "At zero lag", "Strongest lag", "Three runs combined"], rows)
    rows = []
    for r in (0.1, 0.2, 0.4):
        power = [
            np.mean(np.array([_coupled(r, minutes, rng)[1:] for _ in range(200)]) < 0.05, axis=0)
            for minutes in lengths
        ]
        rows.append([r, *(f"{zero:.0%} / {peak:.0%}" for zero, peak in power)])
    yield "Their power, at zero lag / at the strongest lag (200 simulations each)."
    yield table(["True r", *(f"{minutes} min" for minutes in lengths)], rows)


def _spectra() -> Iterator[str]:
    rng = np.random.default_rng(1)

    def spectrum(minutes: float, pace: float) -> np.ndarray:
        frequencies, power = pooled_spectrum([_wave(minutes, rng, pace)], 4, 64)
        return np.log10(power / power.sum())[(frequencies >= 0.05) & (frequencies <= 1)]

    def studies(faster: float, minutes: float, count: int) -> np.ndarray:
        """How many studies, drawn from 600 people, find a difference within 20 people and between 10 and 10."""
        paces = rng.uniform(12, 18, 600)
        first, second = (np.array([spectrum(minutes, pace + more) for pace in paces]) for more in (0, faster))
        hits = np.zeros(2, dtype=int)
        for seed in range(count):
            people = rng.choice(600, 20, replace=False)
            tests = (
                paired_cluster_test(first[people] - second[people], n_permutations=499, seed=seed),
                independent_cluster_test(
                    first[people[:10]], second[people[10:]], n_permutations=499, seed=seed
                ),
            )
            hits += [any(cluster.p <= 0.05 for cluster in test.clusters) for test in tests]
        return hits

    rows = [["none", 5, *(rate(hits, 1000) for hits in studies(0, 5, 1000))]]
    for faster, minutes in ((0.25, 5), (0.25, 15), (0.5, 5), (3, 5)):
        rows.append([faster, minutes, *(f"{hits / 200:.0%}" for hits in studies(faster, minutes, 200))])
    yield "Simulated studies in which the cluster test finds that the spectra differ."
    yield table(["Faster by (1/min)", "Minutes", "Conditions, 20 people", "Groups of 10"], rows)


def _noise() -> Iterator[str]:
    kinds = ("white", "pink", "drift", "heavy tails", "electrode pops", "last bit flickering")
    draws = [bodily.noises(180, 125, np.random.default_rng(100 + seed)) for seed in range(50)]
    passed = [find_breaths(noises[kind], 125).rhythmic for noises in draws for kind in kinds]
    yield f"Three minutes of noise ({', '.join(kinds)}) passed for breathing in {rate(sum(passed), len(passed))}."


def run() -> str:
    real = [*_bedside(), *_concerts(), *_scanner()] if PUBLIC_DATA.is_dir() else []
    closing = "Airflow sensors and the comparison of spectra were checked on simulations only."
    return "\n\n".join(["## breathing", *real, *_coupling(), *_spectra(), *_noise(), closing])
