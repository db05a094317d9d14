"""Two-sided tests on ranks. Missing values are left out.

scipy's exact distributions assume no ties, and clinical scores are full of them. Mid-ranks are multiples
of a half, so the exact permutation distribution of their sum can be counted, ties included, with no draws.
"""

import math
from functools import cache
from itertools import permutations

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.bayes import bayes_factor_r
from bids_physync.methods.outcome import Outcome, finite_pairs, finite_sample
from bids_physync.methods.resampling import resampling_p

# Past these sizes counting is slow, and the usual approximations are close.
_MOST_EXACT_PAIRS = 300
_MOST_EXACT_SMALLER_GROUP_TIMES_TOTAL = 8000
_MOST_EXACT_SPEARMAN = 8


def wilcoxon(first: ArrayLike, second: ArrayLike) -> Outcome:
    """Signed-rank test of `first` minus `second`; equal pairs are dropped.

    The statistic is the smaller rank sum, the effect size the matched rank-biserial correlation.
    """
    x, y = finite_pairs(first, second)
    differences = (x - y)[x != y]
    if len(x) < 2:
        return Outcome("wilcoxon", len(x), reason=f"needs 2 people with both values, has {len(x)}")
    if not len(differences):
        return Outcome("wilcoxon", len(x), reason="every pair is equal")
    ranks = _doubled_ranks(np.abs(differences))
    positive, total = int(ranks[differences > 0].sum()), int(ranks.sum())
    if len(ranks) <= _MOST_EXACT_PAIRS:
        p, smallest = _two_sided(_signed_sum_counts(ranks), positive)
    else:
        p, smallest = float(stats.wilcoxon(differences, method="asymptotic").pvalue), math.nan
    return Outcome(
        "wilcoxon",
        len(x),
        statistic=min(positive, total - positive) / 2,
        p=p,
        effect_size=2 * positive / total - 1,
        effect_kind="rank_biserial",
        p_smallest=smallest,
    )


def mann_whitney(first: ArrayLike, second: ArrayLike) -> Outcome:
    """U of `first`. The effect size, the rank-biserial correlation, is positive when `first` is larger."""
    x, y = finite_sample(first), finite_sample(second)
    n1, n2 = len(x), len(y)
    if min(n1, n2) < 2:
        return Outcome("mann_whitney", n1 + n2, reason=f"needs 2 people in each group, has {n1} and {n2}")
    ranks = _doubled_ranks(np.concatenate([x, y]))
    if np.ptp(ranks) == 0:
        return Outcome("mann_whitney", n1 + n2, reason="the values do not vary")
    smaller = ranks[:n1] if n1 <= n2 else ranks[n1:]
    if len(smaller) * len(ranks) <= _MOST_EXACT_SMALLER_GROUP_TIMES_TOTAL:
        p, smallest = _two_sided(_subset_sum_counts(ranks, len(smaller)), int(smaller.sum()))
    else:
        p, smallest = float(stats.mannwhitneyu(x, y, method="asymptotic").pvalue), math.nan
    u = float(ranks[:n1].sum() - n1 * (n1 + 1)) / 2
    return Outcome(
        "mann_whitney",
        n1 + n2,
        statistic=u,
        p=p,
        effect_size=2 * u / (n1 * n2) - 1,
        effect_kind="rank_biserial",
        p_smallest=smallest,
    )


def spearman(first: ArrayLike, second: ArrayLike) -> Outcome:
    """Spearman's rho; p is exact up to 8 pairs and from the t distribution beyond.

    The interval is Bonett and Wright's (2000, doi:10.1007/BF02294183). The Bayes factor treats rho as
    a correlation of `n` pairs.
    """
    x, y = finite_pairs(first, second)
    n = len(x)
    if n < 4:
        return Outcome("spearman", n, reason=f"needs 4 people with both values, has {n}")
    if np.ptp(x) == 0 or np.ptp(y) == 0:
        return Outcome("spearman", n, reason="one of the two variables is constant")
    a, b = _unit_ranks(x), _unit_ranks(y)
    rho = float(np.round(a @ b, 14))
    if n <= _MOST_EXACT_SPEARMAN:
        null = np.abs(np.round(b[_orderings(n)] @ a, 14))
        p = float(resampling_p(abs(rho), null, enumerated=True))
        smallest = float(resampling_p(null.max(), null, enumerated=True))
    else:
        # The approximation reaches zero, which no ordering can: the observed ties set a floor.
        smallest = max(_share_of_equal_orderings(a), _share_of_equal_orderings(b))
        p = max(float(stats.beta.cdf(1 - rho**2, (n - 2) / 2, 0.5)), smallest)
    perfect = abs(rho) == 1
    margin = stats.norm.isf(0.025) * math.sqrt((1 + rho**2 / 2) / (n - 3))
    return Outcome(
        "spearman",
        n,
        statistic=rho,
        df=n - 2,
        p=p,
        effect_size=rho,
        effect_kind="rho",
        bf10=math.nan if perfect else bayes_factor_r(rho, n),
        estimate=rho,
        ci_low=math.nan if perfect else math.tanh(math.atanh(rho) - margin),
        ci_high=math.nan if perfect else math.tanh(math.atanh(rho) + margin),
        p_smallest=smallest if n <= _MOST_EXACT_SPEARMAN else math.nan,
    )


def _doubled_ranks(values: Floats) -> Integers:
    return np.rint(2 * stats.rankdata(values)).astype(int)


def _unit_ranks(values: Floats) -> Floats:
    centred = stats.rankdata(values) - (len(values) + 1) / 2
    return centred / np.linalg.norm(centred)


def _signed_sum_counts(ranks: Integers) -> Floats:
    """How many subsets of `ranks` have each sum."""
    counts = np.zeros(ranks.sum() + 1)
    counts[0] = 1
    for rank in ranks:
        counts[rank:] += counts[:-rank].copy()
    return counts


def _subset_sum_counts(ranks: Integers, size: int) -> Floats:
    """How many subsets of `size` ranks have each sum."""
    ordered = np.sort(ranks)
    counts = np.zeros((size + 1, ordered[-size:].sum() + 1))
    counts[0, 0] = 1
    for seen, rank in enumerate(ordered, start=1):
        rows = min(seen, size)
        width = ordered[seen - rows : seen].sum() + 1
        counts[1 : rows + 1, rank:width] += counts[:rows, : width - rank].copy()
    return counts[size]


def _two_sided(counts: Floats, observed: int) -> tuple[float, float]:
    """Twice the smaller tail at `observed`, and the least that this can be."""
    shares = counts / counts.sum()
    tail = min(shares[: observed + 1].sum(), shares[observed:].sum())
    extremes = shares[np.flatnonzero(shares)[[0, -1]]]
    return min(1.0, float(2 * tail)), min(1.0, float(2 * extremes.min()))


@cache
def _orderings(n: int) -> Integers:
    return np.array(list(permutations(range(n))), dtype=np.int8)


def _share_of_equal_orderings(values: Floats) -> float:
    """The share of all orderings that leave `values` as they are."""
    ties = np.unique(values, return_counts=True)[1]
    return math.exp(sum(math.lgamma(tie + 1) for tie in ties) - math.lgamma(len(values) + 1))
