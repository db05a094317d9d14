"""A page carries a stamp of the records that it was drawn from, so that an unchanged one is left alone."""

from pathlib import Path


def stamp_line(stamp: str) -> str:
    return f"<!-- drawn from {stamp} -->"


def has_stamp(page: Path, stamp: str) -> bool:
    try:
        return stamp_line(stamp).encode() in page.read_bytes()
    except OSError:
        return False
