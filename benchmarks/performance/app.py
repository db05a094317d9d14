"""Whole runs of the command line: the public lectures, the demo, and each analysis alone."""

import shutil
import tempfile
from pathlib import Path

from benchmarks.harness import PUBLIC_DATA, command_cost, table
from bids_physync.analyses import CHOICES

_HEADER = ("Run", "Elapsed (s)", "CPU (s)", "Largest process (GB)")


def _row(name: str, *arguments: object, module: str = "bids_physync") -> tuple[object, ...]:
    cost = command_cost(*arguments, module=module)
    return name, cost.elapsed, cost.cpu, cost.memory


def _levels(name: str, data: Path, out: Path) -> list[tuple[object, ...]]:
    flags = ("--config-file", data / "code" / "study.toml", "--nprocs", 2, "--quiet")
    return [
        _row(f"{name}, {level} level{again}", data, out, level, *flags)
        for again in ("", ", nothing to do")
        for level in ("participant", "group")
    ]


def _each_analysis(study: Path, finished: Path, scratch: Path) -> list[tuple[object, ...]]:
    flags = ("--config-file", study / "code" / "study.toml", "--nprocs", 1, "--quiet")
    rows = []
    for name in CHOICES:
        records = sorted(finished.glob(f"sub-*/log/*desc-{name}_*step.json"))
        person = next(path.parts[-3] for path in records if '"status": "done"' in path.read_text())
        one = command_cost(
            study, scratch / name, "participant", "--analyses", name, "--participant-label", person, *flags
        )
        shutil.rmtree(finished / "group")
        group = command_cost(study, finished, "group", "--analyses", name, *flags)
        rows.append((f"`{name}`", one.elapsed, one.memory, group.elapsed, group.memory))
    return rows


def run() -> str:
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        study = scratch / "study"
        rows = [_row("`--help`", "--help")]
        if PUBLIC_DATA.is_dir():
            rows += _levels("Lectures", PUBLIC_DATA / "lectures", scratch / "lectures")
        rows.append(_row("Demo, simulation", study, module="bids_physync.simulate"))
        rows += _levels("Demo", study, scratch / "demo")
        alone = _each_analysis(study, scratch / "demo", scratch)
    header = ("Analysis", "One participant (s)", "GB", "Group (s)", "GB")
    return f"""## The whole app

With `--nprocs 2`, once numba's kernels are compiled. The lectures are 283 recordings of 29 people watching five
videos (Madsen, Kuppa and Parra). The demo is the study of `bids-physync-simulate`, with all ten analyses.

{table(_HEADER, rows)}

Each analysis of the demo alone on one core, with the steps that it needs and the reports. The demo's recordings are
small: the sections below have each analysis at the size of its paper, which is what to ask a cluster for.

{table(header, alone)}"""
