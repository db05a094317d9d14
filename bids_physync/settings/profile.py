"""The `[profile]` table."""

from bids_physync.settings.table import Table, setting


class ProfileSettings(Table):
    """Each person's markers against the reference group: see [the profile](profile.md)."""

    min_reference: int = setting(
        3, "People in the reference below which no single-case test is made.", level="group", ge=2
    )
    alpha: float = setting(
        0.05, "Level at which the profile's words call a result significant.", level="group", gt=0, lt=1
    )
