"""False positives and power of every test of `coupling`, and the audio alignment on real speech."""

import numpy as np
import soundfile
from scipy.signal import lfilter

from benchmarks.harness import PUBLIC_DATA, rate, table
from bids_physync.methods.audio_alignment import find_sound
from bids_physync.methods.coupling import Exchanges, Scene, lagged_coupling
from bids_physync.methods.coupling_details import spatial_coupling, spectral_coupling
from bids_physync.methods.coupling_shifts import random_shifts, single_listener_coupling
from bids_physync.methods.listener_effect import listener_effect
from bids_physync.methods.listener_groups import arrange_listeners, effect_test, in_sequence
from bids_physync.methods.rank_tests import spearman
from bids_physync.methods.zero_phase import resample
from bids_physync.settings.dataset import StimuliSettings

CLEAR = StimuliSettings().min_peak_ratio
RATE, STEP, WINDOW, DELAY = 10, 5, 20, 15
LAGS = STEP * np.arange(-2, 7)
REGIONS = [np.arange(2), np.arange(2, 4)]
BANDS = [slice(1, 4), slice(4, 7), slice(7, 10)]
GROUPS = np.repeat([0, 1], 5)
STORIES = arrange_listeners(GROUPS[:, None], 1000, np.random.default_rng(0)).stories[..., 0]


def scene(rng, attended, seconds=120, coupled=0.0, shared=0.0):
    """Four channels of slow noise. Listeners differ in spectrum and all have one response to the stimulus.

    `coupled` of the attended speaker's first channel, and `shared` of all speakers' second, reach them.
    """
    length = seconds * RATE

    def slow(memory, *shape):
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.standard_normal((*shape, length + DELAY)))

    speakers = slow(0.7, attended.max() + 1, 4)
    listeners = np.stack([slow(rng.uniform(0.4, 0.9), 4) for _ in attended]) + 0.3 * slow(0.9, 4)
    listeners[:, 3] += coupled * speakers[attended, 0]
    listeners[:, 2] += shared * speakers[:, 1].sum(axis=0)
    return Scene(listeners[..., :length], dict(enumerate(speakers[..., DELAY:])))


def lag_tests(scenes, nulls):
    found = [lagged_coupling(own, null, LAGS, STEP) for own, null in zip(scenes, nulls, strict=True)]
    return [effect_test(np.mean([getattr(f, k) for f in found], axis=(0, 1))) for k in ("full", "homologous")]


def coupling_p(own, null, null_at_lag):
    """The smallest corrected p of each family, and those of the parts that hold no planted effect."""
    full, homologous = lag_tests([own], [null])
    p_lag, part = full.p_fwe[full.peak], own.at_lag(LAGS[full.peak])
    spatial = spatial_coupling(part, null_at_lag, REGIONS, STEP)
    regions = effect_test(spatial.regions.mean(axis=0)).p_fwe
    bands = effect_test(spectral_coupling(part, null_at_lag, WINDOW, BANDS).mean(axis=0)).p_fwe
    modes = in_sequence(p_lag, effect_test(spatial.modes[:, :, 1].mean(axis=0)).p, ordered=True)
    return {
        "Coupling, any lag": p_lag,
        "Same-channel variant, any lag": homologous.p_fwe.min(),
        "Any pair of regions": in_sequence(p_lag, regions).min(),
        "Any pair of regions, lag taken as fixed (the paper's)": regions.min(),
        "Any band": in_sequence(p_lag, bands).min(),
        "Any band, lag taken as fixed (the paper's)": bands.min(),
        "First canonical mode": modes[0],
        "other regions": np.delete(in_sequence(p_lag, regions), 1).min(),
        "second mode": modes[1],
    }, part


def rival_study(rng, **effects):
    own = scene(rng, GROUPS, **effects)
    p, part = coupling_p(own, Exchanges(STORIES), Exchanges(STORIES))
    effect = listener_effect(own.listeners, STORIES, WINDOW)
    scores = single_listener_coupling(part)[np.arange(len(GROUPS)), GROUPS]
    return p | {
        "Listener effect": effect_test(effect.overall).p,
        "Listener effect, any channel": effect_test(effect.by_channel).p_fwe.min(),
        "Listener effect, any frequency": effect_test(effect.by_frequency).p_fwe.min(),
        "Relation to comprehension": spearman(scores, rng.random(len(GROUPS))).p,
    }


def solo_study(rng, **effects):
    attended = np.zeros(5, int)
    nulls = (random_shifts(attended, 199, rng, n_parts) for n_parts in (2, 1))
    return coupling_p(scene(rng, attended, **effects), *nulls)[0]


def hits(studies, name):
    return rate(sum(study[name] <= 0.05 for study in studies), len(studies)) if name in studies[0] else ""


def false_positives(rng):
    rival = [rival_study(rng, shared=0.3) for _ in range(600)]
    solo = [solo_study(rng) for _ in range(600)]
    rows = [[name, hits(rival, name), hits(solo, name)] for name in rival[0] if name[0].isupper()]
    planted = [[study(rng, coupled=0.3) for _ in range(300)] for study in (rival_study, solo_study)]
    rows += [
        [f"With one true coupling: {k}", *(hits(s, k) for s in planted)]
        for k in ("other regions", "second mode")
    ]
    return table(["Significant at 5%, corrected", "Rival speakers, exchanges", "One speaker, shifts"], rows)


def main_test(rng, n=4000):
    """The test over lags alone, which is cheap enough for a narrow interval."""
    attended, p = np.zeros(5, int), []
    for _ in range(n):
        exchanged = lag_tests([scene(rng, GROUPS, shared=0.3)], [Exchanges(STORIES)])
        shifted = lag_tests([scene(rng, attended)], [random_shifts(attended, 99, rng, 2)])
        p.append([exchanged[0].p_fwe.min(), shifted[0].p_fwe.min()])
    exchanges, shifts = (rate(count, n) for count in np.sum(np.array(p) <= 0.05, axis=0))
    return f"Coupling at any lag in further null studies: {exchanges} by exchanges, and {shifts} by shifts."


def power(rng, n=40):
    rows, attended = [], np.zeros(5, int)
    for coupled in (0.05, 0.1, 0.2):
        for n_stimuli in (1, 2, 4):
            p = []
            for _ in range(n):
                rival = [scene(rng, GROUPS, coupled=coupled) for _ in range(n_stimuli)]
                solo = [scene(rng, attended, coupled=coupled) for _ in range(n_stimuli)]
                shifts = [random_shifts(attended, 199, rng, 1 + (n_stimuli == 1)) for _ in solo]
                effects = [listener_effect(own.listeners, STORIES, WINDOW).overall for own in rival]
                p.append(
                    [
                        effect_test(np.mean(effects, axis=0)).p,
                        lag_tests(rival, [Exchanges(STORIES) for _ in rival])[0].p_fwe.min(),
                        lag_tests(solo, shifts)[0].p_fwe.min(),
                    ]
                )
            rows.append(
                [coupled, 2 * n_stimuli, *(f"{share:.0%}" for share in np.mean(np.array(p) <= 0.05, axis=0))]
            )
    header = [
        "Planted size (SD of one channel)",
        "Minutes",
        "Listener effect",
        "Coupling, exchanges",
        "Coupling, shifts",
    ]
    return table(header, rows)


def alignment(rng, n=100):
    files = sorted((PUBLIC_DATA / "speech-audio").glob("*.wav"))
    if not files:
        return "The alignment was not measured: the public recordings are absent."
    rows = []
    for sfreq in (128, 250, 500):
        sounds = [resample(*soundfile.read(path), sfreq) for path in files]
        hum = np.sin(2 * np.pi * 50 * np.arange(40 * sfreq) / sfreq)
        exact = false = 0
        for _ in range(n):
            own, *others = (sounds[index] / sounds[index].std() for index in rng.permutation(len(sounds)))
            start = int(rng.integers(20 * sfreq))
            channel = rng.standard_normal(len(hum)) + 10 * hum
            channel[start : start + len(own)] -= own
            match = find_sound(channel, own, sfreq, 0, 20 * sfreq)
            exact += match.is_clear(CLEAR) and abs(match.start - start) <= 1
            false += find_sound(channel, others[0], sfreq, 0, 20 * sfreq).is_clear(CLEAR)
        rows.append([sfreq, rate(exact, n), rate(false, n)])
    return table(
        ["Rate of the audio channel (Hz)", "Found within one sample", "Another sentence accepted"], rows
    )


def run() -> str:
    rng = np.random.default_rng(2012)
    parts = [
        "## coupling",
        "No public recording of speakers with their listeners is known to us, so coupling is checked on "
        "simulations only. The tests compare it with the direct formula, statsmodels' canonical correlations "
        "and SciPy's cross-spectra.",
        "Each study has 5 listeners per speaker, four channels of slow noise, 2 minutes per stimulus and nine "
        "lags. Listeners differ in spectrum and share a response to the stimulus. With rival speakers, all "
        "listeners also follow both speakers alike.",
        false_positives(rng),
        main_test(np.random.default_rng(1)),
        "Power at 5%, corrected over lags, from 40 studies per row:",
        power(rng),
        "Audio alignment, on five sentences of 3 to 7 s from LibriVox, inverted, in noise as strong as the "
        "speech and mains hum ten times stronger:",
        alignment(rng),
    ]
    return "\n\n".join(parts)
