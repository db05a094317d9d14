"""Which stimulus played when."""

from collections.abc import Iterator

from bids_physync.outputs.results import stack_tables
from bids_physync.reports.blocks import Block, Folded, Table, View

_LABELS = {
    "session": "Session",
    "task": "Task",
    "run": "Run",
    "stimulus": "Stimulus",
    "onset": "Onset (s)",
    "moved": "Moved by the audio channel (ms)",
    "duration": "Duration (s)",
    "offset": "Seconds into it",
    "reason": "Why unused",
}


def participant(view: View) -> Iterator[Block]:
    outputs = view.results.find("presentations", "presentations")
    frame = stack_tables(outputs)
    moved = (1000 * (frame["onset"] - frame["logged_onset"])).round().where(frame["aligned_by"] != "events")
    frame = frame.assign(moved=moved).dropna(axis=1, how="all")
    caption = (
        "Onsets are on the clock of `events.tsv`. With no duration, it lasts to the end of the recording."
    )
    table = Table(frame.assign(onset=frame["onset"].map("{:.3f}".format)), caption, _LABELS)
    yield Folded(f"{len(frame)} presentations", [table]) if len(frame) > 6 else table


def group(view: View) -> Iterator[Block]:
    frame = view.results.group_table("presentations", "presentations")
    if frame is None or not frame["usable"].any():
        return
    summary = (
        frame[frame["usable"]]
        .groupby(["stimulus", "condition"])
        .agg(people=("participant_id", "nunique"), count=("onset", "size"), duration=("duration", "median"))
    )
    labels = {
        "stimulus": "Stimulus",
        "condition": "Condition",
        "people": "Participants",
        "count": "Presentations",
    }
    table = Table(
        summary.reset_index().dropna(axis=1, how="all"), "", labels | {"duration": "Median duration (s)"}
    )
    yield Folded(f"{frame['stimulus'].nunique()} stimuli", [table]) if len(summary) > 12 else table
