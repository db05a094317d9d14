"""What the user sees: progress bars on a terminal, plain lines in a log, and each problem once."""

import io
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from bids_physync.errors import ExitCode

if TYPE_CHECKING:
    from bids_physync.pipeline.steps import Outcome

_WARNINGS_SHOWN = 5  # of one job, unless -v is given
_LINE_EVERY = 10.0  # s between plain lines about unnamed work


def printable(text: str) -> str:
    """Text from a dataset must not move the cursor or recolour the terminal."""
    return "".join(letter if letter.isprintable() or letter in "\n\t" else "?" for letter in text)


def tolerate_any_locale() -> None:
    """Escape, rather than fail on, a letter that the terminal's encoding lacks."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


class Terminal:
    """`verbosity` is -1 for errors alone, 0 by default and 1 for everything."""

    def __init__(self, verbosity: int = 0) -> None:
        self.verbosity = verbosity
        self._errors: dict[str, ExitCode] = {}
        self._causes: Counter[str] = Counter()

    @property
    def exit_code(self) -> ExitCode:
        """The gravest: output that cannot be written, then a wrong setting, then bad input."""
        codes = set(self._errors.values())
        return max(codes, key=lambda code: (code >= 73, code == ExitCode.USAGE, code), default=ExitCode.DONE)

    def say(self, text: str) -> None:
        if self.verbosity >= 0:
            print(printable(text), flush=True)

    def warn(self, text: str) -> None:
        if self.verbosity >= 0:
            print(f"warning: {printable(text)}", file=sys.stderr, flush=True)

    def error(self, text: str, code: ExitCode = ExitCode.BAD_INPUT) -> None:
        if text not in self._errors:
            print(f"error: {printable(text)}", file=sys.stderr, flush=True)
        self._errors[text] = code

    def tell(self, outcome: "Outcome") -> None:
        if self.verbosity > 0 and outcome.log:
            self.say("\n".join(outcome.log))
        fresh = []
        for line, cause in outcome.warnings.items():
            self._causes[cause] += 1
            if self.verbosity > 0 or self._causes[cause] == 1:
                fresh.append(line)
            elif self._causes[cause] == 2:
                fresh.append(f"{line} (Further runs with this warning are named in their reports.)")
        shown = fresh[: None if self.verbosity > 0 else _WARNINGS_SHOWN]
        for line in shown:
            self.warn(line)
        if len(shown) < len(fresh):
            self.warn(f"and {len(fresh) - len(shown)} more, which the report lists.")
        for message, code in outcome.errors.items():
            self.error(message, code)

    @contextmanager
    def progress(self, title: str, total: int) -> Iterator[Callable[[str], None]]:
        """Gives the function to call, with a word about it or nothing, as each piece of work ends."""
        if self.verbosity >= 0 and total and sys.stdout.isatty():
            from rich import progress

            columns = (progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn())
            with progress.Progress(progress.TextColumn("{task.description}", markup=False), *columns) as bar:
                task = bar.add_task(printable(title), total=total)
                yield lambda _: bar.advance(task)
            return
        done, last = 0, time.monotonic()

        def advance(word: str) -> None:
            nonlocal done, last
            done += 1
            if word or time.monotonic() - last > _LINE_EVERY:
                self.say(f"{title} [{done}/{total}] {word}".strip())
                last = time.monotonic()

        yield advance
