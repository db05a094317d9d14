"""Time and memory of the participant level against the length of a physio file."""

import gzip
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import command_cost, table
from bids_physync.simulate.waveforms import ecg_waveform

_CASES = ((250, 10), (250, 140), (250, 1440), (10_000, 10), (10_000, 100))  # Hz, minutes
_PIECE = 600  # s that are written again and again


def _write(root: Path, sfreq: int, minutes: int) -> None:
    rng = np.random.default_rng(0)
    beats = np.cumsum(rng.normal(0.85, 0.03, 800))
    counts = np.rint(1000 * ecg_waveform(beats[beats < _PIECE], sfreq, _PIECE, rng)).astype(int)
    piece = gzip.compress(("%d\n" * len(counts) % tuple(counts.tolist())).encode(), 1)
    folder = root / "sub-01" / "beh"
    folder.mkdir(parents=True)
    (root / "dataset_description.json").write_text("{}")
    (folder / "sub-01_task-rest_physio.tsv.gz").write_bytes(piece * (60 * minutes // _PIECE))
    sidecar = {"SamplingFrequency": sfreq, "StartTime": 0, "Columns": ["ecg"]}
    (folder / "sub-01_task-rest_physio.json").write_text(json.dumps(sidecar))


def run() -> str:
    rows = []
    for sfreq, minutes in _CASES:
        with tempfile.TemporaryDirectory() as folder:
            data, out = Path(folder, "data"), Path(folder, "out")
            _write(data, sfreq, minutes)
            cost = command_cost(data, out, "participant", "--analyses", "heart", "--nprocs", 1, "--quiet")
        rows.append((f"{sfreq:,}", f"{minutes:,}", sfreq * minutes * 60 / 1e6, cost.cpu, cost.memory))
    header = ("Rate (Hz)", "Minutes", "Million samples", "CPU (s)", "Memory (GB)")
    return f"""## Long recordings

`heart` on one ECG, from the gzipped file to the report.

{table(header, rows)}"""
