"""The test and the interval of one person's ISC, on simulated series."""

import numpy as np

from benchmarks.harness import rate, table
from bids_physync.methods.correlated_components import pooled_covariances
from bids_physync.methods.isc import Scores, shift_test
from bids_physync.methods.isc_pairs import Panel, Roster
from bids_physync.methods.isc_series import detrended
from bids_physync.simulate.series import slow_noise, synchronised

SFREQ = 2.0
N_REFERENCE, N_SCORED = 24, 20


def _roster(n_reference: int, n_scored: int) -> Roster:
    inside = np.arange(n_reference + n_scored) < n_reference
    return Roster([str(person) for person in range(len(inside))], np.outer(~inside, inside))


def _scored(stimuli: list[np.ndarray], seed: int, *, shift_all: bool = False) -> Scores:
    """Each stimulus is the reference's series and then those of the people scored."""
    roster = _roster(len(stimuli[0]) - N_SCORED, N_SCORED)
    rows = np.arange(len(roster))
    panels = [
        Panel(str(n), each.reshape(len(each), -1, each.shape[-1]), rows) for n, each in enumerate(stimuli)
    ]
    return shift_test(panels, roster, n_shifts=399, seed=seed, shift_all=shift_all)


def _study(rng: np.random.Generator, seconds: float, reference: float, person: float) -> np.ndarray:
    shares = np.repeat([reference, person], [N_REFERENCE, N_SCORED])
    return synchronised(slow_noise((round(seconds * SFREQ),), SFREQ, rng), shares, SFREQ, rng)


def _share(p: list[np.ndarray]) -> str:
    values = np.concatenate([each[-1, -N_SCORED:] for each in p])
    return rate(np.sum(values <= 0.05), len(values))


def false_positives(n_studies: int = 100) -> str:
    rng, rows = np.random.default_rng(0), []
    for reference, n_stimuli in ((0.0, 1), (0.05, 1), (0.3, 1), (0.05, 4)):
        studies = (
            [_study(rng, 480 / n_stimuli, reference, 0) for _ in range(n_stimuli)] for _ in range(n_studies)
        )
        found = [_scored(study, seed, shift_all=True) for seed, study in enumerate(studies)]
        name = f"Reference's ISC {reference}, {n_stimuli} × {8 // n_stimuli} minutes"
        rows.append([name, _share([each.p for each in found]), _share([each.p_shift_all for each in found])])
    return table(["Unrelated people against 24 references", "`p`", "`p_shift_all`"], rows)


def confounds(n_studies: int = 50) -> str:
    rng, time = np.random.default_rng(1), np.arange(round(300 * SFREQ)) / SFREQ
    settling = [_study(rng, 300, 0.05, 0) + 3 * np.exp(-time / 6) for _ in range(n_studies)]
    drifting = [_study(rng, 300, 0.05, 0) + time / 75 for _ in range(n_studies)]
    cases = {
        "Everyone's rate settles after onset (3 SD, 6 s); remedy `p_without_onset`": (
            settling,
            [study[:, time >= 20] for study in settling],
        ),
        "Everyone drifts by 4 SD; remedy `detrend`": (
            drifting,
            [np.apply_along_axis(detrended, 1, s) for s in drifting],
        ),
    }
    rows = [
        [
            name,
            *(_share([_scored([study], seed).p for seed, study in enumerate(studies)]) for studies in both),
        ]
        for name, both in cases.items()
    ]
    return table(["People who do not follow the stimulus, 5 minutes", "`p`", "With the remedy"], rows)


def brain_false_positives(n_studies: int = 50) -> str:
    rng, found = np.random.default_rng(2), {"EEG, first component": [], "BOLD, mean over voxels": []}
    for seed in range(n_studies):
        sensors = rng.normal(size=(16, 16)) @ slow_noise((8 + N_SCORED, 16, 300), SFREQ, rng)
        sensors[:8] += np.outer(rng.normal(size=16), slow_noise((300,), SFREQ, rng))
        sensors -= sensors.mean(axis=-1, keepdims=True)
        filters = pooled_covariances([[(str(n), sensors[n]) for n in range(8)]]).fit(1, 0.1).filters
        found["EEG, first component"].append(_scored([filters @ sensors], seed).p)
        found["BOLD, mean over voxels"].append(_scored([sensors], seed).p)
    return table(
        ["Unrelated people against 8 synchronised references", "`p`"],
        [[k, _share(p)] for k, p in found.items()],
    )


def power_and_coverage(n_studies: int = 15) -> str:
    """People who are as synchronised as their reference."""
    rng, minutes, rows, covered = np.random.default_rng(3), (2, 5, 10, 15, 30), [], []
    for planted in (0.01, 0.02, 0.05, 0.1):
        cells = []
        for length in minutes:
            found = [_scored([_study(rng, 60 * length, planted, planted)], seed) for seed in range(n_studies)]
            cells.append(f"{np.mean([each.p[-1, -N_SCORED:] <= 0.05 for each in found]):.0%}")
            for each in found:
                z = each.z[-1, -N_SCORED:]
                others = (z.sum() - z) / (len(z) - 1)  # what this reference and stimulus give such people
                covered += list(
                    np.abs(z - others) <= 1.959964 * each.null_sd[-1, -N_SCORED:] * np.sqrt(20 / 19)
                )
        rows.append([planted, *cells])
    return (
        f"Power of `p` for a person as synchronised as their 24 references ({n_studies * N_SCORED} people a cell):\n\n"
        + table(["ISC", *(f"{length} min" for length in minutes)], rows)
        + "\n\nIn these simulations the 95% interval `isc_low` to `isc_high` covered the mean score of like people "
        f"with the same reference and stimulus in {rate(sum(covered), len(covered))}."
    )
