"""The steps that a participant's data allow, and which of them are already done."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_physync.analyses import SUPPORTING
from bids_physync.analyses.base import Analysis, Unit, all_analyses, with_needs
from bids_physync.entities import are_compatible
from bids_physync.errors import InputError, NotApplicable, PhysyncError
from bids_physync.inputs.dataset import Participant
from bids_physync.outputs.names import bids_uri
from bids_physync.outputs.records import Record
from bids_physync.pipeline.keys import comparable, digest, fingerprint, settings_at
from bids_physync.pipeline.notes import explain
from bids_physync.settings.options import Options

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Step:
    """`record.key` covers the step's own inputs so far. One that is not `wanted` only follows its upstream."""

    unit: Unit
    record: Record
    wanted: bool = True
    empty: bool = False  # the data allow the analysis, but it has no work at this level


@dataclass(frozen=True)
class Plan:
    """`skipped` holds the reason for each chosen analysis that the data do not allow."""

    participant: Participant
    chosen: tuple[str, ...]
    steps: tuple[Step, ...]
    skipped: Mapping[str, str]


class Planner:
    """Plans participants for one call of the app."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.analyses = {name: analysis for name, analysis in all_analyses().items() if analysis.units}
        self.chosen = tuple(with_needs(options.analyses or self.analyses, options.study))
        self._settings = {
            name: [settings_at(options.study, analysis.tables, level) for level in ("participant", "local")]
            for name, analysis in self.analyses.items()
        }
        self._fingerprints: dict[Path, str] = {}

    def plan(self, participant: Participant, earlier: Sequence[Record] = ()) -> Plan:
        """Analyses with `earlier` results are planned too, so that they can follow a step that is redone."""
        names = {*self.chosen, *(r.analysis for r in earlier if r.key and r.status in ("done", "skipped"))}
        steps, skipped = [], {}
        for name, analysis in self.analyses.items():
            try:
                steps += self._steps(participant, analysis) if name in names else []
            except NotApplicable as reason:
                skipped[name] = str(reason)
        skipped = {name: reason for name, reason in skipped.items() if name in self.chosen}
        return Plan(participant, self.chosen, tuple(self._only_needed(steps)), skipped)

    def _steps(self, participant: Participant, analysis: Analysis) -> list[Step]:
        assert analysis.units is not None
        try:
            units = list(analysis.units(participant, self.options.study))
        except NotApplicable:
            raise
        except Exception as error:
            if isinstance(error, PhysyncError) and not isinstance(error, InputError):
                raise
            units = [Unit(participant.source, problem=explain(error, participant.id))]
        shared, local = self._settings[analysis.name]
        steps = []
        for unit in units or [Unit(participant.source)]:
            uris = [bids_uri(path, self.options.links) for path in unit.inputs]
            files = [
                (uri or path.name, self._fingerprint(path))
                for uri, path in zip(uris, unit.inputs, strict=True)
            ]
            seed = self.options.seed if analysis.random else None
            names = unit.detail if analysis.name == "presentations" else None
            key = digest(analysis.version, comparable(shared), comparable(local), files, seed, names)
            inputs = tuple(
                dict.fromkeys(
                    uri for uri, path in zip(uris, unit.inputs, strict=True) if uri and path.exists()
                )
            )
            record = Record(
                analysis.name, unit.source, "running", key, analysis.version, shared, local, inputs=inputs
            )
            steps.append(Step(unit, record, analysis.name in self.chosen, empty=not units))
        return steps

    def _fingerprint(self, path: Path) -> str:
        if path not in self._fingerprints:
            self._fingerprints[path] = fingerprint(path)
        return self._fingerprints[path]

    def _only_needed(self, steps: Sequence[Step]) -> list[Step]:
        """Costly supporting steps run only on the recordings that a wanted step reads."""
        kept: list[Step] = []
        read: set[tuple[str, object]] = set()
        for step in reversed(steps):
            name = step.record.analysis
            if name in SUPPORTING and name != "presentations":
                step = replace(step, wanted=any((name, run.source) in read for run in step.unit.runs))
            if step.wanted and not step.unit.problem:
                needs = self.analyses[name].required(self.options.study)
                read.update((need, run.source) for need in needs for run in step.unit.runs)
            kept.append(step)
        return kept[::-1]


def upstream_of(step: Step, records: Mapping[Path, Record], options: Options) -> list[Record]:
    """The records, however they ended, that a step may read."""
    if step.empty:
        return []
    needs = set(with_needs([step.record.analysis], options.study, level="participant")) - {
        step.record.analysis
    }
    sources = [run.source.entities for run in step.unit.runs] or [step.unit.source.entities]
    return [
        record
        for record in records.values()
        if record.analysis in needs and any(are_compatible(record.entities, source) for source in sources)
    ]


def pending(plan: Plan, records: dict[Path, Record], options: Options) -> Iterator[tuple[Step, Record]]:
    """Each step that must run, with its keyed record. The caller updates `records` before taking the next."""
    for step in plan.steps:
        upstream = {r.path.name: r.key for r in upstream_of(step, records, options) if r.status == "done"}
        record = replace(step.record, key=digest(step.record.key, upstream), upstream=upstream)
        earlier = records.get(record.path)
        if not step.wanted:
            if earlier and (not is_current(earlier, records) or upstream.keys() - earlier.upstream.keys()):
                yield step, record
        elif (
            options.overwrite or not earlier or earlier.key != record.key or not _is_settled(earlier, options)
        ):
            yield step, record


def _is_settled(record: Record, options: Options) -> bool:
    return record.status == "skipped" or record.is_whole(options.output_dir)


def is_current(record: Record, records: Mapping[Path, Record]) -> bool:
    """Whether the steps that `record` read are still those in `records`."""
    read = ((records.get(record.path.with_name(name)), key) for name, key in record.upstream.items())
    return all(other and other.status == "done" and other.key == key for other, key in read)


def stale(plan: Plan, records: Mapping[Path, Record], options: Options) -> list[Record]:
    """Records of chosen analyses that the data no longer call for. What a filter hides is left alone."""
    planned = {step.record.path for step in plan.steps}
    applicable = {step.record.analysis for step in plan.steps}
    selection = options.selection
    found = []
    for record in records.values():
        if record.path in planned or record.analysis not in plan.chosen:
            continue
        if record.status == "skipped" and not record.key:  # it only says why the analysis did not apply
            outdated = record.analysis in applicable
        else:
            named = all(
                key in record.entities
                for key, labels in (("ses", selection.sessions), ("task", selection.tasks))
                if labels
            )
            outdated = named and not selection.filters and selection.admits(record.entities)
        found += [record] if outdated else []
    return found
