"""One call of the app, from checked options to the level that it asks for."""

import os
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from bids_physync.errors import ExitCode, PhysyncError, UsageError
from bids_physync.inputs.dataset import check_dataset, find_derivatives, participant_labels
from bids_physync.outputs.description import read_description
from bids_physync.pipeline.terminal import Terminal
from bids_physync.settings.options import Options


def run(options: Options, terminal: Terminal) -> None:
    check_dataset(options.bids_dir, skip_validation=options.skip_validation)
    options = replace(options, derivatives=find_derivatives(options.bids_dir, options.derivatives))
    _check_output(options)
    labels = _chosen_labels(options, terminal)
    if options.dry_run:
        from bids_physync.pipeline.dry_run import dry_run as run_level
    elif options.level == "participant":
        from bids_physync.pipeline.participant_level import run_participant_level as run_level
    else:
        from bids_physync.pipeline.group_level import run_group_level as run_level
    run_level(options, labels, terminal)


def _check_output(options: Options) -> None:
    output, dataset = (Path(os.path.realpath(path)) for path in (options.output_dir, options.bids_dir))
    if output.is_relative_to(dataset) and not output.parent.is_relative_to(dataset / "derivatives"):
        advice = f"Use a folder outside it, or {options.bids_dir / 'derivatives' / 'bids_physync'}"
        raise UsageError(f"{options.output_dir}: the output would go into the dataset. {advice}.")
    for name, folder in options.derivatives.items():
        if output == Path(os.path.realpath(folder)):
            advice = "Copy the files to edit or keep to another folder"
            raise UsageError(f"{folder}: is both the output and the input `{name}`. {advice}.")
    read_description(options.output_dir)


def _chosen_labels(options: Options, terminal: Terminal) -> list[str]:
    present = participant_labels(options.bids_dir)
    if not present and options.level == "group" and options.output_dir.is_dir():
        present = participant_labels(
            options.output_dir
        )  # the tables may have travelled without the recordings
    if not present:
        raise PhysyncError(
            f"{options.bids_dir}: has no sub-* folder, so it is no BIDS dataset.", ExitCode.NOT_BIDS
        )
    asked = options.selection.participants
    chosen = [label for label in present if not asked or label in asked]
    for label in asked:
        if label not in present:
            close = get_close_matches(label, present, n=1)
            message = f"{options.bids_dir}: has no participant `{label}`." + (
                f" Did you mean `{close[0]}`?" if close else ""
            )
            if not chosen:
                raise PhysyncError(message, ExitCode.NOTHING_MATCHED)
            terminal.warn(message)
    return chosen
