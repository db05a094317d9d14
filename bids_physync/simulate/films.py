"""ECG and breathing during three films.

Planted: heart rate follows each film in proportion to attention, which distraction and brain injury lower
and on which memory depends. Every heart follows its own breathing, and the last film also paces breathing.
"""

from typing import Any

import numpy as np

from bids_physync.methods.arrays import Floats
from bids_physync.simulate.series import slow_noise
from bids_physync.simulate.study import SESSION, Person, Simulation
from bids_physync.simulate.waveforms import breathing_waveform, ecg_waveform

FILMS = ("film1", "film2", "film3")
_SFREQ = 200.0
_RATE = 8.0  # Hz, of the planted rates
_BAND = (0.03, 0.15)  # Hz, in which a film moves the heart
_MARGIN = 12.0  # s of recording round a film
_DISTRACTED = 0.35  # the share of attention that is left


def write(study: Simulation) -> dict[str, Any]:
    for person in study.people:
        for session in (SESSION, "distracted") if person.group == "control" else (SESSION,):
            for film in FILMS:
                _write_run(study, person, session, film)
    return {"design": {"condition": "session", "reference_condition": SESSION}}


def _write_run(study: Simulation, person: Person, session: str, film: str) -> None:
    rng = study.rng("films", person.label, session, film)
    attention = person.attention * (1.0 if session == SESSION else _DISTRACTED)
    duration, total = 60 * study.minutes, 60 * study.minutes + 2 * _MARGIN
    times = np.arange(round(total * _RATE)) / _RATE
    lead = round(_RATE * rng.uniform(0.4, 1.2) * _MARGIN)  # samples before the film
    playing = slice(lead, lead + round(duration * _RATE))

    def from_film(what: str, band: tuple[float, float]) -> Floats:
        series = np.zeros(len(times))
        series[playing] = slow_noise(series[playing].shape, _RATE, study.rng("films", film, what), band)
        return series

    pace = rng.uniform(12, 18) + 1.2 * slow_noise(times.shape, _RATE, rng, (0.005, 0.06))
    if film == FILMS[-1]:
        pace += 1.5 * attention * from_film("breathing", (0.01, 0.05))
    breaths = _cycle_ends(np.maximum(pace, 6), rng.random())
    breaths = np.r_[2 * breaths[0] - breaths[1], breaths, 2 * breaths[-1] - breaths[-2]]
    depths = np.exp(rng.normal(0, 0.15, len(breaths)))
    rate = rng.uniform(62, 82) + 2.5 * slow_noise(times.shape, _RATE, rng, (0.005, 0.2))
    rate += 1.6 * attention * from_film("heart", _BAND) + 4 * breathing_waveform(breaths, times, depths)
    ecg = ecg_waveform(_cycle_ends(rate, rng.random()), _SFREQ, total, rng)
    belt = breathing_waveform(breaths, np.arange(len(ecg)) / _SFREQ, depths) + rng.normal(0, 0.01, len(ecg))
    start, names = -2.0, {"ses": session, "task": film}
    study.write_physio(person.id, "beh", {"cardiac": ecg, "respiratory": belt}, _SFREQ, start, **names)
    row = {"onset": start + lead / _RATE, "duration": duration}
    study.write_events(person.id, "beh", [{**row, "stim_file": f"{film}.mp4"}], **names)
    placeholder = study.root / "stimuli" / f"{film}.mp4"  # the validator wants it; no analysis opens it
    placeholder.parent.mkdir(exist_ok=True)
    placeholder.write_text("This stands for a film.\n", encoding="utf-8")


def _cycle_ends(per_minute: Floats, phase: float) -> Floats:
    """Seconds at which cycles end, for a rate sampled at `_RATE`; `phase` of the first is already done."""
    done = phase + np.cumsum(per_minute) / 60 / _RATE
    return np.interp(np.arange(1, done[-1]), done, np.arange(len(done)) / _RATE)
