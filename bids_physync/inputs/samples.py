"""The rows of numbers in a `_physio` or `_stim` file, read in blocks and within limits."""

import gzip
import io
import logging
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bids_physync.errors import InputError
from bids_physync.inputs.tables import MISSING, fold, parse_number
from bids_physync.text import GZIP_MARK, marked_encoding, require_content

logger = logging.getLogger(__name__)

MAX_ROWS = 250_000_000
MAX_HOURS = 72
MAX_INFLATION = 100  # real signals shrink 3 to 10 times; it is applied only above `_ANY_INFLATION`
_ANY_INFLATION = 256 * 2**20
_MAX_LINE = 2**16
_BLOCK = 2**22
_MISSING_CELLS = sorted({form for word in MISSING for form in (word, word.upper())} | {"NaN", "-nan", "None"})


@contextmanager
def _open(path: Path) -> Iterator[io.TextIOWrapper]:
    require_content(path)
    try:
        with path.open("rb") as stored:
            content = gzip.GzipFile(fileobj=stored) if stored.peek(2)[:2] == GZIP_MARK else stored
            encoding = marked_encoding(content.peek(200)[:200]) or "utf-8"
            yield io.TextIOWrapper(content, encoding=encoding, errors="replace")
    except (OSError, EOFError, zlib.error) as error:
        cause = f"is damaged or cut short ({error})"
        raise InputError(path, cause, "Copy or export the recording again") from error


def _blocks(path: Path) -> Iterator[str]:
    """Whole lines, a few MB at a time."""
    with _open(path) as file:
        while block := file.read(_BLOCK):
            rest = file.readline(_MAX_LINE)
            if len(rest) == _MAX_LINE or "\0" in block:
                raise InputError(
                    path, "does not hold rows of numbers", "Save it as gzipped tab-separated text"
                )
            yield block + rest


def _count_rows(path: Path, sfreq: float) -> int:
    """An upper bound on the rows, found without holding them, so that a huge file is refused cheaply."""
    rows, size = 1, 0
    for block in _blocks(path):
        rows, size = rows + block.count("\n"), size + len(block)
        if size > max(_ANY_INFLATION, MAX_INFLATION * path.stat().st_size):
            cause = f"inflates to over {_ANY_INFLATION // 2**20} MB, more than {MAX_INFLATION} times its size"
            raise InputError(path, cause, "Check that it holds a signal, or split it into runs")
        if rows > min(MAX_ROWS, MAX_HOURS * 3600 * sfreq):
            cause = f"is over the limit of {MAX_HOURS} hours or {MAX_ROWS:,} rows at {sfreq:g} Hz"
            raise InputError(path, cause, "Check `SamplingFrequency`, or split the recording into runs")
    return rows


def read_samples(
    path: Path, columns: Sequence[str], wanted: Sequence[int], sfreq: float
) -> NDArray[np.float64]:
    """The columns at the positions `wanted`, as columns by samples. What is missing or infinite is NaN."""
    values = np.empty((len(wanted), _count_rows(path, sfreq)))
    filled, delimiter, spaced = 0, "", False
    for block in _blocks(path):
        if not delimiter:
            block = _without_header(path, block.lstrip("\ufeff"), columns)
            delimiter = _find_delimiter(path, block, len(columns))
            spaced = not re.search(r"\S *\n *\S", block[:_MAX_LINE])
        # An empty line is a missing sample only where it can be: in a single column that is not double-spaced.
        rows = _parse(
            path, block, delimiter, len(columns), wanted, keep_blank=len(columns) == 1 and not spaced
        )
        values[:, filled : filled + len(rows)] = rows.T
        filled += len(rows)
    while len(columns) == 1 and not spaced and filled and block.endswith("\n\n"):
        block, filled = block[:-1], filled - 1
    if filled < 2:
        raise InputError(path, "holds no samples", "Export the recording again, or remove the file")
    values = values[:, :filled]
    values[np.isinf(values)] = np.nan
    return values


def _is_value(cell: str) -> bool:
    cell = cell.strip(' "')
    return cell.casefold() in {*MISSING, "inf", "-inf"} or parse_number(cell, decimal_comma=True) is not None


def _without_header(path: Path, block: str, columns: Sequence[str]) -> str:
    first, _, rest = block.partition("\n")
    if _same_names(first, columns):
        logger.warning(
            "%s starts with a header row, which BIDS forbids. It was not counted as a sample.", path
        )
        return rest
    if not any(map(_is_value, re.split(r"[\t;, ]+", first.strip()))):
        cause = f"starts with `{first[:80].strip()}`, which is neither numbers nor the sidecar's `Columns`"
        raise InputError(path, cause, "Remove that line, and check that `Columns` is in the right order")
    return block


def _same_names(line: str, columns: Sequence[str]) -> bool:
    def letters(text: str) -> str:
        return re.sub(r"[\W_]+", "", fold(text))

    return bool(letters(line)) and letters(line) == letters("".join(columns))


def _find_delimiter(path: Path, block: str, width: int) -> str:
    first = next((line for line in block[:_MAX_LINE].split("\n") if line.strip()), "")
    for delimiter in ("\t", ";", " ", ","):
        cells = first.split(None if delimiter == " " else delimiter)
        fits = len(cells) >= width and not any(cell.strip() for cell in cells[width:])
        if fits and not cells[0].endswith(",") and len(re.split(r"[;\s]+", cells[0].strip())) == 1:
            return delimiter
    found = len(re.split(r"\t|;| +", first.strip())) if first else 0
    cause = f"has {found} columns, but its sidecar's `Columns` names {width}"
    raise InputError(
        path, cause if first else "holds no samples", "Mend the sidecar, or export the file again"
    )


def _parse(
    path: Path, block: str, delimiter: str, width: int, wanted: Sequence[int], *, keep_blank: bool
) -> NDArray[np.float64]:
    if not block.strip():
        return np.empty((0, len(wanted)))
    if delimiter != "," and "," in block:
        if "." in block:
            raise InputError(path, "has both commas and points in its numbers", "Write decimal points only")
        logger.warning("%s: commas were read as decimal points.", path)
        block = block.replace(",", ".")
    if " " in block and delimiter != " ":
        block = re.sub(r"(?m)(?<![^\t;,\n]) +| +(?=[\t;,]|$)", "", block)
    try:
        frame = pd.read_csv(
            io.StringIO(delimiter.join("x" * (width + 1)) + "\n" + block),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width + 1),
            header=0,
            dtype=dict.fromkeys(wanted, np.float64),
            na_values=_MISSING_CELLS,
            skip_blank_lines=not keep_blank,
            low_memory=False,
        )
    except (ValueError, OverflowError) as error:
        cause = f"has a row that is not {width} numbers ({str(error).strip()[:120]})"
        raise InputError(path, cause, "Write n/a for a missing sample, and one row per sample") from error
    cells = len(block.split()) if delimiter == " " else block.count(delimiter) + len(frame)
    # Only the very last row may be short, as it is when a recorder stops.
    allowed = 0 if block.endswith("\n") else width - 1
    trailing = delimiter != " " and block.partition("\n")[0].count(delimiter) == width
    expected = len(frame) * (width + (trailing and frame[width - 1].isna().any()))
    if frame[width].notna().any() or cells < expected - allowed:
        cause = f"has rows with more or fewer cells than the {width} in its sidecar's `Columns`"
        raise InputError(path, cause, "Write n/a for a missing sample, and one row per sample")
    return frame[list(wanted)].to_numpy(np.float64)
