"""The paragraph of methods, from what really ran."""

from collections.abc import Collection, Iterator, Sequence

from bids_physync.analyses.isc.alignment import Reference
from bids_physync.analyses.isc.one_signal import SignalResults
from bids_physync.analyses.isc.signals import BOLD, SENSORS, WITHOUT_BREATHING
from bids_physync.settings.isc import IscSettings

_WHOLE_PERSON = {
    "swap_conditions": "swapping each person's conditions",
    "permute_people": "permuting people between levels",
    "bootstrap_people": "a bootstrap of people without self-pairs",
}


def methods_text(
    found: Sequence[SignalResults], reference: Reference, settings: IscSettings, tests: Collection[str]
) -> str:
    scored = [results for results in found if results.people]
    return " ".join(_sentences(scored, reference, settings, tests)) if scored else ""


def _sentences(
    found: Sequence[SignalResults], reference: Reference, settings: IscSettings, tests: Collection[str]
) -> Iterator[str]:
    signals = [results.signal for results in found]
    who = f"the group {reference.group}" if reference.group not in (None, "all") else "everyone"
    who += " in an earlier cohort" * reference.is_cohort
    if reference.condition not in (None, "all"):
        who += f", in the condition {reference.condition}"
    elif not reference.condition and any(results.metrics["condition"].nunique() > 1 for results in found):
        who += ", in the same condition"
    yield (
        f"For each stimulus, each person's series ({', '.join(signals).replace('_', ' ')}) was correlated with "
        f"that of every other person of the reference ({who}); Fisher z was averaged over the reference and "
        "over stimuli, and transformed back (Pérez et al. 2021)."
    )
    if settings.skip:
        yield f"The first {settings.skip:g} s of each presentation were dropped."
    if settings.detrend:
        yield "A straight line was removed from each presentation of a bodily signal."
    yield (
        f"Each score was tested, one-sided, against {settings.n_shifts:,} circular shifts of that person's series "
        "(all shifts, for a single stimulus with fewer samples) while the reference stayed aligned, with the "
        "false discovery rate controlled within each group and condition."
    )
    if WITHOUT_BREATHING in signals:
        yield f"Breathing was regressed out of heart rate at delays of 0 to {settings.breathing_lag:g} s."
    if any(signal in SENSORS for signal in signals):
        yield (
            f"EEG or MEG was filtered from {settings.sensor_band[0]:g} to at most {settings.sensor_band[1]:g} Hz "
            "and scored on the first correlated component (Dmochowski et al. 2012, doi:10.3389/fnhum.2012.00112; "
            f"shrinkage {settings.shrinkage:g}), fitted to the reference without the person scored."
        )
    if BOLD in signals:
        yield (
            f"BOLD was smoothed by {settings.smoothing:g} mm and cleaned of motion, outlier volumes, up to "
            f"{2 * settings.n_tissue_components} tissue components and drift below {settings.bold_highpass:g} Hz; "
            "a pair's correlation was the mean over voxels."
        )
    if ways := [text for test, text in _WHOLE_PERSON.items() if test in tests]:
        yield (
            "Because scores share pairs, classical group tests were accompanied by tests that recompute the "
            f"scores after {', '.join(ways)} (Chen et al. 2016)."
        )
    if any(results.bands for results in found):
        low, high = settings.band_range
        yield (
            f"Heart rate was also analysed in {settings.n_bands} Butterworth bands (order {settings.band_order}, "
            f"centres from {low:g} to {high:g} Hz, width {settings.band_width:g} of the centre)"
            + (
                f", with cluster permutation tests across them (up to {settings.n_permutations:,} draws)."
                if any(test.startswith("cluster") for test in tests)
                else "."
            )
        )
