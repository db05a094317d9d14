"""Whether anything grows faster than the number of participants. SCALING_PEOPLE sets a smaller study."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import Cost, command_cost, table
from bids_physync.simulate.series import slow_noise
from bids_physync.simulate.study import Simulation, draw_people, write_json, write_table
from bids_physync.simulate.waveforms import ecg_waveform

SECONDS, SFREQ, RATE = 600, 250.0, 4.0
FLAGS = ("--analyses", "isc", "--nprocs", 2)


def write_study(root: Path, people: int) -> None:
    """Everyone watches one film, which moves the heart in proportion to attention. Half are patients."""
    study = Simulation(root, draw_people(people - people // 2, people // 2, seed=0))
    times = np.arange(SECONDS * RATE) / RATE
    film = slow_noise(times.shape, RATE, study.rng("film"), (0.03, 0.15))
    for person in study.people:
        rng = study.rng(person.label)
        own = slow_noise(times.shape, RATE, rng, (0.005, 0.3))
        done = np.cumsum(rng.uniform(62, 82) + 3 * own + person.attention * film) / 60 / RATE
        ecg = ecg_waveform(np.interp(np.arange(1, done[-1]), done, times), SFREQ, SECONDS, rng)
        study.write_physio(person.id, "beh", {"cardiac": ecg}, SFREQ, task="film")
    write_json(root / "dataset_description.json", {"Name": "Scaling", "BIDSVersion": "1.10.0"})
    write_table(root / "participants.tsv", [{"participant_id": p.id, "group": p.group} for p in study.people])


def subset(data: Path, root: Path, step: int) -> Path:
    """A dataset of every `step`th participant, from the first."""
    left_out = {path.name for index, path in enumerate(sorted(data.glob("sub-*"))) if index % step}
    shutil.copytree(data, root, ignore=lambda *_: left_out)
    return root


def measure(data: Path) -> tuple[int, Cost, Cost, Cost, Cost]:
    """The people, and the participant level: for all, with nothing to do, and for one. Then the group level."""
    out, people = data.with_name(f"{data.name}-out"), sorted(path.name for path in data.glob("sub-*"))
    everyone, again = (command_cost(data, out, "participant", *FLAGS, "-q") for _ in range(2))
    first = ("--participant-label", people[0], "--overwrite", "--nprocs", 1, "-q")
    one = min((command_cost(data, out, "participant", *FLAGS, *first) for _ in range(3)), key=lambda c: c.cpu)
    return len(people), everyone, again, one, command_cost(data, out, "group", *FLAGS, "-q")


def run() -> str:
    people = int(os.environ.get("SCALING_PEOPLE", 500))
    with tempfile.TemporaryDirectory() as folder:
        data = Path(folder, "all")
        write_study(data, people)
        alone = subset(data, Path(folder, "one"), people)
        command_cost(alone, Path(folder, "warm"), "participant", *FLAGS, "-q")  # compiles
        measured = [measure(subset(data, Path(folder, "tenth"), 10)), measure(data)]
    columns = [
        (all_.cpu / n, all_.elapsed, again.elapsed, one.cpu, group.elapsed, group.cpu, group.memory)
        for n, all_, again, one, group in measured
    ]
    names = (
        "Participant level, CPU s a person",
        "Participant level, s",
        "The same again, with nothing to do, s",
        "One person's job among the others' data and results, CPU s",
        "Group level, s",
        "Group level, CPU s",
        "Group level, largest process, GB",
    )
    return (
        "## Many participants\n\n"
        f"Each simulated person has {SECONDS // 60} minutes of ECG at {SFREQ:g} Hz, and half are the reference. "
        "The runs are `--analyses isc --nprocs 2` with default settings, so they include `heart`, 10,000 shifts "
        "and every report.\n\n"
        + table(["People", *(row[0] for row in measured)], zip(names, *columns, strict=True))
    )
