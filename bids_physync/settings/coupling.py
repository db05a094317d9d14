"""The `[coupling]` table."""

import math
from itertools import pairwise
from typing import Literal, Self

from pydantic import NonNegativeFloat, model_validator

from bids_physync.settings.table import Names, Table, setting

_MOST_LAGS = 1000


class CouplingSettings(Table):
    """Speakers and their listeners: see [coupling](analyses/coupling.md)."""

    role_column: str = setting(
        "role", "Column of `events.tsv` that holds `speaker` or `listener`.", level="local"
    )
    story_column: str = setting("story", "Column that holds the story told, or attended.", level="local")
    comprehension_column: str = setting(
        "comprehension",
        "Column that holds a listener's score for that story, if there is one.",
        level="local",
    )
    highpass: float = setting(
        0.1, "High-pass edge, in Hz, in place of that of `[preparation]`.", ge=0.01, le=20
    )
    lowpass: float | None = setting(None, "Low-pass edge, in Hz. Unset: none, as in the paper.", gt=0)
    max_rate: float = setting(500.0, "Faster recordings are brought down to this rate, in Hz.", ge=10)
    min_duration: float = setting(30.0, "Seconds of good data below which a presentation is unusable.", gt=0)
    max_missing: float = setting(
        0.5,
        "Share of a presentation in bad stretches, or unrecorded, above which it is unusable.",
        ge=0,
        lt=1,
    )
    min_overlap: float = setting(
        0.5,
        "A listener with less than this share of the listeners' median length is left out of that stimulus, "
        "so that the others are not trimmed to it.",
        level="group",
        ge=0,
        le=1,
    )
    min_lag: float = setting(
        -2.0, "First lag, in seconds; positive when the listener follows.", level="group"
    )
    max_lag: float = setting(20.0, "Last lag, in seconds.", level="group")
    lag_step: float = setting(0.5, "Seconds between lags, which are its multiples.", level="group", ge=0.01)
    null: Literal["auto", "permutation", "shift"] = setting(
        "auto",
        "Exchange listeners between groups, or shift the speaker in time. `auto` exchanges where a stimulus "
        "has listeners of more than one story.",
        level="group",
    )
    n_permutations: int = setting(
        1000, "Random exchanges of listeners; all are used if there are no more.", level="group", ge=19
    )
    n_shifts: int = setting(1000, "Random circular shifts of the speaker.", level="group", ge=19)
    alpha: float = setting(0.05, "Level of the thresholds.", level="group", gt=0, lt=1)
    window: float = setting(2.0, "Seconds in each Hamming window of the spectra.", level="group", ge=0.25)
    band_edges: tuple[NonNegativeFloat, ...] = setting(
        (0.5, 2.0, 4.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 30.0, 45.0),
        "Edges, in Hz, of the bands in which coupling is measured. Empty: none.",
        level="group",
    )
    every_frequency: bool = setting(
        False,
        "Measure coupling at each frequency between the outer edges, not in bands. Slower.",
        level="group",
    )
    regions: dict[str, Names] = setting(
        {},
        'Your own scalp regions, as in `{front = ["F3", "Fz", "F4"]}`. Empty: seven, by position.',
        level="group",
    )
    n_patterns: int = setting(3, "Canonical modes whose scalp patterns are written.", level="group", ge=1)
    subsets: dict[str, Names] = setting(
        {}, 'Sets of stimuli that are also tested apart, as in `{fairytales = ["tale*"]}`.', level="group"
    )

    @property
    def lag_steps(self) -> range:
        """The lags, in units of `lag_step`."""
        first, last = (round(lag / self.lag_step, 6) for lag in (self.min_lag, self.max_lag))
        return range(math.ceil(first), math.floor(last) + 1)

    @model_validator(mode="after")
    def _ranges_are_open(self) -> Self:
        if not 1 <= self.lag_steps.stop - self.lag_steps.start <= _MOST_LAGS:
            raise ValueError(f"min_lag to max_lag must hold from 1 to {_MOST_LAGS} multiples of lag_step")
        if len(self.band_edges) == 1 or any(low >= high for low, high in pairwise(self.band_edges)):
            raise ValueError("band_edges must be two or more rising frequencies, or empty")
        if self.lowpass and self.lowpass <= self.highpass:
            raise ValueError("highpass must be below lowpass")
        if "all" in self.subsets:
            raise ValueError("`all` stands for all stimuli: give the subset another name")
        return self
