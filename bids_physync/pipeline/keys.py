"""What a step's results depend on, as a digest. A step is redone when its digest changes."""

import hashlib
import json
import stat
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bids_physync.settings import Study

_READ_WHOLE = 2**20  # bytes; a larger file is known by its size, its time and its two ends


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def fingerprint(path: Path, *, whole: bool = False) -> str:
    """Changes with the content of a file or folder."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            return digest(
                [(entry.name, fingerprint(entry, whole=whole)) for entry in sorted(path.glob("[!.]*"))]
            )
        if not stat.S_ISREG(status.st_mode):
            return "no file"
        with path.open("rb") as file:
            if whole or status.st_size <= _READ_WHOLE:
                return hashlib.file_digest(file, "sha256").hexdigest()[:24]
            start = file.read(2**14)
            file.seek(-(2**14), 2)
            return digest(status.st_size, status.st_mtime_ns, hashlib.sha256(start + file.read()).hexdigest())
    except OSError:
        return "unreadable"


def settings_at(study: Study, tables: Sequence[str], *levels: str) -> dict[str, dict[str, Any]]:
    """The keys of these tables that have these levels, as JSON. A path comes with its content's digest."""
    found = {}
    for name in tables:
        table = getattr(study, name)
        values = {
            key: value
            for key, value in table.model_dump(mode="json").items()
            if table.level_of(key) in levels
        }
        for key in values:
            if isinstance(path := getattr(table, key), Path):
                values[key] = {"path": str(path), "content": fingerprint(path, whole=path.is_file())}
        if values:
            found[name] = values
    return found


def is_path(value: object) -> bool:
    return isinstance(value, Mapping) and value.keys() == {"path", "content"}


def comparable(settings: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """`[table] key` and its value. A file counts by its content, since mounts differ between machines."""
    return {
        f"[{name}] {key}": f"file {value['content'][:8]}" if is_path(value) else value
        for name, table in settings.items()
        for key, value in table.items()
    }
