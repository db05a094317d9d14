"""The keys that every analysis of BOLD shares."""

from bids_physync.settings.table import Table, setting

Position = tuple[float, float, float]


class BoldSettings(Table):
    """Which of fMRIPrep's images is read, and what counts as an outlier volume."""

    space: str | None = setting(
        None,
        "The `space-` label to read. Unset: MNI152NLin2009cAsym, else MNI152NLin6Asym, else any other.",
        level="local",
    )
    resolution: str | None = setting(
        None, "The `res-` label to read. Unset: 2, else the image without one, else the first.", level="local"
    )
    smoothing: float = setting(
        8.0, "Full width at half maximum of the smoothing, in mm; 0 for none.", ge=0, le=30
    )
    outlier_displacement: float = setting(
        2.0, "Framewise displacement, in mm, above which a volume gets a regressor of its own.", gt=0
    )
    outlier_signal: float = setting(
        9.0, "The same for the change of the global signal, in standard deviations.", gt=0
    )
    max_outliers: float = setting(0.5, "Share of outlier volumes above which a run is unusable.", ge=0, le=1)
