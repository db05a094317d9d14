"""BIDS file names: taking them apart, comparing them and putting them together."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

_ORDER_TEXT = (
    "sub ses task tracksys acq ce trc rec dir run echo part proc hemi space split recording "
    "atlas seg res den label contrast stat meas desc"
)
ORDER = tuple(_ORDER_TEXT.split())
# How tables and flags spell the entities that tell runs apart.
COLUMNS = {"ses": "session", "task": "task", "run": "run", "acq": "acquisition"}
_INDICES = frozenset({"run", "echo", "split"})


@dataclass(frozen=True)
class Name:
    """A file name in its parts. The extension keeps its dot and may be double (`.tsv.gz`)."""

    entities: Mapping[str, str]
    suffix: str
    extension: str


def parse_name(name: str) -> Name:
    stem, dot, extension = name.partition(".")
    parts = stem.split("_")
    suffix = "" if "-" in parts[-1] else parts.pop()
    entities = {key: value for key, _, value in (part.partition("-") for part in parts)}
    return Name(entities, suffix, dot + extension)


def canonical(key: str, value: str) -> str:
    """An entity's value as it is compared: `run-01` and `run-1` are one run."""
    return str(int(value)) if key in _INDICES and value.isdecimal() else value


def is_within(entities: Mapping[str, str], wanted: Mapping[str, str]) -> bool:
    """Whether `entities` has every entity of `wanted`, with the same value."""
    return all(
        key in entities and canonical(key, entities[key]) == canonical(key, value)
        for key, value in wanted.items()
    )


def are_compatible(first: Mapping[str, str], second: Mapping[str, str]) -> bool:
    """Whether the two agree on every entity that both have."""
    return is_within(first, {key: value for key, value in second.items() if key in first})


def in_order(entities: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    rank = {key: position for position, key in enumerate(ORDER)}
    return tuple(sorted(entities.items(), key=lambda item: rank.get(item[0], len(ORDER) - 1.5)))


def join_entities(entities: Mapping[str, str]) -> str:
    return "_".join(f"{key}-{value}" for key, value in in_order(entities))


def as_label(text: str) -> str:
    """Any text as a legal BIDS label: `left STG` becomes `leftSTG`."""
    words = "".join(letter if letter.isascii() and letter.isalnum() else " " for letter in text).split()
    return "".join(word if not index else word[0].upper() + word[1:] for index, word in enumerate(words))


@dataclass(frozen=True, order=True)
class Source:
    """What a result was computed from: the entities of a run, or those that several runs share."""

    pairs: tuple[tuple[str, str], ...]
    datatype: str = ""

    @classmethod
    def of(cls, entities: Mapping[str, str], datatype: str = "") -> Self:
        return cls(in_order(entities), datatype)

    @property
    def entities(self) -> dict[str, str]:
        return dict(self.pairs)

    @property
    def stem(self) -> str:
        return join_entities(self.entities)

    @property
    def participant_id(self) -> str:
        return f"sub-{self.entities['sub']}"

    @property
    def columns(self) -> dict[str, str | None]:
        """The cells that identify this source in a group table."""
        named = {column: self.get(key) for key, column in COLUMNS.items()}
        return {"participant_id": self.participant_id, **named}

    def get(self, key: str) -> str | None:
        return self.entities.get(key)

    def only(self, *keys: str) -> Self:
        """This source with `sub` and the given entities alone."""
        return type(self)(tuple(pair for pair in self.pairs if pair[0] in ("sub", *keys)), self.datatype)

    def without(self, *keys: str) -> Self:
        return type(self)(tuple(pair for pair in self.pairs if pair[0] not in keys), self.datatype)
