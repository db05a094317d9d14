"""Blocks as HTML. Figures are embedded, so that a page needs no other file."""

import base64
import io
import math
import re
from collections.abc import Callable, Iterable
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from bids_physync.reports.blocks import Block, Caution, Folded, Heading, Picture, Table, Text

_DPI = 110
_PARTICIPANT = re.compile(r"sub-[A-Za-z0-9+-]+")


@cache
def templates() -> Environment:
    loader = PackageLoader("bids_physync.reports")
    return Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def inline(text: str) -> Markup:
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def format_cell(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if value is None or value is pd.NA or (isinstance(value, Real) and not math.isfinite(value)):
        return "n/a"
    if isinstance(value, Real):
        whole = isinstance(value, Integral) or 1000 <= abs(float(value)) < 1e9
        return f"{float(value):,.0f}" if whole else f"{float(value):.3g}"
    return str(value)


class Renderer:
    """With `keep`, figures are SVG and each is also handed to it. `pages` are the reports to link to."""

    def __init__(self, keep: Callable[[str, bytes], None] | None = None, pages: Iterable[str] = ()) -> None:
        self._keep = keep
        self._pages = set(pages)

    def __call__(self, block: Block) -> Markup:
        match block:
            case Heading(text):
                return Markup("<h3>{}</h3>").format(text)
            case Text(text):
                return Markup("<p>{}</p>").format(inline(text))
            case Caution(text):
                return Markup('<p class="caution">{}</p>').format(inline(text))
            case Folded(summary, blocks):
                inside = Markup("\n").join(map(self, blocks))
                return Markup("<details><summary>{}</summary>{}</details>").format(summary, inside)
            case Picture():
                return self._picture(block)
            case Table():
                return self._table(block)
        raise TypeError(f"not a block: {block!r}")

    def _picture(self, picture: Picture) -> Markup:
        buffer = io.BytesIO()
        if self._keep:
            picture.figure.savefig(buffer, format="svg", dpi=150, metadata={"Date": None})
            self._keep(picture.name, buffer.getvalue())
        else:
            picture.figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
        kind = "svg+xml" if self._keep else "png"
        source = f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
        width = round(picture.figure.get_figwidth() * _DPI)
        return Markup(
            '<figure><img src="{}" width="{}" alt="{}"><figcaption>{}</figcaption></figure>'
        ).format(source, width, picture.caption.partition(". ")[0], inline(picture.caption))

    def _table(self, table: Table) -> Markup:
        frame = table.frame
        labels = {name: label for name, label in table.labels.items() if name in frame} or {
            name: name for name in frame
        }
        head = Markup("").join(Markup("<th>{}</th>").format(label) for label in labels.values())
        columns = [[self._cell(name, value) for value in frame[name]] for name in labels]
        body = Markup("\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*columns, strict=True)))
        caption = Markup('<p class="caption">{}</p>').format(inline(table.caption)) if table.caption else ""
        page = Markup('{}<div class="table"><table><thead><tr>{}</tr></thead><tbody>{}</tbody></table></div>')
        return page.format(caption, head, body)

    def _cell(self, column: str, value: Any) -> str:
        text = format_cell(value)
        if column == "reason" and text == "n/a":
            return "<td></td>"
        if text in self._pages and _PARTICIPANT.fullmatch(text):
            return f'<td class="short"><a href="{text}.html">{text}</a></td>'
        return f'<td class="short">{escape(text)}</td>' if len(text) < 24 else f"<td>{inline(text)}</td>"
