"""What the pipeline hands to a step."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bids_physync.analyses.presentations.stored import read_presentations, stack_presentations
from bids_physync.entities import Source
from bids_physync.errors import NotApplicable
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.design import Design
from bids_physync.inputs.presentations import Presentation
from bids_physync.outputs.results import Output, Results, stack_tables
from bids_physync.outputs.writer import Writer
from bids_physync.settings import Study


@dataclass(frozen=True)
class ParticipantContext:
    """`results` holds this person's steps of the required analyses, for the runs of this unit."""

    participant: Participant
    study: Study
    seed: int
    out: Writer
    results: Results

    def presentations(self, run: Run) -> list[Presentation]:
        """The run's usable presentations. The analysis must require `presentations`."""
        found = self.results.one("presentations", "presentations", within=run.source)
        return read_presentations(found, run.root) if found else []

    def require(self, analysis: str, kind: str, source: Source, **entities: str | None) -> Output:
        """An earlier step's file for this run. Without it the unit is skipped."""
        found = self.results.one(analysis, kind, within=source, **entities)
        if found is None:
            raise NotApplicable(f"`{analysis}` has no usable result for {source.stem}")
        return found


@dataclass(frozen=True)
class GroupContext:
    """`results` holds everyone's steps of this analysis and of those it names, and their group steps."""

    study: Study
    seed: int
    out: Writer
    results: Results
    design: Design
    derivatives: Mapping[str, Path]
    # `map(function, items, label)` gives `function(item)` for each item in order, spread over the workers.
    # The function must be importable, and items and results must pickle.
    map: Callable[[Callable[[Any], Any], Iterable[Any], str], Iterator[Any]]
    # `reference(*analyses)` gives the cohort of `--derivatives reference=DIR`, or None without one. It
    # refuses a cohort whose participant steps of these analyses had other settings.
    reference: Callable[..., Results | None]

    def presentations(self) -> pd.DataFrame:
        """Everyone's usable presentations, with `group` and `condition`; `source` holds each run's `Source`."""
        return stack_presentations(self.results, self.design, self.study)

    def collect(self, kind: str = "metrics", desc: str | None = None) -> pd.DataFrame:
        """Stack everyone's tables of this analysis, label them, and write them as the group's."""
        analysis = self.out.record.analysis
        outputs = self.results.find(analysis, kind, desc=desc or analysis)
        if not outputs:
            raise NotApplicable(f"no participant has results of `{analysis}`")
        frame = self.label(stack_tables(outputs))
        columns = {name: about for output in outputs for name, about in output.descriptions().items()}
        self.out.table(kind, frame, columns, desc=desc or analysis)
        return frame

    def label(self, frame: pd.DataFrame) -> pd.DataFrame:
        """`design.label`, where a condition that is a column of events comes from the run's presentations."""
        if "condition" in frame or self.study.design.condition in ("session", "task", "run", "acquisition"):
            return self.design.label(frame)
        shown = self.presentations()
        keys = [key for key in ("participant_id", "session", "task", "run", "acquisition") if key in frame]
        keys = [key for key in keys if frame[key].notna().any()]
        seen: dict[tuple[str, ...], set[str]] = {}
        for *cells, condition in shown[[*keys, "condition"]].fillna("").itertuples(index=False):
            seen.setdefault(tuple(cells), set()).add(condition)
        own = [seen.get(tuple(cells), set()) for cells in frame[keys].fillna("").itertuples(index=False)]
        fallback = self.design.conditions(frame)
        conditions = [min(one) if len(one) == 1 else other for one, other in zip(own, fallback, strict=True)]
        return self.design.label(frame.assign(condition=conditions))
