"""`python -m bids_physync.descriptor > boutiques.json` describes the command line for Boutiques."""

import argparse
import json
from typing import Any

from bids_physync import __version__
from bids_physync.analyses import CHOICES
from bids_physync.arguments import LEVELS, build_parser, positive
from bids_physync.errors import ExitCode

# The parser leaves these open, so that a wrong word gets its own exit code or a spelling hint.
_CHOICES = {"analysis_level": LEVELS, "analyses": CHOICES}
_OUTPUTS = (
    ("derivatives_folder", "Derivatives", "[OUTPUT_DIR]"),
    ("group_report", "Group report", "[OUTPUT_DIR]/group.html"),
)


def describe() -> dict[str, Any]:
    parser = build_parser()
    actions = [
        a for a in parser._actions if a.help != argparse.SUPPRESS and a.dest not in ("help", "version")
    ]
    inputs = [_input(action) for action in actions]
    return {
        "name": "bids_physync",
        "description": parser.description,
        "author": "The bids_physync developers",
        "tool-version": __version__,
        "schema-version": "0.5",
        "command-line": " ".join([parser.prog, *(entry["value-key"] for entry in inputs)]),
        "inputs": inputs,
        "output-files": [
            {"id": key, "name": name, "path-template": path, "optional": True} for key, name, path in _OUTPUTS
        ],
        "error-codes": [
            {"code": int(code), "description": code.name.replace("_", " ").lower()}
            for code in ExitCode
            if code
        ],
        "tags": {"domain": ["bids", "physiology", "eeg", "meg", "fmri"]},
    }


def _input(action: argparse.Action) -> dict[str, Any]:
    entry: dict[str, Any] = {
        "id": action.dest,
        "name": action.dest.replace("_", " "),
        "description": action.help,
        "type": "String",
        "value-key": f"[{action.dest.upper()}]",
        "optional": bool(action.option_strings),
    }
    if action.option_strings:
        entry["command-line-flag"] = action.option_strings[-1]
    if action.nargs == 0:
        entry["type"] = "Flag"
    elif action.type in (int, positive):
        entry |= {"type": "Number", "integer": True} | ({"minimum": 1} if action.type is positive else {})
    elif action.metavar in ("FILE", "BIDS_DIR"):
        entry["type"] = "File"
    if action.nargs == "+":
        entry["list"] = True
    if action.dest in _CHOICES:
        entry["value-choices"] = list(_CHOICES[action.dest])
    return entry


if __name__ == "__main__":
    print(json.dumps(describe(), indent=2))
