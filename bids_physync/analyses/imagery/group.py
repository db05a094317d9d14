"""Who follows commands in each group, and where their responses overlap."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.imagery.region import WHOLE_BRAIN
from bids_physync.analyses.shared.group_tests import Plan, write_group_tests
from bids_physync.analyses.shared.maps import common_grid, read_map, write_map
from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.analyses.shared.person_values import PERSON, ordered_levels
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.volumes import resample_labels
from bids_physync.outputs.writer import Columns
from bids_physync.settings.imagery import ImagerySettings

_MEASURES = {"peak_z": "Largest z in the region", "mean_effect": "Mean response of the region (%)"}
_FOLLOWERS: Columns = {
    "n": "People with a verdict; one whose group changes counts in their first",
    "n_following": "Those who followed the command in any task or session",
    "share": "Their share",
    "share_low": "Lower end of its exact 95% interval",
    "share_high": "Upper end of its exact 95% interval",
    "n_without_verdict": "People whose data allowed no verdict",
}


def run(context: GroupContext) -> str:
    frame = context.collect()
    counts = count_followers(frame, context.design.reference_group)
    context.out.table("table", counts, _FOLLOWERS, desc="imageryFollowers")
    judged = frame.assign(usable=frame["command_following"].notna())
    write_group_tests(context, judged, Plan(_MEASURES), extra=list(_compare_shares(counts)))
    _write_overlap(context)
    return _methods(context.study.imagery, frame)


def count_followers(frame: pd.DataFrame, reference: str | None) -> pd.DataFrame:
    rows = frame.assign(
        group=frame["group"].fillna("no group"), follows=frame["command_following"].astype("Float64")
    )
    rows = rows[rows["group"] == rows.groupby(PERSON)["group"].transform("first")]
    people = rows.groupby(["group", PERSON])["follows"].max()
    counts = []
    for group in ordered_levels(rows["group"], reference):
        n, following = int(people[group].count()), int(people[group].sum())
        share = (following / n, *stats.binomtest(following, n).proportion_ci()) if n else (np.nan,) * 3
        counts.append((group, n, following, *share, len(people[group]) - n))
    return pd.DataFrame(counts, columns=["group", *_FOLLOWERS])


def _compare_shares(counts: pd.DataFrame) -> Iterator[Row]:
    known = counts[(counts["n"] > 0) & (counts["group"] != "no group")]
    for first, second in combinations(known.itertuples(), 2):
        p = stats.fisher_exact([[one.n_following, one.n - one.n_following] for one in (first, second)]).pvalue
        difference = first.share - second.share
        outcome = Outcome(
            "fisher_exact",
            first.n + second.n,
            p=p,
            effect_size=difference,
            effect_kind="risk_difference",
            estimate=difference,
        )
        contrast = f"{first.group} - {second.group}"
        yield outcome_row(
            outcome, "command_following", "group", contrast, first=first.group, second=second.group
        )


def _write_overlap(context: GroupContext) -> None:
    maps = [one for one in context.results.find("imagery", "statmap", stat="z") if one.sidecar()["InMNI"]]
    if not maps:
        return
    grid, space = common_grid(maps)
    responding: dict[str, np.ndarray] = {}
    for output in maps:
        metrics = context.results.find("imagery", "metrics", within=output.source)[0].table()
        z, own = read_map(output)
        surviving = resample_labels(z >= metrics["z_threshold"].iloc[0] - 1e-5, own, grid)
        person = output.source.participant_id
        responding[person] = surviving | responding.get(person, False)
    everywhere = np.ones(grid.shape, dtype=bool)
    counts = np.sum(list(responding.values()), axis=0)[everywhere]
    about = "Number of people in whom the voxel survives, with a positive response, in any task"
    write_map(
        context.out,
        "statmap",
        counts,
        everywhere,
        grid,
        about,
        meta={"People": len(responding)},
        space=space,
        stat="count",
    )


def _methods(settings: ImagerySettings, frame: pd.DataFrame) -> str:
    centres = ", ".join(f"({x:g}, {y:g}, {z:g})" for x, y, z in settings.centres)
    regions = {"spheres": f"{settings.radius:g} mm spheres at MNI {centres}", "mask": "the given mask"}
    used = [regions[name] for name in frame["region"].dropna().unique() if name != WHOLE_BRAIN]
    rule = (
        f" Command following needed {settings.min_voxels} surviving voxels in {' or '.join(used)}."
        if used
        else ""
    )
    more = [f"up to {settings.n_components} components each of white matter and CSF"] * bool(
        settings.n_components
    )
    extra = "".join(f"{name}, " for name in (*more, *settings.extra_confounds))
    return (
        f"Following Braiman et al. (2018), fMRIPrep's BOLD was smoothed by {settings.smoothing:g} mm and modelled "
        f"with blocks convolved with a double-gamma response ({settings.response}), six motion parameters, "
        f"{extra}a regressor for each outlier volume, "
        f"a {settings.high_pass_period:g} s high-pass and AR(1) noise, whose "
        "coefficient was corrected for bias (Worsley et al. 2002). A task's runs were combined as fixed effects, "
        f"and the contrast ({'; '.join(frame['contrast'].unique())}) thresholded at a false discovery rate of "
        f"{settings.fdr:g}.{rule} {frame['command_following'].notna().sum()} of {len(frame)} maps gave a verdict."
    )
