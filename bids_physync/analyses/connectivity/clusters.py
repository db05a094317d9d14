"""From the fitted maps to the table of clusters, the table of tests and the group's images."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd

from bids_physync.analyses.connectivity.inference import Fit, MapFits
from bids_physync.analyses.connectivity.models import PREDICTOR
from bids_physync.analyses.shared.maps import write_map
from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.analyses.shared.person_values import PERSON
from bids_physync.entities import as_label
from bids_physync.methods.arrays import Booleans, Integers
from bids_physync.methods.cluster_mass import Cluster
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.volumes import Grid
from bids_physync.outputs.writer import Columns, Writer

_CLUSTERS: Columns = {
    "map": "A seed, or `icc`",
    "predictor": "What the map was regressed on, or two groups (first minus second)",
    **{axis: (f"MNI {axis} of the cluster's peak", "mm") for axis in "xyz"},
    "n_voxels": "Voxels in the cluster",
    "mass": "Sum over the cluster of |t| beyond the cluster-forming threshold",
    "p_fwe": "p of the mass, corrected over the voxels of this map: the larger of the next two",
    "p_permutation": "That p from permuting residuals, as in the paper; it assumes equally variable people",
    "p_signs": "That p from flipping the signs of residuals, which does not",
    "p_fwe_maps": "`p_fwe` times the number of maps tested with this predictor (Bonferroni)",
    "significant": "Whether `p_fwe` is below `alpha`",
    "significant_05": "Whether `p_fwe` is below 0.05",
    "peak_t": "t at the peak; its sign is the effect's",
    "volume": ("Size of the cluster", "mm^3"),
    "n": "People in the model",
    "region": "The atlas's region at the peak",
    "regions": "The atlas's regions that hold most of the cluster, with their shares",
    "cluster": "The cluster's number in the `stat-cluster` image",
    "contrast": "The `contrast-` label of the model's images",
}
_MEANS: Columns = {
    **{name: _CLUSTERS[name] for name in ("map", "predictor", "cluster")},
    PREDICTOR: "The person's value of the predictor; of two groups, 1 for the first",
    "mean": "The person's mean over the cluster; chosen for its effect, so it overstates it",
}
_REGIONS_NAMED = 3


@dataclass
class Findings:
    """Takes one map's fits at a time, writing its images at once and keeping its rows."""

    out: Writer
    mask: Booleans
    grid: Grid
    space: str
    alpha: float
    regions: Integers  # the atlas's label at each voxel of the mask
    region_names: Mapping[int, str]
    tests: list[Row] = field(default_factory=list)
    _clusters: list[Row] = field(default_factory=list)
    _means: list[Row] = field(default_factory=list)

    def add(self, found: MapFits) -> None:
        write = partial(
            write_map, self.out, mask=self.mask, grid=self.grid, space=self.space, desc=as_label(found.name)
        )
        if found.mean is not None:
            write("boldmap", found.mean, description=f"Mean over people of the map {found.name}", stat="mean")
        for fit in found.fits:
            self.tests.append(_test_row(found.name, fit))
            if (result := fit.result) is None:
                continue
            about = f"t of {fit.model.name} in the map {found.name}"
            meta = {"DegreesOfFreedom": result.df, "ClusterFormingThreshold": result.threshold}
            write("statmap", result.t, description=about, meta=meta, contrast=fit.model.label, stat="t")
            numbers = np.zeros(len(result.t))
            for number, cluster in enumerate(result.clusters, 1):
                numbers[cluster.voxels] = number
            if result.clusters:
                about = "The number of each voxel's cluster in the table of clusters"
                write("statmap", numbers, description=about, contrast=fit.model.label, stat="cluster")
            self._clusters += self._cluster_rows(found.name, fit)
            self._means += self._mean_rows(found.name, fit)

    def write_tables(self) -> None:
        n_maps = Counter(row["contrast"] for row in self.tests if not row["reason"])
        rows = [
            {**row, "p_fwe_maps": min(1.0, row["p_fwe"] * n_maps[row["predictor"]])} for row in self._clusters
        ]
        rows.sort(key=lambda row: (row["p_fwe"], -row["mass"]))
        self.out.table("clusters", pd.DataFrame(rows, columns=list(_CLUSTERS)), _CLUSTERS)
        means = pd.DataFrame(self._means, columns=[PERSON, "group", *_MEANS])
        self.out.table("table", means, _MEANS, desc="connectivityClusterMeans")

    def _cluster_rows(self, name: str, fit: Fit) -> Iterator[Row]:
        assert fit.result is not None
        voxels = np.argwhere(self.mask)
        for number, cluster in enumerate(fit.result.clusters, 1):
            yield {
                "map": name,
                "predictor": fit.model.name,
                **dict(zip("xyz", self.grid.millimetres(voxels[cluster.peak]).round(2), strict=True)),
                "n_voxels": len(cluster.voxels),
                "mass": cluster.mass,
                "p_fwe": cluster.p,
                "p_permutation": cluster.p_permutation,
                "p_signs": cluster.p_signs,
                "significant": cluster.p < self.alpha,
                "significant_05": cluster.p < 0.05,
                "peak_t": fit.result.t[cluster.peak],
                "volume": len(cluster.voxels) * self.grid.voxel_volume,
                "n": len(fit.people),
                "region": self.region_names.get(int(self.regions[cluster.peak])),
                "regions": self._shares(cluster),
                "cluster": number,
                "contrast": fit.model.label,
            }

    def _shares(self, cluster: Cluster) -> str | None:
        labels = self.regions[cluster.voxels]
        commonest = Counter(labels[labels > 0].tolist()).most_common(_REGIONS_NAMED)
        return (
            "; ".join(f"{self.region_names[label]} ({count / len(labels):.0%})" for label, count in commonest)
            or None
        )

    def _mean_rows(self, name: str, fit: Fit) -> Iterator[Row]:
        assert fit.result is not None and fit.cluster_means is not None
        for number, (cluster, means) in enumerate(
            zip(fit.result.clusters, fit.cluster_means, strict=True), 1
        ):
            if cluster.p < self.alpha:
                cells = {"map": name, "predictor": fit.model.name, "cluster": number, "mean": means}
                yield from fit.people[[PERSON, "group", PREDICTOR]].assign(**cells).to_dict("records")


def _test_row(name: str, fit: Fit) -> Row:
    """The map's test is that of its heaviest cluster."""
    outcome = Outcome("cluster_mass", len(fit.people), reason=fit.reason)
    if result := fit.result:
        mass, p = (result.clusters[0].mass, result.clusters[0].p) if result.clusters else (0.0, 1.0)
        outcome = Outcome("cluster_mass", len(fit.people), mass, result.df, p, p_smallest=result.smallest_p)
    note = "corrected over voxels" if fit.model.two_sided else "corrected over voxels; positive slopes only"
    return outcome_row(outcome, name, fit.model.factor, fit.model.name, note=note)
