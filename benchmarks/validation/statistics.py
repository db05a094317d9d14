"""Error rates and power of the shared group tests, and their agreement with other programs."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import ttest_ind

from benchmarks.harness import rate, table
from bids_physync.methods.anova import OneWay, one_way_anova, repeated_measures_anova
from bids_physync.methods.bayes import bayes_factor_r, bayes_factor_t
from bids_physync.methods.cluster_permutation import independent_cluster_test, paired_cluster_test
from bids_physync.methods.fdr import fdr
from bids_physync.methods.rank_tests import mann_whitney, spearman, wilcoxon
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.single_case import crawford_howell
from bids_physync.methods.t_tests import independent_t, one_sample_t, paired_t, welch_t

ALPHA = 0.05
Draw = Callable[..., np.ndarray]


def _one_way(draw: Draw, spread: float = 1.0, *, post_hoc: bool = False) -> OneWay:
    return one_way_anova({"a": spread * draw(7), "b": draw(12), "c": draw(13)}, post_hoc=post_hoc)


def _post_hoc(draw: Draw, spread: float = 1.0) -> float:
    return min(pair.p for pair in _one_way(draw, spread, post_hoc=True).pairs.values())


def _interaction(draw: Draw, corrected: bool) -> float:
    cells = draw(15, 2, 4) * [1, 1, 1, 3]
    return repeated_measures_anova(cells, "ab", greenhouse_geisser=corrected)["a x b"].p


def _cluster(test: Callable[..., object], *groups: np.ndarray) -> float:
    smooth = [values[:, 2:] + values[:, 1:-1] + values[:, :-2] for values in groups]
    return min((cluster.p for cluster in test(*smooth, n_permutations=199).clusters), default=1.0)


NULLS: dict[str, tuple[Callable[[Draw], float], int]] = {
    "Paired t, 15 people": (lambda draw: paired_t(draw(15), draw(15)).p, 2000),
    "Wilcoxon, 15": (lambda draw: wilcoxon(draw(15), draw(15)).p, 2000),
    "One-sample t, 15": (lambda draw: one_sample_t(draw(15)).p, 2000),
    "Student's t, 8 and 20": (lambda draw: independent_t(draw(8), draw(20)).p, 2000),
    "Student's t, the 8 with three times the SD": (lambda draw: independent_t(3 * draw(8), draw(20)).p, 2000),
    "Welch's t, the same": (lambda draw: welch_t(3 * draw(8), draw(20)).p, 2000),
    "Mann-Whitney, 14 and 16, tied scores": (
        lambda draw: mann_whitney(*np.split(draw(30).round(), [14])).p,
        2000,
    ),
    "Spearman, 20, tied covariate": (lambda draw: spearman(draw(20), draw(20).round()).p, 2000),
    "One-way ANOVA, 7, 12 and 13": (lambda draw: _one_way(draw).anova.p, 2000),
    "The same, the 7 with three times the SD": (lambda draw: _one_way(draw, 3.0).anova.p, 1000),
    "Welch's ANOVA, the same": (lambda draw: _one_way(draw, 3.0).welch.p, 1000),
    "Levene's test, equal SDs": (lambda draw: _one_way(draw).levene.p, 1000),
    "Any post hoc pair, equal SDs": (_post_hoc, 300),
    "Any post hoc pair, the 7 with three times the SD": (lambda draw: _post_hoc(draw, 3.0), 300),
    "Repeated-measures interaction, 15 by 2 by 4, one level with three times the SD": (
        lambda draw: _interaction(draw, False),
        2000,
    ),
    "The same with Greenhouse-Geisser": (lambda draw: _interaction(draw, True), 2000),
    "Any of 10 p-values after FDR": (
        lambda draw: fdr(ttest_ind(draw(12, 10), draw(12, 10)).pvalue).min(),
        4000,
    ),
    "Paired clusters, 15 people, 24 points": (
        lambda draw: _cluster(paired_cluster_test, draw(15, 26) - draw(15, 26)),
        1000,
    ),
    "Independent clusters, 8 and 20": (
        lambda draw: _cluster(independent_cluster_test, draw(8, 26), draw(20, 26)),
        1000,
    ),
    "Crawford-Howell, reference of 10": (lambda draw: crawford_howell(draw(1)[0], draw(10)).p, 4000),
}


def _false_positives() -> str:
    stream = random_stream(0, "statistics")
    draws = [lambda *shape: stream.normal(size=shape), lambda *shape: stream.exponential(size=shape) - 1]
    rows = [
        [name, *(rate(sum(test(draw) <= ALPHA for _ in range(runs)), runs) for draw in draws)]
        for name, (test, runs) in NULLS.items()
    ]
    return table(["Test on null data", "Normal values", "Skewed (exponential) values"], rows)


def _power(runs: int = 300) -> str:
    normal = random_stream(0, "power").standard_normal

    def correlated(n: int, r: float) -> float:
        x = normal(n)
        return spearman(x, r * x + np.sqrt(1 - r**2) * normal(n)).p

    tests = [
        ("Paired t, dz", (0.5, 0.8), lambda n, d: paired_t(normal(n) + d, np.zeros(n)).p),
        ("Student's t, d", (0.8, 1.2), lambda n, d: independent_t(normal(n) + d, normal(n)).p),
        ("Mann-Whitney, d", (0.8, 1.2), lambda n, d: mann_whitney(normal(n) + d, normal(n)).p),
        ("Spearman, r", (0.4, 0.6), correlated),
        (
            "Crawford-Howell, SDs from the reference",
            (2, 3),
            lambda n, d: crawford_howell(normal() + d, normal(n)).p,
        ),
    ]
    sizes = (10, 20, 30)
    rows = [
        [
            f"{name} = {effect}",
            *(f"{np.mean([test(n, effect) <= ALPHA for _ in range(runs)]):.0%}" for n in sizes),
        ]
        for name, effects, test in tests
        for effect in effects
    ]
    return table([f"Power ({runs} runs) with people per group:", *map(str, sizes)], rows)


def _agreement() -> str:
    import pingouin
    from statsmodels.stats.anova import AnovaRM

    cells = random_stream(0, "agreement").normal(size=(18, 2, 3)) + np.array([0, 0.3, 0.6])
    long = pd.DataFrame([(*index, value) for index, value in np.ndenumerate(cells)], columns=list("sabv"))
    x, y = cells[:, 0, 0], cells[:, 0, 2]
    one_way = one_way_anova({str(level): cells[..., level].ravel() for level in range(3)})
    within = repeated_measures_anova(cells, "ab")
    pairs = [
        (paired_t(x, y).p, pingouin.ttest(x, y, paired=True).p_val),
        (independent_t(x, y).p, pingouin.ttest(x, y).p_val),
        (welch_t(x, y[:9]).p, pingouin.ttest(x, y[:9], correction=True).p_val),
        (wilcoxon(x, y).p, pingouin.wilcoxon(x, y, method="exact").p_val),
        (mann_whitney(x, y).p, pingouin.mwu(x, y, method="exact").p_val),
        (spearman(x, y).p, pingouin.corr(x, y, method="spearman").p_val),
        (one_way.anova.p, pingouin.anova(long, "v", "b").p_unc),
        ([pair.p for pair in one_way.pairs.values()], pingouin.pairwise_tukey(long, "v", "b").p_tukey),
        (
            [effect.p for effect in within.values()],
            AnovaRM(long, "v", "s", ["a", "b"]).fit().anova_table["Pr > F"],
        ),
    ]
    largest = max(np.abs(np.subtract(ours, peer.to_numpy())).max() for ours, peer in pairs)
    published = [
        ("t = 3.14, groups of 19 and 24", "12.3", bayes_factor_t(3.14, 19, 24)),
        ("t = 2.34, groups of 19 and 24", "2.53", bayes_factor_t(2.34, 19, 24)),
        ("t = 2.0, 21 pairs", "1.2", bayes_factor_t(2.0, 21)),
        ("t = 5.57, 21 pairs", "1,222", bayes_factor_t(5.57, 21)),
    ]
    wetzels = pingouin.bayesfactor_pearson(0.5, 30, method="wetzels")
    return (
        "The p-values of the t, rank, ANOVA and post hoc tests differ from pingouin's and statsmodels' by at most "
        f"{largest:.0e}. For r = 0.5 and 30 people the Bayes factor is {bayes_factor_r(0.5, 30):.4f}, and "
        f"pingouin's Wetzels form gives {wetzels:.4f}.\n\n"
        + table(["Bayes factor of", "Pérez et al. 2021 (from unrounded t)", "Ours"], published)
    )


def run() -> str:
    parts = [
        "## Statistics",
        "The [shared tests](statistics.md), on independent people.",
        _false_positives(),
        "Student's t, the ANOVA and post hoc test that Levene's test chooses, and the uncorrected repeated-measures "
        "ANOVA are given because the papers use them. Welch's ANOVA, Welch's t for each pair and the "
        "Greenhouse-Geisser row stand beside them in every table of tests: prefer those when spreads differ. With "
        "strongly skewed values in a small group even they reject too often: transform the values first.",
        _power(),
        _agreement(),
    ]
    return "\n\n".join(parts)
