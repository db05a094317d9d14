"""Opening an EEG or MEG recording of any BIDS format, with its channels typed. Nothing is preloaded."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bids_physync.entities import parse_name
from bids_physync.errors import InputError, PhysyncError
from bids_physync.inputs.channels import Channel, channel_type, declared_channels
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.paths import require_inside
from bids_physync.inputs.tables import fold
from bids_physync.settings.dataset import SignalsSettings
from bids_physync.text import read_text, require_content

logger = logging.getLogger(__name__)

_MNE_TYPES = {
    **{kind.upper(): kind for kind in ("eeg", "ecg", "eog", "emg", "resp", "gsr", "ecog", "seeg", "dbs")},
    **{"HEOG": "eog", "VEOG": "eog", "TRIG": "stim"},
}
_SENSORS = ("mag", "grad", "ref_meg", "chpi")  # the file knows these better than any table
_CUT_SHORT = "does not match the file size|Invalid tag with only"


def recording_files(run: Run) -> list[Path]:
    """Every file that `open_raw` may read: the parts of the recording, its sidecars and its tables."""
    assert run.recording is not None
    first = parse_name(run.recording.name)
    own = {key: value for key, value in first.entities.items() if key != "split"}
    found = []
    for text, name in run.files.listing(run.folder):
        entities = {key: value for key, value in name.entities.items() if key != "split"}
        placing = name.suffix in ("electrodes", "coordsystem", "headshape", "markers")
        if text[0] != "." and (placing or (entities, name.suffix) == (own, first.suffix)):
            found.append(run.folder / text)
    tables = filter(None, [run.companion("channels")])
    return list(dict.fromkeys([run.recording, *found, *run.files.sidecar_paths(run.recording), *tables]))


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever mne raises or warns about a broken file into our error. Wrap the loading of data in it."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", f".*({_CUT_SHORT})")
            yield
    except (PhysyncError, MemoryError):
        raise
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        cause = f"is damaged, cut short or lacks a part ({detail})"
        raise InputError(path, cause, "Copy or export the recording again, with all its files") from error


def open_raw(run: Run, settings: SignalsSettings) -> Any:
    """The run's recording as an `mne.io.Raw` whose first sample is time zero of `events.tsv`.

    Types and bad channels come from the study file, `channels.tsv` and the names, in that order.
    `info["line_freq"]` is the mains frequency, where known.
    """
    return open_typed(run, settings)[0]


def open_typed(run: Run, settings: SignalsSettings) -> tuple[Any, list[Channel]]:
    """`open_raw`, and the channels with their BIDS types, which tell more than mne's."""
    assert run.recording is not None
    sidecar = run.sidecar(run.recording)
    declared = declared_channels(run)
    with reading(run.recording):
        raw = _read(run, run.recording)
    own = {path.resolve() for path in recording_files(run)}
    for part in map(Path, filter(None, raw.filenames)):
        if own.isdisjoint([part.resolve(), part.parent.resolve()]):  # a header has named another file
            require_inside(part, run.root, run.recording)
    _check_against_sidecar(
        run.recording, raw, sidecar.number("SamplingFrequency"), sidecar.number("RecordingDuration")
    )
    channels = _typed_channels(run.recording, raw, declared, settings)
    changes = {
        channel.name: _MNE_TYPES.get(channel.type, "misc")
        for channel, known in zip(channels, raw.get_channel_types(), strict=True)
        if known not in _SENSORS and known != _MNE_TYPES.get(channel.type, "misc")
    }
    if changes.keys() & {name for projector in raw.info["projs"] for name in projector["data"]["col_names"]}:
        raw.del_proj([index for index, projector in enumerate(raw.info["projs"]) if not projector["active"]])
    with reading(run.recording):
        raw.set_channel_types(changes, on_unit_change="ignore", verbose="error")
    raw.info["bads"] = [channel.name for channel in channels if channel.bad]
    raw.info["line_freq"] = settings.mains or sidecar.number("PowerLineFrequency") or raw.info["line_freq"]
    return raw, channels


def _read(run: Run, path: Path) -> Any:
    # mne's own readers, not mne-bids': it puts lock files beside the sidecars that it reads, and resolves
    # DataLad's links, which parts a file from its companions.
    import mne

    require_content(path)
    name = parse_name(path.name)
    extension = name.extension.lower()
    quiet: dict[str, Any] = {"verbose": "warning"}
    if extension.endswith(".gz"):
        raise InputError(path, "is compressed, which BIDS does not allow for it", "Unpack it with gunzip")
    if int(name.entities.get("split", "1")) > 1:
        raise InputError(path, "the first part of this split recording is missing", "Add the part `split-01`")
    if extension == ".fif":
        for part in recording_files(run):
            require_content(part)
        return mne.io.read_raw_fif(path, allow_maxshield="yes", on_split_missing="raise", **quiet)
    if extension == ".vhdr":
        parts = _brainvision_parts(path)
        raw = mne.io.read_raw_brainvision(path, overrides=parts, **quiet)
        if (
            "DataFormat=BINARY" in read_text(path, warn=False)
            and parts["data_fname"].stat().st_size % raw.n_times
        ):
            raise InputError(parts["data_fname"], "is cut short within a sample", "Copy the recording again")
        return raw
    if extension in (".edf", ".bdf"):
        return mne.io.read_raw(path, encoding="latin1", **quiet)
    if extension in (".con", ".sqd"):
        return mne.io.read_raw_kit(path, **_kit_digitisation(run), **quiet)
    if extension == "":
        data = next(iter(sorted([*path.glob("[ceh]*,rf*"), *path.glob("0")])), path / "c,rfDC")
        shape = path / "hs_file"
        return mne.io.read_raw_bti(data, path / "config", shape if shape.exists() else None, **quiet)
    if extension == ".set" and path.with_suffix(".fdt").is_symlink():
        require_content(path.with_suffix(".fdt"))
    return mne.io.read_raw(path, **quiet)


def _brainvision_parts(header: Path) -> dict[str, Any]:
    """The data file is the one named like the header. Markers are not read: `events.tsv` has them."""
    named = re.search(r"^DataFile=(.*)$", read_text(header, warn=False), re.MULTILINE)
    pointer = named[1].strip() if named else ""
    data = next(
        (path for end in (".eeg", ".dat") if (path := header.with_suffix(end)).is_symlink() or path.exists()),
        None,
    )
    if data is None:
        cause = f"points to `{pointer}`, and there is no {header.stem}.eeg beside it"
        raise InputError(header, cause, "Give the data file the header's name")
    require_content(data)
    if pointer != data.name:
        logger.warning("%s points to `%s`. %s was read instead.", header, pointer, data.name)
    return {"data_fname": data, "marker_fname": False}


def _kit_digitisation(run: Run) -> dict[str, Any]:
    """KIT keeps the marker coils, the head points and the head shape in files of their own."""
    found: dict[str, list[Path]] = {"mrk": [], "elp": [], "hsp": []}
    for text, name in run.files.listing(run.folder):
        entities = {key: value for key, value in name.entities.items() if key != "acq"}
        if text[0] != "." and entities.items() <= run.source.entities.items():
            if name.suffix == "markers":
                found["mrk"].append(run.folder / text)
            elif name.suffix == "headshape":
                points = name.extension == ".elp" or name.entities.get("acq", "").lower() == "elp"
                found["elp" if points else "hsp"].append(run.folder / text)
    if not all(found.values()):
        return {}
    return {"mrk": found["mrk"], "elp": found["elp"][0], "hsp": found["hsp"][0]}


def _check_against_sidecar(path: Path, raw: Any, sfreq: float | None, duration: float | None) -> None:
    if sfreq and abs(sfreq / raw.info["sfreq"] - 1) > 0.001:
        logger.warning(
            "%s runs at %g Hz, which was used; its sidecar says %g.", path, raw.info["sfreq"], sfreq
        )
    length = raw.n_times / raw.info["sfreq"]
    if duration and length < 0.98 * duration - 2:
        logger.warning(
            "%s lasts %.0f s, but its sidecar says %.0f s. It may be cut short.", path, length, duration
        )


def _typed_channels(
    path: Path, raw: Any, declared: dict[str, tuple[str, bool]], settings: SignalsSettings
) -> list[Channel]:
    folded = {fold(name): entry for name, entry in declared.items()}
    channels, unlisted = [], []
    for name, known in zip(raw.ch_names, raw.get_channel_types(), strict=True):
        # CTF adds the system's serial number to a name.
        entry = (
            declared.get(name) or folded.get(fold(name)) or folded.get(fold(re.sub(r"-\d{3,4}$", "", name)))
        )
        if entry is None:
            unlisted.append(name)
        kind, bad = entry or ("", False)
        kind = known.upper() if known in _SENSORS else channel_type(name, kind or known, settings)
        channels.append(Channel(path, name, kind, bad or name in raw.info["bads"]))
    if declared and unlisted:
        logger.warning("%s: channels.tsv does not list %s; typed by name.", path, ", ".join(unlisted[:8]))
    if (absent := len(declared) - len(channels) + len(unlisted)) > 0:
        logger.warning("%s lacks %d of the channels in its channels.tsv.", path, absent)
    return channels
