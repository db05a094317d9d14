"""Preprocessed BOLD of the ten minutes at rest.

Planted: a superior frontal region joins the fronto-insula's network as the complexity index of that run's
heartbeat rises, between the groups and within each.
"""

from typing import Any

import numpy as np
import pandas as pd

from bids_physync.methods.entropy import multiscale_entropy
from bids_physync.simulate.brain import coarse_brain, resting_components, scan
from bids_physync.simulate.fmriprep import write_scan
from bids_physync.simulate.resting import planted_beats
from bids_physync.simulate.study import Simulation

_N_VOLUMES = 300
_JERK = 2.4  # mm: an outlier volume, in a run that is still usable


def write(study: Simulation) -> dict[str, Any]:
    brain = coarse_brain()
    beats = [planted_beats(study, person) for person in study.people]
    index = pd.Series([multiscale_entropy(np.diff(times), scales=5).sum() for times in beats])
    within = index - index.groupby([person.group for person in study.people]).transform("mean")
    for number, (person, deviation) in enumerate(
        zip(study.people, within / (within.std(ddof=0) or 1), strict=True)
    ):
        rng = study.rng("resting_bold", person.label)
        components = resting_components(
            brain, 1.2 * person.complexity + 0.35 * deviation - 0.2, _N_VOLUMES, rng
        )
        jerk = _JERK if number % 4 == 3 else 0.0
        write_scan(
            study, person.id, scan(brain, components, _N_VOLUMES, rng, jerk=jerk, tissue=0.2), task="rest"
        )
    return {}
