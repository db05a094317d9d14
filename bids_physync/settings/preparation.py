"""The `[preparation]` table."""

from typing import Literal, Self

from pydantic import NonNegativeInt, field_validator, model_validator

from bids_physync.entities import parse_name
from bids_physync.settings.table import Names, Table, setting

Artefact = Literal["eye", "heart", "muscle"]


class PreparationSettings(Table):
    """How EEG and MEG are cleaned for every analysis: see [preparation](preparation.md)."""

    highpass: float = setting(1.0, "High-pass edge, in Hz.", ge=0.01, le=20)
    lowpass: float = setting(90.0, "Low-pass edge, in Hz. It is lowered where the rate demands.", gt=0)
    notch: bool = setting(True, "Remove the mains frequency and its harmonics.")
    reference: Names = setting(
        ("average",),
        "The EEG's reference: `average`, `recorded`, or the channels whose mean it is.",
        min_length=1,
    )
    montage: str | None = setting(
        None,
        "One of MNE's built-in montages, for electrodes without a position. Unset: told from the names.",
        level="local",
    )
    meg_sensors: Literal["all", "mag", "grad", "eeg"] = setting(
        "all", "What is analysed of a MEG recording: all MEG sensors, one type, or its EEG electrodes."
    )
    regress_references: bool = setting(
        True, "Regress MEG reference sensors out, where the file has no gradient compensation."
    )
    remove_crosstalk: bool = setting(True, "Regress a recorded audio channel out of every other channel.")
    bad_channels: dict[str, Names] = setting(
        {}, 'More bad channels, by entities, as in `{sub-01_task-story = ["T3"]}`.', level="local"
    )
    find_bad_channels: bool = setting(True, "Find noisy, uncorrelated and intermittent channels by rule.")
    noisy_ratio: float = setting(5.0, "Times the median channel's amplitude above which one is noisy.", gt=1)
    min_correlation: float = setting(
        0.4, "Correlation with its closest match below which a channel of a dense montage is bad.", ge=0, lt=1
    )
    max_spoiled: float = setting(
        0.1, "Share of the seconds that one channel alone may spoil before it is bad.", gt=0, le=1
    )
    stretch_ratio: float = setting(
        4.0, "Times a channel's median range above which a second is a bad stretch.", gt=1
    )
    muscle_ratio: float = setting(
        3.0, "Times the median amplitude above 30 Hz, over all channels, above which a second is bad.", gt=1
    )
    blink_ratio: float = setting(6.0, "Robust SDs above which a slow wave at the forehead is a blink.", gt=1)
    max_microvolts: float | None = setting(
        None, "Range of an EEG channel within a second above which that second is bad.", gt=0
    )
    max_bad_channels: float = setting(0.5, "Share of bad channels above which a run is unusable.", ge=0, le=1)
    max_bad_time: float = setting(
        0.5, "Share of the unmarked time in bad stretches above which a run is unusable.", ge=0, le=1
    )
    ica: Literal["auto", "always", "never"] = setting(
        "auto", "Whether artefact components are removed. `auto`: in the analyses whose paper does."
    )
    n_components: int = setting(
        40, "Most components fitted; the data's rank and length may allow fewer.", ge=4
    )
    remove: tuple[Artefact, ...] = setting(("eye", "heart", "muscle"), "The kinds of component removed.")
    labeller: Literal["auto", "rules", "iclabel"] = setting(
        "auto", "`iclabel` adds ICLabel's labels of EEG to those of the rules. `auto`: where it is installed."
    )
    iclabel_probability: float = setting(0.9, "Probability from which ICLabel's label counts.", ge=0.5, le=1)
    components: dict[str, tuple[NonNegativeInt, ...]] = setting(
        {},
        "Your own choice of components to remove, in place of the labels: `{sub-01_task-story = [0, 3]}`.",
        level="local",
    )

    @field_validator("bad_channels", "components")
    @classmethod
    def _keys_are_entities(cls, choices: dict[str, object]) -> dict[str, object]:
        for key in choices:
            name = parse_name(key)
            if not name.entities or not all(name.entities.values()):
                raise ValueError(f"{key!r} names no recording: write entities, as in sub-01_task-story")
        return choices

    @field_validator("montage")
    @classmethod
    def _montage_exists(cls, montage: str | None) -> str | None:
        if montage is not None:
            from mne.channels import get_builtin_montages

            if montage not in get_builtin_montages():
                raise ValueError(f"choose one of {', '.join(get_builtin_montages())}")
        return montage

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.highpass >= self.lowpass:
            raise ValueError("highpass must be below lowpass")
        return self
