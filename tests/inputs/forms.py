"""The ways in which people, spreadsheets and Windows save one and the same text."""

import codecs
import re


def _header(text, change):
    first, rest = text.split("\n", 1)
    return f"{change(first)}\n{rest}"


ENCODINGS = {
    "plain": str.encode,
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "windows-1252": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "no last newline": lambda text: text.rstrip("\n").encode(),
    "empty rows": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
}
_LAYOUTS = {
    "semicolons": lambda text: text.replace("\t", ";"),
    "commas": lambda text: text.replace("\t", ","),
    "spaces": lambda text: text.replace("\t", "   "),
    "one row with spaces": lambda text: (
        text.rstrip("\n").rsplit("\n", 1)[0] + "\n" + text.splitlines()[-1].replace("\t", " ")
    ),
    "trailing tabs": lambda text: text.replace("\n", "\t\t\n"),
    "rows of tabs": lambda text: text + "\t\t\n\t\t\n",
    "title": lambda text: "Study table: participant_id and onset and name\n\n" + text,
    "spreadsheet title": lambda text: "Exported table\t\t\n" + text,
    "separator line": lambda text: "sep=;\n" + text.replace("\t", ";"),
    "capital names": lambda text: _header(text, str.upper),
    "padded cells": lambda text: text.replace("\t", " \t ").replace("\n", " \n"),
    "hard spaces": lambda text: text.replace("\t", "\u00a0\t"),
    "quoted cells": lambda text: re.sub(r"[^\t\n]+", r'"\g<0>"', text),
    "NA": lambda text: text.replace("n/a", "NA"),
    "NaN": lambda text: text.replace("n/a", "NaN"),
    "empty cells": lambda text: text.replace("n/a", ""),
    "header twice": lambda text: text + text.splitlines()[0] + "\n",
}
TABLE_FORMS = ENCODINGS | {name: lambda text, to=to: to(text).encode() for name, to in _LAYOUTS.items()}
