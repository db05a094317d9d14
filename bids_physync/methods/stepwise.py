"""The first principal component of some scores, regressed stepwise on predictors, with checks."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bids_physync.methods.arrays import Floats
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.resampling import resampling_p

_BISQUARE_LIMIT = 4.685  # SDs; 95% efficient on normal errors
_ROBUST_ROUNDS = 100
_SPARE_PEOPLE = 3  # residual degrees of freedom that a model must keep


@dataclass(frozen=True)
class Component:
    """Each person's value (SD 1), each score's correlation with it, and its share of their variance."""

    values: Floats
    loadings: Floats
    explained: float


def first_component(scores: Floats) -> Component:
    """Of people by score, each standardised. It rises with the first score."""
    standard = stats.zscore(scores, ddof=1)
    left, sizes, right = np.linalg.svd(standard, full_matrices=False)
    sign, root_df = (-1.0 if right[0, 0] < 0 else 1.0), np.sqrt(len(scores) - 1)
    explained = float(sizes[0] ** 2 / np.sum(sizes**2))
    return Component(sign * left[:, 0] * root_df, sign * right[0] * sizes[0] / root_df, explained)


def stepwise(predictors: Floats, response: Floats, *, p_enter: float, p_remove: float) -> list[int]:
    """The columns of `predictors` (people by predictor) that are left when none enters or leaves."""
    chosen: list[int] = []
    visited = set()
    while (model := frozenset(chosen)) not in visited:
        visited.add(model)
        entering = {
            column: slopes(predictors[:, [*chosen, column]], response)[-1].p
            for column in range(predictors.shape[1])
            if column not in chosen and _can_fit(predictors[:, [*chosen, column]])
        }
        staying = [slope.p for slope in slopes(predictors[:, chosen], response)]
        if min(entering.values(), default=1.0) < p_enter:
            chosen.append(min(entering, key=entering.__getitem__))
        elif max(staying, default=0.0) > p_remove:
            del chosen[int(np.argmax(staying))]
    return chosen


def selection_p(predictors: Floats, response: Floats, n_permutations: int, rng: np.random.Generator) -> float:
    """How often a shuffled response finds as good a first predictor: a p that allows for the choice."""
    varying = stats.zscore(predictors[:, np.ptp(predictors, axis=0) > 0])
    centred = response - response.mean()
    responses = np.vstack([centred, rng.permuted(np.tile(centred, (n_permutations, 1)), axis=1)])
    best = np.abs(responses @ varying).max(axis=1, initial=0)
    return float(resampling_p(best[0], best[1:]))


def model_test(predictors: Floats, response: Floats) -> Outcome:
    """The F test of a least-squares model, with its R²."""
    design = _design(predictors)
    n, df = predictors.shape
    residuals = response - design @ np.linalg.lstsq(design, response)[0]
    unexplained = max(float(residuals.var() / response.var()), 1e-15)
    f = (1 / unexplained - 1) * (n - df - 1) / df
    p = float(stats.f.sf(f, df, n - df - 1))
    return Outcome("stepwise_model", n, f, df, p, 1 - unexplained, "r_squared", df_error=n - df - 1)


def slopes(predictors: Floats, response: Floats) -> list[Outcome]:
    """The least-squares slope of each predictor."""
    design = _design(predictors)
    estimates = np.linalg.lstsq(design, response)[0]
    variance = np.sum((response - design @ estimates) ** 2) / (len(design) - len(estimates))
    return _slope_tests("stepwise_slope", design, estimates, float(variance))


def robust_slopes(predictors: Floats, response: Floats) -> list[Outcome]:
    """Slopes with Tukey's bisquare weights, and Huber's standard errors."""
    design = _design(predictors)
    n, size = design.shape
    weights = np.ones(n)
    for _ in range(_ROBUST_ROUNDS):
        root = np.sqrt(weights)
        estimates = np.linalg.lstsq(design * root[:, None], response * root)[0]
        residuals = response - design @ estimates
        scale = max(np.median(np.abs(residuals)) / stats.norm.ppf(0.75), 1e-12 * np.std(response))
        squared = np.minimum((residuals / (_BISQUARE_LIMIT * scale)) ** 2, 1)
        weights = (1 - squared) ** 2
    derivative = (1 - squared) * (1 - 5 * squared)
    correction = 1 + size / n * derivative.var() / derivative.mean() ** 2
    variance = np.sum((weights * residuals) ** 2) / (n - size) * (correction / derivative.mean()) ** 2
    return _slope_tests("robust_slope", design, estimates, variance)


def _design(predictors: Floats) -> Floats:
    return np.column_stack([np.ones(len(predictors)), predictors])


def _can_fit(predictors: Floats) -> bool:
    n, size = len(predictors), predictors.shape[1] + 1
    return n - size >= _SPARE_PEOPLE and bool(np.linalg.matrix_rank(_design(predictors)) == size)


def _slope_tests(test: str, design: Floats, estimates: Floats, variance: float) -> list[Outcome]:
    df = len(design) - len(estimates)
    errors = np.sqrt(max(variance, 1e-30) * np.diag(np.linalg.inv(design.T @ design)))
    reach = stats.t.isf(0.025, df)
    return [
        Outcome(
            test,
            len(design),
            statistic=estimate / error,
            df=df,
            p=float(2 * stats.t.sf(abs(estimate / error), df)),
            estimate=estimate,
            ci_low=estimate - reach * error,
            ci_high=estimate + reach * error,
        )
        for estimate, error in zip(estimates[1:], errors[1:], strict=True)
    ]
