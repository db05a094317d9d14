"""`python -m bids_physync.settings.manual` prints the docs page of the study file."""

from inspect import getdoc
from typing import Literal, get_args, get_origin

from bids_physync.settings import Study
from bids_physync.settings.study_file import toml_value

_OPENING = """\
# The study file

Pass it with `--config-file study.toml`, at both levels. Every key is optional, an unknown key is an error,
and paths are relative to the file. `make docs` writes this page from the settings' own descriptions.

The level says what a change redoes. `participant`: the participant step, and everyone must share the
value. `local`: the participant step, but people may differ. `group`: the group step alone.
"""


def study_file_page() -> str:
    lines = [_OPENING]
    for name in Study.model_fields:
        table = getattr(Study(), name)
        lines += [f"## [{name}]\n", f"{getdoc(table)}\n", "| Key | Default | Level | Meaning |"]
        lines.append("| --- | --- | --- | --- |")
        for key, value in table.model_dump(mode="json").items():
            field = type(table).model_fields[key]
            meaning = field.description
            if get_origin(field.annotation) is Literal:
                meaning += " One of " + ", ".join(f"`{item}`" for item in get_args(field.annotation)) + "."
            default = "unset" if value is None else f"`{toml_value(value)}`"
            lines.append(f"| `{key}` | {default} | {table.level_of(key)} | {meaning} |")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    print(study_file_page(), end="")
