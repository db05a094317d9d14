"""The main tests of a set of stimuli, the table of stimuli, and the methods text."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.analyses.coupling import tables
from bids_physync.analyses.coupling.nulls import Experiment
from bids_physync.analyses.coupling.stimulus import OverLags, Work
from bids_physync.analyses.shared.outcome_rows import ALL, Row, outcome_row
from bids_physync.methods.listener_groups import effect_test
from bids_physync.methods.outcome import Outcome
from bids_physync.settings.coupling import CouplingSettings

logger = logging.getLogger(__name__)

_LISTENER_CONTRAST = "attended story"


@dataclass(frozen=True)
class Summary:
    """Rows for the table of tests, the lag curve if there is a speaker, and the row of its peak."""

    rows: list[Row]
    curve: pd.DataFrame | None
    peak: int | None


def summarise(name: str, experiment: Experiment, found: Mapping[str, OverLags], alpha: float) -> Summary:
    """Test the stimuli in `found` together, as the set `name`."""
    works = [work for work in experiment.works if work.cast.stimulus in found]
    rows = [_listener_row(experiment, works, found, alpha)]
    couplings = [own.coupling for own in found.values() if own.coupling]
    curve = tables.lag_curve(couplings, works[0], alpha) if couplings else None
    rows += _coupling_rows(experiment, [work for work in works if work.has_coupling], curve)
    for row in rows[:2]:
        if name == ALL and row["p_smallest"] > alpha:
            text = "With so few listeners, the p of `%s` cannot fall below %.2g."
            logger.warning(text, row["measure"], row["p_smallest"])
    return Summary([{**row, "stimulus": name} for row in rows], curve, _peak(curve, "delta_r2"))


def _peak(curve: pd.DataFrame | None, column: str) -> int | None:
    return None if curve is None or curve[column].isna().all() else int(curve[column].idxmax())


def _count_listeners(works: Sequence[Work]) -> int:
    return len({take.person for work in works for take in work.cast.listeners})


def _listener_row(
    experiment: Experiment, works: Sequence[Work], found: Mapping[str, OverLags], alpha: float
) -> Row:
    rivals = [work for work in works if work.cast.has_rivals]
    effects = [own.listeners.overall for own in found.values() if own.listeners]
    outcome = Outcome("permutation", _count_listeners(rivals), reason="all listeners attend one story")
    if effects:
        test = tables.over_stimuli(effects, alpha)
        outcome = Outcome(
            outcome.test,
            outcome.n,
            statistic=float(test.r2),
            p=float(test.p),
            effect_size=float(test.delta_r2),
            effect_kind="delta_r2",
            p_smallest=experiment.smallest_p(rivals, labelled=False),
            reason="the listeners of a story do not differ, or are only one" if np.isnan(test.p) else "",
        )
    return outcome_row(outcome, "listener_effect", "attention", _LISTENER_CONTRAST, note="One-sided")


def _coupling_rows(
    experiment: Experiment, works: Sequence[Work], curve: pd.DataFrame | None
) -> Iterator[Row]:
    for ending in ("", "_homologous"):
        measure, n = f"coupling{ending}", _count_listeners(works)
        peak = _peak(curve, f"delta_r2{ending}")
        if curve is None or peak is None:
            why = (
                "a speaker's signal is a copy of the listeners'"
                if works
                else "no story has a speaker to test"
            )
            yield outcome_row(Outcome(experiment.null, n, reason=why), measure, measure, "")
            continue
        at = curve.iloc[peak]
        outcome = Outcome(
            experiment.null,
            n,
            statistic=at[f"r2{ending}"],
            p=at[f"p_fwe{ending}"],
            effect_size=at[f"delta_r2{ending}"],
            effect_kind="delta_r2",
            p_smallest=1 / works[0].null().n_draws if experiment.shifted else experiment.smallest_p(works),
        )
        note = f"One-sided, and corrected over {len(curve)} lags"
        yield outcome_row(outcome, measure, measure, f"lag {at['lag']:g} s", note=note)


def stimulus_table(works: Sequence[Work], found: Mapping[str, OverLags], whole: Summary) -> pd.DataFrame:
    rows = []
    for work in works:
        cast, own = work.cast, found[work.cast.stimulus]
        sizes = Counter(take.story for take in cast.listeners)
        at_peak = own.coupling.full[..., whole.peak] if own.coupling and whole.peak is not None else None
        rows.append(
            {
                "stimulus": cast.stimulus,
                "stories": ", ".join(f"{story} ({sizes[story]})" for story in cast.stories),
                "n_speakers": len(cast.speakers) if own.coupling else 0,
                "n_listeners": len(cast.listeners),
                "duration": cast.duration,
                "listener_effect": float(effect_test(own.listeners.overall).delta_r2)
                if own.listeners
                else np.nan,
                "delta_r2": np.nan if at_peak is None else float(effect_test(at_peak.mean(axis=0)).delta_r2),
                "shrinkage": own.coupling.shrinkage if own.coupling else np.nan,
            }
        )
    return pd.DataFrame(rows)


def describe_methods(experiment: Experiment, settings: CouplingSettings) -> str:
    works, montage = experiment.works, experiment.works[0].montage
    lags = works[0].lags / montage.sfreq
    band = (
        f"from {settings.highpass:g} to {settings.lowpass:g}"
        if settings.lowpass
        else f"above {settings.highpass:g}"
    )
    sentences = [
        f"The cleaning described above was applied to the signals {band} Hz, and bad stretches were set to zero.",
        f"Following Kuhlen et al. (2012), the recordings of {_count_listeners(works)} listeners and their speakers "
        f"({len(montage.names)} channels, {montage.sfreq:g} Hz) were trimmed to their overlap for each of "
        f"{len(works)} stimuli and standardised.",
    ]
    if experiment.arrangements:
        count = len(experiment.arrangements.stories)
        sentences.append(
            "The listener effect was the share of the listeners' variance between the groups attending each story, "
            f"also per channel and per frequency (Welch, {settings.window:g} s, Hamming). Listeners were exchanged "
            f"between groups in {f'all {count}' if experiment.arrangements.exact else f'{count - 1} random'} ways."
        )
    if any(work.has_coupling for work in works):
        halves = ", each half of the stimulus on its own" if experiment.n_parts > 1 else ""
        null = (
            f"{settings.n_shifts} circular shifts of the speaker{halves}"
            if experiment.shifted
            else "these exchanges"
        )
        sentences.append(
            "Coupling was the set correlation (1 - Wilks' lambda) of each speaker with the mean of their listeners at "
            f"{len(lags)} lags from {lags[0]:g} to {lags[-1]:g} s, tested against {null}. Regions, bands and "
            "canonical modes were tested at the peak lag, and counted only if that lag was significant."
        )
    sentences.append(
        "Effects were averaged as log(1 - R²), corrected for bias by the mean of the null, and corrected for "
        "multiple tests by the maximum statistic."
    )
    return " ".join(sentences)
