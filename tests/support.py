"""Small datasets for tests, and running the app on them."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd

from bids_physync.cli import main
from bids_physync.simulate.waveforms import ecg_waveform


def app(data, out, level, *flags):
    """Run one level in this process, and return its exit code."""
    return main([str(data), str(out), level, "--nprocs", "1", *map(str, flags)])


def both_levels(data, out, *flags):
    assert app(data, out, "participant", *flags) == 0
    assert app(data, out, "group", *flags) == 0
    return Path(out)


def read(path):
    """One of the app's tables, as a user would open it."""
    return pd.read_csv(path, sep="\t", na_values="n/a", keep_default_na=False)


def write(path, content):
    """Write text, bytes or JSON, gzipped if the name says so."""
    path.parent.mkdir(parents=True, exist_ok=True)
    content = content if isinstance(content, str | bytes) else json.dumps(content)
    content = content.encode() if isinstance(content, str) else content
    path.write_bytes(gzip.compress(content, 1, mtime=0) if path.suffix == ".gz" else content)
    return path


def new_dataset(root):
    write(root / "dataset_description.json", {"Name": "test", "BIDSVersion": "1.10.0"})
    return root


def write_physio(root, stem, columns, sfreq, start=0.0, datatype="beh", **sidecar):
    """`stem` is like `sub-01_ses-a_task-film`. Returns the path of the samples."""
    folder = root.joinpath(*(part for part in stem.split("_") if part[:4] in ("sub-", "ses-")), datatype)
    sidecar = {"SamplingFrequency": sfreq, "StartTime": start, "Columns": list(columns), **sidecar}
    write(folder / f"{stem}_physio.json", sidecar)
    text = pd.DataFrame(columns).to_csv(
        sep="\t", header=False, index=False, na_rep="n/a", float_format="%.8g"
    )
    return write(folder / f"{stem}_physio.tsv.gz", text)


def ecg(seconds=40.0, sfreq=125.0, rate=70.0, seed=0):
    """An ECG, and the times of its beats."""
    rng = np.random.default_rng(seed)
    count = int(seconds * rate / 50)
    beats = 0.5 + np.cumsum(60 / rate * (1 + 0.03 * np.sin(np.arange(count)) + rng.normal(0, 0.01, count)))
    beats = beats[beats < seconds - 0.5]
    return ecg_waveform(beats, sfreq, seconds, rng).round(3), beats
