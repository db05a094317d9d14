"""A group keeps one colour throughout a report, whichever groups an analysis has."""

from collections.abc import Iterable, Sequence
from itertools import count

from bids_physync.outputs.results import Results


def group_order(results: Results, more: Iterable[str] = ()) -> list[str]:
    """All groups of the study, the reference first, then `more`. A group's position gives its look."""
    overview = results.group_file("overview", "table")
    return list(dict.fromkeys([*(overview.sidecar()["Groups"] if overview else ()), *more]))


def cell_looks(groups: Iterable[str], order: Sequence[str]) -> list[int]:
    """A look for each cell, given its group: the group's own for its first cell, and a spare one for the rest."""
    own, spare = {name: position for position, name in enumerate(order)}, count(len(order))
    return [own.pop(name) if name in own else next(spare) for name in groups]
