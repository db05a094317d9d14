"""The `[complexity]` table."""

from typing import Self

from pydantic import model_validator

from bids_physync.settings.table import Names, Table, setting

DAY = 86400.0


class ComplexitySettings(Table):
    """Multiscale entropy of the heartbeat and its classifier: see [complexity](analyses/complexity.md)."""

    duration: float = setting(
        600.0, "Seconds analysed, from the first normal beat. 86400 takes a whole recording.", gt=0, le=DAY
    )
    scales: int = setting(10, "Largest number of intervals averaged.", ge=2, le=100)
    short_scales: int = setting(5, "`ci_short` sums the scales up to this one, `ci_long` the rest.", ge=1)
    m: int = setting(2, "Length of the templates compared.", ge=1, le=10)
    r: float = setting(0.15, "Tolerance, as a share of the intervals' SD.", gt=0, le=2)
    rescale: bool = setting(False, "Take the SD at each scale, not once at scale 1.")
    min_duration: float = setting(300.0, "Seconds of heartbeats below which a run is unusable.", gt=0)
    max_flagged: float = setting(0.2, "Share of flagged intervals above which a run is unusable.", ge=0, le=1)
    min_long_intervals: int = setting(500, "Intervals below which `ci_long` gets a warning.", ge=0)
    min_sd: float = setting(
        0.002, "SD of the intervals, in seconds, below which only timing error is left to measure.", ge=0
    )
    max_resolution: float = setting(
        0.5, "Timing resolution, as a share of the tolerance, above which a run gets a warning.", gt=0
    )
    tasks: Names = setting(
        (),
        "Tasks that enter the group tests and the classifier; wildcards allowed. Empty: `rest*` if any such "
        "run is usable, else all.",
        level="group",
    )
    classes: tuple[str, str] | None = setting(
        None,
        "The two groups that the classifier tells apart: negative, positive. Unset: UWS and MCS if both "
        "exist, else the two groups of a study that has two.",
        level="group",
    )
    min_bucket: int = setting(
        6, "Members of its majority class that a One-R bucket needs.", level="group", ge=1
    )
    n_folds: int = setting(10, "Stratified folds of the cross-validation.", level="group", ge=2)
    n_repeats: int = setting(10, "Times that the folds are drawn.", level="group", ge=1, le=1000)
    n_permutations: int = setting(
        1000, "Permutations that test the accuracy.", level="group", ge=1, le=1_000_000
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.short_scales >= self.scales:
            raise ValueError("short_scales must be below scales")
        if self.min_duration > self.duration:
            raise ValueError("min_duration must not exceed duration, or no run would be usable")
        if self.classes and self.classes[0] == self.classes[1]:
            raise ValueError("classes must name two different groups")
        return self
