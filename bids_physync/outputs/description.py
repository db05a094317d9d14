"""The files at the root of the derivatives. Every process writes the same content."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bids_physync import __version__
from bids_physync.errors import ExitCode, PhysyncError
from bids_physync.outputs.atomic import clear_partial, write_text
from bids_physync.outputs.names import BIDSIGNORE, FORMAT_VERSION

APP_NAME = "bids_physync"
_README = """\
Derivatives written by bids_physync, a BIDS app for brain-body synchrony.

Open group.html or sub-<label>.html for the reports. Each data file has a JSON sidecar with its columns,
units, settings and sources. This is research software and gives no diagnosis.
"""


def read_description(root: Path, exit_code: ExitCode = ExitCode.CANNOT_CREATE) -> dict[str, Any] | None:
    """The description of our derivatives in `root`, or None where there is none yet.

    Raises where the folder holds another dataset, or a format that this version does not know.
    """
    path = root / "dataset_description.json"
    try:
        description = json.loads(path.read_bytes())
        ours = description["GeneratedBy"][0]["Name"] == APP_NAME
        version = int(description["FormatVersion"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    if not ours:
        raise PhysyncError(
            f"{path}: describes a dataset that {APP_NAME} did not write. Use another folder.", exit_code
        )
    if version > FORMAT_VERSION:
        cause = f"has format version {version}, and this {APP_NAME} reads up to {FORMAT_VERSION}"
        raise PhysyncError(f"{path}: {cause}. Upgrade {APP_NAME}.", exit_code)
    return dict(description)


def write_description(root: Path, links: Mapping[str, Path]) -> None:
    """Describe the derivatives. `links` are the input datasets; those of earlier runs are kept."""
    earlier = read_description(root) or {}
    known = {**earlier.get("DatasetLinks", {}), **{name: path.as_uri() for name, path in links.items()}}
    description = {
        "Name": f"{APP_NAME} derivatives",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": APP_NAME, "Version": __version__}],
        "SourceDatasets": [{"URL": known["raw"]}],
        "DatasetLinks": dict(sorted(known.items())),
        "FormatVersion": FORMAT_VERSION,
    }
    texts = {
        "dataset_description.json": json.dumps(description, indent=2) + "\n",
        ".bidsignore": "\n".join(BIDSIGNORE) + "\n",
        **({} if (root / "README").exists() else {"README": _README}),
    }
    scratch = root / "logs"
    for name, text in texts.items():
        try:
            write_text(root / name, text, scratch)
        except (
            PhysyncError
        ):  # no lock spans all nodes, so another job may just have written it and cleared up
            write_text(root / name, text, scratch)
    clear_partial(scratch)
