"""Preprocessed BOLD of a short film, in a few people.

Planted: visual and auditory cortex follow the film in proportion to attention.
"""

from typing import Any

from bids_physync.simulate.brain import coarse_brain, film_components, fluctuations, scan
from bids_physync.simulate.fmriprep import write_scan
from bids_physync.simulate.study import Simulation

_N_VOLUMES = 120
_CONTROLS, _PATIENTS = 4, 2


def write(study: Simulation) -> dict[str, Any]:
    brain, film = coarse_brain(), fluctuations(2, _N_VOLUMES, study.rng("film_bold"))
    controls = [person for person in study.people if person.group == "control"]
    patients = [person for person in study.people if person.group != "control"]
    for person in (*controls[:_CONTROLS], *patients[:: max(1, len(patients) - 1)][:_PATIENTS]):
        components = film_components(brain, film, 1.5 * person.attention)
        write_scan(
            study,
            person.id,
            scan(brain, components, _N_VOLUMES, study.rng("film_bold", person.label)),
            task="film",
        )
    return {}
