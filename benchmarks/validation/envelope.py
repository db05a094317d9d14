"""False positives, power, accuracy and reliability of the envelope response."""

from dataclasses import replace

import numpy as np

from benchmarks.harness import PUBLIC_DATA, rate, table
from benchmarks.listeners import hear, public_listeners, simulated_listener, temporal_channels
from bids_physync.methods.speech_response import ResponseOptions, SpeechResponse
from bids_physync.simulate.eeg import CHANNELS_19, background_eeg
from bids_physync.simulate.speech import speech_contour

QUICK = ResponseOptions(n_shifts=200, n_bootstrap=1)
TEMPORAL = temporal_channels()
SFREQ = 100


def run() -> str:
    rng = np.random.default_rng(0)
    public = public_listeners() if (PUBLIC_DATA / "speech").is_dir() else None
    parts = [
        "## envelope",
        "Patients, MEG, audio files and true latencies were checked on simulations only. Simulated listeners "
        "have 19 channels with 12 µV of background and a story each; a response's size is its SD at P8. "
        "Simulations use 200 shifts.",
        _false_positives(rng, public),
        _power(rng),
        _accuracy(rng),
        _public(*public) if public else "The public recordings were absent.",
    ]
    return "\n\n".join(parts)


def _false_positives(rng, public) -> str:
    def locked():
        shared = background_eeg(CHANNELS_19, SFREQ, 40, rng)
        repeats = [shared + background_eeg(CHANNELS_19, SFREQ, 40, rng) for _ in range(3)]
        listenings = hear(speech_contour(40, SFREQ, rng), repeats, SFREQ)
        return [replace(each, good=np.repeat(rng.random(40) > 0.1, SFREQ)) for each in listenings]

    cases = {
        "One hearing of 1 min": (
            (simulated_listener(rng, [], sfreq=SFREQ, duration=60) for _ in range(400)),
            SFREQ,
            TEMPORAL,
        ),
        "Three hearings of 40 s with shared activity and artefacts": (
            (locked() for _ in range(300)),
            SFREQ,
            TEMPORAL,
        ),
    }
    if public:
        envelope, names, sfreq, people = public
        heard = [hear(envelope, recordings, sfreq) for recordings in people]
        unrelated = (_with_other_story(listenings, sfreq, rng) for listenings in heard for _ in range(20))
        cases["Real listeners against unrelated envelopes"] = (unrelated, sfreq, temporal_channels(names))
    rows = []
    for name, (listeners, sfreq, channels) in cases.items():
        p = []
        for listenings in listeners:
            response = SpeechResponse(listenings, sfreq, QUICK)
            best = response.best_channel(channels)
            p.append((best.curve.p, response.multichannel()[0].p, best.shuffle_p.min()))
        rows.append([name, *(rate(hits, len(p)) for hits in np.sum(np.array(p) < 0.05, axis=0))])
    header = ["No response", "`p`", "`multichannel_p`", "The paper's band (`p_shuffle`)"]
    return "### False positives at 5%\n\n" + table(header, rows)


def _with_other_story(listenings, sfreq, rng):
    (other,) = hear(
        speech_contour(len(listenings[0].good) / sfreq, sfreq, rng), [listenings[0].data[:2]], sfreq
    )
    return [replace(each, envelope=other.envelope, heard=other.heard) for each in listenings]


def _power(rng) -> str:
    rows, covered, trials = [], [], 25
    options = replace(QUICK, n_bootstrap=100)
    for microvolts in (0.5, 1.0, 2.0):
        row = [f"{microvolts:g} µV"]
        for minutes in (1, 2, 8):
            curves = []
            for _ in range(trials):
                listenings = simulated_listener(
                    rng, [(0.09, 1), (0.2, -1)], microvolts=microvolts, sfreq=SFREQ, duration=60 * minutes
                )
                curves.append(SpeechResponse(listenings, SFREQ, options).best_channel(TEMPORAL).curve)
            paired = [curve for curve in curves if np.isfinite(curve.cl2.latency)]
            covered += [curve.cl1.low <= 0.09 <= curve.cl1.high for curve in paired]
            covered += [curve.cl2.low <= 0.2 <= curve.cl2.high for curve in paired]
            row.append(f"{np.mean([curve.p < 0.05 for curve in curves]):.0%} / {len(paired) / trials:.0%}")
        rows.append(row)
    return (
        f"### Power\n\nPeaks at 90 and 200 ms, {trials} listeners a cell: `p` below 0.05 / both peaks reported.\n\n"
        + table(["Response", "1 min", "2 min", "8 min"], rows)
        + f"\n\nWhere both were reported, the 95% interval held the true latency in {rate(sum(covered), len(covered))}."
    )


def _accuracy(rng) -> str:
    rows = []
    for sfreq, trials in ((250, 30), (256, 30), (1000, 10)):
        errors = []
        for _ in range(trials):
            first = rng.uniform(0.06, 0.34)
            planted, sign = (first, rng.uniform(first + 0.08, 0.42)), rng.choice([-1, 1])
            peaks = list(zip(planted, (sign, -sign) * rng.uniform(0.7, 1, 2), strict=True))
            listenings = simulated_listener(rng, peaks, microvolts=10, sfreq=sfreq)
            curve = SpeechResponse(listenings, sfreq, QUICK).best_channel(TEMPORAL).curve
            errors += [
                1000 * abs(peak.latency - true)
                for peak, true in zip((curve.cl1, curve.cl2), planted, strict=True)
            ]
        rows.append(
            [
                f"{sfreq} Hz",
                f"{np.sum(np.array(errors) <= 5)} of {len(errors)}",
                np.median(errors),
                max(errors),
            ]
        )
    early, plain, n_found = 0, 0, 0
    for _ in range(150):
        latency, size = rng.uniform(0.2, 0.42), 2 * 10 ** rng.uniform(0, 1.3)
        listenings = simulated_listener(rng, [(latency, rng.choice([-1, 1]))], microvolts=size, sfreq=SFREQ)
        best = SpeechResponse(listenings, SFREQ, QUICK).best_channel(TEMPORAL)
        n_found += best.curve.p < 0.05
        early += best.curve.cl1.latency < latency - 0.04
        plain += best.plain[0] < latency - 0.04
    return (
        "### Planted latencies\n\nPairs between 60 and 420 ms, 80 ms or more apart, of either polarity; "
        "10 µV for 2 min.\n\n"
        + table(["Rate", "Within 5 ms", "Median error (ms)", "Largest (ms)"], rows)
        + f"\n\nA single peak between 200 and 420 ms (2 to 40 µV) was given a CL1 over 40 ms too early in "
        f"{rate(early, n_found)}. Reading the two peaks straight off the curve did so in {rate(plain, n_found)}."
    )


def _public(envelope, names, sfreq, people) -> str:
    channels = temporal_channels(names)

    def curves(story, recordings, options):
        response = SpeechResponse(hear(story, recordings, sfreq), sfreq, options)
        return response.best_channel(channels).curve, response.multichannel()[0]

    options = ResponseOptions(n_bootstrap=1)
    forward, backward = (
        np.array([[curve.p < 0.05 for curve in curves(story, each, options)] for each in people])
        for story in (envelope, envelope[::-1])
    )
    responders = [each for each, found in zip(people, forward[:, 0], strict=True) if found]
    # Half the data is seldom significant, so the largest peak is compared whatever its p.
    lenient, middle = replace(QUICK, alpha=1.0, min_partner_ratio=0.0), len(envelope) // 2
    splits = {
        "Odd and even runs": lambda runs: [(envelope, runs[start::2]) for start in (0, 1)],
        "First and second half of the story": lambda runs: [
            (envelope[part], [run[:, part] for run in runs]) for part in (slice(middle), slice(middle, None))
        ],
    }
    rows = []
    for name, split in splits.items():
        halves = [
            [[c.main.latency for c in curves(*half, lenient)] for half in split(each)] for each in responders
        ]
        gaps = 1000 * np.abs(np.diff(halves, axis=1))[:, 0]
        rows.append(
            [name, *(f"{np.nanmedian(gap):.0f} ms; {np.sum(gap <= 20)} of {len(gap)}" for gap in gaps.T)]
        )
    counts = [
        [name, *(f"{count} of {len(people)}" for count in found.sum(axis=0))]
        for name, found in (("As heard", forward), ("Reversed in time", backward))
    ]
    return (
        "### Real listeners\n\nNine healthy people who heard the same 50 s ten times (Fuglsang, Wong and "
        "Hjortkjær 2018, as prepared by Accou et al.).\n\n"
        + table(["Envelope", "Respond, best channel", "Respond, multichannel"], counts)
        + "\n\nSplit-half agreement of the largest peak's latency in the responders: the median difference, and "
        "how many agree within 20 ms.\n\n" + table(["Halves", "Best channel", "Multichannel"], rows)
    )
