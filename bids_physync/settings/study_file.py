"""Reading a study file, and writing TOML."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from bids_physync.errors import InputError, UsageError
from bids_physync.settings import Study
from bids_physync.text import read_text


def load_study(path: Path | None) -> Study:
    """The settings in `path`, or the defaults. All faults of the file are reported together."""
    if path is None:
        return Study()
    try:
        content = tomllib.loads(read_text(path))
    except InputError as error:
        raise UsageError(str(error)) from error
    except (ValueError, RecursionError) as error:
        raise UsageError(
            f"{path}: not valid TOML ({error}). Put text in straight quotes, write decimals with a point "
            "and paths with forward slashes."
        ) from error
    try:
        return Study.model_validate(content, context={"folder": path.absolute().parent})
    except ValidationError as error:
        faults = dict.fromkeys(_explain(fault) for fault in error.errors())
        raise UsageError("\n  ".join([f"{path}: the study file needs mending.", *faults])) from error


def _explain(fault: Mapping[str, Any]) -> str:
    table, *keys = map(str, fault["loc"])
    place = f"[{table}] {'.'.join(keys)}".strip()
    if fault["type"] == "extra_forbidden":
        return f"{place}: unknown {'key' if keys else 'table'}. {_hint(table, keys)}"
    if fault["type"] == "model_type":
        return f"{place}: must be a table, with its keys on the lines below it."
    given = "" if isinstance(fault["input"], dict) else f" (given: {fault['input']!r})"
    return f"{place}: {fault['msg'].removeprefix('Value error, ')}{given}."


def _hint(table: str, keys: Sequence[str]) -> str:
    known = {name: list(type(getattr(Study(), name)).model_fields) for name in Study.model_fields}
    word, choices = (keys[-1], known[table]) if keys else (table, list(known))
    homes = [f"[{name}]" for name, fields in known.items() if word in fields]
    if close := get_close_matches(word.strip().lower(), choices, n=1):
        return f"Did you mean `{close[0]}`?"
    return f"It belongs under {' or '.join(homes)}." if homes else f"Known: {', '.join(choices)}."


def toml_value(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_toml_key(key)} = {toml_value(item)}" for key, item in value.items() if item is not None)
        return "{" + ", ".join(pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(toml_value, value)) + "]"
    return json.dumps(value, ensure_ascii=False, default=str)


def _toml_key(key: object) -> str:
    return str(key) if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else json.dumps(str(key))


def to_toml(tables: Mapping[str, Mapping[str, object]]) -> str:
    """A study file that sets these tables; keys that are None are left out."""
    parts = []
    for name, table in tables.items():
        lines = [f"{key} = {toml_value(value)}" for key, value in table.items() if value is not None]
        parts.append("\n".join([f"[{name}]", *lines]) + "\n")
    return "\n".join(parts)
