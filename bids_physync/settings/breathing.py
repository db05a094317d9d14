"""The `[breathing]` table."""

from typing import Literal, Self

from pydantic import model_validator

from bids_physync.settings.heart import Range
from bids_physync.settings.table import Table, setting


class BreathingSettings(Table):
    """Breaths, their spectrum and their coupling with the heart: see [breathing](analyses/breathing.md)."""

    sensor: Literal["auto", "volume", "flow"] = setting(
        "auto",
        "A belt or impedance measures `volume`, a cannula `flow`. `auto` takes a channel for flow if its name "
        "holds `flow` or `cannula`.",
        level="local",
    )
    polarity: Literal["positive", "negative"] = setting(
        "positive", "The direction in which inhalation moves the signal.", level="local"
    )
    highpass: float = setting(0.05, "Lower edge of the filter, in Hz.", ge=0.005)
    lowpass: float = setting(1.0, "Upper edge of the filter, in Hz. Raise it for infants.", le=10)
    min_depth: float = setting(
        0.25, "Share of the usual depth that a peak must reach to count as a breath.", gt=0, lt=1
    )
    max_interval: float = setting(
        20.0, "Seconds between breaths beyond which the rates and amplitudes are `n/a`.", ge=2, le=300
    )
    min_duration: float = setting(30.0, "Seconds of breathing below which a run is unusable.", gt=0)
    min_coverage: float = setting(
        0.5, "Share of the recording with breaths below which a run is unusable.", ge=0, le=1
    )
    plausible_rate: Range = setting(
        (3.0, 50.0), "A rate outside this range, in breaths a minute, makes a run unusable."
    )
    spectrum_window: float = setting(64.0, "Length of the spectrum's windows, in seconds.", ge=8, le=1024)
    coupling_max_lag: float = setting(
        2.5,
        "Seconds either way within which the strongest heart-breathing correlation is sought.",
        ge=0,
        le=30,
    )
    n_permutations: int = setting(10000, "Draws of the cluster test on the spectra.", ge=1, level="group")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.highpass >= self.lowpass:
            raise ValueError("highpass must lie below lowpass")
        return self
