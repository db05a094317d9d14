"""The envelope's kernels beside their peers, and whole runs against their size targets."""

import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import mtrf
import numpy as np
import soundfile
from mtrf.stats import crossval
from scipy import signal

from benchmarks.harness import command_cost, cpu_seconds, table
from benchmarks.listeners import simulated_listener, write_listener
from bids_physync.inputs.audio import open_audio
from bids_physync.methods import response_function
from bids_physync.methods.envelope_correlation import correlate_stretches
from bids_physync.methods.zero_phase import plan_filter
from bids_physync.settings.envelope import EnvelopeSettings
from bids_physync.simulate.eeg import CHANNELS_37
from bids_physync.simulate.speech import speech_sound

SFREQ = 250
PEAKS = [(0.09, 1), (0.2, -1)]
_READ_AN_HOUR = """
import sys, time
from pathlib import Path
from bids_physync.inputs.audio import open_audio
start = time.process_time()
open_audio(Path(sys.argv[1])).envelope(250)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(time.process_time() - start, int(peak.split()[1]) / 2**20)
"""


def run() -> str:
    rng = np.random.default_rng(0)
    (listening,) = simulated_listener(rng, PEAKS, duration=480, names=CHANNELS_37)
    with TemporaryDirectory() as folder:
        kernels = [*_response_function(listening), *_kernels(listening, Path(folder), rng)]
        sizes = [*_whole_runs(Path(folder), rng), _hour_of_sound(Path(folder), rng)]
    rows = [[name, ours, peer, theirs, theirs / ours] for name, ours, peer, theirs in kernels]
    return "\n\n".join(
        [
            "## envelope",
            "The EEG is 8 minutes of 37 channels at 250 Hz. The response function has 176 lags and five folds.",
            table(["Kernel", "Ours (s)", "Peer", "Peer (s)", "Times faster"], rows),
            table(["Whole task", "CPU (s)"], sizes),
        ]
    )


def _response_function(listening):
    lags, penalties = np.arange(-25, 151), EnvelopeSettings().trf_penalties
    story = [[(listening.envelope, listening.data, listening.good)]]
    stimuli, responses = np.split(listening.envelope[:, None], 5), np.split(listening.data.T, 5)
    peer = (stimuli, responses, SFREQ, -0.1, 0.6)

    def ours(chosen):
        return response_function.cross_validate(response_function.fold_moments(story, lags, 5), chosen)

    yield (
        "Response function, cross-validated at one penalty",
        cpu_seconds(lambda: ours(penalties[:1]), repeats=2),
        "mTRFpy `crossval`",
        cpu_seconds(lambda: crossval(mtrf.TRF(), *peer, 1.0, k=5, verbose=False), repeats=2),
    )
    yield (
        "The same, choosing among six penalties",
        cpu_seconds(
            lambda: response_function.fit_response_function(
                response_function.fold_moments(story, lags, 5), penalties
            ),
            repeats=2,
        ),
        "mTRFpy `train`",
        cpu_seconds(lambda: mtrf.TRF().train(*peer, list(penalties), k=5, verbose=False)),
    )


def _kernels(listening, folder, rng):
    lags = np.arange(-50, 176)
    segments = listening.data.reshape(37, -1, 500), listening.envelope.reshape(1, -1, 500)[..., ::-1]
    yield (
        "Cross-correlation of all segments (ours also standardises them)",
        cpu_seconds(lambda: correlate_stretches([[listening]], 500, lags, lags >= 0), repeats=3),
        "scipy `fftconvolve`",
        cpu_seconds(lambda: signal.fftconvolve(*segments, axes=-1), repeats=3),
    )

    def filter_with_mne():
        data = mne.filter.filter_data(listening.data, SFREQ, 1, 90, verbose="error")
        return mne.filter.notch_filter(data, SFREQ, [50, 100], verbose="error")

    yield (
        "Band-pass and notches",
        cpu_seconds(lambda: plan_filter(SFREQ, 1, 90, 50).apply(listening.data), repeats=2),
        "MNE `filter_data`, `notch_filter`",
        cpu_seconds(filter_with_mne, repeats=2),
    )
    path = folder / "story.wav"
    soundfile.write(path, speech_sound(120, 44100, rng), 44100)
    yield (
        "Envelope of 2 min at 44.1 kHz",
        cpu_seconds(lambda: open_audio(path).envelope(SFREQ), repeats=2),
        "scipy `hilbert`, `resample_poly`",
        cpu_seconds(
            lambda: signal.resample_poly(np.abs(signal.hilbert(soundfile.read(path)[0])), 5, 882), repeats=2
        ),
    )


def _whole_runs(folder, rng):
    write_listener(
        folder / "study", "01", rng, PEAKS, duration=120, n_runs=4, names=CHANNELS_37, audio_rate=44100
    )
    (folder / "ica.toml").write_text('[preparation]\nica = "always"\n')
    for name, flags in (
        ("no ICA (target: 15 s)", []),
        ("with ICA and ICLabel", ["--config-file", folder / "ica.toml"]),
    ):
        output = folder / f"out{len(flags)}"
        cost = command_cost(
            folder / "study", output, "participant", "--analyses", "envelope", "--nprocs", 1, "-q", *flags
        )
        yield [f"One person, four runs of 2 min, with nulls and report; {name}", cost.cpu]


def _hour_of_sound(folder, rng):
    minute = rng.integers(-9000, 9000, (48000 * 60, 2), dtype=np.int16)
    with soundfile.SoundFile(folder / "hour.wav", "w", 48000, 2) as file:
        for _ in range(60):
            file.write(minute)
    printed = subprocess.check_output([sys.executable, "-c", _READ_AN_HOUR, folder / "hour.wav"])
    seconds, memory = map(float, printed.split())
    return [f"Envelope of an hour of stereo at 48 kHz, in {memory:.2f} GB of memory", seconds]
