"""Presentations: the stretches of a run during which a stimulus played. Only this module reads events."""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from bids_physync.entities import canonical, parse_name
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.paths import stimulus_file
from bids_physync.inputs.signals import stim_files
from bids_physync.inputs.tables import TextTable, fold, parse_number, read_table
from bids_physync.settings.dataset import StimuliSettings

logger = logging.getLogger(__name__)

_MEDIA = "wav flac mp3 ogg oga opus aif aiff au m4a aac wma mp4 m4v avi mov mkv mpg mpeg webm wmv ogv flv"
_MEDIA_ENDINGS = tuple(f".{ending}" for ending in _MEDIA.split())
_SLACK = 1.0  # s by which logged times may differ from a file's length


@dataclass(frozen=True)
class Presentation:
    """From `onset` on the events clock, the stimulus played for `duration` s, starting `offset` s into it.

    `duration` is NaN where it lasts to the end of the recording. `file` need not exist. `attributes` are
    the other cells of its first events row, under lower-case names.
    """

    stimulus: str
    onset: float
    duration: float = math.nan
    offset: float = 0.0
    file: Path | None = None
    attributes: Mapping[str, str] = field(default_factory=dict)


def matches(value: str, patterns: Sequence[str]) -> bool:
    """Whether a value, or the last part of it as a path, fits any of the patterns."""
    forms = {value.casefold(), PurePosixPath(value).name.casefold(), _code(value)}
    wanted = [_code(pattern).casefold() for pattern in patterns]
    return any(form == pattern or fnmatchcase(form, pattern) for form in forms for pattern in wanted)


def _code(value: str) -> str:
    """Trigger codes are compared as numbers: a spreadsheet turns 12 into 12.0."""
    number = parse_number(value)
    return value if number is None else f"{number:.15g}"


def events_path(run: Run, settings: StimuliSettings) -> Path | None:
    entities = run.source.entities
    if settings.events:
        try:
            spelled = settings.events.format_map(entities)
        except (KeyError, ValueError, IndexError, AttributeError) as error:
            raise UsageError(
                f"[stimuli] events: cannot be filled in for {run.source.stem} ({error})."
            ) from error
        entities = {**entities, **parse_name(spelled).entities}
    if path := run.files.nearest(run.folder, entities, "events", ".tsv"):
        return path
    if run.recording or run.bold or run.folder.name == run.source.datatype != "beh":
        return None
    # Physio that lies apart from the recording it was made with shares that recording's events.
    folders = [run.folder.parent / datatype for datatype in ("beh", "eeg", "func", "ieeg", "meg")]
    found = [path for folder in folders for path in run.files.in_folder(folder, entities, "events", ".tsv")]
    return found[0] if len(found) == 1 else None


def read_events(run: Run, settings: StimuliSettings) -> TextTable | None:
    path = events_path(run, settings)
    return read_table(path, "onset") if path else None


def event_times(events: TextTable) -> tuple[list[float], list[float]]:
    """Onsets and durations in seconds, NaN where missing."""
    onsets = events.numbers("onset", decimal_comma=True)
    durations = (
        events.numbers("duration", decimal_comma=True) if "duration" in events else [math.nan] * len(events)
    )
    for line, duration in zip(events.lines, durations, strict=True):
        if duration < 0:
            raise InputError(events.path, f"line {line} has a negative duration", "Write seconds, or n/a")
    return onsets, durations


def find_presentations(participant: Participant, run: Run, settings: StimuliSettings) -> list[Presentation]:
    """The run's presentations, in order of onset."""
    if run.task.lower().startswith("rest") and not (settings.include and settings.column != "stim_file"):
        return []
    events = read_events(run, settings)
    by_name = settings.column in ("task", "run")
    run_name = _run_name(participant, run, settings)
    if (
        events is not None
        and not by_name
        and settings.column in events
        and any(events.cells(settings.column))
    ):
        found = _from_rows(run, events, events.cells(settings.column), settings)
        if found or settings.include or settings.column != "stim_file":
            return found
    elif not by_name and settings.column != "stim_file":
        logger.warning(
            "%s has no events with a `%s`, so it has no stimulus.", run.source.stem, settings.column
        )
        return []
    if settings.start_marker:
        if events is None:
            logger.warning("%s has no events file to hold its markers, so no stimulus.", run.source.stem)
            return []
        return _from_rows(run, events, [run_name] * len(events), settings, named=True)
    if events is not None and not len(events) and not by_name:
        logger.warning("%s has no rows, so the stimulus is taken to start with the recording.", events.path)
    name = _stimulus_name(run_name, settings, named=True)
    return [Presentation(name, 0.0, file=_file(run, name, None, settings, run.folder))] if name else []


def _run_name(participant: Participant, run: Run, settings: StimuliSettings) -> str:
    """The task, with the run's number unless the runs are known to be repeats."""
    task, number = run.task or "stimulus", run.source.get("run")
    stims = [parse_name(path.name).entities for path in stim_files(run)]
    repeats = settings.column != "run" and stims and not any("run" in entities for entities in stims)
    if number is None or settings.column == "task" or repeats:
        return task
    if settings.runs_in_order:
        series = [
            other.source
            for other in participant.runs
            if other.source.without("run") == run.source.without("run")
        ]
        number = str(series.index(run.source) + 1) if run.source in series else number
    return f"{task}_run-{canonical('run', number)}"


def _stimulus_name(value: str, settings: StimuliSettings, *, named: bool) -> str | None:
    """What a cell's value is called as a stimulus, or None if it is none."""
    value = value.replace("\\", "/").removeprefix("./").removeprefix("stimuli/")
    renamed = next((new for old, new in settings.rename.items() if matches(value, [old])), None)
    if settings.include:
        wanted = any(matches(form, settings.include) for form in (value, renamed or value))
    else:
        wanted = named or bool(renamed) or settings.column != "stim_file" or _is_media(value)
    name = renamed or re.sub(r"^(\d+)\.0$", r"\1", value)
    return (f"{name}_" if name == "all" else name) if wanted else None  # `all` is the mean over stimuli


def _is_media(value: str) -> bool:
    return value.lower().endswith(_MEDIA_ENDINGS)


def _file(run: Run, name: str, cell: str | None, settings: StimuliSettings, named_by: Path) -> Path | None:
    given = settings.files.get(name) or cell
    return stimulus_file(run.root, given, named_by) if given else None


def _from_rows(
    run: Run,
    events: TextTable,
    values: Sequence[str | None],
    settings: StimuliSettings,
    *,
    named: bool = False,
) -> list[Presentation]:
    onsets, durations = event_times(events)
    markers = events.cells(settings.marker_column) if settings.start_marker else []
    offsets = events.numbers(settings.offset_column, decimal_comma=True) if settings.offset_column else None
    files = events.cells("stim_file") if "stim_file" in events else [None] * len(events)
    found, untimed = [], 0
    for row, value in enumerate(values):
        name = _stimulus_name(value, settings, named=named) if value else None
        if (
            not value
            or not name
            or (settings.start_marker and not matches(markers[row] or "", [settings.start_marker]))
        ):
            continue
        if math.isnan(onsets[row]):
            untimed += 1
            continue
        duration = (
            _until_marker(events, row, onsets, markers, settings) if settings.end_marker else durations[row]
        )
        cell = next((text for text in (value, files[row]) if text and _is_media(text)), None)
        file = _file(run, name, cell, settings, events.path)
        cells = {
            fold(key): text
            for key, text in zip(events.columns, events.rows[row], strict=True)
            if key and text
        }
        attributes = {key: text for key, text in cells.items() if key not in ("onset", "duration")}
        offset = offsets[row] if offsets else math.nan
        found.append(Presentation(name, onsets[row], duration or math.nan, offset, file, attributes))
    if untimed:
        logger.warning("%s: %d rows name a stimulus but no onset, and were dropped.", events.path, untimed)
    if settings.start_marker and not found and not settings.include:
        logger.warning(
            "%s has no `%s` row in `%s`.", events.path, settings.start_marker, settings.marker_column
        )
    return _with_ends(_joined(sorted(found, key=lambda shown: shown.onset), settings, events.path))


def _until_marker(
    events: TextTable,
    row: int,
    onsets: Sequence[float],
    markers: Sequence[str | None],
    settings: StimuliSettings,
) -> float:
    def following(pattern: str | None) -> float:
        pairs = zip(onsets, markers, strict=True)
        times = (
            at for at, marker in pairs if at > onsets[row] and marker and matches(marker, [pattern or ""])
        )
        return min(times, default=math.inf)

    end = following(settings.end_marker)
    if math.isinf(end) or end > following(settings.start_marker):
        cause = f"the start marker on line {events.lines[row]} has no `{settings.end_marker}` after it"
        raise InputError(events.path, cause, "Add the end marker, or remove the false start")
    return end - onsets[row]


def _length(file: Path | None) -> float:
    """Seconds of sound in a file; NaN if it is absent or no sound file."""
    if file is None or not file.is_file():
        return math.nan
    import soundfile

    try:
        return float(soundfile.info(file).duration)
    except (RuntimeError, OSError, TypeError):
        return math.nan


def _joined(rows: Sequence[Presentation], settings: StimuliSettings, path: Path) -> list[Presentation]:
    """Make one presentation of the rows that continue one playing of a stimulus."""
    joined: list[Presentation] = []
    for row in rows:
        last = next((shown for shown in reversed(joined[-2:]) if shown.stimulus == row.stimulus), None)
        if last is not None and last is not joined[-1] and joined[-1].onset > last.onset + _SLACK:
            last = None  # another stimulus came between them, rather than beside them
        if last is not None and _continues(last, row, settings, path):
            ends = (last.onset + last.duration, row.onset + row.duration)
            duration = math.nan if math.isnan(ends[1]) else max(ends[1], ends[0]) - last.onset
            # The longest row is the one that describes it: a story, not the music before it.
            attributes = row.attributes if row.duration > last.duration else last.attributes
            joined[joined.index(last)] = replace(last, duration=duration, attributes=attributes)
        else:
            joined.append(replace(row, offset=0.0) if math.isnan(row.offset) else row)
    return joined


def _continues(last: Presentation, row: Presentation, settings: StimuliSettings, path: Path) -> bool:
    position = last.offset + row.onset - last.onset  # in the stimulus, had it played on
    if row.onset == last.onset:
        return True
    if not math.isnan(row.offset):
        return abs(position - row.offset) < 0.02 and position <= last.offset + last.duration + _SLACK
    if settings.repeated_rows != "auto" or settings.start_marker:
        return settings.repeated_rows == "continue"
    if last.attributes.get("role") != row.attributes.get("role") or last.file != row.file:
        return False
    if not math.isnan(length := _length(row.file)):
        return position + (
            0.0 if math.isnan(row.duration) else row.duration
        ) <= length + _SLACK and position < length - min(_SLACK, length / 2)
    joins = row.onset - last.onset - last.duration <= settings.max_row_gap
    if row.file:
        how = "one presentation" if joins else "repeats"
        logger.warning(
            "%s: rows of `%s` were taken as %s; [stimuli] repeated_rows decides.", path, row.stimulus, how
        )
    return joins


def _with_ends(found: Sequence[Presentation]) -> list[Presentation]:
    """A presentation with no duration lasts as long as its file, and at most until the next one."""
    ended = []
    for shown in found:
        if math.isnan(shown.duration):
            limits = [other.onset - shown.onset for other in found] + [_length(shown.file) - shown.offset]
            shown = replace(shown, duration=min((limit for limit in limits if limit > 0), default=math.nan))
        ended.append(shown)
    return ended
