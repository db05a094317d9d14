"""The `[fa]` table."""

from bids_physync.settings.table import StudyPath, Table, setting


class FaSettings(Table):
    """Fractional anisotropy of the deep white matter: see [fa](analyses/fa.md)."""

    mask: StudyPath | None = setting(
        None,
        "Mask or label volume in the maps' space; every label above 0 counts. Unset: nilearn's white-matter "
        "template above `probability`.",
    )
    probability: float = setting(
        0.9, "Probability above which a template, or a `mask` of probabilities, is white matter.", gt=0, lt=1
    )
    min_coverage: float = setting(
        0.05,
        "Share of the mask with an FA below which a map is unusable. A skeleton has about 0.2.",
        ge=0,
        le=1,
    )
    max_coverage_ratio: float = setting(
        2.0,
        "A map whose coverage differs from the reference's median by more than this factor gets no index.",
        level="group",
        gt=1,
    )
