"""The one reader of users' tables. Cells stay text until a caller asks for numbers."""

import csv
import io
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from bids_physync.errors import InputError
from bids_physync.text import read_text

logger = logging.getLogger(__name__)

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a", "null", "<na>"})
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_COMMA_NUMBER = re.compile(r"[+-]?\d+,\d+(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))
_DELIMITERS = ("\t", ";", ",", "|", " ")
_HEADER_WITHIN = 30  # lines
_SAVE_AGAIN = "Save it as tab-separated text, with n/a in empty cells"


def fold(name: str) -> str:
    """A name as it is compared: without letter case, and with a space or hyphen as an underscore."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def parse_number(text: str, *, decimal_comma: bool = False) -> float | None:
    """The finite number that `text` spells, or None."""
    text = text.strip().replace("\u2212", "-")
    if decimal_comma and _COMMA_NUMBER.fullmatch(text):
        text = text.replace(",", ".")
    return float(text) if _NUMBER.fullmatch(text) and math.isfinite(float(text)) else None


@dataclass(frozen=True)
class TextTable:
    """Trimmed cells, None where missing. `lines` holds each row's line number in the file."""

    path: Path
    columns: tuple[str, ...]
    rows: tuple[tuple[str | None, ...], ...]
    lines: tuple[int, ...]
    delimiter: str = "\t"

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, column: str) -> bool:
        return bool(self._positions(column))

    def _positions(self, column: str) -> list[int]:
        exact = [index for index, name in enumerate(self.columns) if name == column]
        return exact or [index for index, name in enumerate(self.columns) if fold(name) == fold(column)]

    def cells(self, column: str) -> list[str | None]:
        """One column, whatever the letter case of its name."""
        copies = [[row[index] for row in self.rows] for index in self._positions(column)]
        if not copies:
            known = ", ".join(filter(None, self.columns))
            raise InputError(self.path, f"has no column `{column}` (it has: {known})", "Add or rename it")
        if any(copy != copies[0] for copy in copies):
            raise InputError(self.path, f"has two different columns named `{column}`", "Rename one of them")
        return copies[0]

    def numbers(self, column: str, *, decimal_comma: bool = False) -> list[float]:
        """One column as numbers, NaN where missing. Any other text is an error."""
        cells = self.cells(column)
        commas = decimal_comma and any(cell and _COMMA_NUMBER.fullmatch(cell) for cell in cells)
        if commas and any(cell and "." in cell for cell in cells):
            cause = f"`{column}` has both decimal points and commas, so a comma may mark thousands"
            raise InputError(self.path, cause, "Write every number with a point and no comma")
        if commas:
            logger.warning("%s: the commas in `%s` were read as decimal points.", self.path, column)
        values = []
        for line, cell in zip(self.lines, cells, strict=True):
            value = math.nan if cell is None else parse_number(cell, decimal_comma=commas)
            if value is None:
                cause = f"line {line} has `{cell}` in `{column}`, which is not a number"
                raise InputError(self.path, cause, "Write a plain number with a decimal point, or n/a")
            values.append(value)
        return values


def read_table(path: Path, key: str | Sequence[str] = ()) -> TextTable:
    """Read a table whose header holds a `key` column; with no key, the first line is the header."""
    return parse_table(path, read_text(path), key)


def parse_table(path: Path, text: str, key: str | Sequence[str] = ()) -> TextTable:
    keys = [key] if isinstance(key, str) else list(key)
    lines = text.translate(_INVISIBLE).split("\n")
    start, delimiter = _find_header(path, lines, keys)
    (_, header), *body = _split(path, lines, start, delimiter)
    while header and not header[-1]:
        header.pop()
    rows, numbers = [], []
    for number, cells in body:
        if any(cells) and not cells[0].startswith("# ") and cells[: len(header)] != header:
            cells = _fit(path, number, cells, len(header), delimiter)
            rows.append(tuple(None if cell.casefold() in MISSING else cell for cell in cells))
            numbers.append(number)
    return TextTable(path, tuple(header), tuple(rows), tuple(numbers), delimiter)


def _find_header(path: Path, lines: list[str], keys: list[str]) -> tuple[int, str]:
    wanted = set(map(fold, keys))
    filled = [(index, line) for index, line in enumerate(lines) if line.strip()][:_HEADER_WITHIN]
    if not filled:
        raise InputError(path, "is empty", "Fill it in or remove it")
    for delimiters in (_DELIMITERS[:-1], _DELIMITERS[-1:]):  # a title may hold the key as a word
        for index, line in filled:
            for delimiter in [mark for mark in delimiters if mark in line.strip(" ")] or ["\t"]:
                if not wanted or wanted & {fold(cell.strip(' "')) for cell in line.split(delimiter)}:
                    return index, delimiter
    raise InputError(path, f"has no header with a column `{keys[0]}`", "Name the columns on its first line")


def _split(path: Path, lines: list[str], start: int, delimiter: str) -> list[tuple[int, list[str]]]:
    """Line numbers and cells. Quotes count only where they are well formed: an inch mark is just text."""
    text = "\n".join(line.strip() if delimiter == " " else line for line in lines[start:])
    if delimiter == " ":
        text = text.replace("\t", " ")
    for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_NONE):
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, quoting=quoting, strict=True, skipinitialspace=True
        )
        try:
            rows = [(start + reader.line_num, cells) for cells in reader]
        except csv.Error:
            continue
        if not any("\n" in cell and delimiter in cell for _, cells in rows for cell in cells):
            return [(line, [cell.strip() for cell in cells]) for line, cells in rows]
    raise InputError(path, "cannot be split into cells", _SAVE_AGAIN)


def _fit(path: Path, line: int, cells: list[str], width: int, delimiter: str) -> list[str]:
    if len(cells) < width and len(words := " ".join(cells).split()) == width and all(cells):
        logger.warning("%s: line %d was split at its spaces.", path, line)
        return words
    if any(cells[width:]) or (len(cells) < width and delimiter == " "):
        raise InputError(path, f"line {line} has {len(cells)} cells under {width} column names", _SAVE_AGAIN)
    if len(cells) < width:
        logger.warning("%s: some lines are short, and their last cells were read as n/a.", path)
    return (cells + [""] * width)[:width]
