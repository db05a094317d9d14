"""The single-case test as the profile uses it: on markers computed from simulated recordings."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from benchmarks.harness import rate, table
from bids_physync.methods.complexity_index import complexity_indices
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.single_case import crawford_howell, variance_of_less_data, variance_of_shared_pairs
from bids_physync.simulate.rhythm import resting_beats

ALPHA = 0.05
Stream = np.random.Generator
# The person's value, the reference's values, and the person's extra error variance.
Trial = tuple[float, np.ndarray, float]


def _isc(stream: Stream, n: int, minutes: float, *, reference_minutes: float = 15, share: float = 1) -> Trial:
    """Heart rates at 1 Hz with an ISC near 0.05. The person has `share` of the usual response."""
    series = lfilter([1], [1, -0.7], stream.normal(size=(n + 2, int(60 * reference_minutes))))
    gains = 0.23 * stream.lognormal(0, 0.2, size=(n + 1, 1))
    gains[0] *= share
    rates = series[1:] + gains * series[0]
    pairs = np.corrcoef(rates[1:])[~np.eye(n, dtype=bool)].reshape(n, -1)
    heard = rates[:, : int(60 * minutes)]
    spectra = np.fft.rfft((heard - heard.mean(axis=1, keepdims=True)) / heard.std(axis=1, keepdims=True))
    shifted = np.fft.irfft(spectra[0] * spectra[1:].conj(), heard.shape[1]) / heard.shape[1]
    scores = np.arctanh(shifted).mean(axis=0)
    reference = np.tanh(np.arctanh(pairs).mean(axis=1))
    extra = variance_of_less_data(1.96 * scores.std(), minutes / reference_minutes, reference)
    return float(np.tanh(scores[0])), reference, extra + variance_of_shared_pairs(reference)


def _complexity(stream: Stream, minutes: float, n_people: int) -> np.ndarray:
    """People by index by value, margin and intervals."""
    people = []
    for complexity in stream.normal(0.75, 0.1, n_people):
        intervals = np.diff(resting_beats(complexity, 60 * minutes, stream))
        found = complexity_indices(intervals)
        people.append([[i.value, (i.high - i.low) / 2, len(intervals)] for i in (found.short, found.long)])
    return np.array(people)


def _from_pools(stream: Stream, n: int, people: np.ndarray, reference: np.ndarray) -> Trial:
    own = stream.integers(len(people))
    others = reference[stream.choice(np.delete(np.arange(len(reference)), own), n, replace=False)]
    value, margin, amount = people[own]
    return value, others[:, 0], variance_of_less_data(margin, amount / np.median(others[:, 2]), others[:, 0])


def _hits(trial: Callable[[], Trial], runs: int, *, allow: bool = True) -> tuple[int, int]:
    trials = [trial() for _ in range(runs)]
    p = np.array([crawford_howell(x, others, extra_variance=allow * extra).p for x, others, extra in trials])
    return int(np.sum(p <= ALPHA)), int(np.isfinite(p).sum())


def _false_positives(runs: int = 1000) -> str:
    stream = random_stream(0, "profile")
    full, short = _complexity(stream, 10, 1000), _complexity(stream, 5, 500)

    def drawn(values: Callable[[int], np.ndarray]) -> Callable[[int], Trial]:
        return lambda n: (values(1)[0], values(n), 0.0)

    markers: dict[str, Callable[[int], Trial]] = {
        "ISC, 15 minutes": lambda n: _isc(stream, n, 15),
        "ISC, 5 minutes against 15": lambda n: _isc(stream, n, 5),
        "`ci_short`, 10 minutes": lambda n: _from_pools(stream, n, full[:, 0], full[:, 0]),
        "`ci_long`, 10 minutes": lambda n: _from_pools(stream, n, full[:, 1], full[:, 1]),
        "`ci_short`, 5 minutes against 10": lambda n: _from_pools(stream, n, short[:, 0], full[:, 0]),
        "`ci_long`, 5 minutes against 10": lambda n: _from_pools(stream, n, short[:, 1], full[:, 1]),
        "Normal values (FA index)": drawn(lambda n: stream.normal(1, 0.04, n)),
        "Skewed values (latency, log-normal with SD 0.4)": drawn(lambda n: stream.lognormal(-2, 0.4, n)),
    }
    rows = [
        [name, *(rate(*_hits(lambda n=n, trial=trial: trial(n), runs)) for n in (8, 20))]
        for name, trial in markers.items()
    ]
    brief = rate(*_hits(lambda: _isc(stream, 20, 5), runs, allow=False))
    few = rate(*_hits(lambda: _isc(stream, 8, 15), runs, allow=False))
    return (
        table(["A person drawn like the reference", "Reference of 8", "Reference of 20"], rows)
        + f"\n\nThe plain test (`p_plain`) makes no allowance for less data or shared pairs. On 5 minutes of ISC "
        f"against 15 it gives {brief}; on 15 minutes with a reference of 8, {few}."
    )


def _power(runs: int = 200) -> str:
    stream = random_stream(0, "profile power")
    lengths = (5, 15, 30)

    def power(share: float, minutes: int) -> str:
        hits, n = _hits(lambda: _isc(stream, 20, minutes, reference_minutes=minutes, share=share), runs)
        return f"{hits / n:.0%}"

    rows = [[f"{share:.0%} of the usual response", *(power(share, m) for m in lengths)] for share in (0, 0.5)]
    return table([f"Power for ISC, reference of 20 ({runs} runs)", *(f"{m} min" for m in lengths)], rows)


def run() -> str:
    parts = [
        "## profile",
        "The two-sided single-case test of [the profile](profile.md). It was checked on simulations only: no "
        "public recording of patients with disorders of consciousness was found. The complexity rows draw from "
        "pools of 1,000 and 500 simulated people, so their intervals are somewhat too narrow.",
        _false_positives(),
        _power(),
        "A patient without any response often lies within the reference's range, so a result inside it is no "
        "sign of a response. The power against the distance in SDs is under [Statistics](#statistics).",
    ]
    return "\n\n".join(parts)
