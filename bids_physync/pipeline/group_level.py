"""The group level: each analysis's group step on the participants' derivatives, then the reports."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from bids_physync.analyses import SUMMARY, SUPPORTING
from bids_physync.analyses.base import Analysis, all_analyses, with_needs
from bids_physync.analyses.context import GroupContext
from bids_physync.errors import ExitCode, PhysyncError
from bids_physync.inputs.design import Design
from bids_physync.outputs.atomic import exclusive, write_text
from bids_physync.outputs.description import write_description
from bids_physync.outputs.names import GROUP, bids_uri, report_path, step_folder
from bids_physync.outputs.records import Record, load_records, remove_record
from bids_physync.outputs.results import Results
from bids_physync.outputs.writer import Writer
from bids_physync.pipeline.agreement import adopt_settings, check_reference, check_unmixed, load_reference
from bids_physync.pipeline.child import Died
from bids_physync.pipeline.keys import comparable, digest, fingerprint, settings_at
from bids_physync.pipeline.notes import taking_notes
from bids_physync.pipeline.overview import OVERVIEW, gather_records, write_overview
from bids_physync.pipeline.reporting import is_drawn, report_group, report_standing, without_standing
from bids_physync.pipeline.steps import Outcome, run_step
from bids_physync.pipeline.terminal import Terminal
from bids_physync.pipeline.workers import Workers, open_workers
from bids_physync.settings.options import Options
from bids_physync.settings.study_file import to_toml

logger = logging.getLogger(__name__)


def run_group_level(options: Options, labels: Sequence[str], terminal: Terminal) -> None:
    root = options.output_dir
    people = [f"sub-{label}" for label in labels]
    records = gather_records(options, people)
    if not any(record.status == "done" for record in records):
        cause = "holds no results of the chosen participants. Run the participant level first"
        raise PhysyncError(f"{root}: {cause}.", ExitCode.INPUT_MISSING)
    reference = (
        load_reference(options.derivatives["reference"]) if "reference" in options.derivatives else None
    )
    write_description(root, options.links)
    with (
        exclusive(root / step_folder(GROUP)),
        closing(open_workers(options.nprocs, options.scheduler, root, terminal.say)) as workers,
    ):
        if not options.reports_only:
            design = Design(options.bids_dir, options.study.design, people)
            _Group(options, records, design, reference, workers, terminal).compute()
        _report(options, records, workers, terminal)
    terminal.say(f"Report: {root / report_path(GROUP)}")


@dataclass
class _Group:
    options: Options
    records: Sequence[Record]  # the participants'
    design: Design
    reference: Results | None
    workers: Workers
    terminal: Terminal

    def __post_init__(self) -> None:
        self.root = self.options.output_dir
        self.study = adopt_settings(self.options.study, self.records)
        self.finished = {record.analysis: record for record in load_records(self.root, GROUP)}

    def compute(self) -> None:
        asked = self.options.analyses
        chosen = [*with_needs([*(asked or all_analyses()), "presentations"], self.study), SUMMARY]
        settings = to_toml(self.study.model_dump(mode="json"))
        write_text(self.root / "logs" / "group_study.toml", settings, self.root / step_folder(GROUP))
        for name, analysis in all_analyses().items():
            has_data = not analysis.units or any(
                r.analysis == name and r.status == "done" for r in self.records
            )
            if name in asked and not has_data:
                cause = f"no participant has results for `{name}`. Run the participant level with it first"
                self.terminal.error(f"{self.root}: {cause}.", ExitCode.INPUT_MISSING)
            record, earlier = self._record(analysis), self.finished.get(name)
            if name in chosen and has_data:
                self._run(record, partial(self._work, analysis))
                if name in asked and self.finished[name].status == "skipped":
                    self.terminal.error(f"The data do not allow `{name}`: {self.finished[name].reason}.")
            elif earlier and (not has_data or earlier.upstream != record.upstream):
                self.terminal.warn(
                    f"The group results of `{name}` no longer fit the participants', and were removed."
                )
                remove_record(self.root, self.finished.pop(name))
        everything = (*self.records, *(r for name, r in sorted(self.finished.items()) if name != OVERVIEW))
        key = digest(list(map(asdict, everything)), self.design.participants, self._tables())
        overview = Record(OVERVIEW, None, "running", key, inputs=self._table_uris())
        self._run(
            overview,
            lambda out: write_overview(out, Results(self.root, everything, out.cite), self.design),
            always_tell=True,
        )

    def _tables(self) -> list[object]:
        return [
            self.study.design.model_dump(),
            *((path.name, fingerprint(path)) for path in self.design.paths),
        ]

    def _table_uris(self) -> tuple[str, ...]:
        present = [path for path in self.design.paths if path.exists()]
        return tuple(filter(None, (bids_uri(path, self.options.links) for path in present)))

    def _readable(self, analysis: Analysis) -> list[Record]:
        names = with_needs([analysis.name, "presentations", *analysis.group_uses], self.study)
        earlier = [self.finished[name] for name in names if name in self.finished and name != analysis.name]
        return [record for record in self.records if record.analysis in names] + earlier

    def _record(self, analysis: Analysis) -> Record:
        read = [(record.path.as_posix(), record.key, record.status) for record in self._readable(analysis)]
        upstream = {"steps": digest(sorted(read))}
        settings = settings_at(self.study, ("design", *analysis.tables), "participant", "group")
        local = settings_at(self.options.study, analysis.tables, "local")
        cohort = [record.key for record in self.reference.records] if self.reference else None
        depends = (
            analysis.group_version,
            comparable(settings),
            local,
            self._tables(),
            self.options.seed,
            cohort,
        )
        return Record(
            analysis.name,
            None,
            "running",
            digest(upstream, *depends),
            analysis.group_version,
            {**settings, "command": {"random_seed": self.options.seed}},
            upstream=upstream,
            inputs=self._table_uris(),
            references=analysis.references,
        )

    def _run(
        self, record: Record, work: Callable[[Writer], str | None], *, always_tell: bool = False
    ) -> None:
        earlier = self.finished.get(record.analysis)
        if (
            earlier
            and earlier.key == record.key
            and earlier.is_whole(self.root)
            and not self.options.overwrite
        ):
            for note in earlier.notes if always_tell else ():
                self.terminal.warn(note)
            return
        outcome = Outcome()
        ended = self.finished[record.analysis] = run_step(
            self.options, record, earlier, work, outcome, f"group {record.analysis}"
        )
        self.terminal.tell(outcome)
        outcome.save_log(self.root, GROUP)
        if record.analysis not in (*SUPPORTING, OVERVIEW):
            why = f" ({ended.reason})" if ended.status == "skipped" else ""
            self.terminal.say(f"Group {record.analysis}: {ended.status}{why}")

    def _work(self, analysis: Analysis, out: Writer) -> str | None:
        for name in with_needs([analysis.name], self.study):
            check_unmixed(self.records, name, self.options.study)
        module = analysis.step("group")
        if module is None:
            return None
        results = Results(self.root, tuple(self._readable(analysis)), out.cite)
        context = GroupContext(
            self.study,
            self.options.seed,
            out,
            results,
            self.design,
            self.options.derivatives,
            self._map,
            partial(self._reference, out),
        )
        return module.run(context)

    def _reference(self, out: Writer, *names: str) -> Results | None:
        if self.reference is None:
            return None
        check_reference(self.reference, self.records, names)
        return replace(self.reference, on_find=out.cite)

    def _map(self, function: Callable[[Any], Any], items: Iterable[Any], label: str) -> Iterator[Any]:
        jobs = [(function, item) for item in items]
        ready, following = {}, 0
        with self.terminal.progress(label, len(jobs)) as advance:
            for position, result in self.workers.run(_with_notes, jobs):
                if isinstance(result, Died):
                    raise PhysyncError(f"{label}: {result.cause}.")
                advance("")
                ready[position] = result
                while following in ready:
                    value, warnings = ready.pop(following)
                    following += 1
                    for warning in warnings:
                        logger.warning("%s", warning)
                    yield value


def _with_notes(job: tuple[Callable[[Any], Any], Any]) -> tuple[Any, list[str]]:
    function, item = job
    with taking_notes() as notes:
        return function(item), list(notes.warnings)


def _draw(job: tuple[Callable[[Any], Outcome], Any]) -> Outcome:
    return job[0](job[1])


def _report(options: Options, records: Sequence[Record], workers: Workers, terminal: Terminal) -> None:
    root, redraw = options.output_dir, options.reports_only or options.overwrite
    group = load_records(root, GROUP)
    owners = list(dict.fromkeys(record.owner for record in records))
    jobs: dict[str, tuple[Callable[[Any], Outcome], Any]] = {}
    if redraw or not is_drawn(root, GROUP, [*records, *group]):
        jobs[GROUP] = report_group, (root, [*records, *group])
    for owner in owners if redraw else without_standing(root, owners, group):
        jobs[owner] = report_standing, (root, owner, group, redraw)
    with terminal.progress("Reports", len(jobs)) as advance:
        for position, outcome in workers.run(_draw, list(jobs.values())):
            if isinstance(outcome, Died):
                terminal.error(f"The report of {list(jobs)[position]}: {outcome.cause}.")
            else:
                terminal.tell(outcome)
                outcome.save_log(root, GROUP)
            advance("")
