"""All analyses on one small simulated study: valid derivatives, true provenance, and sound reports."""

import json
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlparse

import pytest

from bids_physync.analyses import CHOICES
from bids_physync.outputs.names import sidecar_path
from bids_physync.outputs.results import Results
from bids_physync.simulate.dataset import simulate
from tests.support import both_levels, read

# Labels are the user's: they must come out as the text that went in.
GROUPS = {"MCS": "<script>document.title='x'</script>", "UWS": "=1+$\\frac$"}


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("whole") / "étude simulée"
    root.mkdir()
    simulate(root, controls=3, patients=4, minutes=2)
    table = (root / "participants.tsv").read_text()
    for old, new in GROUPS.items():
        table = table.replace(f"\t{old}\t", f"\t{new}\t")
    (root / "participants.tsv").write_text(table)
    return root


@pytest.fixture(scope="module")
def out(study):
    before = {path: path.stat().st_mtime_ns for path in study.rglob("*")}
    out = both_levels(study, study.with_name("out"), "--config-file", study / "code/study.toml")
    assert {path: path.stat().st_mtime_ns for path in study.rglob("*")} == before
    return out


def data_files(out):
    files = [path for path in (*out.glob("sub-*/**/*"), *out.glob("group/*")) if path.is_file()]
    return [path for path in files if path.suffix != ".json" and path.parent.name != "log"]


def test_every_analysis_ran_at_both_levels(out):
    done = {record.analysis for record in Results.load(out, ["group"]).records if record.status == "done"}
    assert done >= {*CHOICES, "profile"}
    assert all((out / f"group/desc-{name}_tests.tsv").exists() for name in CHOICES)


@pytest.mark.parametrize("which", ["study", "out"])
def test_the_validator_finds_no_error(request, which):
    validator = shutil.which("bids-validator-deno", path=Path(sys.executable).parent) or "bids-validator-deno"
    done = subprocess.run(
        [validator, request.getfixturevalue(which), "--format", "json"], capture_output=True, text=True
    )
    report = json.loads(done.stdout)
    assert report["summary"]["totalFiles"] > 20
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []


def test_provenance_that_the_validator_does_not_check(out):
    description = json.loads((out / "dataset_description.json").read_text())
    assert description["GeneratedBy"][0]["Name"] == "bids_physync"
    roots = {"": out} | {
        name: Path(unquote(urlparse(uri).path)) for name, uri in description["DatasetLinks"].items()
    }
    listed = {out / output for record in Results.load(out).records for output in record.outputs}
    assert set(data_files(out)) == listed
    for path in listed:
        sidecar = json.loads(sidecar_path(path).read_text())
        assert sidecar["Sources"], path
        for uri in sidecar["Sources"]:
            scheme, name, relative = uri.split(":", 2)
            assert scheme == "bids"
            assert (roots[name] / relative).exists(), uri
        if path.suffix == ".tsv" and "_relmat" not in path.name:
            assert all(sidecar[column]["Description"] for column in read(path)), path


def test_no_cell_is_a_formula(out):
    cells = {cell for path in out.glob("group/*.tsv") for cell in re.split("[\t\n]", path.read_text())}
    assert f"'{GROUPS['UWS']}" in cells
    assert [cell for cell in cells if re.match(r"[=+@]|-(?![\d.])", cell)] == []


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_reports_are_self_contained_and_their_links_lead_somewhere(out):
    for path in out.glob("*.html"):
        page = Page(path.read_text())
        anchors = {attributes.get("id") for _, attributes in page.tags}
        assert "script" not in {tag for tag, _ in page.tags}
        assert "no diagnosis" in page.text
        for tag, attributes in page.tags:
            target = attributes.get("src") or attributes.get("href") or "data:"
            if tag == "a":
                assert target[1:] in anchors if target[0] == "#" else (out / target).is_file()
            else:
                assert target.startswith("data:")
    text = Page((out / "group.html").read_text()).text
    assert all(label in text for label in GROUPS.values())
    assert len(set(re.findall(r"doi:10\.\S+", text))) >= 5


def test_the_methods_text_holds_what_both_levels_did(out):
    text = Page((out / "group.html").read_text()).text
    told = {(record.analysis, record.methods) for record in Results.load(out).records if record.methods}
    assert {name for name, _ in told} >= {*CHOICES, "preparation"}
    assert [name for name, paragraph in told if paragraph not in text] == []


def test_chromium_draws_every_figure_and_asks_for_nothing(out, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("Chromium is not installed")
    probe = """<script>addEventListener('load', () => { document.body.textContent = JSON.stringify({
        figures: document.images.length,
        broken: [...document.images].filter(image => !image.naturalWidth).length,
        requests: performance.getEntriesByType('resource').length,
        overflow: document.documentElement.scrollWidth > innerWidth}) })</script>"""
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --window-size=1200,900 --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    for name in ("group.html", "sub-04.html"):
        # Without its content policy, the page must still ask for nothing.
        page = re.sub(r"<meta http-equiv[^>]*>", probe, (out / name).read_text())
        (tmp_path / name).write_text(page)
        command = [
            browser,
            *flags.split(),
            f"--user-data-dir={tmp_path / 'profile'}",
            (tmp_path / name).as_uri(),
        ]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=180).stdout
        seen = json.loads(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1])
        assert seen.pop("figures") >= 5
        assert seen == {"broken": 0, "requests": 0, "overflow": False}
