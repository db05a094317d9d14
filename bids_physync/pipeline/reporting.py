"""When reports are drawn: only if the records behind them have changed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from bids_physync import __version__
from bids_physync.analyses.base import all_analyses
from bids_physync.errors import ExitCode, PhysyncError
from bids_physync.outputs.atomic import exclusive
from bids_physync.outputs.names import report_path, step_folder
from bids_physync.outputs.records import Record, load_records
from bids_physync.pipeline.keys import digest
from bids_physync.pipeline.notes import taking_notes
from bids_physync.pipeline.steps import Outcome
from bids_physync.reports.stamps import has_stamp


def _stamp(records: Sequence[Record]) -> str:
    return digest(__version__, [asdict(record) for record in sorted(records, key=lambda record: record.path)])


def is_drawn(root: Path, owner: str, records: Sequence[Record]) -> bool:
    return has_stamp(root / report_path(owner), _stamp(records))


def without_standing(root: Path, owners: Iterable[str], group_records: Sequence[Record]) -> list[str]:
    """The participants whose report lacks these group results, or is out of date itself."""
    stamp = _stamp(group_records)
    return [
        owner
        for owner in owners
        if not (
            has_stamp(root / report_path(owner), stamp) and is_drawn(root, owner, load_records(root, owner))
        )
    ]


def _titles() -> dict[str, str]:
    return {name: analysis.title for name, analysis in all_analyses().items()}


def _draw(outcome: Outcome, draw: Callable[[Callable[[Exception, str], str]], None]) -> None:
    def on_error(error: Exception, subject: str) -> str:
        if isinstance(error, PhysyncError) and error.exit_code in (
            ExitCode.CANNOT_CREATE,
            ExitCode.CANNOT_WRITE,
        ):
            raise error
        return outcome.fail(error, subject)

    with taking_notes() as notes:
        draw(on_error)
    outcome.log += notes.lines


def report_participant(root: Path, owner: str, outcome: Outcome, *, redraw: bool = False) -> None:
    records = load_records(root, owner)
    if redraw or not is_drawn(root, owner, records):
        from bids_physync.reports.pages import write_participant_page

        _draw(
            outcome,
            lambda on_error: write_participant_page(
                root, owner, records, _titles(), _stamp(records), on_error
            ),
        )


def report_standing(job: tuple[Path, str, Sequence[Record], bool]) -> Outcome:
    """Put a person's group-level results at the top of their report."""
    root, owner, group_records, redraw = job
    outcome, stamp = Outcome(), _stamp(group_records)
    with exclusive(root / step_folder(owner)):
        report_participant(root, owner, outcome)
        if redraw or not has_stamp(root / report_path(owner), stamp):
            from bids_physync.reports.pages import write_standing

            records = [*load_records(root, owner), *group_records]
            _draw(outcome, lambda on_error: write_standing(root, owner, records, _titles(), stamp, on_error))
    return outcome


def report_group(job: tuple[Path, Sequence[Record]]) -> Outcome:
    from bids_physync.reports.pages import write_group_page

    root, records = job
    outcome = Outcome()
    _draw(outcome, lambda on_error: write_group_page(root, records, _titles(), _stamp(records), on_error))
    return outcome
