"""Running one step, at either level, so that its record always tells the truth about its files."""

import errno
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from bids_physync.errors import ExitCode, NotApplicable, PhysyncError
from bids_physync.outputs.atomic import output_errors
from bids_physync.outputs.records import Record, remove_outputs, save_record
from bids_physync.outputs.writer import Writer
from bids_physync.pipeline.notes import explain, taking_notes
from bids_physync.settings.options import Options

_FATAL = (ExitCode.CANNOT_CREATE, ExitCode.CANNOT_WRITE)


@dataclass
class Outcome:
    """What a job tells the user. `warnings` maps each line to its cause, and `errors` to its exit code."""

    warnings: dict[str, str] = field(default_factory=dict)
    errors: dict[str, ExitCode] = field(default_factory=dict)
    log: list[str] = field(default_factory=list)
    computed: int = 0

    def fail(self, error: Exception, subject: object) -> str:
        message = explain(error, subject)
        self.errors[message] = error.exit_code if isinstance(error, PhysyncError) else ExitCode.BAD_INPUT
        return message

    def save_log(self, root: Path, owner: str) -> None:
        path = root / "logs" / f"{owner}.log"
        if self.log:
            with output_errors(path), path.open("a", encoding="utf-8", errors="replace") as file:
                file.writelines(f"{line}\n" for line in self.log)


def run_step(
    options: Options,
    record: Record,
    earlier: Record | None,
    work: Callable[[Writer], str | None],
    outcome: Outcome,
    subject: object,
) -> Record:
    """Replace the `earlier` results by those of `work`, which may return a paragraph of methods."""
    root, start = options.output_dir, time.monotonic()
    if earlier:
        save_record(root, replace(earlier, status="running"))
        remove_outputs(root, earlier)
    settings = {
        name: {**record.settings.get(name, {}), **record.local.get(name, {})}
        for name in {**record.settings, **record.local}
    }
    out = Writer(root, record, options.links, settings)
    with taking_notes() as notes:
        try:
            methods = work(out)
            ended = replace(out.record, status="done", methods=methods or "")
        except NotApplicable as reason:
            ended = replace(out.record, status="skipped", reason=str(reason))
        except Exception as error:
            if isinstance(error, PhysyncError) and error.exit_code in _FATAL:
                raise
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                with output_errors(Path(error.filename or root)):  # no fault of the input
                    raise
            ended = replace(out.record, status="failed", reason=outcome.fail(error, subject))
    if ended.status != "done":
        remove_outputs(root, ended)
        ended = replace(ended, outputs=())
    inside = f"{options.bids_dir}/"
    ended = replace(
        ended,
        notes=tuple(note.replace(inside, "") for note in notes.warnings),
        reason=ended.reason.replace(inside, ""),
    )
    save_record(root, ended)
    title = f"{record.label} {record.analysis}"
    outcome.computed += 1
    outcome.warnings |= {
        note if record.label in note else f"{title}: {note}": note
        for note in notes.warnings
        if note not in notes.errors
    }
    outcome.errors |= dict.fromkeys(notes.errors, ExitCode.BAD_INPUT)
    took = time.monotonic() - start
    outcome.log += [
        f"{time.strftime('%F %T')} {title}: {ended.status} in {took:.1f} s. {ended.reason}",
        *notes.lines,
    ]
    return ended
