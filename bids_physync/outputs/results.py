"""Reading our own derivatives. Only files that a finished step lists are seen."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bids_physync.entities import Source, are_compatible, is_within, parse_name
from bids_physync.errors import InputError
from bids_physync.outputs.names import GROUP, HEADERLESS, sidecar_path
from bids_physync.outputs.records import Record, load_records
from bids_physync.outputs.tsv import read_tsv
from bids_physync.outputs.writer import Columns


@dataclass(frozen=True)
class Output:
    """One of our files. It can be sent to another process and read there."""

    path: Path
    source: Source  # of the step that wrote it; empty for the group

    @property
    def entities(self) -> dict[str, str]:
        return dict(parse_name(self.path.name).entities)

    @property
    def columns(self) -> dict[str, str | None]:
        """`participant_id`, `session`, `task`, `run` and `acquisition`, from the file's name."""
        return Source.of(self.entities).columns

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, EOFError, zlib.error, zipfile.BadZipFile) as error:
            remedy = "Delete it and run the level that wrote it again"
            raise InputError(self.path, f"this derivative is damaged ({error})", remedy) from error

    def sidecar(self) -> dict[str, Any]:
        with self._reading():
            return dict(json.loads(sidecar_path(self.path).read_bytes()))

    def descriptions(self) -> Columns:
        """The columns' descriptions and units, as the writer takes them."""
        return {
            name: (about["Description"], about.get("Units", ""))
            for name, about in self.sidecar().items()
            if isinstance(about, dict) and "Format" in about
        }

    def table(self) -> pd.DataFrame:
        with self._reading():
            return read_tsv(
                self.path, self.sidecar(), header=parse_name(self.path.name).suffix not in HEADERLESS
            )

    def matrix(self) -> pd.DataFrame:
        return self.table().set_index("Node")

    def arrays(self, *names: str) -> dict[str, Any]:
        """The named arrays, or all."""
        with self._reading(), np.load(self.path, allow_pickle=False) as archive:
            return {name: archive[name] for name in names or archive.files}

    def image(self) -> Any:
        import nibabel

        with self._reading():
            return nibabel.load(self.path)

    def volume(self) -> tuple[np.ndarray, np.ndarray]:
        """An image's values in single precision, and its affine."""
        image = self.image()
        with self._reading():
            return np.asarray(image.dataobj, dtype=np.float32), image.affine


def participants_in(root: Path) -> list[str]:
    return sorted(path.name for path in root.glob("sub-*") if path.is_dir())


@dataclass(frozen=True)
class Results:
    """A view of the derivatives in `root` through some of their records.

    In the look-ups, keywords are entities that a file must have (`desc="heart"`), or must lack (None).
    """

    root: Path
    records: tuple[Record, ...]
    on_find: Callable[..., None] | None = field(default=None, compare=False)  # told of each path found

    @classmethod
    def load(cls, root: Path, owners: Iterable[str] | None = None) -> Self:
        """The records of these participants (`sub-01`) or `group`; by default, of all."""
        owners = [*participants_in(root), GROUP] if owners is None else owners
        return cls(root, tuple(record for owner in owners for record in load_records(root, owner)))

    def of(self, owner: str) -> Self:
        return type(self)(self.root, tuple(r for r in self.records if r.owner == owner), self.on_find)

    def steps(self, analysis: str, *, group: bool = False) -> list[Record]:
        """The participant (or group) records of one analysis, however they ended."""
        return [r for r in self.records if r.analysis == analysis and (r.source is None) == group]

    def find(
        self, analysis: str, kind: str, *, within: Source | None = None, **entities: str | None
    ) -> list[Output]:
        """Participant files of one analysis; `within` keeps those of that run, or of those runs."""
        steps = self.steps(analysis)
        if within is not None:
            steps = [r for r in steps if r.source and r.source.datatype == within.datatype]
            steps = [r for r in steps if are_compatible(r.entities, within.entities)]
            steps = [r for r in steps if r.source == within] or steps
            entities = {**within.entities, **entities}
        return self._outputs(steps, kind, entities)

    def one(
        self, analysis: str, kind: str, *, within: Source | None = None, **entities: str | None
    ) -> Output | None:
        return next(iter(self.find(analysis, kind, within=within, **entities)), None)

    def find_group(self, analysis: str, kind: str, **entities: str | None) -> list[Output]:
        return self._outputs(self.steps(analysis, group=True), kind, entities)

    def group_file(
        self, analysis: str, kind: str, desc: str | None = None, **entities: str | None
    ) -> Output | None:
        """`group/desc-<desc>_<kind>`, where `desc` is the analysis unless given."""
        return next(iter(self.find_group(analysis, kind, desc=desc or analysis, **entities)), None)

    def group_table(
        self, analysis: str, kind: str = "metrics", desc: str | None = None
    ) -> pd.DataFrame | None:
        found = self.group_file(analysis, kind, desc)
        return found.table() if found else None

    def stack(self, analysis: str, kind: str = "metrics", desc: str | None = None) -> pd.DataFrame:
        """All participant tables `desc-<desc>_<kind>` as one, after the columns that identify each."""
        return stack_tables(self.find(analysis, kind, desc=desc or analysis))

    def _outputs(self, steps: Iterable[Record], kind: str, entities: dict[str, str | None]) -> list[Output]:
        wanted = {key: value for key, value in entities.items() if value is not None}
        unwanted = entities.keys() - wanted.keys()
        found = []
        for record in steps:
            for relative in record.outputs if record.status == "done" else ():
                name = parse_name(relative.rpartition("/")[2])
                if (
                    name.suffix == kind
                    and is_within(name.entities, wanted)
                    and unwanted.isdisjoint(name.entities)
                ):
                    found.append(Output(self.root / relative, record.source or Source(())))
        if self.on_find:
            self.on_find(*(output.path for output in found))
        return found


def stack_tables(outputs: Iterable[Output], **more: Callable[[Output], str]) -> pd.DataFrame:
    """Participant tables as one, after `participant_id`, `session`, `task`, `run`, `acquisition` and `more`."""
    identity = [*Source.of({"sub": ""}).columns, *more]
    tables, cells = [], []
    for output in outputs:
        tables.append(output.table())
        cells += [output.columns | {name: cell(output) for name, cell in more.items()}] * len(tables[-1])
    known = pd.DataFrame(cells, columns=identity, dtype=object)
    if not tables:
        return known
    # Columns that are empty in one file must not decide the type of the whole.
    order = list(dict.fromkeys(name for table in tables for name in table.columns))
    rows = pd.concat([table.dropna(axis=1, how="all") for table in tables], ignore_index=True)
    rows = rows.reindex(columns=order)
    for name in known.columns.intersection(order):
        known[name] = known[name].where(known[name].notna(), rows[name])
    return pd.concat([known, rows.drop(columns=identity, errors="ignore")], axis=1)
