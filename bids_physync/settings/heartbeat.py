"""The `[heartbeat]` table."""

import re
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, field_validator, model_validator

from bids_physync.settings.table import Names, StudyPath, Table, setting

Span = tuple[float, float]
Band = Literal["theta", "alpha", "beta"]
_LABEL_RANGE = re.compile(r"(\d{1,6})(?:\s*[-–:]\s*(\d{1,6}))?")


def _as_bands(value: object) -> object:
    names = [value] if isinstance(value, str) else value
    return (
        list(dict.fromkeys(str(name).strip().lower() for name in names)) if isinstance(names, list) else names
    )


class HeartbeatSettings(Table):
    """Responses and networks that follow the heartbeat: see [heartbeat](analyses/heartbeat.md)."""

    tasks: Names = setting((), "Tasks analysed; wildcards allowed. Empty: all.", level="local")
    space: Literal["source", "sensor"] | None = setting(
        None, "Nodes of the network. Unset: `source` for MEG, `sensor` for EEG."
    )
    passband: Span = setting((1.0, 45.0), "Edges of the filter applied first, in Hz.")
    sampling_rate: float = setting(200.0, "Highest rate at which the data are analysed, in Hz.", ge=50)
    epoch: Span = setting((-0.9, 1.8), "Start and end of an epoch, in seconds from the R peak.")
    baseline: Span = setting((-0.3, -0.1), "The baseline, in seconds from the R peak.")
    window: Span = setting(
        (0.2, 0.6), "Where the evoked response and induced synchrony are tested, in seconds."
    )
    min_epochs: int = setting(50, "Clean epochs below which a result is `n/a`.", ge=10)
    n_evoked_surrogates: int = setting(
        1000, "Trains of surrogate heartbeats that test a person's evoked response.", ge=19, le=100_000
    )
    subtract_pseudotrials: bool = setting(
        True, "Test the evoked response after subtracting what triggers anywhere in the cycle give."
    )

    atlas: StudyPath | None = setting(
        None, "A label volume in MNI space. Unset: 239 built-in cortical parcels."
    )
    atlas_labels: StudyPath | None = setting(
        None, "Names of the atlas's regions: a table with `index` and `name`, or a colour look-up table."
    )
    regions: Names = setting(
        (),
        'Labels to keep: numbers, or ranges such as `"1-210"`. Empty: all, but only the cortex (1 to 210) of '
        "an atlas with Brainnetome's 246 labels.",
    )
    grid_spacing: float = setting(4.0, "Distance between source points, in mm.", ge=2, le=20)
    regularisation: float = setting(0.05, "Of the beamformer, as a share of the mean variance.", gt=0, le=1)

    bands: Annotated[tuple[Band, ...], BeforeValidator(_as_bands)] = setting(
        ("theta", "alpha", "beta"), "Bands in which a network is sought. Empty: the evoked response only."
    )
    theta: Span = setting((4.0, 7.0), "Lowest and highest frequency of the band, in Hz.")
    alpha: Span = setting((8.0, 13.0), "Lowest and highest frequency of the band, in Hz.")
    beta: Span = setting((14.0, 29.0), "Lowest and highest frequency of the band, in Hz.")
    frequency_step: float = setting(1.0, "Distance between wavelets, in Hz.", ge=0.1)
    n_cycles: float = setting(4.0, "Cycles of each Morlet wavelet.", ge=1, le=20)
    time_step: float = setting(0.02, "Seconds between the times at which synchrony is taken.", ge=0.005)
    n_surrogates: int = setting(
        20, "Trial-shuffled surrogates, which keep evoked responses. A verdict needs 19.", ge=0, le=1000
    )
    n_beat_surrogates: int = setting(
        9, "Trains of surrogate heartbeats per person, from which the network's null is drawn.", ge=1, le=100
    )

    network_tasks: Names = setting(
        (),
        "Tasks that enter the network; wildcards allowed. Empty: `rest*` if there is any, else all.",
        level="group",
    )
    network_groups: Names = setting(
        (), "Groups whose members enter the network. Empty: everyone.", level="group"
    )
    threshold: float = setting(2.51, "The t above which an edge joins a component.", level="group", gt=0)
    n_permutations: int = setting(5000, "Draws of the network statistic.", level="group", ge=1, le=1_000_000)
    significance: float = setting(0.05, "The p up to which a test counts.", level="group", gt=0, lt=0.5)
    n_runs: int = setting(
        10000, "Louvain runs in each round of the consensus.", level="group", ge=1, le=100_000
    )
    tau: float = setting(0.2, "Agreement below which two nodes count as apart.", level="group", ge=0, le=1)
    n_random_networks: int = setting(100, "Random networks that test the modularity.", level="group", ge=1)
    n_random_runs: int = setting(
        100, "Louvain runs a round in that test, for the real network too.", level="group", ge=1, le=100_000
    )
    hub_z: float = setting(2.5, "Within-module z above which a node is a hub.", level="group")
    connector_participation: float = setting(
        0.3, "Participation above which a hub is a connector.", level="group", ge=0, le=1
    )
    scores: Names = setting(
        (), "Columns whose first principal component is regressed on module synchrony.", level="group"
    )
    p_enter: float = setting(
        0.05, "The p below which a predictor enters that model.", level="group", gt=0, lt=1
    )
    p_remove: float = setting(0.1, "The p above which it leaves again.", level="group", gt=0, le=1)
    n_cluster_permutations: int = setting(
        1000,
        "Permutations that compare the evoked response between groups or conditions.",
        level="group",
        ge=1,
    )

    def space_for(self, datatype: str) -> str:
        return self.space or ("source" if datatype == "meg" else "sensor")

    @property
    def region_labels(self) -> set[int]:
        ranges = filter(None, map(_LABEL_RANGE.fullmatch, self.regions))
        return {label for found in ranges for label in range(int(found[1]), int(found[2] or found[1]) + 1)}

    @field_validator("regions")
    @classmethod
    def _numbers_or_ranges(cls, regions: tuple[str, ...]) -> tuple[str, ...]:
        for entry in regions:
            found = _LABEL_RANGE.fullmatch(entry)
            if not found or int(found[1]) > int(found[2] or found[1]):
                raise ValueError(f'{entry!r} is neither a label nor a rising range such as "1-210"')
        return regions

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        (start, end), (low, high) = self.epoch, self.passband
        if not start <= self.baseline[0] < self.baseline[1] < self.window[0] < self.window[1] <= end:
            raise ValueError(
                "baseline must come before window, each from start to end, and both within epoch"
            )
        if not start < 0 < end:
            raise ValueError("epoch must start before the R peak and end after it")
        if self.time_step > min(stop - begin for begin, stop in (self.baseline, self.window)):
            raise ValueError("time_step must not be longer than baseline or window")
        if not 0 < low < high:
            raise ValueError("passband must be a low and a high edge above 0")
        for band in self.bands:
            if not low <= getattr(self, band)[0] <= getattr(self, band)[1] <= high:
                raise ValueError(f"{band} must run from low to high, within passband")
        if self.atlas_labels and not self.atlas:
            raise ValueError("atlas_labels needs atlas")
        if self.p_remove < self.p_enter:
            raise ValueError("p_remove must not be below p_enter")
        return self
