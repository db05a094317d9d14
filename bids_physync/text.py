"""Reading text files as people save them. Every table, sidecar and study file comes through here."""

import codecs
import gzip
import logging
import zlib
from pathlib import Path

from bids_physync.errors import InputError

logger = logging.getLogger(__name__)

MAX_TEXT_BYTES = 64 * 2**20
GZIP_MARK = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_POINTERS = (b"/annex/objects/", b"version https://git-lfs")


def require_content(path: Path) -> None:
    """Raise unless `path` is a file or folder whose content is here."""
    fetch = "Fetch it with `datalad get` (or `git annex get`, `git lfs pull`)"
    try:
        if path.is_symlink() and not path.exists():
            raise InputError(path, "the link's content is not on this machine", fetch)
        if path.is_dir():
            return
        if not path.is_file():
            raise InputError(path, "the file does not exist", "Check its name and folder")
        with path.open("rb") as file:
            if file.read(32).startswith(_POINTERS):
                raise InputError(path, "the file is only a pointer to its content", fetch)
    except OSError as error:
        raise InputError(path, f"cannot be opened ({error.strerror})", "Check its permissions") from error


def marked_encoding(start: bytes) -> str | None:
    """The Unicode encoding that the first bytes of a file reveal, if any."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[0:200:2], start[1:200:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and 0 not in odd:
        return "utf-16-be"
    return None


def read_text(path: Path, *, warn: bool = True, unpack: bool = False) -> str:
    """The file's text with `\\n` line ends. Bytes that are not Unicode are taken as Windows-1252."""
    require_content(path)
    try:
        with path.open("rb") as file:
            packed = unpack and file.peek(2)[:2] == GZIP_MARK
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(MAX_TEXT_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(path, f"cannot be read ({error})", "Check the file") from error
    if len(content) > MAX_TEXT_BYTES:
        cause = f"is larger than {MAX_TEXT_BYTES // 2**20} MB, the limit for a table or sidecar"
        raise InputError(path, cause, "Check that it is the right file")
    text = _decode(path, content, warn)
    if "\0" in text:
        raise InputError(path, "is not a text file", "Save it as UTF-8 text")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def _decode(path: Path, content: bytes, warn: bool) -> str:
    encoding = marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(path, f"is not valid {encoding}", "Save it again as UTF-8") from error
    if warn:
        logger.warning(
            "%s is not UTF-8 and was read as Windows-1252. If accents look wrong, save it as UTF-8.", path
        )
    return content.decode("cp1252", errors="replace")
