"""The base of every study-file table, and the way to declare one of its keys."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo

# participant: a change redoes the participant step, and the group level refuses a mixture.
# local: a change redoes the participant step, but people may differ (a channel's name, say).
# group: only the group step reads it.
Level = Literal["participant", "local", "group"]


def setting(default: Any, description: str, *, level: Level = "participant", **limits: Any) -> Any:
    """Declare a key. `limits` are pydantic's (`gt`, `ge`, `le`, `min_length`...)."""
    return Field(default, description=description, json_schema_extra={"level": level}, **limits)


class Table(BaseModel):
    """A frozen table of the study file. Its docstring opens its part of the docs."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        str_strip_whitespace=True,
        coerce_numbers_to_str=True,
    )

    @classmethod
    def level_of(cls, key: str) -> str:
        extra = cls.model_fields[key].json_schema_extra
        return str(extra["level"]) if isinstance(extra, dict) else "participant"


def _beside_study_file(path: Path, info: ValidationInfo) -> Path:
    located = ((info.context or {}).get("folder", Path()) / path.expanduser()).absolute()
    if not located.exists():
        raise ValueError(f"{located} does not exist (paths are relative to the study file)")
    return located


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str | int) else value


StudyPath = Annotated[Path, AfterValidator(_beside_study_file)]
# A list of names, for which a single name may stand.
Names = Annotated[tuple[str, ...], BeforeValidator(_as_list)]
