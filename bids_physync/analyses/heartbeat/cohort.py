"""The people who enter one network, read one at a time and cut to the nodes that all of them have."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.pairs import pair_form, square_form
from bids_physync.outputs.results import Output


@dataclass(frozen=True, eq=False)
class Member:
    """One result of one person in one band, and the table of its nodes."""

    arrays: Output
    nodes: pd.DataFrame


@dataclass(frozen=True, eq=False)
class Cohort:
    """Each person's results (sessions, tasks), which are averaged."""

    members: Mapping[str, Sequence[Member]]

    @cached_property
    def nodes(self) -> pd.DataFrame:
        tables = [member.nodes for own in self.members.values() for member in own]
        shared = set.intersection(*(set(table["node"]) for table in tables))
        return tables[0][tables[0]["node"].isin(shared)].reset_index(drop=True)

    @cached_property
    def windows(self) -> dict[str, np.ndarray]:
        """`times`, and which of them are `baseline`."""
        return next(iter(self.members.values()))[0].arrays.arrays("times", "baseline", "induced")

    def by_pair(self, name: str) -> Iterator[Floats]:
        """Each person's array `name`, whose last axis runs over pairs of nodes."""
        for own in self.members.values():
            yield np.mean([one.arrays.arrays(name)[name][..., self._pairs(one)] for one in own], axis=0)

    def by_node(self, name: str) -> Iterator[Floats]:
        """Each person's array `name`, whose last axis runs over nodes; NaN if no result of theirs has it."""
        for own in self.members.values():
            found = [one.arrays.arrays(name)[name][..., self._rows(one)] for one in own]
            yield np.mean([values for values in found if np.isfinite(values).all()] or found, axis=0)

    def _rows(self, member: Member) -> Integers:
        return pd.Index(member.nodes["node"]).get_indexer(self.nodes["node"])

    def _pairs(self, member: Member) -> Integers:
        n_nodes, rows = len(member.nodes), self._rows(member)
        return pair_form(square_form(np.arange(n_nodes * (n_nodes - 1) // 2))[np.ix_(rows, rows)])
