"""Names that a dataset gives for other files, which must not lead out of it."""

import os
import unicodedata
from pathlib import Path, PureWindowsPath

from bids_physync.errors import InputError


def require_inside(path: Path, root: Path, named_by: Path) -> None:
    """Raise if `path`, or a link on the way to it, leaves `root`. DataLad's annex lies within `root`."""
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(root)):
        raise InputError(named_by, f"names {path}, which leads out of the dataset", "Copy the file into it")


def stimulus_file(root: Path, name: str, named_by: Path) -> Path:
    """The file under `stimuli/` that `name` means, also where letter case or accents are coded otherwise.

    It need not exist: many datasets may not share their stimuli.
    """
    parts = PureWindowsPath(name).parts
    if PureWindowsPath(name).anchor or ".." in parts or "\0" in name:
        cause = f"the stimulus `{name}` lies outside stimuli/"
        raise InputError(named_by, cause, "Put the file in stimuli/ and give its path from there")
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        cause = f"the stimulus `{name}` has letters that this locale cannot put in a file name"
        raise InputError(named_by, cause, "Set the environment variable PYTHONUTF8=1") from None
    path = root / "stimuli"
    if parts[:1] == ("stimuli",) and not os.path.lexists(path / "stimuli"):
        parts = parts[1:]
    for part in parts:
        path = _entry(path, part)
    require_inside(path, root, named_by)
    return path


def _entry(folder: Path, name: str) -> Path:
    if os.path.lexists(folder / name) or not os.path.isdir(folder):  # noqa: PTH112 (never raises)
        return folder / name
    alike = [path for path in folder.iterdir() if _folded(path.name) == _folded(name)]
    return alike[0] if len(alike) == 1 else folder / name


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
