"""The spectra of breathing, compared between conditions and between groups."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.analyses.shared.person_values import ordered_levels
from bids_physync.methods.cluster_permutation import (
    ClusterTest,
    independent_cluster_test,
    paired_cluster_test,
)
from bids_physync.methods.outcome import Outcome
from bids_physync.outputs.writer import Columns

_CURVE: Columns = {
    "frequency": ("Frequency", "Hz"),
    "n": "Number of people",
    "log_power": "Mean over people of the log10 relative power (1/Hz)",
    "log_power_sem": "Its standard error",
}
_CLUSTERS: Columns = {
    "factor": "What was compared: condition or group",
    "contrast": "The first level minus the second",
    "low": ("Lowest frequency of the cluster", "Hz"),
    "high": ("Its highest frequency", "Hz"),
    "mass": "Its summed t",
    "p_fwe": "p corrected over all frequencies",
}
_MOST_LEVELS = 4  # with more, each level is compared with the first alone


def compare_spectra(context: GroupContext, spectra: pd.DataFrame) -> list[Row]:
    """Write the mean spectra and all clusters; return one row of the tests for each contrast."""
    if spectra.empty:
        return []
    keys = ["group", "condition", "participant_id", "frequency"]
    spectra = spectra.assign(log_power=np.log10(spectra["relative_power"].to_numpy(dtype=float)))
    people = spectra.fillna({"group": "n/a"}).groupby(keys)["log_power"].mean()
    means = people.groupby(["group", "condition", "frequency"]).agg(
        n="count", log_power="mean", log_power_sem="sem"
    )
    context.out.table("curve", means.reset_index(), _CURVE)

    wide = people.unstack("frequency")
    rows, clusters = [], []
    for factor, (first, second), scope, test in _tests(context, wide):
        contrast = f"{first} - {second}"
        cells = {**scope, "first": first, "second": second}
        if isinstance(test, Outcome):
            rows.append(outcome_row(test, "spectrum", factor, contrast, **cells))
            continue
        found = [
            {"factor": factor, "contrast": contrast, **scope, "mass": cluster.mass, "p_fwe": cluster.p}
            | {"low": wide.columns[cluster.start], "high": wide.columns[cluster.stop - 1]}
            for cluster in test.clusters
        ]
        mass, p = (test.clusters[0].mass, test.clusters[0].p) if found else (0.0, 1.0)
        note = (
            f"heaviest cluster: {found[0]['low']:.2f} to {found[0]['high']:.2f} Hz" if found else "no cluster"
        )
        outcome = Outcome("cluster_permutation", test.n, mass, p=p, p_smallest=test.p_smallest)
        rows.append(outcome_row(outcome, "spectrum", factor, contrast, note=note, **cells))
        clusters += found
    if rows:
        context.out.table(
            "clusters", pd.DataFrame(clusters, columns=["group", "condition", *_CLUSTERS]), _CLUSTERS
        )
    return rows


def _tests(
    context: GroupContext, wide: pd.DataFrame
) -> Iterator[tuple[str, tuple[str, str], dict[str, str], ClusterTest | Outcome]]:
    """Conditions within each group, and groups within each condition. `wide` is people by frequency."""
    draws, seed = context.study.breathing.n_permutations, context.seed
    for factor, within, reference in (
        ("condition", "group", context.study.design.reference_condition),
        ("group", "condition", context.design.reference_group),
    ):
        for name, part in wide.drop("n/a", level="group", errors="ignore").groupby(within):
            scope = {"group": "all", "condition": "all", within: str(name)}
            samples = {level: rows.droplevel(["group", "condition"]) for level, rows in part.groupby(factor)}
            levels = ordered_levels(samples, reference)
            pairs = list(combinations(levels, 2))
            for pair in pairs if len(levels) <= _MOST_LEVELS else pairs[: len(levels) - 1]:
                first, second = (samples[level] for level in pair)
                differences = (first - second).dropna(how="all")
                test: ClusterTest | Outcome
                if factor == "condition" and len(differences) >= 3:
                    test = paired_cluster_test(differences, n_permutations=draws, seed=seed)
                elif factor == "condition":
                    test = Outcome(
                        "cluster_permutation", len(differences), reason="fewer than 3 people have both"
                    )
                elif min(len(first), len(second)) >= 2:
                    test = independent_cluster_test(first, second, n_permutations=draws, seed=seed)
                else:
                    test = Outcome(
                        "cluster_permutation", len(first) + len(second), reason="a group has one person"
                    )
                yield factor, pair, scope, test
