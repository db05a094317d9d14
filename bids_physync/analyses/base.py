"""What an analysis declares, so that the pipeline can plan it without importing its numerics."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

from bids_physync.analyses import ANALYSES
from bids_physync.entities import Source
from bids_physync.errors import InputError, NotApplicable
from bids_physync.inputs.dataset import Participant, Run
from bids_physync.inputs.presentations import Presentation, find_presentations
from bids_physync.settings import Study


@dataclass(frozen=True)
class Unit:
    """One participant step: it succeeds, fails, is skipped and is resumed as a whole."""

    source: Source  # names its outputs; no two units of an analysis share one
    runs: tuple[Run, ...] = ()
    inputs: tuple[Path, ...] = ()  # every file outside our derivatives that it reads
    detail: Any = None  # whatever else planning found; it must pickle
    problem: str = ""  # an input that could not even be planned with: the unit fails with this message

    @property
    def run(self) -> Run:
        return self.runs[0]


@dataclass(frozen=True)
class Analysis:
    """`units` raises `NotApplicable` where the data do not allow the analysis, and returns no unit where
    they do but the group step needs nothing beyond `group_requires`.
    """

    name: str
    title: str
    version: int  # raise it when the participant step's results change
    units: Callable[[Participant, Study], Sequence[Unit]] | None = None
    group_version: int = 1
    requires: tuple[str, ...] | Callable[[Study], tuple[str, ...]] = ()  # pulled in, and read by both steps
    group_requires: tuple[str, ...] = ()  # pulled in, and read by the group step alone
    group_uses: tuple[str, ...] = ()  # read by the group step where they happen to exist
    tables: tuple[str, ...] = ()  # of the study file, that its steps read
    random: bool = False  # whether the participant step uses the seed
    references: tuple[str, ...] = ()

    def required(self, study: Study) -> tuple[str, ...]:
        return self.requires(study) if callable(self.requires) else self.requires

    def step(self, level: str) -> ModuleType | None:
        """The module `participant` or `group`, whose `run` does the work."""
        name = f"{__package__}.{self.name}.{level}"
        return import_module(name) if find_spec(name) else None


@cache
def all_analyses() -> dict[str, Analysis]:
    return {name: import_module(f"{__package__}.{name}").ANALYSIS for name in ANALYSES}


def with_needs(names: Iterable[str], study: Study, *, level: str = "group") -> list[str]:
    """These analyses and all that their steps at `level` need, in running order."""
    needed = set(names)
    for name, analysis in reversed(all_analyses().items()):
        if name in needed:
            needed.update(analysis.required(study), analysis.group_requires if level == "group" else ())
    return [name for name in all_analyses() if name in needed]


def each_run(
    participant: Participant, inputs_of: Callable[[Run], Sequence[Path]], otherwise: str
) -> list[Unit]:
    """A unit for each run that has inputs. With none, the analysis is skipped for the reason `otherwise`."""
    units = []
    for run in participant.runs:
        try:
            if inputs := inputs_of(run):
                units.append(Unit(run.source, (run,), tuple(inputs)))
        except InputError as error:
            units.append(Unit(run.source, (run,), problem=str(error)))
    if not units:
        raise NotApplicable(otherwise)
    return units


def planned_presentations(participant: Participant, run: Run, study: Study) -> list[Presentation]:
    """For planning: a run's presentations, or none where its events are faulty (that step reports it)."""
    try:
        return find_presentations(participant, run, study.stimuli)
    except InputError:
        return []
