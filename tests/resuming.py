"""A tiny study, and comparing two output folders."""

import json
import os

from bids_physync.outputs.results import Results
from bids_physync.simulate.dataset import simulate
from tests.support import app, write


def tiny_study(root, *, rest=True):
    """Four people, of whom each keeps one film and the first two their rest. Returns the flags to run it."""
    simulate(root, ("films", "resting") if rest else ("films",), controls=4, patients=0, minutes=1)
    for pattern in ("sub-*/ses-distracted/*/*", "sub-*/*/*/*task-film[23]*", "sub-0[34]/*/func/*"):
        for path in list(root.glob(pattern)):
            path.unlink()
    for path in root.rglob("*_physio.json"):  # breathing would triple the time
        path.write_text(path.read_text().replace("respiratory", "unused"))
    return "--quiet", "--config-file", study_file(root / "code" / "study.toml")


def study_file(path, **tables):
    tables = {"isc": {"n_shifts": 200}, **tables}
    lines = [
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())
        for name, keys in tables.items()
    ]
    return write(path, "".join(lines))


def start_fork(*arguments, prepare=lambda: None):
    """Run the app in a copy of this process, which has done its imports."""
    if not (pid := os.fork()):
        code = 1
        try:
            prepare()
            code = app(*arguments)
        finally:
            os._exit(code)
    return pid


def exit_code(pid):
    return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])


def contents(out):
    """Every file, hidden ones too, but for the logs with their times of day."""
    paths = [path for path in out.rglob("*") if path.is_file() and path.suffix != ".log"]
    return {path.relative_to(out).as_posix(): path.read_bytes() for path in paths}


def differences(out, expected):
    found, wanted = contents(out), contents(expected)
    return sorted(name for name in {*found, *wanted} if found.get(name) != wanted.get(name))


def results(out):
    """The files that a reader would take for results."""
    records = [record for record in Results.load(out).records if record.status == "done"]
    return {name: (out / name).read_bytes() for record in records for name in record.outputs}
