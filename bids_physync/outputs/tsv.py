"""Our tables as text and back. Labels stay text: `01` keeps its zero, and `=1+1` is no formula."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

MISSING = "n/a"
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_FORMATS = {
    "boolean": "boolean",
    "integer": "integer",
    "floating": "number",
    "mixed-integer-float": "number",
    "empty": "number",
}


def column_format(values: pd.Series) -> str:
    """The BIDS `Format` of a column: `string`, `number`, `integer` or `boolean`."""
    return _FORMATS.get(pd.api.types.infer_dtype(values.dropna(), skipna=True), "string")


def _guard(value: object) -> str:
    """A leading apostrophe keeps a spreadsheet from running a cell. `_unguard` takes it off again."""
    text = " ".join(str(value).replace("\t", " ").splitlines()).strip()
    risky = text.startswith(("=", "+", "-", "@", "'", '"')) and not _NUMBER.fullmatch(text)
    return f"'{text}" if risky else text or MISSING


def _unguard(text: str) -> str:
    return text.removeprefix("'")


def _cells(values: pd.Series) -> list[str]:
    kind = column_format(values)
    if kind in ("number", "integer"):
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        digits = 7 if values.dtype == np.float32 else 10
        finite = np.isfinite(numbers).tolist()
        return [f"{n:.{digits}g}" if ok else MISSING for n, ok in zip(numbers.tolist(), finite, strict=True)]
    spell = (lambda value: "true" if value else "false") if kind == "boolean" else _guard
    return [MISSING if absent else spell(value) for value, absent in zip(values, values.isna(), strict=True)]


def to_tsv(frame: pd.DataFrame, *, header: bool = True) -> str:
    columns = [_cells(values) for _, values in frame.items()]
    lines = ["\t".join(map(_guard, frame.columns))] if header else []
    lines += map("\t".join, zip(*columns, strict=True))
    return "".join(line + "\n" for line in lines)


def read_tsv(path: Path, sidecar: Mapping[str, Any], *, header: bool = True) -> pd.DataFrame:
    """A table of ours, typed by the `Format` of each column in its sidecar."""
    text = [
        name for name, about in sidecar.items() if isinstance(about, dict) and about.get("Format") == "string"
    ]
    frame = pd.read_csv(
        path,
        sep="\t",
        names=None if header else sidecar["Columns"],
        dtype={_guard(name): str for name in text},
        na_values=[MISSING],
        keep_default_na=False,
        skip_blank_lines=False,
        quoting=3,
    )
    frame.columns = [_unguard(name) for name in frame.columns]
    for name in text:
        if name in frame and any(cell[0] == "'" for cell in frame[name].dropna().unique()):
            frame[name] = frame[name].map(_unguard, na_action="ignore")
    return frame
