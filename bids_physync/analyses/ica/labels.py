"""Which independent components are artefacts, and on whose word."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_physync.methods import artefact_components as rules
from bids_physync.methods.arrays import Floats
from bids_physync.methods.independent_components import ICLABEL_CLASSES


@dataclass(frozen=True)
class Evidence:
    """The recorded `eog` (channels by time) and `beats` (s), perhaps none, and ICLabel's `probabilities`."""

    eog: Floats
    beats: Floats
    probabilities: Floats | None = None


def label_components(
    sources: Floats,
    patterns: Floats,
    layout: Floats,
    sfreq: float,
    evidence: Evidence,
    min_probability: float,
) -> pd.DataFrame:
    """`label` and `labelled_by` for each component. The first witness that speaks decides."""
    witnesses = []
    if len(evidence.eog):
        witnesses.append(("eye", "EOG", rules.follows_eog(sources, evidence.eog, sfreq)))
    witnesses.append(("heart", "ECG", rules.locked_to_beats(sources, evidence.beats, sfreq)))
    table = pd.DataFrame({"label": None, "labelled_by": None}, index=range(len(sources)), dtype=object)
    if evidence.probabilities is not None:
        for kind in ("eye", "heart", "muscle"):
            likely = evidence.probabilities[:, ICLABEL_CLASSES.index(kind)] >= min_probability
            witnesses.append((kind, "ICLabel", likely))
        table["iclabel"] = np.array(ICLABEL_CLASSES)[evidence.probabilities.argmax(axis=1)]
        table["iclabel_probability"] = evidence.probabilities.max(axis=1)
    witnesses += [
        ("eye", "rule", rules.looks_like_eye(sources, patterns, layout, sfreq)),
        ("heart", "rule", rules.looks_like_heart(sources, sfreq)),
        ("muscle", "rule", rules.looks_like_muscle(sources, patterns, sfreq)),
    ]
    for kind, witness, found in reversed(witnesses):
        table.loc[found, ["label", "labelled_by"]] = [kind, witness]
    return table
