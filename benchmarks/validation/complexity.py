"""Entropy and One-R against their reference programs, and the error rates of the classifier's tests."""

import re

import numpy as np
import pandas as pd
from scipy import stats
from scipy.io import arff

from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync import multiscale_entropy, one_rule
from bids_physync.methods.classification import auc, cross_validate_one_rule
from bids_physync.methods.complexity_index import complexity_indices
from bids_physync.methods.rank_tests import mann_whitney
from bids_physync.methods.resampling import random_stream
from bids_physync.simulate.rhythm import resting_beats

ALPHA = 0.05
POSITIVE = np.arange(30) < 16


def _reference_programs() -> str:
    folder = PUBLIC_DATA / "reference"
    if not folder.is_dir():
        return "The reference programs' outputs are absent, so the agreement with them was not measured."
    expected = pd.read_csv(folder / "entropy" / "mse_c_output.tsv", sep="\t")
    errors = []
    for (record, n), rows in expected.groupby(["record", "first_n"]):
        intervals = np.loadtxt(folder / "entropy" / f"{record}_rr_secs.txt", max_rows=n)
        errors += list(np.abs(multiscale_entropy(intervals, scales=len(rows)) - rows["sampen"]))
    rules = []
    for name in ("iris", "diabetes"):
        records, meta = arff.loadarff(folder / "one-rule" / f"{name}.arff")
        *columns, target = meta.names()
        rule = one_rule(np.column_stack([records[column] for column in columns]), records[target].astype(str))
        weka = (folder / "one-rule" / f"{name}.OneR-B6.weka-3.6.14.txt").read_text()
        cuts = [float(cut) for cut in re.findall(r"\t< (\S+)", weka)]
        same = len(cuts) == len(rule.cuts) and np.allclose(cuts, rule.cuts)
        rules.append([name, rule.n_correct, re.findall(r"\((\d+)/", weka)[0], "yes" if same else "no"])
    return (
        f"Over {len(errors)} entropies of real heartbeats, the largest difference from PhysioNet's `mse` is "
        f"{np.max(errors):.0e}; that program prints six decimals.\n\n"
        + table(["One-R on", "Cases right", "WEKA 3.6", "Same cuts"], rules)
    )


def _classifier() -> str:
    stream = random_stream(0, "classifier")
    rows = []
    for d, runs in ((0, 1000), (1, 200), (2, 200)):
        found = []
        for seed in range(runs):
            features = stream.normal(size=(30, 2)) + stream.normal(size=(30, 1))
            features = features / np.sqrt(2) + d * POSITIVE[:, None]
            folds = cross_validate_one_rule(features, POSITIVE, n_repeats=3, n_permutations=99, seed=seed)
            area = auc(features[POSITIVE, 0], features[~POSITIVE, 0])
            covered = area.ci_low <= stats.norm.cdf(d / np.sqrt(2)) <= area.ci_high
            fitted = one_rule(features, POSITIVE).n_correct / 30
            found.append([folds.p <= ALPHA, area.p <= ALPHA, covered, folds.scores.accuracy, fitted])
        totals = np.sum(found, axis=0)
        rows.append([d, *(rate(hits, runs) for hits in totals[:3]), *(f"{t / runs:.0%}" for t in totals[3:])])
    header = ["d", "Accuracy significant", "AUC significant", "AUC interval holds the truth"]
    return table([*header, "Held-out accuracy", "Accuracy on the training data"], rows)


def _minutes(n_people: int = 200, runs: int = 1000) -> str:
    stream = random_stream(0, "minutes")
    rows = []
    for minutes in (5, 10, 20):
        pools = {}
        for name, mean, sd in (
            ("fixed", 0.6, 0),
            ("low", 0.5, 0.15),
            ("near", 0.6, 0.15),
            ("far", 0.7, 0.15),
        ):
            beats = [resting_beats(c, 60 * minutes, stream) for c in stream.normal(mean, sd, n_people)]
            pools[name] = [complexity_indices(np.diff(times)) for times in beats]
        for index in ("short", "long"):
            low, near, far, fixed = (
                np.array([getattr(person, index).value for person in pools[name]])
                for name in ("low", "near", "far", "fixed")
            )
            truth = np.nanmean(fixed)
            limits = [(getattr(person, index).low, getattr(person, index).high) for person in pools["fixed"]]
            covered = [below <= truth <= above for below, above in limits if np.isfinite(above)]
            shares = [
                np.mean(
                    [
                        mann_whitney(stream.choice(other, 16), stream.choice(low, 14)).p <= ALPHA
                        for _ in range(runs)
                    ]
                )
                for other in (low, near, far)
            ]
            cells = [np.isnan(fixed).mean(), np.mean(covered), *shares]
            rows.append([minutes, f"`ci_{index}`", *(f"{cell:.0%}" for cell in cells)])
    header = ["Minutes", "Index", "Undefined", "95% interval holds the mean"]
    return table([*header, "Significant at d = 0", "At d = 0.7", "At d = 1.3"], rows)


def run() -> str:
    parts = [
        "## complexity",
        _reference_programs(),
        "The rest is simulated, as no public recording of patients was found. The classifier, on 14 and 16 people "
        "with two correlated features whose means differ by d SDs (3 repeats, 99 permutations); d = 0 gives the "
        "false-positive rate:",
        _classifier(),
        "Mann-Whitney between 14 and 16 simulated hearts at 75 beats a minute, whose planted complexity differs by "
        "d SDs (1,000 studies drawn from pools of 200 people). The interval of one person's index errs on the wide "
        "side.",
        _minutes(),
    ]
    return "\n\n".join(parts)
