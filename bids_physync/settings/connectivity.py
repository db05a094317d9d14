"""The `[connectivity]` table."""

from typing import Literal, Self

from pydantic import field_validator, model_validator

from bids_physync.entities import as_label
from bids_physync.settings.bold import BoldSettings, Position
from bids_physync.settings.table import Names, StudyPath, setting

# The central autonomic network of Riganello et al. (2018), in MNI millimetres.
SEEDS = {
    "leftSTG": (-44.0, -6.0, 11.0),
    "rightSTG": (44.0, -6.0, 11.0),
    "leftDLPFC": (-43.0, 22.0, 34.0),
    "rightDLPFC": (42.0, 22.0, 34.0),
    "leftFrontoInsula": (-40.0, 18.0, -12.0),
    "rightFrontoInsula": (42.0, 10.0, -12.0),
    "paracingulate": (0.0, 44.0, 28.0),
    "ACC": (-1.0, 54.0, 27.0),
    "PCC": (0.0, -52.0, 27.0),
    "cerebellum": (-4.0, -56.0, -40.0),
    "leftThalamus": (-4.0, -12.0, 0.0),
    "rightThalamus": (4.0, -12.0, 0.0),
}


class ConnectivitySettings(BoldSettings):
    """Resting fMRI and its link to the heartbeat: see [connectivity](analyses/connectivity.md)."""

    tasks: Names = setting(("rest*",), "Tasks to analyse; wildcards allowed.", level="local", min_length=1)
    n_components: int = setting(5, "Components removed of white matter, and as many of CSF.", ge=0)
    extra_confounds: Names = setting(
        (), "More columns of the confounds file to remove, such as `global_signal`; wildcards allowed."
    )
    high_pass: float = setting(0.008, "Lower edge of the band kept, in Hz.", ge=0)
    low_pass: float = setting(0.09, "Upper edge of the band kept, in Hz.", gt=0)
    max_translation: float = setting(3.0, "Movement, in mm, above which a run is unusable.", gt=0)
    max_rotation: float = setting(3.0, "Rotation, in degrees, above which a run is unusable.", gt=0)
    min_degrees_of_freedom: int = setting(
        10, "Degrees of freedom that denoising must leave for a run to be usable.", ge=3
    )
    seeds: dict[str, Position] = setting(
        SEEDS, "Names and MNI positions of the seeds, in mm. Giving any replaces the paper's twelve."
    )
    seed_radius: float = setting(5.0, "Radius of a seed, in mm.", gt=0, le=50)
    min_seed_coverage: float = setting(
        0.5, "Share of a seed that must lie in the brain mask; under it the seed is `n/a`.", ge=0, le=1
    )
    icc_scaling: Literal["zscore", "rank", "none"] = setting(
        "zscore", "How intrinsic connectivity is standardised over the mask. `rank` is CONN's way."
    )
    icc_components: int | None = setting(
        None, "Principal components behind intrinsic connectivity; CONN keeps 64. Unset: all, exactly.", ge=1
    )
    predictors: Names = setting(
        ("ci_short", "ci_long"),
        "What each map is regressed on: the complexity indices, or columns of the participants' tables.",
        level="group",
    )
    nuisance: Names = setting(
        ("age",),
        "Columns held constant in every group model, of numbers or of words; `mean_fd` is head motion.",
        level="group",
    )
    group_means: bool = setting(True, "Give each group its own mean in the regressions.", level="group")
    contrasts: tuple[tuple[str, str], ...] | None = setting(
        None, 'Pairs of groups to compare, as in `[["MCS", "UWS"]]`. Unset: every pair.', level="group"
    )
    two_sided: bool = setting(
        False, "Look for negative slopes too. Groups are always compared both ways.", level="group"
    )
    cluster_p: float = setting(
        0.001, "Uncorrected p at which voxels form clusters.", level="group", gt=0, le=0.1
    )
    neighbours: Literal[6, 18, 26] = setting(
        18, "Voxels that touch a voxel: 6 as in nilearn, 18 as in SPM, 26 as in FSL.", level="group"
    )
    n_permutations: int = setting(1000, "Permutations of each map's test.", level="group", ge=1, le=1_000_000)
    sign_flips: bool = setting(
        True,
        "A cluster must also pass as many sign flips, which allow people to differ in variance. "
        "`false` gives the paper's test alone.",
        level="group",
    )
    alpha: float = setting(
        0.1, "Corrected p at which a cluster is accepted; 0.05 is marked as well.", level="group", gt=0, lt=1
    )
    atlas: StudyPath | None = setting(
        None, "MNI label volume that names the clusters' regions.", level="group"
    )
    atlas_labels: StudyPath | None = setting(
        None, "The atlas's names, by index. Unset: the `.tsv` of the same name, else numbers.", level="group"
    )

    @field_validator("seeds")
    @classmethod
    def _names_fit_files(cls, seeds: dict[str, Position]) -> dict[str, Position]:
        labels = [as_label(name).lower() for name in seeds]
        if len(set(labels)) < len(labels) or {"", "icc", "node"} & set(labels):
            raise ValueError("names must differ in their letters and digits, and none may be icc or Node")
        return seeds

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.high_pass >= self.low_pass:
            raise ValueError("high_pass must be below low_pass")
        if any(first == second for first, second in self.contrasts or ()):
            raise ValueError("each of contrasts must name two different groups")
        return self
