"""What the image rests on: cores, caches, pinned versions and the descriptor. scripts/check-image.sh runs it."""

import json
import os
import shlex
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from benchmarks.harness import REPOSITORY
from bids_physync import caches
from bids_physync.arguments import build_parser
from bids_physync.descriptor import describe
from bids_physync.errors import PhysyncError
from bids_physync.pipeline.environment import available_cores, interrupt_on_terminate
from tests.support import write

CACHES = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR", "XDG_CACHE_HOME", "_MNE_FAKE_HOME_DIR")


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """No home, no warmed caches, and one temporary folder."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path / "absent"), "TMPDIR": str(tmp_path / "tmp")})
    monkeypatch.setattr(caches, "WARM", tmp_path / "warm")
    monkeypatch.setattr(caches, "_TEMPORARY", ())
    return os.environ


def test_cores_are_those_that_the_job_was_given(environment, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    limits = {"cpu.max": "max 100000"}
    monkeypatch.setattr(Path, "read_text", lambda path: limits.get(path.name, ""))
    assert available_cores() == 64
    limits["cpu.max"] = "650000 100000"
    assert available_cores() == 7
    environment.update(SLURM_CPUS_ON_NODE="6", SLURM_CPUS_PER_TASK="3", NSLOTS="", NCPUS="0")
    assert available_cores() == 3


def test_terminate_is_taken_as_an_interrupt():
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), interrupt_on_terminate():
        signal.raise_signal(signal.SIGTERM)
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_usable_home_and_the_users_choice_are_kept(environment, tmp_path):
    environment.update(HOME=str(tmp_path), MPLCONFIGDIR=str(tmp_path / "mine"))
    caches.prepare_caches()
    assert [environment.get(name) for name in CACHES] == [None, str(tmp_path / "mine"), None, None]


def test_without_a_home_the_caches_go_to_a_temporary_folder(environment, tmp_path):
    environment["NUMBA_CACHE_DIR"] = str(write(tmp_path / "file", "") / "below")
    caches.prepare_caches()
    assert all(Path(environment[name]).is_relative_to(tmp_path / "tmp") for name in CACHES)
    assert all(Path(environment[name]).is_dir() for name in CACHES) and not (tmp_path / "absent").exists()


def test_a_folder_that_others_can_write_to_is_not_used(environment, tmp_path):
    (folder := tmp_path / "tmp" / f"bids_physync-{os.getuid()}").mkdir()
    folder.chmod(0o777)
    with pytest.raises(PhysyncError, match="Set TMPDIR"):
        caches.prepare_caches()


def test_a_second_process_compiles_nothing_from_a_copy_of_warmed_caches(tmp_path):
    def compiled(prepare):
        program = (
            f"import pathlib; from bids_physync import caches; caches.WARM = pathlib.Path({str(tmp_path / 'warm')!r})\n"
            f"{prepare}; import kernel; kernel.double(1); print(len(kernel.double.stats.cache_misses))"
        )
        hostile = {"PYTHONPATH": str(tmp_path), "TMPDIR": str(tmp_path), "NUMBA_CPU_NAME": "nocona"}
        return int(subprocess.check_output([sys.executable, "-c", program], env=os.environ | hostile))

    write(tmp_path / "kernel.py", "import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n")
    assert compiled("caches.send_caches_to(caches.WARM)") == 1
    write(tmp_path / "warm" / "stamp", "abc")
    assert compiled("caches.prepare_caches()") == 0
    assert list(tmp_path.glob("bids_physync-*/abc/numba/*/*.nbc"))


def test_every_dependency_of_the_image_is_pinned():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    lines = (REPOSITORY / "constraints.txt").read_text().splitlines()
    pinned = dict(line.split("==") for line in lines if not line.startswith("#"))
    extras = [
        text for name in ("cluster", "video", "iclabel") for text in project["optional-dependencies"][name]
    ]
    for needed in map(Requirement, [*project["dependencies"], *extras]):
        assert pinned[canonicalize_name(needed.name)] in needed.specifier


def test_the_descriptor_is_current_and_valid_and_makes_commands_that_parse(tmp_path):
    from boutiques import bosh

    path = REPOSITORY / "boutiques.json"
    assert json.loads(path.read_text()) == describe(), (
        "run `python -m bids_physync.descriptor > boutiques.json`"
    )
    bosh(["validate", str(path)])
    given = {
        "bids_dir": "my data",
        "output_dir": "out",
        "analysis_level": "group",
        "participant_label": ["01", "02"],
        "analyses": ["isc"],
        "nprocs": 2,
        "overwrite": True,
    }
    command = bosh(
        ["exec", "simulate", str(path), "-i", str(write(tmp_path / "call.json", given))]
    ).shell_command
    assert vars(build_parser().parse_args(shlex.split(command)[1:])).items() >= given.items()
