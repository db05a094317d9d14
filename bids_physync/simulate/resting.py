"""Ten minutes of ECG at rest in the scanner. Planted: its complexity falls with the severity of the injury."""

from typing import Any

from bids_physync.methods.arrays import Floats
from bids_physync.simulate.rhythm import resting_beats
from bids_physync.simulate.study import Person, Simulation
from bids_physync.simulate.waveforms import ecg_waveform

_SFREQ = 250.0
_DURATION = 610.0  # s


def planted_beats(study: Simulation, person: Person) -> Floats:
    """The beat times, which the resting BOLD follows too."""
    rng = study.rng("resting", person.label)
    return resting_beats(person.complexity, _DURATION, rng, rate=rng.uniform(68, 88))


def write(study: Simulation) -> dict[str, Any]:
    for person in study.people:
        beats, rng = planted_beats(study, person), study.rng("resting ecg", person.label)
        study.write_physio(
            person.id, "func", {"cardiac": ecg_waveform(beats, _SFREQ, _DURATION, rng)}, _SFREQ, task="rest"
        )
    # One-R's usual bucket of 6 cannot be filled by a class of 6 once a fold is held out.
    smallest = sum(person.group == "UWS" for person in study.people)
    return {"complexity": {"min_bucket": max(1, smallest // 2)}} if 0 < smallest < 12 else {}
