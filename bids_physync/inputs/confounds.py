"""fMRIPrep's table of confounds, in the spelling of any of its versions."""

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from bids_physync.errors import InputError
from bids_physync.inputs.sidecars import read_json
from bids_physync.inputs.tables import fold, parse_number, read_table

logger = logging.getLogger(__name__)

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
# For each of the sidecar's masks: the prefix of its components since version 21, and its mean signal.
_TISSUES = {"WM": ("w_comp_cor_", "white_matter"), "CSF": ("c_comp_cor_", "csf")}
_BEFORE_1_2 = {
    **dict(zip(("X", "Y", "Z", "RotX", "RotY", "RotZ"), MOTION, strict=True)),
    "CSF": "csf",
    "WhiteMatter": "white_matter",
    "GlobalSignal": "global_signal",
    "FramewiseDisplacement": "framewise_displacement",
    "aCompCor": "a_comp_cor_",
    "NonSteadyStateOutlier": "non_steady_state_outlier",
}
_LONGEST_LEADING_GAP = 2  # a difference has no value at the first volume, and a second difference at two


@dataclass(frozen=True, eq=False)
class Confounds:
    """`table` has a row per volume, indexed from 0, and no empty column.

    `n/a` is NaN. Any other text is infinite, and a fault only in a column that is used.
    """

    path: Path
    table: pd.DataFrame
    masks: Mapping[str, str]  # of each anatomical component, from the sidecar

    @property
    def n_unsteady(self) -> int:
        """The volumes at the start that were taken before the magnetisation had settled."""
        marked = (self.table.filter(regex="^non_steady_state_outlier") > 0).any(axis=1)
        return int(marked.cummin().sum())

    def from_volume(self, first: int) -> Self:
        return replace(self, table=self.table.iloc[first:])

    def values(self, names: Sequence[str]) -> np.ndarray:
        """Volumes by columns. A gap at the start takes the first value; any other gap is an error."""
        if missing := [name for name in names if name not in self.table]:
            cause = f"has no values in a column named {', '.join(missing)}"
            raise InputError(self.path, cause, "Use the confounds file as fMRIPrep wrote it")
        chosen = self.table[list(names)]
        filled = chosen.where(chosen.ffill().notna(), chosen.bfill(limit=_LONGEST_LEADING_GAP))
        for row, column in np.argwhere(~np.isfinite(filled.to_numpy(dtype=float)))[:1]:
            cause = f"{names[column]} has no plain number for volume {filled.index[row] + 1}"
            raise InputError(self.path, cause, "Use the confounds file as fMRIPrep wrote it")
        return filled.to_numpy(dtype=float)

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """The columns that wildcard patterns name. One that names nothing gets a warning."""
        names = []
        for pattern in patterns:
            found = [name for name in self.table if fnmatchcase(name, pattern.lower())]
            if not found:
                logger.warning("%s has no column %s, so none was removed.", self.path.name, pattern)
            names += found
        return list(dict.fromkeys(names))

    def tissue_columns(self, count: int) -> list[str]:
        """The first `count` components of white matter and of CSF, or the nearest that the file has."""
        own = {tissue: self._components(tissue, prefix)[:count] for tissue, (prefix, _) in _TISSUES.items()}
        if count and not any(own.values()) and (joint := self._numbered("a_comp_cor_")[: 2 * count]):
            message = "%s does not tell white-matter from CSF components, so its first %d served for both."
            logger.warning(message, self.path.name, len(joint))
            return joint
        for tissue, (_, mean) in _TISSUES.items():
            if (found := len(own[tissue])) < count:
                if not found and mean in self.table:
                    own[tissue] = [mean]
                used = ", ".join(own[tissue]) or "nothing"
                message = "%s has %d of the %d %s components asked for; removed instead: %s."
                logger.warning(message, self.path.name, found, count, tissue, used)
        return [name for names in own.values() for name in names]

    def _components(self, tissue: str, prefix: str) -> list[str]:
        return self._numbered(prefix) or [
            name for name in self._numbered("a_comp_cor_") if self.masks.get(name) == tissue
        ]

    def _numbered(self, prefix: str) -> list[str]:
        """By number, since `_100` sorts before `_99` as text."""
        names = [name for name in self.table if re.fullmatch(rf"{prefix}\d+", name)]
        return sorted(names, key=lambda name: int(name.removeprefix(prefix)))


def read_confounds(path: Path, n_volumes: int | None = None) -> Confounds:
    """Read the table and its sidecar. With `n_volumes`, another number of rows is an error."""
    text = read_table(path, ("trans_x", "X"))
    if n_volumes is not None and len(text) != n_volumes:
        raise InputError(
            path,
            f"has {len(text)} rows, but its BOLD image has {n_volumes} volumes",
            "Use the two as one run of fMRIPrep wrote them, with nothing cut from either",
        )
    names = [name for name in dict.fromkeys(text.columns) if name]
    numbers = np.array([list(map(_number, text.cells(name))) for name in names]).T
    table = pd.DataFrame(numbers, columns=list(map(_modern, names))).dropna(axis=1, how="all")
    sidecar = path.with_suffix(".json")
    described = read_json(sidecar) if sidecar.exists() or sidecar.is_symlink() else {}
    masks = {name: str(about.get("Mask")) for name, about in described.items() if isinstance(about, dict)}
    return Confounds(path, table.loc[:, ~table.columns.duplicated()], masks)


def _number(cell: str | None) -> float:
    number = np.nan if cell is None else parse_number(cell)
    return np.inf if number is None else number


def _modern(name: str) -> str:
    stem = name.rstrip("0123456789")
    return fold(_BEFORE_1_2.get(stem, stem) + name[len(stem) :])
