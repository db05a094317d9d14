"""What the parsers of both commands share."""

import argparse
from typing import NoReturn

from bids_physync.errors import UsageError


class Parser(argparse.ArgumentParser):
    """Leaves with 64 on a wrong flag, where argparse would with 2."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `{self.prog} --help`.")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"`{text}` is not a whole number above 0")
    return int(text)
