"""The index of a dataset: its participants, their runs, and each run's files."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from bids_physync.entities import Source, canonical, parse_name
from bids_physync.errors import ExitCode, InputError, PhysyncError
from bids_physync.inputs.sidecars import Inheritance, Sidecar, read_json
from bids_physync.settings.options import Selection

# The folders in which BIDS allows physio files. Results from any other go in `beh`.
DATATYPES = frozenset(
    {"anat", "beh", "dwi", "eeg", "emg", "func", "ieeg", "meg", "motion", "nirs", "perf", "pet"}
)
_EEG_FORMATS = (".vhdr", ".edf", ".bdf", ".set", ".fif", ".edf.gz", ".bdf.gz")
_FORMATS = {
    "physio": (".tsv.gz", ".tsv"),
    "bold": (".nii.gz", ".nii"),
    "meg": (".fif", ".ds", ".con", ".sqd", ""),
    **dict.fromkeys(("eeg", "ieeg", "emg", "ecg"), _EEG_FORMATS),
}
# These tell apart the files of one run.
_WITHIN_RUN = ("recording", "split", "echo", "part", "desc", "space")


@dataclass(frozen=True)
class Run:
    """Everything recorded on one clock, that of its `events.tsv`."""

    source: Source
    folder: Path
    files: Inheritance = field(compare=False, repr=False)
    physio: tuple[Path, ...] = ()
    recording: Path | None = None  # EEG, MEG or the like; the first part of a split file
    bold: tuple[Path, ...] = ()

    @property
    def root(self) -> Path:
        return self.files.root

    @property
    def task(self) -> str:
        return self.source.get("task") or ""

    @property
    def modality(self) -> str:
        """The suffix of `recording` (`eeg`, `meg`, `ieeg`...), or empty."""
        return parse_name(self.recording.name).suffix if self.recording else ""

    def companion(self, suffix: str, extension: str = ".tsv") -> Path | None:
        """The nearest file with this suffix that applies to the run, such as its `channels`."""
        return self.files.nearest(self.folder, self.source.entities, suffix, extension)

    def sidecar(self, path: Path) -> Sidecar:
        return self.files.sidecar(path)


@dataclass(frozen=True)
class Participant:
    """`derivatives` holds the folders of `--derivatives`, and fMRIPrep's where it was found by itself."""

    label: str
    root: Path
    runs: tuple[Run, ...]
    selection: Selection
    derivatives: Mapping[str, Path]

    @property
    def id(self) -> str:
        return f"sub-{self.label}"

    @property
    def source(self) -> Source:
        return Source.of({"sub": self.label})

    def run_for(self, entities: Mapping[str, str], datatype: str = "func") -> Run:
        """The run that a derivative with these entities came from, even if its raw file is absent."""
        kept = {
            key: value for key, value in entities.items() if key not in (*_WITHIN_RUN, "res", "den", "cohort")
        }
        source = Source.of(kept, datatype)
        for run in self.runs:
            if _identity(run.source) == _identity(source):
                return run
        session = f"ses-{kept['ses']}" if "ses" in kept else ""
        return Run(source, self.root / self.id / session / datatype, Inheritance(self.root))


def check_dataset(root: Path, *, skip_validation: bool) -> None:
    """Refuse a folder that is no BIDS dataset. Single files are judged when they are read."""
    if not root.is_dir() or not os.access(root, os.R_OK | os.X_OK):
        cause = (
            "the dataset folder does not exist or cannot be read. In a container, check that it is mounted"
        )
        raise PhysyncError(f"{root}: {cause}.", ExitCode.INPUT_MISSING)
    if skip_validation:
        return
    try:
        read_json(root / "dataset_description.json")
    except InputError as error:
        advice = "Without it this is not a BIDS dataset; --skip-bids-validation goes on all the same."
        raise PhysyncError(f"{error} {advice}", ExitCode.NOT_BIDS) from error


def participant_labels(root: Path) -> list[str]:
    folders = [entry.name for entry in os.scandir(root) if entry.is_dir()]
    return sorted(
        name[4:] for name in folders if re.fullmatch(r"sub-[^\s._]+", name) and name != "sub-emptyroom"
    )


def index_dataset(
    root: Path, labels: Sequence[str], selection: Selection, derivatives: Mapping[str, Path]
) -> list[Participant]:
    files = Inheritance(root)
    grouped: dict[tuple[Path, object], list[tuple[Source, str, Path]]] = defaultdict(list)
    for path in _data_paths(root, labels):
        name = parse_name(path.name)
        extension = name.extension.lower()
        if extension not in _FORMATS.get(name.suffix, ()) or not _is_of_a_person(name.entities):
            continue
        entities = {key: value for key, value in name.entities.items() if key not in _WITHIN_RUN and value}
        # The folders say whose file it is, should its name have been copied from another's.
        entities |= dict(part.split("-", 1) for part in path.relative_to(root).parts[:-1] if _is_level(part))
        datatype = path.parent.name if path.parent.name in DATATYPES else "beh"
        if selection.admits_file({**name.entities, **entities}, name.suffix, datatype):
            source = Source.of(entities, datatype)
            level = path.parent.parent if not _is_level(path.parent.name) else path.parent
            grouped[level, _identity(source)].append((source, name.suffix, path))
    runs = defaultdict(list)
    for found in grouped.values():
        run = _assemble(found, files)
        runs[run.source.get("sub")].append(run)
    return [
        Participant(label, root, tuple(sorted(runs[label], key=_run_order)), selection, derivatives)
        for label in labels
    ]


def _data_paths(root: Path, labels: Sequence[str]) -> Iterator[Path]:
    """The files of these participants. A recording that is a folder (CTF, 4D) counts as one file."""
    from bids import BIDSLayout, BIDSLayoutIndexer

    others = re.compile(rf"^/(?!sub-({'|'.join(map(re.escape, labels))})(/|$))")
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[others, re.compile(r"/\.")])
    layout = BIDSLayout(root, validate=False, indexer=indexer)
    found: set[Path] = set()
    for text in layout.get(return_type="filename"):
        parts = Path(text).relative_to(layout.root).parts
        depth = next((index for index, part in enumerate(parts) if index and part.startswith("sub-")), None)
        if depth is not None and depth <= 3:
            found.add(root.joinpath(*parts[: depth + 1]))
    yield from sorted(found)


def _is_level(folder: str) -> bool:
    return folder.startswith(("sub-", "ses-"))


def _is_of_a_person(entities: Mapping[str, str]) -> bool:
    return entities.get("task") != "noise" and entities.get("acq") not in ("calibration", "crosstalk")


def _identity(source: Source) -> object:
    return source.datatype, tuple((key, canonical(key, value)) for key, value in source.pairs)


def _run_order(run: Run) -> list[tuple[str, str]]:
    return [(key, value.zfill(9) if key == "run" else value) for key, value in run.source.pairs]


def _assemble(found: Sequence[tuple[Source, str, Path]], files: Inheritance) -> Run:
    physio = tuple(path for _, suffix, path in found if suffix == "physio")
    bold = tuple(path for _, suffix, path in found if suffix == "bold")
    recordings = [path for _, suffix, path in found if suffix not in ("physio", "bold")]
    folder = (*recordings, *bold, *physio)[0].parent
    return Run(found[0][0], folder, files, physio, recordings[0] if recordings else None, bold)


def find_derivatives(root: Path, given: Mapping[str, Path]) -> dict[str, Path]:
    """The folders given, and fMRIPrep's and QSIRecon's under `derivatives/` where there is exactly one."""
    found: dict[str, Path] = {}
    for name, program in (("fmriprep", "fmriprep"), ("fa", "qsirecon")):
        paths = [path for path in sorted(root.glob("derivatives/*")) if path.name.lower().startswith(program)]
        paths = [path for path in paths if path.name == program] or [path for path in paths if path.is_dir()]
        found |= {name: paths[0]} if len(paths) == 1 else {}
    return {**found, **given}
