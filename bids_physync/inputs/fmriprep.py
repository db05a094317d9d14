"""Finding preprocessed BOLD, with its mask, confounds and timing, in the output of any fMRIPrep version."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path

from bids_physync.entities import Name, Source, canonical, in_order, parse_name
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.dataset import Participant
from bids_physync.inputs.images import open_image
from bids_physync.inputs.sidecars import Inheritance, merge_sidecars
from bids_physync.settings.bold import BoldSettings

logger = logging.getLogger(__name__)

HOW_TO_GET = (
    "Run `fmriprep BIDS_DIR BIDS_DIR/derivatives/fmriprep participant --output-spaces "
    "MNI152NLin2009cAsym:res-2`, or name its output with `--derivatives fmriprep=DIR`"
)
_PREFERRED_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
_ADULT_MNI = ("MNI152", "MNI305", "MNIColin27", "ICBM", "IXI549")
_GRID_ENTITIES = ("space", "cohort", "res")
# Entities that tell one run's images apart, and that its confounds need not have.
_IMAGE_ENTITIES = (*_GRID_ENTITIES, "desc", "echo", "part")
_IMAGES = (".nii.gz", ".nii")
_BEFORE_1_2 = {
    r"_bold(_space-\w+)_preproc\.": r"\1_desc-preproc_bold.",
    r"_bold(_space-\w+)_brainmask\.": r"\1_desc-brain_mask.",
    r"_bold_confounds\.": "_desc-confounds_timeseries.",
}
_SECONDS_PER_UNIT = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6}
_LONGEST_REPETITION_TIME = 30.0


@dataclass(frozen=True)
class BoldRun:
    """One run in one space. `source` has the run's own entities; a file that is not there is None."""

    source: Source
    space: str | None
    bold: Path
    mask: Path | None
    confounds: Path | None
    sidecars: tuple[Path, ...]  # of the BOLD image, the nearest last

    @property
    def in_mni(self) -> bool:
        return is_mni(self.space)

    @property
    def files(self) -> tuple[Path, ...]:
        """Everything that results depend on."""
        described = self.confounds.with_suffix(".json") if self.confounds else None
        others = (self.mask, self.confounds, described if described and described.exists() else None)
        return (self.bold, *self.sidecars, *filter(None, others))


@dataclass(frozen=True)
class Timing:
    """Volume i stands for the moment `start + i * repetition_time` on the clock of events.tsv."""

    n_volumes: int
    repetition_time: float
    start: float


def is_mni(space: str | None) -> bool:
    """Whether MNI coordinates of the adult brain hold in this space."""
    return space == "MNI" or (space or "").startswith(_ADULT_MNI)


def matches(name: str, patterns: Iterable[str]) -> bool:
    """Whether a task or condition fits one of the wildcard patterns, whatever its letter case."""
    return any(fnmatchcase(name.casefold(), pattern.casefold()) for pattern in patterns)


def bold_runs(
    participant: Participant, settings: BoldSettings, tasks: Sequence[str] = ("*",)
) -> list[BoldRun]:
    """The selected, preprocessed runs of these tasks, named as the raw dataset spells them (`run-01`).

    With none, `NotApplicable` says why.
    """
    root = participant.derivatives.get("fmriprep")
    found = (
        find_bold(root, participant.id, space=settings.space, resolution=settings.resolution) if root else []
    )
    runs = [
        replace(run, source=participant.run_for(run.source.entities).source)
        for run in found
        if matches(run.source.get("task") or "", tasks)
        and participant.selection.admits_file(run.source.entities, "bold", "func")
    ]
    if runs:
        return runs
    named = "" if tuple(tasks) == ("*",) else f" of a task named {' or '.join(tasks)}"
    if root is None and not any(run.bold and matches(run.task, tasks) for run in participant.runs):
        raise NotApplicable(f"there is no BOLD run{named}")
    if root is None:
        raise NotApplicable(f"there is raw BOLD but no fMRIPrep output. {HOW_TO_GET}")
    grid = [
        f"{key}-{value}" for key, value in (("space", settings.space), ("res", settings.resolution)) if value
    ]
    raise NotApplicable(f"fMRIPrep's output has no {'_'.join([*grid, 'desc-preproc_bold'])} image{named}")


def find_bold(
    root: Path, participant: str, *, space: str | None = None, resolution: str | None = None
) -> list[BoldRun]:
    """Each run of `participant` (`sub-01`) once: in `space` and `resolution`, else in the best there is."""
    if not (root / participant).is_dir():
        root = root / "fmriprep"  # where versions before 21 wrote
    files = dict(_functional_files(root / participant))
    versions = defaultdict(list)
    for path, name in files.items():
        if _is(name, "preproc", ("bold",), _IMAGES) and _is_wanted(name.entities, space, resolution):
            versions[_run_key(name.entities)].append(path)
    chosen = [min(paths, key=lambda path: _preference(files[path])) for paths in versions.values()]
    return sorted((_with_companions(root, path, files) for path in chosen), key=lambda run: run.source)


def read_timing(run: BoldRun) -> Timing:
    """From the sidecar. Slice-time correction moves each volume's moment, which it gives as `StartTime`."""
    image = open_image(run.bold, 4)
    sidecar = merge_sidecars(run.bold, run.sidecars)
    where = run.sidecars[-1] if run.sidecars else run.bold
    remedy = "Give RepetitionTime in seconds in the image's sidecar"
    repetition_time = sidecar.number("RepetitionTime")
    if repetition_time is None:
        if sidecar.get("VolumeTiming"):
            raise InputError(where, "its volumes are not evenly spaced (VolumeTiming)", "Leave this run out")
        unit = _SECONDS_PER_UNIT.get(image.header.get_xyzt_units()[1])
        if unit is None:
            raise InputError(where, "neither a sidecar nor the header gives the repetition time", remedy)
        repetition_time = float(image.header.get_zooms()[3]) * unit
        logger.warning(
            "%s has no RepetitionTime, so the header's %g s was used.", where.name, repetition_time
        )
    if not 0 < repetition_time <= _LONGEST_REPETITION_TIME:
        raise InputError(where, f"a repetition time of {repetition_time:g} s is not plausible", remedy)
    return Timing(image.shape[3], repetition_time, sidecar.number("StartTime") or 0.0)


def _functional_files(folder: Path) -> Iterator[tuple[Path, Name]]:
    for path in sorted([*folder.glob("func/sub-*"), *folder.glob("ses-*/func/sub-*")]):
        name = path.name
        for old, new in _BEFORE_1_2.items():
            name = re.sub(old, new, name)
        yield path, parse_name(name)


def _is(name: Name, desc: str, suffixes: tuple[str, ...], extensions: tuple[str, ...]) -> bool:
    return name.entities.get("desc") == desc and name.suffix in suffixes and name.extension in extensions


def _is_wanted(entities: Mapping[str, str], space: str | None, resolution: str | None) -> bool:
    return (
        space in (None, entities.get("space"))
        and (resolution is None or resolution.lstrip("0") == entities.get("res", "").lstrip("0"))
        and entities.get("part", "mag") == "mag"
    )


def _run_key(entities: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    return in_order(
        {key: canonical(key, value) for key, value in entities.items() if key not in _IMAGE_ENTITIES}
    )


def _preference(name: Name) -> tuple[object, ...]:
    space, resolution = name.entities.get("space"), name.entities.get("res", "").lstrip("0")
    named = [space != preferred for preferred in _PREFERRED_SPACES]
    return ("echo" in name.entities, *named, not is_mni(space), space != "T1w", resolution != "2", resolution)


def _with_companions(root: Path, bold: Path, files: Mapping[Path, Name]) -> BoldRun:
    entities = files[bold].entities
    own = {path: name for path, name in files.items() if _run_key(name.entities) == _run_key(entities)}
    masks = [
        path
        for path, name in own.items()
        if _is(name, "brain", ("mask",), _IMAGES) and name.entities.get("space") == entities.get("space")
    ]
    masks.sort(key=lambda path: [own[path].entities.get(key) != entities.get(key) for key in _GRID_ENTITIES])
    tables = [
        path for path, name in own.items() if _is(name, "confounds", ("timeseries", "regressors"), (".tsv",))
    ]
    tables.sort(key=lambda path: own[path].suffix != "timeseries")
    source = Source.of({key: value for key, value in entities.items() if key not in _IMAGE_ENTITIES}, "func")
    mask, confounds = next(iter(masks), None), next(iter(tables), None)
    sidecars = tuple(Inheritance(root).applicable(bold.parent, entities, "bold", ".json"))
    return BoldRun(source, entities.get("space"), bold, mask, confounds, sidecars)
