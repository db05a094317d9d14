"""Analysis of variance between groups, with its post hoc tests, and within people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, stats

from bids_physync.methods.arrays import Floats
from bids_physync.methods.outcome import Outcome, finite_sample, is_constant
from bids_physync.methods.t_tests import independent_t, welch_t


@dataclass(frozen=True)
class OneWay:
    """Levene's test, the ANOVA that it chose, and a post hoc test of each pair (first minus second).

    The p of a pair is already corrected for all pairs. `left_out` names the groups of fewer than two.
    `welch` is given whatever Levene's test says, since in small groups that test misses unequal spreads.
    """

    levene: Outcome
    anova: Outcome
    welch: Outcome
    pairs: dict[tuple[str, str], Outcome]
    left_out: tuple[str, ...]


def one_way_anova(
    groups: Mapping[str, ArrayLike], *, levene_alpha: float = 0.05, post_hoc: bool = True
) -> OneWay:
    """Fisher's ANOVA with Tukey-Kramer or, when Levene's test fails, Welch's with Games-Howell.

    Levene's test takes deviations from the medians, as scipy and R's car do.
    """
    given = {name: finite_sample(values) for name, values in groups.items()}
    kept = {name: sample for name, sample in given.items() if len(sample) >= 2}
    left_out = tuple(name for name in given if name not in kept)
    samples = list(kept.values())
    n = sum(map(len, samples))
    if len(samples) < 2 or all(map(is_constant, samples)):
        few = f"needs 2 groups of 2 people, has {len(samples)}"
        reason = few if len(samples) < 2 else "the values do not vary within the groups"
        levene, anova, welch = (
            Outcome(test, n, reason=reason) for test in ("levene", "anova", "welch_anova")
        )
        return OneWay(levene, anova, welch, {}, left_out)
    levene = _fisher_anova("levene", [np.abs(sample - np.median(sample)) for sample in samples])
    fisher = _fisher_anova("anova", samples)
    welch = _welch_anova(samples, fisher)
    anova = welch if levene.p < levene_alpha and not welch.reason else fisher
    pairs = {
        (a, b): _post_hoc(kept[a], kept[b], samples, anova) for a, b in combinations(kept, 2) if post_hoc
    }
    return OneWay(levene, anova, welch, pairs, left_out)


def repeated_measures_anova(
    values: ArrayLike, factors: Sequence[str], *, greenhouse_geisser: bool = False
) -> dict[str, Outcome]:
    """Every main effect and interaction of `values`, people by levels of one factor [by levels of another].

    People who miss a cell are left out. Keys are the factors' names, and `a x b` for an interaction.
    `greenhouse_geisser` lowers the degrees of freedom for unequal variances of the differences.
    """
    cells = np.asarray(values, dtype=float)
    if cells.ndim != len(factors) + 1 or min(cells.shape[1:], default=0) < 2:
        raise ValueError(f"values must be people by 2 or more levels of each of {factors}, got {cells.shape}")
    levels = cells.shape[1:]
    flat = cells.reshape(len(cells), int(np.prod(levels)))
    flat = flat[np.isfinite(flat).all(axis=1)]
    outcomes = {}
    for order in range(1, len(factors) + 1):
        for effect in combinations(range(len(factors)), order):
            parts = [
                linalg.helmert(k) if i in effect else np.full((1, k), k**-0.5) for i, k in enumerate(levels)
            ]
            name = " x ".join(factors[i] for i in effect)
            outcomes[name] = _within_effect(flat, reduce(np.kron, parts), greenhouse_geisser)
    return outcomes


def _within_effect(flat: Floats, contrasts: Floats, greenhouse_geisser: bool) -> Outcome:
    """The F test that orthonormal `contrasts` of each person's cells are zero."""
    test, n = "rm_anova_gg" if greenhouse_geisser else "rm_anova", len(flat)
    if n < 2:
        return Outcome(test, n, reason=f"needs 2 people with every level, has {n}")
    scores = flat @ contrasts.T
    residuals = scores - scores.mean(axis=0)
    explained, error = n * np.sum(scores.mean(axis=0) ** 2), np.sum(residuals**2)
    if error <= 1e-24 * np.sum(flat**2):
        return Outcome(test, n, reason="the differences do not vary")
    df = error**2 / np.sum((residuals.T @ residuals) ** 2) if greenhouse_geisser else len(contrasts)
    return _f_outcome(test, n, explained, error, df, df * (n - 1), "partial_eta_squared")


def _fisher_anova(test: str, samples: list[Floats]) -> Outcome:
    pooled = np.concatenate(samples)
    n, k = len(pooled), len(samples)
    if all(map(is_constant, samples)):
        return Outcome(test, n, reason="the values do not vary within the groups")
    error = sum(len(sample) * sample.var() for sample in samples)
    explained = sum(len(sample) * (sample.mean() - pooled.mean()) ** 2 for sample in samples)
    return _f_outcome(test, n, explained, error, k - 1, n - k, "eta_squared")


def _f_outcome(
    test: str, n: int, explained: float, error: float, df: float, df_error: float, effect_kind: str
) -> Outcome:
    f = float(explained / df / (error / df_error))
    return Outcome(
        test,
        n,
        statistic=f,
        df=float(df),
        df_error=float(df_error),
        p=float(stats.f.sf(f, df, df_error)),
        effect_size=float(explained / (explained + error)),
        effect_kind=effect_kind,
    )


def _welch_anova(samples: list[Floats], fisher: Outcome) -> Outcome:
    if any(map(is_constant, samples)):  # a group's weight is the inverse of its variance
        return Outcome("welch_anova", fisher.n, reason="the values of one group do not vary")
    result = stats.f_oneway(*samples, equal_var=False)
    sizes = np.array([len(sample) for sample in samples])
    weights = sizes / np.array([sample.var(ddof=1) for sample in samples])
    df_error = (len(samples) ** 2 - 1) / (3 * np.sum((1 - weights / weights.sum()) ** 2 / (sizes - 1)))
    return replace(
        fisher,
        test="welch_anova",
        statistic=float(result.statistic),
        df_error=df_error,
        p=float(result.pvalue),
    )


def _post_hoc(first: Floats, second: Floats, samples: list[Floats], anova: Outcome) -> Outcome:
    """One pair's t against the studentised range of all groups."""
    difference = float(first.mean() - second.mean())
    if anova.test == "welch_anova":
        welch = welch_t(first, second)
        test, t, df = "games_howell", welch.statistic, welch.df
    else:
        variance = sum(len(sample) * sample.var() for sample in samples) / anova.df_error
        test, df = "tukey_kramer", anova.df_error
        t = float(difference / np.sqrt(variance * (1 / len(first) + 1 / len(second))))
    return Outcome(
        test,
        len(first) + len(second),
        statistic=t,
        df=df,
        p=float(stats.studentized_range.sf(abs(t) * np.sqrt(2), len(samples), df)),
        effect_size=independent_t(first, second).effect_size,
        effect_kind="cohen_d",
        estimate=difference,
    )
