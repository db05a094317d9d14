"""The `[envelope]` table."""

from typing import Self

from pydantic import PositiveFloat, model_validator

from bids_physync.settings.table import Names, Table, setting


class EnvelopeSettings(Table):
    """The brain's response to the speech envelope: see [envelope](analyses/envelope.md)."""

    tasks: Names = setting((), "Tasks to analyse; wildcards allowed. Empty: all with a sound.", level="local")
    pool_runs: bool = setting(True, "Give one result for all runs of a task, not one for each.")
    band: tuple[PositiveFloat, PositiveFloat] = setting((2.0, 30.0), "Edges of the envelope's filter, in Hz.")
    stim_column: str = setting(
        "envelope", "Column of a `_stim` file that serves in place of audio.", level="local"
    )
    delay: float = setting(
        0.0,
        "Seconds from each onset until the sound reaches the ear, as through a tube.",
        level="local",
        ge=-1,
        le=1,
    )
    segment: float = setting(2.0, "Length of the segments that are correlated, in seconds.", ge=1, le=60)
    window: tuple[float, float] = setting(
        (0.0, 0.5), "First and last lag, in seconds; positive: the brain is later."
    )
    min_latency: float = setting(
        0.015,
        "Seconds before which a peak is taken for leakage of the sound, not for the brain.",
        ge=0,
        le=0.08,
    )
    min_segments: int = setting(
        15, "Clean segments, with repeats counted once, below which a task is unusable.", ge=10
    )
    neighbourhood: float = setting(
        41.0,
        "Degrees round T7, T8, P7 and P8 within which the best channel is sought; a quarter more for a montage "
        "of up to 25 channels.",
        gt=0,
        le=130,
    )
    channels: Names = setting(
        (), "Channels to choose from, in place of the temporal ones; wildcards allowed."
    )
    alpha: float = setting(0.05, "Latencies are given where p is below this.", gt=0, lt=0.5)
    n_shifts: int = setting(1000, "Shifts of the envelope that make the null.", ge=20, le=100_000)
    n_bootstrap: int = setting(500, "Resamples that give each latency's 95% interval.", ge=40, le=10_000)
    min_partner_ratio: float = setting(
        0.2, "Share of the main peak that its partner must reach once the ringing is taken out.", ge=0, lt=1
    )
    multichannel: bool = setting(True, "Also give the latencies of a cross-validated spatial filter.")
    n_components: int = setting(
        32, "Most principal components that the spatial filter combines.", ge=1, le=200
    )
    n_folds: int = setting(5, "Folds for the spatial filter and the response function.", ge=3, le=10)
    trf: bool = setting(True, "Fit the temporal response function.")
    trf_window: tuple[float, float] = setting((-0.1, 0.6), "Its first and last lag, in seconds.")
    trf_penalties: tuple[PositiveFloat, ...] = setting(
        (0.01, 0.1, 1.0, 10.0, 100.0, 1000.0),
        "Ridge penalties to choose from, as multiples of the envelope's variance.",
        min_length=1,
    )
    command_following: str | None = setting(
        None,
        "Column that says who follows commands (`true`, `yes` or `1`). Unset: the verdicts of `imagery`, "
        "else a column named `command_following`.",
        level="group",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.band[0] >= self.band[1]:
            raise ValueError("band must rise, as in [2, 30]")
        for key in ("window", "trf_window"):
            start, stop = getattr(self, key)
            if not (start >= -1 and start + 0.1 <= stop <= 1.5 and stop > 0):
                raise ValueError(f"{key} must span 0.1 s or more between -1 and 1.5 s, and end after 0")
        if self.alpha * (self.n_shifts + 1) <= 1:
            raise ValueError("n_shifts is too small for p to fall below alpha")
        return self
