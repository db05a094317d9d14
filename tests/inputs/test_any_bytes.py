"""Whatever a file holds, a reader gives a result or our own error."""

import gzip
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bids_physync.entities import Source
from bids_physync.errors import PhysyncError
from bids_physync.inputs.channels import declared_channels
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.design import Design
from bids_physync.inputs.edited_beats import read_edited_beats
from bids_physync.inputs.filters import read_filters
from bids_physync.inputs.meeg import open_raw
from bids_physync.inputs.presentations import find_presentations
from bids_physync.inputs.sidecars import Inheritance
from bids_physync.inputs.signals import cardiac_channels, read_signals
from bids_physync.outputs.tsv import read_tsv, to_tsv
from bids_physync.settings import Study
from bids_physync.settings.options import Selection
from bids_physync.settings.study_file import load_study
from tests.support import write

STUDY = Study()
SIDECAR = b'{"SamplingFrequency": 50, "StartTime": -1, "Columns": ["time", "cardiac", "trigger"]}'
SAMPLES = b"".join(b"%.2f\t%d\t%d\n" % (n / 50 - 1, n, n % 4 == 0) for n in range(12))
PHYSIO = "sub-01/func/sub-01_task-a_physio.tsv.gz"
PIECES = [*b'\t|\n|\r|"|,|;| |\0|\xff\xfe|n/a|-|1e999|[|{|../|null|=|\xc2\xb2'.split(b"|"), b"9" * 400]


@st.composite
def damaged(draw, sample):
    """Mostly a good file with a few edits, since random bytes fail at the first check."""
    content = draw(st.sampled_from([sample] * 9 + [b""]))
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(content))), draw(st.integers(0, 8))
        content = content[:at] + draw(st.sampled_from(PIECES) | st.binary(max_size=12)) + content[at + cut :]
    return content


def run_in(root, **files):
    return Run(
        Source.of({"sub": "01", "task": "a"}, "func"), root / "sub-01/func", Inheritance(root), **files
    )


def physio(root):
    run = run_in(root, physio=(root / PHYSIO,))
    return read_signals(run, cardiac_channels(run, STUDY.signals), STUDY.signals)


def design(root):
    found, people = Design(root, STUDY.design, ["sub-01"]), pd.DataFrame({"participant_id": ["sub-01"]})
    return found.label(people), found.numbers(people, "age")


def events(root):
    return find_presentations(Participant("01", root, (), Selection(), {}), run_in(root), STUDY.stimuli)


READERS = {
    "participants.tsv": (b"participant_id\tgroup\tage\nsub-01\tcontrol\t30\n02\tMCS\t4.5\n", design),
    "task-a_events.tsv": (b"onset\tduration\tstim_file\n1\t2\ta.wav\n3\tn/a\ta.wav\n9\t1\tb.wav\n", events),
    "task-a_channels.tsv": (
        b"name\ttype\tstatus\nCz\tEEG\tbad\n",
        lambda root: declared_channels(run_in(root)),
    ),
    "task-a_physio.json": (SIDECAR, physio),
    PHYSIO: (SAMPLES, physio),
    "study.toml": (
        b'[heart]\nmax_gap = 5\n[fa]\nmask = "study.toml"\n',
        lambda root: load_study(root / "study.toml"),
    ),
    "filter.json": (b'{"bold": {"run": [1, null]}}', lambda root: read_filters(root / "filter.json")),
    "beats.tsv": (b"1.5\tn/a\tfirst\n2.5\t1\tok\n", lambda root: read_edited_beats(root / "beats.tsv")),
}


@pytest.mark.parametrize("name", READERS)
def test_text_readers(root, name):
    write(root / "task-a_physio.json", SIDECAR)
    write(root / PHYSIO, SAMPLES)
    sample, reader = READERS[name]
    write(root / name, sample)
    assert reader(root)

    @settings(max_examples=150)
    @given(damaged(sample))
    def check(content):
        write(root / name, content)
        with suppress(PhysyncError):
            reader(root)

    check()


def test_damaged_compression(root):
    write(root / "task-a_physio.json", SIDECAR)
    path = write(root / PHYSIO, SAMPLES)

    @settings(max_examples=100)
    @given(damaged(gzip.compress(SAMPLES, mtime=0)))
    def check(content):
        path.write_bytes(content)
        with suppress(PhysyncError):
            assert np.array_equal(physio(root)[0].values, np.arange(12))  # the checksum admits nothing else

    check()


@pytest.mark.parametrize("extension", [".edf", ".vhdr", ".fif", ".set"])
def test_recordings(root, extension):
    @settings(max_examples=10)
    @given(st.binary(max_size=600))
    def check(content):
        path = write(root / f"sub-01/func/sub-01_task-a_eeg{extension}", content)
        with pytest.raises(PhysyncError, match=path.name):
            open_raw(run_in(root, recording=path), STUDY.signals)

    check()


@settings(max_examples=100)
@given(st.lists(st.text("=+-@'\"01a(é", min_size=1, max_size=6), min_size=1, max_size=4))
def test_labels_come_back_from_our_tables_and_are_never_formulas(tmp_path, labels):
    text = to_tsv(pd.DataFrame({"label": labels}))
    for cell in text.splitlines()[1:]:
        assert cell[0] not in '=+-@"' or cell[1:].isdecimal()
    assert list(read_tsv(write(tmp_path / "t.tsv", text), {"label": {"Format": "string"}})["label"]) == labels
