"""The `[heart]` table."""

from typing import Annotated, Literal

from pydantic import AfterValidator

from bids_physync.settings.table import Table, setting


def _rising(limits: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= limits[0] < limits[1]:
        raise ValueError("must be [lowest, highest], neither below 0")
    return limits


Range = Annotated[tuple[float, float], AfterValidator(_rising)]


class HeartSettings(Table):
    """Beats, heart rate and its variability: see [heart](analyses/heart.md)."""

    polarity: Literal["auto", "positive", "negative"] = setting(
        "auto", "Direction of the R wave; in a run without an ECG, of the pulse.", level="local"
    )
    highpass: float = setting(0.5, "High-pass edge for the ECG, in Hz.", gt=0, le=5)
    grid_rate: float = setting(4.0, "Samples a second of the heart-rate and breathing series.", ge=1, le=100)
    max_gap: float = setting(5.0, "Longest gap that is bridged, in seconds; longer ones stay `n/a`.", gt=0)
    min_duration: float = setting(20.0, "Seconds of heart rate below which a run is unusable.", gt=0)
    min_coverage: float = setting(
        0.5, "Share of the recording with a heart rate below which a run is unusable.", ge=0, le=1
    )
    max_flagged: float = setting(0.5, "Share of flagged intervals above which a run is unusable.", ge=0, le=1)
    plausible_rate: Range = setting(
        (25.0, 220.0), "A median rate outside this range, in beats a minute, makes a run unusable."
    )
    lf_band: Range = setting((0.04, 0.15), "The low-frequency band of the intervals, in Hz.")
    hf_band: Range = setting((0.15, 0.4), "The high-frequency band of the intervals, in Hz.")
