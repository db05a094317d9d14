"""Sample entropy beside antropy's, and the cost of the classifier's permutation test."""

import numpy as np

from benchmarks.harness import PUBLIC_DATA, cpu_seconds, table
from bids_physync import multiscale_entropy
from bids_physync.methods.classification import cross_validate_one_rule

N_INTERVALS = 100_000


def _beside_antropy(name: str, intervals: np.ndarray) -> list[object]:
    import antropy

    tolerance = float(0.15 * intervals.std(ddof=1))
    values = []
    peer = cpu_seconds(lambda: values.append(antropy.sample_entropy(intervals, order=2, tolerance=tolerance)))
    ours = cpu_seconds(lambda: values.append(multiscale_entropy(intervals, scales=1)[0]), repeats=3)
    all_scales = cpu_seconds(lambda: multiscale_entropy(intervals))
    return [name, peer, ours, f"{peer / ours:.0f}", f"{abs(values[0] - values[1]):.0e}", all_scales]


def run() -> str:
    noise = np.random.default_rng(0).normal(0.8, 0.05, N_INTERVALS)
    series = {"White noise": noise}
    record = PUBLIC_DATA / "reference" / "entropy" / "nsr040_rr_secs.txt"
    if record.exists():
        series["A day of heartbeats (PhysioNet nsr040)"] = np.loadtxt(record, max_rows=N_INTERVALS)
    rows = [_beside_antropy(name, intervals) for name, intervals in series.items()]
    header = [
        "100,000 intervals",
        "antropy, one scale (s)",
        "Ours (s)",
        "Times faster",
        "Difference",
        "Ours, 10 scales (s)",
    ]
    classify = cpu_seconds(
        lambda: cross_validate_one_rule(noise[:60].reshape(30, 2), np.arange(30) < 16), repeats=2
    )
    return (
        f"## complexity\n\n{table(header, rows)}\n\n"
        f"One-R on 30 people, with 10 repeats of 10 folds in each of 1,000 permutations: {classify:.2f} s."
    )
