"""The shift tests beside BrainIAK's, the voxel maps beside its maps, and the group step for 500 people."""

import numpy as np

from benchmarks.harness import command_cost, cpu_seconds, table
from bids_physync import isc
from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.one_signal import analyse_signal
from bids_physync.analyses.isc.takes import Take
from bids_physync.analyses.shared.group_tests import Plan, group_tests
from bids_physync.methods.isc_pairs import Panel, Roster
from bids_physync.methods.isc_voxels import voxel_maps
from bids_physync.settings.isc import IscSettings
from bids_physync.simulate.series import slow_noise, synchronised

SFREQ, SECONDS, N_SHIFTS = 4.0, 600, 10000


def _listeners(n_people: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return synchronised(
        slow_noise((round(SECONDS * SFREQ),), SFREQ, rng), np.full(n_people, 0.05), SFREQ, rng
    )


def _kernels() -> list[list[object]]:
    from brainiak import isc as peer

    series = _listeners(27)
    voxels = np.random.default_rng(0).normal(size=(20, 10000, 300))
    panel, roster = (
        Panel("", voxels, np.arange(20)),
        Roster(list(map(str, range(20))), np.ones((20, 20), dtype=bool)),
    )
    times = {
        "27 people, 10 minutes, 10,000 shifts: both nulls for each person, against pairwise `timeshift_isc`": (
            cpu_seconds(
                lambda: peer.timeshift_isc(series.T, pairwise=True, n_shifts=N_SHIFTS, random_state=0)
            ),
            cpu_seconds(lambda: isc(series, n_shifts=N_SHIFTS), repeats=7),
        ),
        "20 people, 10,000 voxels, 300 volumes: pairwise and leave-one-out maps": (
            cpu_seconds(lambda: [peer.isc(voxels.T, pairwise=pairwise) for pairwise in (True, False)]),
            cpu_seconds(lambda: voxel_maps(panel, roster)),
        ),
    }
    return [[name, theirs, ours, f"{theirs / ours:.0f}"] for name, (theirs, ours) in times.items()]


def _many_people() -> None:
    """All that the group step computes, with everyone in the reference: the dearest case."""
    labels = {"session": None, "task": "film", "run": None, "condition": "all", "stimulus": "film"}
    takes = [
        Take.of({"participant_id": f"sub-{n:03}", "group": "ab"[n % 2], **labels}, 70 + 3 * values, SFREQ)
        for n, values in enumerate(_listeners(500))
    ]
    results = analyse_signal("heart_rate", takes, Reference(), IscSettings(), 0)
    classical = group_tests(results.metrics, Plan({"isc": ""}, by=("signal",), against_zero=("isc",)))
    list(results.people.beside(classical.rows))


def run() -> str:
    cost = command_cost(module=__name__)
    return (
        f"## isc\n\n{table(['CPU seconds', 'BrainIAK', 'Ours', 'Times faster'], _kernels())}\n\n"
        "Scores, both nulls, windows, bands and all tests for 500 people in two groups with 10 minutes each, "
        f"everyone being the reference: {cost.cpu:.0f} s of CPU and {cost.memory:.2f} GB, without files and reports."
    )


if __name__ == "__main__":
    _many_people()
