"""False positives and power of every test in `heartbeat`, on simulations and on real EEG."""

from collections import Counter
from dataclasses import replace

import mne
import numpy as np
import pandas as pd

from benchmarks.harness import PUBLIC_DATA, rate, table
from benchmarks.meg_studies import PLANTED_PAIRS, QUICK, SFREQ, Laboratory, Recorded, cohort_of, heartbeats
from bids_physync import detect_beats
from bids_physync.analyses.heartbeat.network import find_network, run_controls
from bids_physync.analyses.heartbeat.nodes import Nodes
from bids_physync.analyses.heartbeat.structure import person_synchrony
from bids_physync.methods import heartbeat_evoked as evoked
from bids_physync.methods.modules import consensus_modules, modularity_test
from bids_physync.methods.pairs import pair_form, square_form
from bids_physync.methods.sensor_clusters import neighbours, sensor_cluster_test
from bids_physync.methods.stepwise import selection_p, stepwise
from bids_physync.methods.t_tests import paired_t
from bids_physync.methods.zero_phase import band_pass, resample
from bids_physync.settings.heartbeat import HeartbeatSettings
from bids_physync.simulate.eeg import CHANNELS_19, background_eeg, scalp_pattern
from bids_physync.simulate.waveforms import add_waves

N_PEOPLE = 8
FULL = HeartbeatSettings(**{**QUICK, "n_permutations": 199, "n_surrogates": 19})
BARE = FULL.model_copy(update={"n_surrogates": 0})
NULL_TESTS = {
    "ours": "Network, against surrogate heartbeats (`p`)",
    "flips": "Network, against sign flips (the paper's)",
    "without": "Network with the evoked response taken out",
    "ecg": "Any node's wPLI with the ECG, after FDR",
    "sides": "Left against right, all pairs",
}


def _null_studies(
    nodes: pd.DataFrame, people: list[Recorded], n_studies: int, rng: np.random.Generator
) -> list[str]:
    """Each study pairs the same recordings with new heartbeats, which they do not follow."""
    hits: Counter[str] = Counter()
    for seed in range(n_studies):
        moved = [replace(person, beats=heartbeats(60, rng)) for person in people]
        cohort = cohort_of(nodes, [person.synchrony(BARE, rng) for person in moved], "theta")
        network = find_network(cohort, BARE, seed)
        controls, sides = run_controls(cohort, network, BARE, seed), person_synchrony(cohort, network, {})
        p = {
            "ours": network.test.p,
            "flips": network.component.p,
            "without": controls.without_evoked.p,
            "ecg": controls.ecg["ecg_p_fdr"][controls.ecg["ecg_t"] > 0].min(),
            "sides": paired_t(sides["left_all_pairs"], sides["right_all_pairs"]).p,
        }
        hits.update(name for name in p if p[name] <= 0.05)
    return [rate(hits[name], n_studies) for name in NULL_TESTS]


def _null_networks(laboratory: Laboratory, rng: np.random.Generator) -> str:
    brains = [laboratory.record(person, 60, coupled=0) for person in range(N_PEOPLE)]
    nodes = pd.DataFrame({"node": range(80), "hemisphere": np.resize(["left", "right"], 80)})
    noise = rng.standard_normal((N_PEOPLE, 80, round(60 * SFREQ)), dtype=np.float32)
    independent = [
        replace(one, nodes=Nodes(nodes, series, np.eye(80)))
        for one, series in zip(brains, noise, strict=True)
    ]
    columns = [_null_studies(laboratory.table, brains, 150, rng), _null_studies(nodes, independent, 60, rng)]
    header = ["False positives at 5%", "30 regions under real sensors", "80 independent noise series"]
    return table(header, zip(NULL_TESTS.values(), *columns, strict=True))


def _studies(
    laboratory: Laboratory, n_pool: int, n_studies: int, settings: HeartbeatSettings, **planted: float
):
    """For each study drawn from a pool of people: its cohort and network in each band."""
    rng = laboratory.rng
    pool = [laboratory.record(person, **planted).synchrony(settings, rng) for person in range(n_pool)]
    for seed in range(n_studies):
        people = [pool[index] for index in rng.choice(n_pool, N_PEOPLE, replace=False)]
        cohorts = [cohort_of(laboratory.table, people, band) for band in settings.bands]
        yield [(cohort, find_network(cohort, settings, seed)) for cohort in cohorts]


def _artefacts(laboratory: Laboratory) -> str:
    cases = {
        "An evoked response alone": {"evoked": 3},
        "The heart's field alone, with ICA": {"cardiac": 1, "ica": True},
        "The heart's field alone, without ICA": {"cardiac": 1},
    }
    rows = []
    for name, planted in cases.items():
        passed = []
        for ((cohort, network),) in _studies(laboratory, 32, 60, FULL, coupled=0, **planted):
            controls = run_controls(cohort, network, FULL, 0)
            others = [controls.p_surrogates_fixed_edges <= 0.05, controls.p_surrogates <= 0.05]
            passed.append(
                np.array([True, *others, controls.verdict(0.05) == "induced"]) & (network.test.p <= 0.05)
            )
        rows.append([name, *(f"{share:.0%}" for share in np.mean(passed, axis=0))])
    header = ["No coupling planted", "A network", "Beats the surrogates on its own edges (the paper's)"]
    return table([*header, "Beats them when each chooses its own", "Verdict `induced`"], rows)


def _power(laboratory: Laboratory) -> str:
    settings, rows = BARE.model_copy(update={"bands": ("theta", "alpha")}), []
    for minutes, burst in ((2, 0.4), (2, 0.7), (2, 1.0), (2, 2.0), (5, 0.4), (5, 0.7)):
        found = []
        for (_, theta), (_, alpha) in _studies(
            laboratory, 16, 20, settings, duration=60 * minutes, burst=burst
        ):
            planted = np.mean([theta.component.edges[pair] for pair in PLANTED_PAIRS]) * (
                theta.test.p <= 0.05
            )
            found.append([theta.test.p <= 0.05, planted, alpha.test.p <= 0.05])
        rows.append([minutes, f"{9 * burst:.1f}", *(f"{share:.0%}" for share in np.mean(found, axis=0))])
    return table(
        ["Minutes", "Bursts (nA m)", "A theta network", "Planted edges in it", "An alpha network too"], rows
    )


def _evoked_p(data: np.ndarray, beats: np.ndarray, rng: np.random.Generator) -> float:
    lags, window, baseline = (
        evoked.lags_within(span, SFREQ) for span in (FULL.epoch, FULL.window, FULL.baseline)
    )
    room = evoked.room_for_epoch(np.ones(data.shape[1], bool), lags)
    samples = np.rint(beats * SFREQ).astype(int)
    samples = samples[samples < len(room)]
    samples = samples[room[samples]]
    corrected = data - evoked.pseudotrial_signal(data, round(np.median(np.diff(samples))))
    return evoked.locking_test(
        corrected, samples, evoked.surrogate_beats(samples, room, 99, rng), window, baseline
    ).p


def _evoked(rng: np.random.Generator) -> str:
    rows = []
    for minutes, microvolts, count in ((2, 0, 400), (2, 3, 40), (2, 6, 40), (10, 1.5, 20), (10, 3, 20)):
        hits = 0
        for _ in range(count):
            beats, wave = heartbeats(60 * minutes, rng), np.zeros(round(60 * minutes * SFREQ))
            add_waves(wave, SFREQ, beats, ((0.35, 0.04, 1e-6 * microvolts),))
            data = background_eeg(CHANNELS_19, SFREQ, 60 * minutes, rng) + np.outer(
                scalp_pattern(CHANNELS_19, "Cz"), wave
            )
            hits += _evoked_p(data, beats, rng) <= 0.05
        rows.append([f"Simulated EEG, {minutes} minutes, a response of {microvolts:g} µV", rate(hits, count)])
    recordings = []
    for path in sorted(PUBLIC_DATA.glob("arithmetic/sub-*/eeg/*task-rest_eeg.edf")):
        raw = mne.io.read_raw_edf(path, verbose="error")
        eeg = resample(band_pass(raw.get_data()[:19], 500, 1, 45), 500, SFREQ)
        recordings.append((eeg - eeg.mean(axis=0), raw.get_data()[-1]))
    hearts = [detect_beats(ecg, 500) for _, ecg in recordings[:2]]
    others = [(data, hearts[1 - index % 2]) for index, (data, _) in enumerate(recordings)]
    p = [_evoked_p(data, np.sort((beats + rng.uniform(0, 180)) % 182), rng) for data, beats in others * 100]
    rows.append(
        ["Real EEG (EEGMAT) with another person's heartbeats", rate(np.sum(np.array(p) <= 0.05), len(p))]
    )
    return table(["A person's evoked response", "p of 0.05 or less"], rows)


def _other_tests(rng: np.random.Generator) -> str:
    adjacent = neighbours(np.indices((4, 4)).reshape(2, -1).T * 1.0)

    def clusters(effect: float, paired: bool) -> bool:
        first, second = np.cumsum(adjacent @ rng.standard_normal((2, 10, 16, 21)), axis=-1) / 9
        first[:, :8, 8:14] += effect
        test = sensor_cluster_test(
            first, None if paired else second, adjacent, alpha=0.05, n_permutations=39, rng=rng
        )
        return bool(test.clusters) and test.clusters[0].p <= 0.05

    def network(contrast: float) -> np.ndarray:
        same = pair_form(np.arange(40)[:, None] % 4 == np.arange(40) % 4)
        return square_form(
            (rng.random(len(same)) < 0.2 + contrast * (same - 0.23)) * rng.uniform(0.2, 1, len(same))
        )

    def modular(contrast: float) -> bool:
        return (
            modularity_test(network(contrast), n_networks=19, n_runs=10, tau=0.2, seed=rng.integers(10**9)).p
            <= 0.05
        )

    def scores(slope: float, *, permuted: bool) -> bool:
        synchrony = rng.standard_normal((85, 15))
        response = slope * synchrony[:, 0] + rng.standard_normal(85)
        if permuted:
            return selection_p(synchrony, response, 199, rng) <= 0.05
        return bool(stepwise(synchrony, response, p_enter=0.05, p_remove=0.1))

    tests = {
        "Evoked clusters, 10 people twice; 1 SD": lambda effect: clusters(effect, True),
        "Evoked clusters, 10 against 10; 1 SD": lambda effect: clusters(effect, False),
        "Modularity of 40 nodes; edges 4 times as likely within modules": lambda effect: modular(
            0.35 * effect
        ),
        "Scores of 85 people on 15 predictors, permuted; R² 0.1": lambda effect: scores(
            effect / 3, permuted=True
        ),
        "The same, any stepwise model (the paper's)": lambda effect: scores(effect / 3, permuted=False),
    }
    rows = [
        [name, *(rate(sum(test(effect) for _ in range(n)), n) for effect, n in ((0, 200), (1, 50)))]
        for name, test in tests.items()
    ]
    weak = network(0.3)
    few, many = (consensus_modules(weak, n_runs=runs).modularity for runs in (100, 10000))
    return (
        f"{table(['Test; planted effect', 'False positives', 'Power'], rows)}\n\n"
        f"A weakly modular network has Q = {few:.3f} after a consensus of 100 runs, and {many:.3f} after 10,000."
    )


def run() -> str:
    rng = np.random.default_rng(0)
    if not PUBLIC_DATA.is_dir():
        return "## heartbeat\n\nNot measured: it needs the public sensor geometry and EEG."
    laboratory = Laboratory(30, 16, rng)
    return "\n\n".join(
        [
            "## heartbeat",
            "For want of public whole-head MEG with an ECG, **the network has been checked on simulations only**. "
            f"Each study has {N_PEOPLE} people under the 102 magnetometers of a real Neuromag system, simulated "
            "off the grid in a sphere and analysed in a single shell. Synchrony is taken every 100 ms. The tests "
            "compare wPLI with mne-connectivity (to 1e-4), the beamformer with MNE, and graph measures with bctpy.",
            _null_networks(laboratory, rng),
            "In the next two tables the studies are drawn from pools of 32 and 16 people. They overlap, so the shares "
            "are rough and have no interval.",
            _artefacts(laboratory),
            _power(laboratory),
            _evoked(rng),
            _other_tests(rng),
        ]
    )
