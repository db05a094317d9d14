import shutil

import mne
import numpy as np
import pytest

from bids_physync.errors import InputError
from bids_physync.inputs.meeg import open_raw
from bids_physync.inputs.signals import cardiac_channels, read_signals
from bids_physync.settings.dataset import SignalsSettings
from tests.support import write

DEFAULTS = SignalsSettings()
NAMES = ["Cz", "O2", "EEG063", "EKG", "Plet"]
DATA = np.random.default_rng(0).normal(0, 1e-5, (len(NAMES), 2000))


def record(root, extension, datatype="eeg", data=DATA, **saving):
    raw = mne.io.RawArray(data, mne.create_info(NAMES, 100, "eeg"), first_samp=500, verbose="error")
    path = root / f"sub-01/{datatype}/sub-01_task-a_{datatype}{extension}"
    path.parent.mkdir(parents=True, exist_ok=True)
    if extension == ".fif":
        raw.save(path, verbose="error", **saving)
    else:
        raw.export(path, verbose="error")
    return path


def into_annex(root, folder):
    """Turn every file of the folder into a link to its content, as DataLad does."""
    for number, path in enumerate(sorted(folder.iterdir())):
        content = root / f".git/annex/objects/{number}/MD5E-{number}{path.suffix}"
        content.parent.mkdir(parents=True)
        path.rename(content)
        path.symlink_to(content)


@pytest.mark.parametrize("annexed", [False, True])
@pytest.mark.parametrize("extension", [".vhdr", ".edf", ".bdf", ".set", ".fif"])
def test_every_format_starts_at_time_zero_and_leaves_no_trace(root, person, extension, annexed):
    folder = record(root, extension).parent
    if annexed:
        into_annex(root, folder)
    before = {path: path.lstat().st_mtime_ns for path in root.rglob("*")}
    (run,) = person().runs
    ecg, pulse = read_signals(run, cardiac_channels(run, DEFAULTS), DEFAULTS)
    assert (ecg.channel.name, pulse.channel.name, ecg.start) == ("EKG", "Plet", 0)
    np.testing.assert_allclose(ecg.values, DATA[3], atol=1e-8)
    assert {path: path.lstat().st_mtime_ns for path in root.rglob("*")} == before


def test_types_come_from_the_study_file_then_the_table_then_the_name(root, person, caplog):
    record(root, ".edf")
    table = (
        "name\ttype\tstatus\nEEG063\tecg\tgood\no2\tEEG\tBad\nPlet\tECOG\tbad\nFz\tEEG\tgood\nCz\tEEG\tgood\n"
    )
    write(root / "task-a_channels.tsv", table)
    write(root / "task-a_eeg.json", {"PowerLineFrequency": "60"})
    (run,) = person().runs
    raw = open_raw(run, DEFAULTS)
    assert raw.get_channel_types() == ["eeg", "eeg", "ecg", "ecg", "misc"]
    assert (raw.info["bads"], raw.info["line_freq"]) == (["O2", "Plet"], 60)
    assert "does not list EKG" in caplog.text
    assert "lacks 1 of the channels" in caplog.text
    assert open_raw(run, SignalsSettings(channel_types={"cz": "EOG"})).get_channel_types()[0] == "eog"


def test_an_ecg_that_the_table_omits_or_spells_otherwise_is_found(root, person):
    record(root, ".edf")
    for table in ("name\ttype\nCz\tEEG\n", "name\ttype\nECG\tECG\n"):
        write(root / "task-a_channels.tsv", table)
        (run,) = person().runs
        signal = read_signals(run, cardiac_channels(run, DEFAULTS), DEFAULTS)[0]
        np.testing.assert_allclose(signal.values, DATA[3], atol=1e-8)


def test_a_brainvision_header_that_points_elsewhere(root, tmp_path, person, caplog):
    header = record(root, ".vhdr")
    outside = write(tmp_path / "old.eeg", bytes(40000))
    header.write_text(
        header.read_text().replace("sub-01_task-a_eeg.eeg", str(outside)).replace("a_eeg.vmrk", "x")
    )
    np.testing.assert_allclose(open_raw(person().runs[0], DEFAULTS).get_data(), DATA, atol=1e-8)
    assert "old.eeg" in caplog.text
    header.with_suffix(".eeg").unlink()
    with pytest.raises(InputError, match=r"points to.*old\.eeg"):
        open_raw(person().runs[0], DEFAULTS)


@pytest.mark.parametrize("extension", [".edf", ".bdf", ".fif", ".set", ".vhdr"])
def test_a_truncated_recording_is_refused(root, person, extension):
    path = record(root, extension)
    data = path.with_suffix(".eeg") if extension == ".vhdr" else path
    data.write_bytes(data.read_bytes()[:-5003])
    with pytest.raises(InputError, match=f"{path.stem}.*cut short"):
        (run,) = person().runs
        read_signals(run, cardiac_channels(run, DEFAULTS), DEFAULTS)


def test_a_split_recording_is_one_run_and_needs_every_part(root, person):
    folder = record(root, ".fif", "meg", np.tile(DATA, 70), split_size="2MB", split_naming="bids").parent
    first, *_, last = sorted(folder.iterdir())
    (run,) = person().runs
    assert open_raw(run, DEFAULTS).n_times == 140_000
    for part in (last, first):
        kept = shutil.move(part, root / "kept")
        with pytest.raises(InputError, match="part"):
            open_raw(person().runs[0], DEFAULTS)
        shutil.move(kept, part)


def test_content_that_was_not_fetched_gets_the_datalad_hint(root, person):
    into_annex(root, record(root, ".vhdr").parent)
    (root / "sub-01/eeg/sub-01_task-a_eeg.eeg").resolve().unlink()
    with pytest.raises(InputError, match=r"eeg\.eeg.*datalad get"):
        open_raw(person().runs[0], DEFAULTS)


def test_a_4d_folder_and_a_kit_file_are_recordings(root, person, public_data):
    geometry = public_data / "meg-geometry"
    folder = root / "sub-01/meg/sub-01_task-a_meg"
    folder.mkdir(parents=True)
    for part, name in (("pdf", "c,rfDC"), ("config", "config"), ("hs", "hs_file")):
        shutil.copy(next((geometry / "bti").glob(f"*{part}*")), folder / name)
    for pattern, name in (
        ("test.sqd", "meg.sqd"),
        ("*mrk*", "markers.sqd"),
        ("*elp*", "acq-ELP_headshape.txt"),
        ("*hsp*", "acq-HSP_headshape.txt"),
    ):
        shutil.copy(min((geometry / "kit").glob(pattern)), folder.with_name(f"sub-01_task-b_{name}"))
    raws = [open_raw(run, DEFAULTS) for run in person().runs]
    assert [raw.get_channel_types().count("mag") for raw in raws] == [248, 157]
    assert all(len(raw.info["dig"]) > 20 for raw in raws)
