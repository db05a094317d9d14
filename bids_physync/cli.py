"""From arguments to settings, to the pipeline, to an exit code."""

import argparse
import os
import sys
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

from bids_physync.analyses import CHOICES, SUMMARY
from bids_physync.arguments import DERIVATIVES, LEVELS, build_parser
from bids_physync.caches import prepare_caches
from bids_physync.errors import ExitCode, PhysyncError, UsageError
from bids_physync.pipeline.environment import available_cores, interrupt_on_terminate, limit_threads
from bids_physync.pipeline.notes import explain
from bids_physync.pipeline.terminal import Terminal, tolerate_any_locale

if TYPE_CHECKING:
    from bids_physync.settings.options import Options


def main(argv: Sequence[str] | None = None) -> int:
    tolerate_any_locale()
    terminal = Terminal()
    try:
        arguments = build_parser().parse_args(argv)
        terminal.verbosity = -1 if arguments.quiet else arguments.verbose
        options = _options(arguments)
        _mention_study_file(arguments, options, terminal)
        limit_threads(options.nprocs)
        prepare_caches()
        from bids_physync.pipeline.run import run

        with interrupt_on_terminate():
            run(options, terminal)
    except PhysyncError as error:
        terminal.error(str(error), error.exit_code)
        return int(error.exit_code)
    except KeyboardInterrupt:
        terminal.error("Interrupted. Run the same command again to go on from here.", ExitCode.INTERRUPTED)
    except BrokenPipeError:  # as in `bids-physync ... --dry-run | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return int(ExitCode.CANNOT_WRITE)
    except Exception as error:
        if terminal.verbosity > 0:
            raise
        terminal.error(f"{explain(error, 'The run')} -v shows where.", ExitCode.UNFORESEEN)
    return int(terminal.exit_code)


def _absolute(text: str) -> Path:
    """Links are kept: resolved, a DataLad file would lose its companions."""
    return Path(os.path.abspath(os.path.expanduser(text)))  # noqa: PTH100, PTH111


def _options(arguments: argparse.Namespace) -> "Options":
    from bids_physync.inputs.filters import read_filters
    from bids_physync.settings.options import Options, Selection
    from bids_physync.settings.study_file import load_study

    if arguments.analysis_level not in LEVELS:
        message = f"`{arguments.analysis_level}` is no level. Use participant, then group."
        raise PhysyncError(message, ExitCode.UNKNOWN_LEVEL)
    selection = Selection(
        _labels(arguments.participant_label, "sub-"),
        _labels(arguments.session_label, "ses-"),
        _labels(arguments.task_label, "task-"),
        read_filters(_absolute(arguments.bids_filter_file)) if arguments.bids_filter_file else {},
    )
    analyses = [_known(name, (*CHOICES, SUMMARY), "--analyses") for name in _labels(arguments.analyses, "")]
    return Options(
        _absolute(arguments.bids_dir),
        _absolute(arguments.output_dir),
        arguments.analysis_level,
        load_study(_absolute(arguments.config_file) if arguments.config_file else None),
        selection,
        tuple(name for name in analyses if name != SUMMARY),
        dict(map(_derivative, arguments.derivatives or ())),
        arguments.nprocs or available_cores(),
        arguments.random_seed,
        arguments.scheduler,
        arguments.dry_run,
        arguments.overwrite,
        arguments.reports_only,
        arguments.skip_bids_validation,
    )


def _labels(given: Sequence[str] | None, prefix: str) -> tuple[str, ...]:
    words = [word for text in given or () for word in text.replace(",", " ").split()]
    if given and not words:  # an unset shell variable must not select everyone
        raise UsageError("A flag was given an empty value.")
    return tuple(dict.fromkeys(word.removeprefix(prefix).rstrip("/") for word in words))


def _known(name: str, choices: Sequence[str], flag: str) -> str:
    if name.lower() not in choices:
        close = get_close_matches(name.lower(), choices, n=1)
        hint = f"Did you mean `{close[0]}`?" if close else f"Choose from {', '.join(choices)}."
        raise UsageError(f"{flag}: `{name}` is unknown. {hint}")
    return name.lower()


def _derivative(text: str) -> tuple[str, Path]:
    name, _, folder = text.partition("=")
    if not folder:
        raise UsageError(f"--derivatives: write `{text}` as NAME=DIR, with one of {', '.join(DERIVATIVES)}.")
    name = _known(name, DERIVATIVES, "--derivatives")
    if not _absolute(folder).is_dir():
        advice = "In a container, check that it is mounted"
        raise PhysyncError(
            f"{folder}: the folder of `{name}` does not exist. {advice}.", ExitCode.INPUT_MISSING
        )
    return name, _absolute(folder)


def _mention_study_file(arguments: argparse.Namespace, options: "Options", terminal: Terminal) -> None:
    path = options.bids_dir / "code" / "study.toml"
    if not arguments.config_file and os.path.isfile(path):  # noqa: PTH113 (never raises)
        terminal.warn(f"{path} is not used. Pass it with --config-file if it describes this study.")
