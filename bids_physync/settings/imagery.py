"""The `[imagery]` table."""

from typing import Literal

from bids_physync.settings.bold import BoldSettings, Position
from bids_physync.settings.table import Names, StudyPath, setting


class ImagerySettings(BoldSettings):
    """Command following in fMRI: see [imagery](analyses/imagery.md)."""

    tasks: Names = setting(
        ("*imagery*",), "Tasks to analyse; wildcards allowed.", level="local", min_length=1
    )
    column: str = setting("trial_type", "Column of `events.tsv` that names the conditions.", level="local")
    contrast: str | None = setting(
        None,
        "A weighted sum of conditions, such as `imagery` or `tennis - navigation`. Unset: `imagery` if there "
        "is such a condition, else the mean of all that are neither rest nor a cue.",
        min_length=1,
    )
    rest: Names = setting(
        ("rest*", "relax*", "baseline", "fixation", "stop", "off"),
        "Conditions that are the baseline, unless the contrast names them; wildcards allowed.",
        level="local",
    )
    cues: Names = setting(
        ("*cue*", "*instruction*"),
        "Conditions that are modelled but never part of the default contrast; wildcards allowed.",
        level="local",
    )
    response: Literal["spm", "glover"] = setting("spm", "The double-gamma haemodynamic response.")
    high_pass_period: float = setting(128.0, "Drifts slower than this many seconds are removed.", ge=10)
    n_components: int = setting(
        0, "Components removed of white matter, and as many of CSF; the paper has none.", ge=0
    )
    extra_confounds: Names = setting((), "More columns of the confounds file to remove; wildcards allowed.")
    min_degrees_of_freedom: int = setting(20, "Degrees of freedom that the model must leave of a run.", ge=3)
    fdr: float = setting(0.05, "False discovery rate at which voxels survive.", gt=0, lt=1)
    min_voxels: int = setting(10, "Surviving voxels in the region that count as command following.", ge=1)
    centres: tuple[Position, ...] = setting(
        ((0.0, -5.0, 55.0), (-35.0, -15.0, 55.0), (35.0, -15.0, 55.0)),
        "MNI centres, in mm, of the spheres that make the region: the supplementary motor area, and the "
        "premotor and hand areas.",
        min_length=1,
    )
    radius: float = setting(20.0, "Radius of those spheres, in mm.", gt=0, le=100)
    mask: StudyPath | None = setting(
        None, "An image, in the space of the BOLD, whose voxels above 0 replace the spheres.", level="local"
    )
    min_coverage: float = setting(
        0.5, "Share of the region that must have been scanned for a negative verdict.", ge=0, le=1
    )
