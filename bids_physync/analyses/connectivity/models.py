"""The group models: which runs enter each, with which predictor and nuisance regressors."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd

from bids_physync.analyses.context import GroupContext
from bids_physync.analyses.shared.person_values import PERSON, ordered_levels
from bids_physync.entities import Source, as_label, is_within
from bids_physync.errors import UsageError
from bids_physync.inputs.design import Design
from bids_physync.outputs.results import Results
from bids_physync.settings.connectivity import ConnectivitySettings

logger = logging.getLogger(__name__)

INDICES = ("ci_short", "ci_long")
PREDICTOR = "predictor_value"


@dataclass(frozen=True, eq=False)
class Model:
    """`runs` has a row per run that enters: `participant_id`, `group`, the predictor and the `nuisance`."""

    name: str
    factor: str  # covariate or group
    runs: pd.DataFrame
    nuisance: tuple[str, ...]
    group_means: bool
    two_sided: bool
    reason: str = ""  # why it cannot be fitted
    label: str = ""  # for file names


def heart_indices(results: Results, sources: Sequence[Source]) -> pd.DataFrame:
    """For each BOLD run, each index and where it is from: the run's own heartbeat, else its session's."""
    hearts: dict[tuple[str, str | None], list[tuple[Source, pd.Series]]] = {}
    for output in results.find("complexity", "metrics", desc="complexity"):
        if (row := output.table().iloc[0])["usable"]:
            hearts.setdefault(_session(output.source), []).append((output.source, row))
    rows = []
    for source in sources:
        cells: dict[str, object] = {}
        for name in INDICES:
            known = [
                (other, row[name]) for other, row in hearts.get(_session(source), []) if pd.notna(row[name])
            ]
            ranks = [_nearness(source, other) for other, _ in known]
            nearest = [value for (_, value), rank in zip(known, ranks, strict=True) if rank == max(ranks)]
            cells[name] = np.mean(nearest) if known else np.nan
            cells[f"{name}_from"] = ("session", "session", "run")[max(ranks)] if known else None
        rows.append(cells)
    return pd.DataFrame(rows)


def _session(source: Source) -> tuple[str, str | None]:
    return source.participant_id, source.get("ses")


def _nearness(bold: Source, heart: Source) -> int:
    """Within a session, the heart at rest stands in for a resting run before the heart at a task."""
    if heart.datatype == bold.datatype and is_within(bold.entities, heart.entities):
        return 2
    return int((heart.get("task") or "").casefold().startswith("rest"))


def with_covariates(runs: pd.DataFrame, design: Design, settings: ConnectivitySettings) -> pd.DataFrame:
    """`runs` with every predictor and nuisance column. A nuisance of words, such as sex, stays text."""
    columns = {}
    for name in dict.fromkeys((*settings.predictors, *settings.nuisance)):
        if name in runs:
            continue
        if name == "age" and not design.has(name):
            columns[name] = pd.Series(np.nan, runs.index)
            continue
        texts = design.values(runs, name)
        is_factor = texts.notna().any() and not any(
            text[0].isdigit() or text[0] in "+-." for text in texts.dropna()
        )
        columns[name] = texts if is_factor and name not in settings.predictors else design.numbers(runs, name)
    return runs.assign(**columns)


def group_models(context: GroupContext, runs: pd.DataFrame) -> list[Model]:
    """The regression on each predictor, then the contrast of each pair of groups."""
    settings = context.study.connectivity
    nuisance = tuple(name for name in settings.nuisance if runs[name].notna().any())
    for name in sorted(set(settings.nuisance) - set(nuisance)):
        logger.warning("Nobody has a value of `%s`, so the models do not allow for it.", name)
    runs = _complete(runs, nuisance, "every model")
    models = []
    for name in settings.predictors:
        needed = [name, "group"] if settings.group_means else [name]
        reason = "" if runs[name].notna().any() else f"nobody has both a usable run and a value of {name}"
        entering = runs[:0] if reason else _complete(runs, needed, f"the regression on {name}")
        others = tuple(other for other in nuisance if other != name)
        entering = _in_first_group(entering.assign(**{PREDICTOR: entering[name]}))
        models.append(
            Model(name, "covariate", entering, others, settings.group_means, settings.two_sided, reason)
        )
    for first, second in _pairs(context, runs):
        entering = _in_first_group(runs[runs["group"].isin([first, second])])
        entering = entering.assign(**{PREDICTOR: (entering["group"] == first).astype(float)})
        models.append(Model(f"{first} - {second}", "group", entering, nuisance, False, True))
    return list(_labelled(models))


def _complete(runs: pd.DataFrame, columns: Sequence[str], purpose: str) -> pd.DataFrame:
    for name in columns:
        kept = runs[runs[name].notna()]
        if lost := sorted(set(runs[PERSON]) - set(kept[PERSON])):
            logger.warning("Left out of %s, for want of `%s`: %s.", purpose, name, ", ".join(lost))
        runs = kept
    return runs


def _in_first_group(runs: pd.DataFrame) -> pd.DataFrame:
    """A diagnosis may change between sessions, but one model must not hold a person in two groups."""
    groups = runs["group"].fillna("")
    later = groups != groups.groupby(runs[PERSON]).transform("first")
    if later.any():
        logger.warning("Counted in their first group only: %s.", ", ".join(runs[PERSON][later].unique()))
    return runs[~later]


def _pairs(context: GroupContext, runs: pd.DataFrame) -> list[tuple[str, str]]:
    given = context.study.connectivity.contrasts
    if given is None:
        return list(combinations(ordered_levels(runs["group"], context.design.reference_group), 2))
    spelled = {name: context.design.group_named(name) or "" for pair in given for name in pair}
    if unknown := [name for name, level in spelled.items() if not level]:
        known = ", ".join(sorted(context.design.levels.values()))
        raise UsageError(f"[connectivity] contrasts: there is no group `{unknown[0]}`, only {known}.")
    return [(spelled[first], spelled[second]) for first, second in given]


def _labelled(models: Sequence[Model]) -> Iterator[Model]:
    """`MCS+` and `MCS-` have the same letters, so labels that would clash are numbered."""
    labels = [as_label(model.name.replace(" - ", " minus "))[:60] for model in models]
    folded = [label.casefold() for label in labels]
    for number, (model, label) in enumerate(zip(models, labels, strict=True), 1):
        clashes = not label or folded.count(label.casefold()) > 1
        yield replace(model, label=f"{label}{number}" if clashes else label)
