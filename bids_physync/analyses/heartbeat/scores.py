"""The first principal component of people's scores, regressed stepwise on their modules' synchrony."""

from dataclasses import dataclass, field, replace

import pandas as pd

from bids_physync.analyses.shared.outcome_rows import Row, outcome_row
from bids_physync.methods.outcome import Outcome
from bids_physync.methods.rank_tests import spearman
from bids_physync.methods.resampling import random_stream
from bids_physync.methods.stepwise import (
    first_component,
    model_test,
    robust_slopes,
    selection_p,
    slopes,
    stepwise,
)
from bids_physync.settings.heartbeat import HeartbeatSettings

_FEWEST_PEOPLE = 6
_FLATTERED = "Chosen stepwise on these data, so p is too small; `stepwise_selection` allows for the choice."


@dataclass(frozen=True, eq=False)
class ScoreModel:
    """The tests, each person's value on the component, and the scores' loadings."""

    rows: list[Row]
    component: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    loadings: pd.DataFrame | None = None


def regress_scores(
    scores: pd.DataFrame, synchrony: pd.DataFrame, settings: HeartbeatSettings, seed: int
) -> ScoreModel:
    """Both tables have a row per person. People who lack a score are left out."""
    complete = scores.dropna()
    varying = complete.loc[:, complete.nunique() > 1]
    if len(complete) < _FEWEST_PEOPLE or varying.empty:
        reason = (
            f"needs {_FEWEST_PEOPLE} people with every score, and scores that vary; {len(complete)} have all"
        )
        return ScoreModel([_row(Outcome("stepwise_selection", len(complete), reason=reason), "all modules")])
    component = first_component(varying.to_numpy(dtype=float))
    predictors, response = synchrony.loc[complete.index].to_numpy(dtype=float), component.values
    p = selection_p(predictors, response, settings.n_permutations, random_stream(seed, "stepwise selection"))
    overall = Outcome("stepwise_selection", len(response), p=p, p_smallest=1 / (1 + settings.n_permutations))
    chosen = stepwise(predictors, response, p_enter=settings.p_enter, p_remove=settings.p_remove)
    rows = [_row(overall, "all modules", "" if chosen else "No predictor entered the model.")]
    if chosen:
        names, kept = synchrony.columns[chosen], predictors[:, chosen]
        rows.append(_row(model_test(kept, response), " + ".join(names), _FLATTERED))
        ranks = [replace(spearman(column, response), test="stepwise_spearman") for column in kept.T]
        for tests in (slopes(kept, response), robust_slopes(kept, response), ranks):
            rows += [_row(test, name, _FLATTERED) for test, name in zip(tests, names, strict=True)]
    loadings = pd.DataFrame(
        {"score": varying.columns, "loading": component.loadings, "explained": component.explained}
    )
    return ScoreModel(rows, pd.Series(response, complete.index), loadings)


def _row(outcome: Outcome, predictors: str, note: str = "") -> Row:
    return outcome_row(outcome, "score_component", "covariate", predictors, note=note)
