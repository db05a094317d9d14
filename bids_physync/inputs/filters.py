"""`--bids-filter-file`: a JSON object of filters, each named after a suffix, a datatype or `all`."""

from pathlib import Path

from bids_physync.entities import ORDER
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.sidecars import read_json
from bids_physync.settings.options import Filter

# pybids' names for the entities, as fMRIPrep's filter files have them.
_LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
}
_KEYS = (*ORDER, "suffix", "datatype")
_OURS = ("all", "physio", "bold", "eeg", "meg", "ieeg", "emg", "beh", "func")
_FMRIPREPS = (
    "t1w",
    "t2w",
    "flair",
    "sbref",
    "fmap",
    "roi",
    "pet",
    "asl",
    "dwi",
)  # allowed, so one file serves both


def read_filters(path: Path) -> dict[str, Filter]:
    """Entities at the top level of the file count as the filter `all`."""
    try:
        content = read_json(path)
    except InputError as error:
        raise UsageError(str(error)) from error
    named = {name.lower(): rules for name, rules in content.items() if isinstance(rules, dict)}
    loose = {key: value for key, value in content.items() if not isinstance(value, dict)}
    named["all"] = {**named.get("all", {}), **loose}
    if unknown := named.keys() - {*_OURS, *_FMRIPREPS}:
        raise UsageError(f"{path}: `{min(unknown)}` is no kind of file. Use one of {', '.join(_OURS)}.")
    return {
        name: dict(_rule(path, key, value) for key, value in rules.items())
        for name, rules in named.items()
        if rules and name in _OURS
    }


def _rule(path: Path, key: str, value: object) -> tuple[str, tuple[str | None, ...]]:
    entity = _LONG_NAMES.get(key.lower(), key.lower())
    values = value if isinstance(value, list) else [value]
    if entity not in _KEYS or not all(item is None or isinstance(item, str | int) for item in values):
        raise UsageError(
            f'{path}: `{key}` must be a BIDS entity, with a label, a list of labels, "*" or null.'
        )
    return entity, tuple(None if item is None else str(item).removeprefix(f"{entity}-") for item in values)
