"""The manual covers the product, and the product uses what the manual offers."""

import ast
import inspect
import re
import tomllib

import pytest

import bids_physync
from benchmarks.harness import REPOSITORY
from bids_physync.analyses import CHOICES
from bids_physync.arguments import build_parser
from bids_physync.outputs.names import EXTENSIONS
from bids_physync.settings import Study
from bids_physync.settings.manual import study_file_page
from bids_physync.settings.study_file import load_study, to_toml
from tests.support import write

DOCS = REPOSITORY / "docs"
PAGES = [*REPOSITORY.glob("*.md"), *DOCS.rglob("*.md")]
KEYS = [(table, key) for table in Study.model_fields for key in type(getattr(Study(), table)).model_fields]


def test_every_setting_is_described_and_the_page_is_current():
    assert [(t, k) for t, k in KEYS if not type(getattr(Study(), t)).model_fields[k].description] == []
    assert (DOCS / "study-file.md").read_text() == study_file_page(), "run `make docs`"


def test_every_setting_is_read_somewhere():
    package = REPOSITORY / "bids_physync"
    code = "".join(path.read_text() for path in package.rglob("*.py"))
    assert [(table, key) for table, key in KEYS if not re.search(rf"\.{key}\b|[\"']{key}[\"']", code)] == []


def test_the_defaults_written_as_a_study_file_read_back_unchanged(tmp_path):
    assert (
        load_study(write(tmp_path / "study.toml", to_toml(Study().model_dump(mode="json")))).model_dump()
        == Study().model_dump()
    )


def test_every_flag_analysis_and_kind_of_file_is_in_the_manual():
    flags = re.findall(r"--[a-z-]+", build_parser().format_usage())
    assert [flag for flag in flags if flag not in (DOCS / "command-line.md").read_text()] == []
    assert [
        name for name in CHOICES if f"docs/analyses/{name}.md" not in (REPOSITORY / "README.md").read_text()
    ] == []
    assert [kind for kind in EXTENSIONS if f"_{kind}" not in (DOCS / "outputs.md").read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_examples_name_real_settings(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
    for example in re.findall(r"```toml\n(.*?)```", text, re.DOTALL):
        for table, keys in tomllib.loads(example).items():
            assert {(table, key) for key in keys} <= set(KEYS)


def test_the_python_page_runs_and_gives_true_signatures():
    text = (DOCS / "python.md").read_text()
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1])
    listed = dict(re.findall(r"`(\w+)\((.*?)\)`", text))
    for name in bids_physync.__all__:
        parameters = inspect.signature(getattr(bids_physync, name)).parameters
        for key, default in re.findall(r"(\w+)(?:=([^,]+))?", listed[name]):
            assert key in parameters
            assert not default or ast.literal_eval(default) == parameters[key].default
