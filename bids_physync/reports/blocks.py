"""What a section of a report is made of. All text is plain text: the page escapes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bids_physync.outputs.results import Results


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Text:
    """A paragraph. What stands between backticks is set as code."""

    text: str


@dataclass(frozen=True)
class Caution:
    text: str


@dataclass(frozen=True)
class Picture:
    """A matplotlib figure. In the group report it is also saved as `group/figures/<analysis>_<name>.svg`."""

    figure: Any
    caption: str
    name: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """`labels` picks the columns and gives their headings; by default all are shown under their names."""

    frame: pd.DataFrame
    caption: str = ""
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Folded:
    """Blocks that stay closed until the reader opens them."""

    summary: str
    blocks: Iterable["Block"]


Block = Heading | Text | Caution | Picture | Table | Folded


@dataclass(frozen=True)
class View:
    """What a section may read. `participant_id` is empty in the group report.

    `participant(view)` sees that person's records, `standing(view)` also the group's, `group(view)` all.
    """

    results: Results
    participant_id: str = ""

    def settings(self, analysis: str) -> Mapping[str, Any]:
        """The study-file tables that the analysis ran with: its group step's, else a participant step's."""
        steps: Sequence[Any] = self.results.steps(analysis, group=True) + self.results.steps(analysis)
        return next((record.settings for record in steps if record.status == "done"), {})
