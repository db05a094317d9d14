"""Errors that reach the user as one message and an exit code, never as a traceback."""

from enum import IntEnum
from os import PathLike


class ExitCode(IntEnum):
    """The codes of the BIDS execution specification."""

    DONE = 0
    UNFORESEEN = 1
    NOT_BIDS = 16
    UNKNOWN_LEVEL = 17
    NOTHING_MATCHED = 18
    USAGE = 64
    BAD_INPUT = 65
    INPUT_MISSING = 66
    CANNOT_CREATE = 73
    CANNOT_WRITE = 74
    TRY_AGAIN = 75
    INTERRUPTED = 130


class PhysyncError(Exception):
    """A message for the user, and the exit code that goes with it."""

    def __init__(self, message: str, exit_code: ExitCode = ExitCode.BAD_INPUT) -> None:
        super().__init__(message)
        self.exit_code = exit_code

    def __reduce__(self) -> tuple[object, ...]:
        # Subclasses take other arguments than the message, and must still cross between processes.
        return _restore, (type(self), str(self), self.__dict__)


def _restore(kind: type[PhysyncError], message: str, state: dict[str, object]) -> PhysyncError:
    error = kind.__new__(kind, message)
    error.__dict__.update(state)
    return error


class InputError(PhysyncError):
    """A file that cannot be read or used: which one, why, and what to do about it."""

    def __init__(self, path: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(f"{path}: {cause.rstrip('.')}. {remedy.rstrip('.')}.")


class UsageError(PhysyncError):
    """A wrong flag or study file."""

    def __init__(self, message: str) -> None:
        super().__init__(message, ExitCode.USAGE)


class NotApplicable(Exception):
    """The data do not allow an analysis. It is skipped with this reason, which is no failure."""
