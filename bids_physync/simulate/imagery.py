"""Preprocessed BOLD of eight blocks of motor imagery.

Planted: everyone's auditory cortex responds to the spoken cue, and the motor areas of those who follow commands
respond to the task.
"""

from typing import Any

from bids_physync.simulate.brain import coarse_brain, imagery_blocks, imagery_components, scan
from bids_physync.simulate.fmriprep import write_scan
from bids_physync.simulate.study import Simulation

_N_VOLUMES = 128
_RESPONSE = 2.5  # percent, in a healthy person


def write(study: Simulation) -> dict[str, Any]:
    brain = coarse_brain()
    for person in study.people:
        motor = person.follows_commands * _RESPONSE * (1 - person.severity / 2)
        components = imagery_components(brain, _N_VOLUMES, motor=motor)
        run = scan(brain, components, _N_VOLUMES, study.rng("imagery", person.label))
        write_scan(study, person.id, run, task="imagery")
        study.write_events(person.id, "func", imagery_blocks(_N_VOLUMES), task="imagery")
    return {}
