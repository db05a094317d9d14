"""Fit one recording's independent components, label them, and write the cleaning without the artefacts."""

import logging
from dataclasses import replace

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.ica.labels import Evidence, label_components
from bids_physync.analyses.preparation.decisions import SHORTEST, bad_stretches, stretch_mask
from bids_physync.analyses.preparation.given import choices_for
from bids_physync.analyses.preparation.prepared import Prepared, load_step
from bids_physync.analyses.preparation.stored import Cleaning, write_cleaning
from bids_physync.errors import InputError, UsageError
from bids_physync.inputs.dataset import Run
from bids_physync.inputs.signals import cardiac_channels, find_channels, read_signals
from bids_physync.methods import independent_components as ica
from bids_physync.methods.arrays import Booleans, Floats
from bids_physync.methods.artefacts import gross_artefacts
from bids_physync.methods.beats import detect_beats
from bids_physync.outputs.writer import Columns, Writer
from bids_physync.settings import Study

logger = logging.getLogger(__name__)

_FEWEST = 4  # components: with fewer, removing one takes much of the brain's signal along
_ICLABEL_NEEDS = (16, 100.0)  # electrodes, and Hz
_EXCERPT = 8.0  # s
_KINDS = ("eye", "heart", "muscle")
_COMPONENTS: Columns = {
    "component": "Its number, from 0, by falling variance",
    "removed": "Whether it was taken out",
    "label": "`eye`, `heart` or `muscle`",
    "labelled_by": "`EOG`, `ECG`, `ICLabel` or `rule`",
    "variance": "Its share of the recording's variance",
    "iclabel": "ICLabel's most probable class",
    "iclabel_probability": "The probability of that class",
}


def run(context: ParticipantContext, unit: Unit) -> str:
    settings = context.study.preparation
    prepared = load_step(context, unit.run, "preparation")
    cleaning = Cleaning.read(context.require("preparation", "arrays", unit.source))
    listed = context.require("preparation", "table", unit.source, desc="preparationStretches").table()
    data, sfreq = prepared.data, prepared.sfreq
    # Blinks must be in the fit to be learned. Only what ICA cannot model is kept out, and stays bad.
    stretches = {
        kind: stretch_mask(
            listed.loc[listed["artefact"] == kind, ["onset", "duration"]].to_numpy().tolist(),
            data.shape[1],
            sfreq,
        )
        for kind in ("missing", "marked", "flat")
    }
    fitted = ~np.any(list(stretches.values()), axis=0)
    if len(data) and data.shape[1] >= SHORTEST * sfreq:
        fitted &= ~gross_artefacts(data, sfreq, settings.stretch_ratio)
    n_components = ica.affordable_components(int(fitted.sum()), prepared.rank, settings.n_components)
    removed, with_iclabel, methods = [], False, "No components were fitted where the data were too few."
    if n_components < _FEWEST:
        logger.warning("Too few channels or clean seconds for ICA: no component was removed.")
    else:
        parts = ica.decompose(data[:, fitted], prepared.scales, n_components)
        table = _labelled(unit.run, context.study, prepared, parts, fitted)
        _write_components(context.out, table, parts, prepared, fitted)
        cleaner = parts.without(table["removed"].to_numpy())
        removed = table["label"][table["removed"]].fillna("chosen").tolist()
        cleaning = replace(cleaning, matrix=cleaner @ cleaning.matrix, removed=np.array(removed, dtype=str))
        data, with_iclabel = cleaner @ data, "iclabel" in table
        methods = _methods(context.study, with_iclabel)
    stretches |= bad_stretches(data, prepared.layout, sfreq, settings, is_eeg="eeg" in prepared.types)
    more = {
        "n_components": (n_components * (n_components >= _FEWEST), "Components fitted"),
        "iclabel": (with_iclabel, "Whether ICLabel took part in the labelling"),
        "n_removed": (len(removed), "Components removed"),
        **{f"n_{kind}": (removed.count(kind), f"Of those, labelled {kind}") for kind in _KINDS},
    }
    write_cleaning(
        context.out, cleaning, data, sfreq, stretches, settings, f"{prepared.methods} {methods}", more
    )
    return methods


def _labelled(
    run: Run, study: Study, prepared: Prepared, parts: ica.Decomposition, fitted: Booleans
) -> pd.DataFrame:
    assert run.recording is not None
    settings = study.preparation
    eog = [
        channel
        for channel in find_channels(run, study.signals, types=("EOG",))
        if channel.path == run.recording
    ]
    signals = read_signals(run, [channel for channel in eog if not channel.bad], study.signals)
    eyes = np.array([prepared.filtered_alike(each.values, each.sfreq) for each in signals]).reshape(
        -1, len(fitted)
    )
    beats = _beat_samples(run, study, prepared)
    # The rules see the fitted samples end to end, so the beats are moved onto that clock.
    beats = (np.cumsum(fitted) - 1)[beats[fitted[beats]]] / prepared.sfreq
    data = prepared.data[:, fitted]
    evidence = Evidence(eyes[:, fitted], beats, _iclabel(study, prepared, data, parts))
    patterns = parts.mixing.T / prepared.scales
    table = label_components(
        parts.unmixing @ data,
        patterns,
        prepared.layout,
        prepared.sfreq,
        evidence,
        settings.iclabel_probability,
    )
    removed = table["label"].isin(settings.remove)
    if chosen := choices_for(run, settings.components):
        if max(chosen[-1], default=0) >= len(table):
            cause = f"has components 0 to {len(table) - 1}, and no {max(chosen[-1])}"
            raise InputError(
                run.recording, cause, "Take the numbers for [preparation] components from its report"
            )
        removed = table.index.isin(chosen[-1])
    return table.assign(component=table.index, removed=removed, variance=parts.share)


def _beat_samples(run: Run, study: Study, prepared: Prepared) -> np.ndarray:
    """The R peaks of the run's best ECG, as samples of `prepared`; none if no ECG shows a heartbeat."""
    for channel in cardiac_channels(run, study.signals):
        if channel.type in ("ECG", "CARDIAC") and not channel.bad:
            try:
                (ecg,) = read_signals(run, [channel], study.signals)
            except InputError as error:
                logger.warning("The ECG could not help to find heart components. %s", error)
                continue
            samples = np.round((ecg.start + detect_beats(ecg.values, ecg.sfreq)) * prepared.sfreq).astype(int)
            if len(samples):
                return samples[(samples >= 0) & (samples < len(prepared.good))]
    return np.empty(0, dtype=int)


def _iclabel(study: Study, prepared: Prepared, data: Floats, parts: ica.Decomposition) -> Floats | None:
    labeller = study.preparation.labeller
    if labeller == "rules" or "eeg" not in prepared.types:
        return None
    if not ica.has_iclabel():
        if labeller == "auto":
            return None
        raise UsageError('[preparation] labeller = "iclabel" needs an extra: install bids_physync[iclabel].')
    if (
        np.isfinite(prepared.positions).all()
        and len(data) >= _ICLABEL_NEEDS[0]
        and prepared.sfreq >= _ICLABEL_NEEDS[1]
    ):
        return ica.iclabel_probabilities(data, prepared.info, parts)
    if labeller == "iclabel":
        logger.warning(
            "ICLabel needs %d electrodes, all with a position, and %g Hz: the rules were used.",
            *_ICLABEL_NEEDS,
        )
    return None


def _write_components(
    out: Writer, table: pd.DataFrame, parts: ica.Decomposition, prepared: Prepared, fitted: Booleans
) -> None:
    out.table(
        "table", table[[name for name in _COMPONENTS if name in table]], _COMPONENTS, desc="icaComponents"
    )
    length = round(_EXCERPT * prepared.sfreq)
    start = min(int(np.median(np.flatnonzero(fitted))), max(0, len(fitted) - length))
    arrays = {
        "unmixing": (
            parts.unmixing,
            "Components by good sensors, for the data that `preparation` leaves",
        ),
        "mixing": (parts.mixing, "Good sensors by components, in V, T or T/m"),
        "layout": (prepared.layout, "Good sensors by 2: places on the scalp map"),
        "types": (np.array(prepared.types), "Type of each good sensor"),
        "times": (
            np.arange(len(fitted))[start : start + length] / prepared.sfreq,
            "Times of the excerpt, in s",
        ),
        "excerpt": (
            (parts.unmixing @ prepared.data[:, start : start + length]).astype(np.float32),
            "Components by times",
        ),
    }
    descriptions = {name: about for name, (_, about) in arrays.items()}
    out.arrays({name: values for name, (values, _) in arrays.items()}, descriptions, desc="icaComponents")


def _methods(study: Study, with_iclabel: bool) -> str:
    settings = study.preparation
    iclabel = f", or by ICLabel (doi:10.1016/j.neuroimage.2019.05.026) at {settings.iclabel_probability:.0%} or more"
    return (
        f"Up to {settings.n_components} independent components were fitted with Picard. Those labelled "
        f"{' or '.join(settings.remove) or 'as artefacts'} by the recorded EOG and ECG, by rules on their pattern, "
        f"spectrum and time course{iclabel * with_iclabel} were {'removed' if settings.remove else 'kept'}"
        f"{', except where the study file lists the components to remove' * bool(settings.components)}. "
        "Bad stretches were then sought again."
    )
