"""Where numba, matplotlib and mne keep their caches. Call `prepare_caches` before they are imported."""

import os
import platform
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from bids_physync.errors import ExitCode, PhysyncError

# Written by `python -m bids_physync.pipeline.warm`. It counts once the file `stamp` names it.
WARM = Path(sys.prefix, "share", "bids_physync")
_FOLDERS = {
    "NUMBA_CACHE_DIR": "numba",
    "MPLCONFIGDIR": "matplotlib",
    "XDG_CACHE_HOME": "other",
    "_MNE_FAKE_HOME_DIR": "mne",
}
_TEMPORARY = ("/tmp", "/var/tmp", "/dev/shm")  # the last is writable even under `docker run --read-only`
_X86_64_V3 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}


def prepare_caches() -> None:
    """Use a copy of the warmed caches if there are any, else the home folder, else a temporary folder."""
    os.environ.setdefault("MPLBACKEND", "agg")
    if (WARM / "stamp").is_file():
        send_caches_to(_copy_of_warm())  # numba and matplotlib read no cache that they cannot write
        return
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home raises for an unknown user)
    has_home = _is_writable(home)
    for variable, name in _FOLDERS.items():
        chosen = os.environ.get(variable)
        if not (_is_writable(chosen, create=True) if chosen else has_home):
            _point(variable, _private_folder() / name)


def send_caches_to(folder: Path) -> None:
    """Also have numba compile for a family of processors: its cache serves only the one that it names."""
    for variable, name in _FOLDERS.items():
        _point(variable, folder / name)
    os.environ.update(NUMBA_CPU_NAME=_processor_family(), NUMBA_CPU_FEATURES="")


def _point(variable: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    os.environ[variable] = str(folder)


def _processor_family() -> str:
    with suppress(OSError):
        if platform.machine() == "x86_64" and set(Path("/proc/cpuinfo").read_text().split()) >= _X86_64_V3:
            return "x86-64-v3"
    return "generic"


def _is_writable(folder: str, *, create: bool = False) -> bool:
    """By trying, since permissions say nothing of a full disk or a spent quota."""
    try:
        if create:
            Path(folder).mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"0")
    except OSError:
        return False
    return True


def _private_folder() -> Path:
    """One that lasts between this user's jobs. Caches hold code, so nobody else may be able to write there."""
    for parent in filter(None, (os.environ.get("TMPDIR"), *_TEMPORARY)):
        folder = Path(parent, f"bids_physync-{os.getuid()}")
        with suppress(OSError):
            folder.mkdir(mode=0o700, exist_ok=True)
            status = folder.lstat()
            ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
            if ours and not status.st_mode & 0o022 and _is_writable(str(folder)):
                os.environ["TMPDIR"] = parent
                return folder
    raise PhysyncError("No temporary folder can be written. Set TMPDIR to one.", ExitCode.CANNOT_CREATE)


def _copy_of_warm() -> Path:
    copy = _private_folder() / (WARM / "stamp").read_text().strip()
    if not copy.is_dir():
        partial = Path(tempfile.mkdtemp(dir=copy.parent))
        with suppress(OSError):  # another job was first, or there is no room and numba will compile
            for source in WARM.glob("*/**/*.*"):
                target = partial / source.relative_to(WARM)
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source, target)
            partial.rename(copy)
        shutil.rmtree(partial, ignore_errors=True)
    return copy
