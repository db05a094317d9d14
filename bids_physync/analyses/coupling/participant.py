"""Cut each story told or heard out of the cleaned recording, and store it for the group level."""

import logging
import math
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.base import Unit
from bids_physync.analyses.context import ParticipantContext
from bids_physync.analyses.coupling import LISTENER, SPEAKER, role_of
from bids_physync.analyses.coupling.columns import ARRAYS, METRICS, SIGNAL
from bids_physync.analyses.preparation.prepared import Prepared, load_prepared
from bids_physync.inputs.presentations import Presentation
from bids_physync.inputs.tables import fold, parse_number
from bids_physync.methods.arrays import Floats
from bids_physync.settings.coupling import CouplingSettings

logger = logging.getLogger(__name__)


def run(context: ParticipantContext, unit: Unit) -> None:
    settings = context.study.coupling
    band = (settings.highpass, settings.lowpass)
    prepared = load_prepared(
        context, unit.run, ica=True, sfreq=settings.max_rate, band=band, interpolate=True
    )
    rows: list[dict[str, Any]] = []
    signals = {}
    for shown in context.presentations(unit.run):
        if not (role := role_of(shown, context.study)):
            continue
        row, signal = (
            _cut(prepared, shown, settings) if not prepared.reason else ({"reason": prepared.reason}, None)
        )
        if role not in (SPEAKER, LISTENER):
            row, signal = {"reason": f"the role `{role}` is neither {SPEAKER} nor {LISTENER}"}, None
            logger.warning("%s: %s.", shown.stimulus, row["reason"])
        if signal is not None:
            row["array"] = f"presentation{len(rows) + 1}"
            signals[row["array"]] = signal
        rows.append({"usable": signal is not None, "role": role, **_from_events(shown, settings), **row})
    columns = ["usable", "reason", "stimulus", "onset", *METRICS]
    context.out.table("metrics", pd.DataFrame(rows, columns=columns), METRICS)
    if signals:
        averaged = set(prepared.types) == {"eeg"} and context.study.preparation.reference == ("average",)
        about = dict(
            zip(ARRAYS, (list(prepared.names), prepared.layout, prepared.sfreq, averaged), strict=True)
        )
        context.out.arrays({**about, **signals}, {**ARRAYS, **dict.fromkeys(signals, SIGNAL)})


def _from_events(shown: Presentation, settings: CouplingSettings) -> dict[str, Any]:
    story, score = (
        shown.attributes.get(fold(name)) for name in (settings.story_column, settings.comprehension_column)
    )
    number = parse_number(score, decimal_comma=True) if score else None
    if score and number is None:
        logger.warning("%s: `%s` in `%s` is no number.", shown.stimulus, score, settings.comprehension_column)
    return {"stimulus": shown.stimulus, "onset": shown.onset, "story": story, "comprehension": number}


def _cut(
    prepared: Prepared, shown: Presentation, settings: CouplingSettings
) -> tuple[dict[str, Any], Floats | None]:
    """The presentation's metrics, and what was recorded of it if that is enough."""
    sfreq, n_samples = prepared.sfreq, prepared.data.shape[1]
    onset = round(shown.onset * sfreq)
    end = n_samples if math.isnan(shown.duration) else onset + round(shown.duration * sfreq)
    first, last = (int(sample) for sample in np.clip([onset, end], 0, n_samples))
    good = prepared.good[first:last]
    row: dict[str, Any] = {
        "start": shown.offset + (first - onset) / sfreq,
        "duration": len(good) / sfreq,
        "missing": 1 - good.sum() / max(end - onset, 1),
        "n_channels": len(prepared.names),
        "rank": prepared.rank,
        "n_removed": len(prepared.removed),
    }
    if good.sum() < settings.min_duration * sfreq:
        return row | {
            "reason": f"{good.sum() / sfreq:.0f} s of good data; {settings.min_duration:g} are needed"
        }, None
    if row["missing"] > settings.max_missing:
        return row | {"reason": f"{row['missing']:.0%} of the presentation is bad or was not recorded"}, None
    scaled = prepared.data[:, first:last] / prepared.scales[:, None]
    return row, np.where(good, scaled, np.nan).astype(np.float32)
