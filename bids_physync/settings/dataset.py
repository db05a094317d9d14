"""The tables that describe the dataset, which all analyses share."""

from typing import Literal, Self

from pydantic import model_validator

from bids_physync.settings.table import Names, Table, setting


class DesignSettings(Table):
    """Who is compared with whom."""

    group: str = setting(
        "group",
        "Column of `participants.tsv`, `sessions.tsv` or `phenotype/*.tsv` that holds each person's group.",
        level="group",
    )
    reference_group: str | None = setting(
        None,
        "The group that everyone is compared with. Unset: a level named control, controls, healthy or HC, "
        "else everyone.",
        level="group",
    )
    condition: str = setting(
        "session",
        "What tells conditions apart: `session`, `task`, `run`, `acquisition` or a column of `events.tsv`.",
        level="group",
    )
    reference_condition: str | None = setting(
        None, "The condition that all are scored against. Unset: each is its own reference.", level="group"
    )
    covariates: Names = setting((), "Columns to relate to every measure.", level="group")
    decimal_commas: bool = setting(
        False, "Whether `16,9` in a covariate is a number. Some datasets write lists so.", level="group"
    )


class StimuliSettings(Table):
    """How presentations are found. [Datasets](datasets.md) has a recipe for each convention."""

    column: str = setting(
        "stim_file", "Column of `events.tsv` that names the stimulus, or `task` or `run`.", level="local"
    )
    include: Names = setting(
        (),
        "Which of its values are stimuli; `*` and `?` are wildcards. Empty: audio and video files for "
        "`stim_file`, every value otherwise.",
        level="local",
    )
    rename: dict[str, str] = setting(
        {},
        "New names for values, such as trigger codes. Values given one name are one stimulus.",
        level="local",
    )
    files: dict[str, str] = setting(
        {}, "For each stimulus name, its file under `stimuli/`, where no `stim_file` gives it.", level="local"
    )
    marker_column: str = setting("trial_type", "Column that holds the start and end markers.", level="local")
    start_marker: str | None = setting(
        None, "Only rows with this marker start a presentation; wildcards allowed.", level="local"
    )
    end_marker: str | None = setting(
        None, "The next row with this marker ends the presentation; wildcards allowed.", level="local"
    )
    offset_column: str | None = setting(
        None, "Column that gives the seconds into the stimulus at which a row starts.", level="local"
    )
    repeated_rows: Literal["auto", "continue", "restart"] = setting(
        "auto",
        "Whether consecutive rows with one stimulus continue it or play it again. `auto` decides from the "
        "audio file's length, else from `max_row_gap`.",
        level="local",
    )
    max_row_gap: float = setting(
        3.0, "Seconds between rows of one file of unknown length that still continue it.", level="local", ge=0
    )
    runs_in_order: bool = setting(
        False, "Name a run by its rank within the person's task, not by its number.", level="local"
    )
    events: str | None = setting(
        None,
        "Entities of the events file where they differ from the recording's, as in `task-scan_acq-{task}`.",
        level="local",
    )
    align_to_audio: bool = setting(
        True,
        "Move each onset to where a recorded audio channel holds the sound: see [alignment](alignment.md).",
    )
    max_audio_offset: float = setting(
        60.0,
        "Seconds on each side of a logged onset in which the sound is sought.",
        level="local",
        ge=1,
        le=86400,
    )
    min_peak_ratio: float = setting(
        2.0, "Times the best match elsewhere that the sound's match must reach.", level="local", gt=1
    )

    @model_validator(mode="after")
    def _end_needs_start(self) -> Self:
        if self.end_marker and not self.start_marker:
            raise ValueError("end_marker needs start_marker")
        return self


class SignalsSettings(Table):
    """Which columns and channels hold what, where their names and types do not tell."""

    cardiac: Names = setting(
        (), "Name of the heart's column or channel, or several names to try in order.", level="local"
    )
    cardiac_kind: Literal["auto", "ecg", "ppg", "markers", "rate"] = setting(
        "auto", "What the heart's signal is. `auto` tells from its name, type and shape.", level="local"
    )
    respiratory: Names = setting((), "Name of the breathing column or channel.", level="local")
    audio: Names = setting((), "Name of the EEG or MEG channel that recorded the sound.", level="local")
    channel_types: dict[str, str] = setting(
        {}, 'BIDS types that replace those of `channels.tsv`, as in `{EXG1 = "EOG"}`.', level="local"
    )
    start_time: Literal["check", "sidecar", "time_column", "trigger"] = setting(
        "check",
        "Where a physio file's place on the events clock comes from. `check` takes `StartTime`, and aligns "
        "no stimulus to a file whose own time or trigger column contradicts it.",
        level="local",
    )
    mains: float | None = setting(
        None, "Mains frequency in Hz. Unset: the sidecar's `PowerLineFrequency`.", level="local", gt=0
    )
