"""The participant and group pages: their sections in order, with what each step had to say."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import matplotlib as mpl
from markupsafe import Markup

from bids_physync import __version__
from bids_physync.entities import as_label
from bids_physync.outputs.atomic import output_errors, write_text
from bids_physync.outputs.names import GROUP, report_path, step_folder
from bids_physync.outputs.records import Record
from bids_physync.outputs.results import Results
from bids_physync.reports import accounts
from bids_physync.reports.blocks import Block, Caution, View
from bids_physync.reports.figures import STYLE
from bids_physync.reports.html import Renderer, templates
from bids_physync.reports.stamps import stamp_line

OnError = Callable[[Exception, str], str]
_STANDING = re.compile(r"(?<=<!-- standing -->).*?(?=<!-- /standing -->)", re.DOTALL)


@dataclass(frozen=True)
class Section:
    name: str
    title: str
    body: Markup


@dataclass
class _Drawing:
    """A section that fails says so in its place, and the page then carries no stamp and is tried again."""

    view: View
    on_error: OnError
    sound: bool = True

    def section(self, name: str, title: str, blocks: Iterable[Block], render: Renderer) -> Iterator[Section]:
        parts = []
        try:
            with mpl.rc_context(STYLE):
                for block in blocks:
                    parts.append(render(block))
        except Exception as error:
            subject = f"The section `{name}` of the report of {self.view.participant_id or GROUP}"
            parts.append(render(Caution(self.on_error(error, subject))))
            self.sound = False
        if parts:
            yield Section(name, title, Markup("\n").join(parts))

    def blocks(self, name: str, part: str, records: Sequence[Record]) -> Iterator[Block]:
        module = f"{__package__}.sections.{name}"
        has_results = any(record.status == "done" for record in records)
        if has_results and find_spec(module) and (draw := getattr(import_module(module), part, None)):
            yield from draw(self.view)

    def analysis(self, name: str, part: str, records: Sequence[Record]) -> Iterator[Block]:
        yield from accounts.remarks(records)
        yield from self.blocks(name, part, records)

    def stamp(self, stamp: str) -> Markup:
        return Markup(stamp_line(stamp) if self.sound else "")


def _write_page(root: Path, owner: str, title: str, sections: Sequence[Section], stamp: Markup) -> None:
    template = templates().get_template("page.html")
    page = template.render(
        title=title, sections=sections, stamp=stamp, version=__version__, personal=owner != GROUP
    )
    write_text(root / report_path(owner), page, root / step_folder(owner))


def write_participant_page(
    root: Path,
    owner: str,
    records: Sequence[Record],
    titles: Mapping[str, str],
    stamp: str,
    on_error: OnError,
) -> None:
    results = Results(root, tuple(records))
    drawing, render = _Drawing(View(results, owner), on_error), Renderer()
    sections = list(drawing.section("summary", "What ran", accounts.steps_summary(results, titles), render))
    for name, title in titles.items():
        sections += drawing.section(
            name, title, drawing.analysis(name, "participant", results.steps(name)), render
        )
    _write_page(root, owner, owner, sections, drawing.stamp(stamp))


def write_standing(
    root: Path,
    owner: str,
    records: Sequence[Record],
    titles: Mapping[str, str],
    stamp: str,
    on_error: OnError,
) -> None:
    """Replace the part of a participant's page that comes from the group level. The summary comes first."""
    results = Results(root, tuple(records))
    drawing, render = _Drawing(View(results, owner), on_error), Renderer()
    *others, last = titles
    sections: list[Section] = []
    for name in (last, *others):
        blocks = drawing.blocks(name, "standing", results.steps(name, group=True))
        sections += drawing.section(f"standing-{name}", titles[name], blocks, render)
    part = templates().get_template("standing.html").render(sections=sections, stamp=drawing.stamp(stamp))
    path = root / report_path(owner)
    with output_errors(path):
        page = path.read_text(encoding="utf-8")
    write_text(path, _STANDING.sub(lambda _: part, page, count=1), root / step_folder(owner))


def write_group_page(
    root: Path, records: Sequence[Record], titles: Mapping[str, str], stamp: str, on_error: OnError
) -> None:
    results = Results(root, tuple(records))
    drawing = _Drawing(View(results), on_error)
    pages = {record.owner for record in records}
    folder, scratch = root / GROUP / "figures", root / step_folder(GROUP)
    saved: list[Path] = []

    def renderer(analysis: str) -> Renderer:
        def keep(name: str, content: bytes) -> None:
            path = folder / f"{analysis}_{as_label(name)[:100] or 'figure'}.svg"
            saved.append(path.with_stem(f"{path.stem}_{len(saved)}") if path in saved else path)
            write_text(saved[-1], content.decode(), scratch)

        return Renderer(keep, pages)

    sections = list(
        drawing.section("who", "Who was used", accounts.who_was_used(results, titles), renderer("who"))
    )
    for name, title in titles.items():
        blocks = drawing.analysis(name, "group", results.steps(name, group=True))
        sections += drawing.section(name, title, blocks, renderer(name))
    methods = accounts.methods_text(results, titles)
    sections += drawing.section("methods", "Methods", methods, renderer("methods"))
    with output_errors(folder):
        for path in set(folder.glob("*.svg")) - set(saved):
            path.unlink()
    write_text(root / "logs" / "CITATION.md", "".join(f"{block.text}\n\n" for block in methods), scratch)
    _write_page(root, GROUP, "Group report", sections, drawing.stamp(stamp))
