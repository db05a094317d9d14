"""What the command line asks for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from bids_physync.entities import canonical
from bids_physync.settings import Study

# For each entity (or `datatype`, `suffix`): the values allowed. None stands for absent, `*` for any.
Filter = Mapping[str, tuple[str | None, ...]]


@dataclass(frozen=True)
class Selection:
    """The labels (without prefixes) and file filters that narrow a run. Empty means all."""

    participants: tuple[str, ...] = ()
    sessions: tuple[str, ...] = ()
    tasks: tuple[str, ...] = ()
    filters: Mapping[str, Filter] = field(default_factory=dict)

    def admits(self, entities: Mapping[str, str]) -> bool:
        """Whether the labels allow these entities. A file that lacks an entity is kept."""
        wanted = {"sub": self.participants, "ses": self.sessions, "task": self.tasks}
        return all(not labels or entities.get(key, labels[0]) in labels for key, labels in wanted.items())

    def admits_file(self, entities: Mapping[str, str], suffix: str, datatype: str) -> bool:
        """`admits`, and the filters named after this suffix or datatype, or `all`."""
        found = {**entities, "suffix": suffix, "datatype": datatype}
        rules = [rule for name in ("all", suffix, datatype) for rule in self.filters.get(name, {}).items()]
        return self.admits(entities) and all(_allows(key, values, found.get(key)) for key, values in rules)


def _allows(key: str, allowed: tuple[str | None, ...], value: str | None) -> bool:
    if value is None:
        return None in allowed
    return "*" in allowed or canonical(key, value) in [canonical(key, item) for item in allowed if item]


@dataclass(frozen=True)
class Options:
    """One call of the app. Paths are absolute."""

    bids_dir: Path
    output_dir: Path
    level: str = "participant"
    study: Study = field(default_factory=Study)
    selection: Selection = field(default_factory=Selection)
    analyses: tuple[str, ...] = ()
    derivatives: Mapping[str, Path] = field(default_factory=dict)
    nprocs: int = 1
    seed: int = 0
    scheduler: str | None = None
    dry_run: bool = False
    overwrite: bool = False
    reports_only: bool = False
    skip_validation: bool = False

    @property
    def links(self) -> dict[str, Path]:
        """The input datasets, under their names in `DatasetLinks` and in `Sources`."""
        return {"raw": self.bids_dir, **self.derivatives}
