"""JSON sidecars, and the inheritance principle that says which files apply to a recording."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bids_physync.entities import Name, is_within, parse_name
from bids_physync.errors import InputError
from bids_physync.inputs.tables import MISSING, fold, parse_number
from bids_physync.text import read_text


@dataclass(frozen=True)
class _Conflict:
    """Stands for a key with two values, which is a fault only once the key is needed."""

    cause: str


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content: dict[str, Any] = {}
    for key, value in pairs:
        repeated = key in content and content[key] != value
        content[key] = _Conflict("is given twice, with different values") if repeated else value
    return content


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(read_text(path), object_pairs_hook=_unique, strict=False)
    except (ValueError, RecursionError) as error:
        remedy = "Use straight double quotes and decimal points, with no comment or comma before a bracket"
        raise InputError(path, f"is not valid JSON ({error})", remedy) from error
    if not isinstance(content, dict):
        raise InputError(path, "is not a JSON object", "Put its keys between { and }")
    return content


@dataclass(frozen=True)
class Sidecar:
    """The merged metadata of `subject`. Keys are found whatever their letter case; n/a is absent."""

    subject: Path
    paths: tuple[Path, ...] = ()
    entries: Mapping[str, tuple[Any, Path]] = field(default_factory=dict)

    def get(self, key: str, *, required: bool = False) -> Any:
        value = self.entries.get(_plain_key(key), (None,))[0]
        if isinstance(value, _Conflict):
            raise self.fault(key, value.cause, "Keep one of them")
        if value is not None and not (isinstance(value, str) and value.strip().casefold() in MISSING):
            return value
        if required and self.paths:
            raise InputError(self.paths[-1], f"gives no `{key}` for {self.subject.name}", "Add the key")
        if required:
            raise InputError(self.subject, "has no JSON sidecar", f"Add one with `{key}`")
        return None

    def number(self, key: str, *, required: bool = False) -> float | None:
        value = self.get(key, required=required)
        if value is None:
            return None
        number = parse_number(str(value[0] if isinstance(value, list) and len(value) == 1 else value))
        if number is None:
            remedy = "Write a plain number, with a decimal point and no unit"
            raise self.fault(key, f"is {value!r}, which is not a number", remedy)
        return number

    def text(self, key: str) -> str:
        return str(self.get(key) or "").strip()

    def about(self, column: str, key: str) -> str:
        """What the entry that describes a column says under `key`."""
        entry = self.entries.get(_plain_key(column), (None,))[0]
        described = entry.items() if isinstance(entry, dict) else ()
        return next(
            (str(value).strip() for name, value in described if _plain_key(name) == _plain_key(key)), ""
        )

    def fault(self, key: str, cause: str, remedy: str) -> InputError:
        return InputError(self.entries[_plain_key(key)][1], f"`{key}` {cause}", remedy)


def _plain_key(key: str) -> str:
    return fold(key).replace("_", "")


def merge_sidecars(subject: Path, paths: Sequence[Path]) -> Sidecar:
    """Merge files given from the most general to the nearest."""
    entries: dict[str, tuple[Any, Path]] = {}
    for path in paths:
        for key, value in read_json(path).items():
            earlier, origin = entries.get(_plain_key(key), (value, path))
            if earlier is not value and earlier != value and (origin == path or _are_rivals(origin, path)):
                value = _Conflict(f"has another value in {origin.name}, which applies equally")
            entries[_plain_key(key)] = (value, path)
    return Sidecar(subject, tuple(paths), entries)


def _are_rivals(general: Path, specific: Path) -> bool:
    first, second = parse_name(general.name).entities, parse_name(specific.name).entities
    return general.parent == specific.parent and not (is_within(second, first) and len(second) > len(first))


class Inheritance:
    """Finds the files of one dataset that apply to a recording. Each folder is listed once."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._listings: dict[Path, list[tuple[str, Name]]] = {}
        self._chains: dict[Path, tuple[Path, ...]] = {}

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return type(self), (self.root,)

    def in_folder(self, folder: Path, entities: Mapping[str, str], suffix: str, extension: str) -> list[Path]:
        """The files in `folder` with no entity that `entities` lacks, the most specific last."""
        found = [
            (len(name.entities), text)
            for text, name in self.listing(folder)
            if (name.suffix, name.extension) == (suffix, extension) and is_within(entities, name.entities)
        ]
        return [folder / text for _, text in sorted(found)]

    def listing(self, folder: Path) -> list[tuple[str, Name]]:
        if folder not in self._listings:
            try:
                names = sorted(entry.name for entry in os.scandir(folder))
            except OSError:
                names = []
            self._listings[folder] = [
                (name, parse_name(name)) for name in names if "_" in name or "." in name
            ]
        return self._listings[folder]

    def folders(self, folder: Path) -> tuple[Path, ...]:
        """From the dataset's root down to `folder`."""
        if folder not in self._chains:
            chain = (*reversed(folder.parents), folder)
            self._chains[folder] = tuple(above for above in chain if above.is_relative_to(self.root))
        return self._chains[folder]

    def applicable(
        self, folder: Path, entities: Mapping[str, str], suffix: str, extension: str
    ) -> list[Path]:
        """All that apply in `folder` and above it, the nearest last."""
        return [
            path for at in self.folders(folder) for path in self.in_folder(at, entities, suffix, extension)
        ]

    def nearest(self, folder: Path, entities: Mapping[str, str], suffix: str, extension: str) -> Path | None:
        """The one table that applies."""
        found = self.applicable(folder, entities, suffix, extension)
        if len(found) > 1 and _are_rivals(found[-2], found[-1]):
            raise InputError(found[-1], f"applies to the same run as {found[-2].name}", "Keep one of them")
        return found[-1] if found else None

    def sidecar_paths(self, path: Path) -> list[Path]:
        name = parse_name(path.name)
        return self.applicable(path.parent, name.entities, name.suffix, ".json")

    def sidecar(self, path: Path) -> Sidecar:
        return merge_sidecars(path, self.sidecar_paths(path))
