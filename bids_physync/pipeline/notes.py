"""What a step has to say: its warnings, which go into its record, and why it failed."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from bids_physync.errors import PhysyncError

logger = logging.getLogger(__name__)
PACKAGE = logging.getLogger("bids_physync")


class Notes(logging.Handler):
    """Keeps each warning once, and every message for the log file."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: dict[str, None] = {}
        self.errors: list[str] = []  # faulty input that the step could work round
        self.lines: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            self.warnings[record.getMessage()] = None
        if record.levelno >= logging.ERROR:
            self.errors.append(record.getMessage())
        self.lines.append(self.format(record))


@contextmanager
def taking_notes() -> Iterator[Notes]:
    """Divert the package's messages. Libraries' warnings are kept for the log file alone."""
    notes = Notes()
    before = PACKAGE.handlers, PACKAGE.level, PACKAGE.propagate
    PACKAGE.handlers, PACKAGE.propagate = [notes], False
    PACKAGE.setLevel(logging.DEBUG)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield notes
        notes.lines += dict.fromkeys(f"{warning.category.__name__}: {warning.message}" for warning in caught)
    finally:
        PACKAGE.handlers, level, PACKAGE.propagate = before
        PACKAGE.setLevel(level)


def explain(error: Exception, subject: object) -> str:
    """The message for a failure. An unforeseen one leaves its traceback in the log file."""
    if isinstance(error, PhysyncError):
        return str(error)
    logger.debug("%s", subject, exc_info=error)
    if isinstance(error, MemoryError):
        return f"{subject}: ran out of memory. Ask for more, or lower --nprocs."
    detail = " ".join(str(error).split())[:300]
    return (
        f"{subject}: could not be processed ({type(error).__name__}: {detail}). Check the input; if it is "
        "sound, report this with the file in logs/."
    )
