"""The table of presentations, as it is written and read back."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from bids_physync.inputs.design import Design
from bids_physync.inputs.presentations import Presentation, matches
from bids_physync.inputs.tables import fold
from bids_physync.outputs.results import Output, Results, stack_tables
from bids_physync.outputs.writer import Columns
from bids_physync.settings import Study

logger = logging.getLogger(__name__)

ATTRIBUTE = "events_"  # before the name of each column that is copied from events.tsv
COLUMNS: Columns = {
    "duration": ("How long the stimulus played; n/a for the rest of the recording", "s"),
    "offset": ("Where in the stimulus the presentation starts", "s"),
    "file": "The stimulus's file, from the root of the dataset",
    "logged_onset": ("The onset that events.tsv gives", "s"),
    "aligned_by": "What placed `onset`: the sound's `waveform` or `envelope` in the audio channel, or `events`",
    "peak_ratio": "Cross-correlation of sound and audio channel at its peak, over the best match elsewhere",
    "drift": ("By how much the sound ran longer on the recording's clock than in its file", "s"),
}


def describe(frame: pd.DataFrame) -> Columns:
    copied = [name for name in frame if name.startswith(ATTRIBUTE)]
    return {**COLUMNS, **{name: f"`{name.removeprefix(ATTRIBUTE)}` of events.tsv" for name in copied}}


def presentation_rows(shown: Sequence[Presentation], root: Path, reason: str = "") -> pd.DataFrame:
    return pd.DataFrame(
        {
            "usable": not reason,
            "reason": reason or None,
            "stimulus": one.stimulus,
            "onset": one.onset,
            "duration": one.duration,
            "offset": one.offset,
            "file": one.file.relative_to(root).as_posix() if one.file else None,
            **{ATTRIBUTE + name: text for name, text in one.attributes.items()},
        }
        for one in shown
    )


def read_presentations(output: Output, root: Path) -> list[Presentation]:
    return [
        Presentation(
            row["stimulus"],
            float(row["onset"]),
            float(row["duration"]) if pd.notna(row["duration"]) else math.nan,
            float(row["offset"]),
            root / row["file"] if pd.notna(row["file"]) else None,
            {
                name.removeprefix(ATTRIBUTE): text
                for name, text in row.items()
                if name.startswith(ATTRIBUTE) and pd.notna(text)
            },
        )
        for row in output.table().to_dict("records")
        if row["usable"]
    ]


def stack_presentations(results: Results, design: Design, study: Study) -> pd.DataFrame:
    """The usable presentations of everyone, from the group step's table."""
    found = results.group_file("presentations", "presentations")
    frame = found.table() if found else everyone(results, design, study)
    sources = {
        record.label + record.source.datatype: record.source
        for record in results.steps("presentations")
        if record.source
    }
    frame = frame[frame["usable"].astype(bool)].reset_index(drop=True)
    return frame.assign(
        source=[
            sources[stem + kind] for stem, kind in zip(frame["recording"], frame["datatype"], strict=True)
        ]
    )


def everyone(results: Results, design: Design, study: Study) -> pd.DataFrame:
    """All presentations that `[stimuli] include` admits, each with its group and condition."""
    outputs = results.find("presentations", "presentations")
    frame = stack_tables(
        outputs, recording=lambda output: output.source.stem, datatype=lambda output: output.source.datatype
    )
    frame = frame.reindex(
        columns=list(dict.fromkeys([*frame, "usable", "reason", "stimulus", "onset", *COLUMNS]))
    )
    if include := study.stimuli.include:
        wanted = [*include, *study.stimuli.rename.values()]
        frame = frame.loc[[matches(name.removesuffix("_"), wanted) for name in frame["stimulus"]]]
    column = fold(study.design.condition)
    if column not in ("session", "task", "run", "acquisition") and ATTRIBUTE + column in frame:
        cells = frame[["participant_id"]].assign(**{column: frame[ATTRIBUTE + column]})
        frame = frame.assign(condition=design.conditions(cells))
    elif column not in frame and not design.has(column) and len(frame):
        logger.warning(
            "[design] condition: no events file has a column `%s`, so there is one condition.", column
        )
    return design.label(frame).reset_index(drop=True)
