"""The shapes that a recording's QRS complexes take, and the R peak of each complex."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy import ndimage

from bids_physync.methods.arrays import Booleans, Floats, Integers
from bids_physync.methods.traces import Trace, peak_offsets, snippets, unit_rows

_HALF_WIDTH = 0.1  # s of a template on either side of its centre
_REACH = 0.06  # s that a template may slide
_ALIKE = 0.85  # correlation from which a complex belongs to a family
_MOST_FAMILIES = 6


@dataclass(frozen=True)
class RPeaks:
    """Times (s), the sign of the marked wave, and which complexes differ from the common shape."""

    times: Floats
    polarity: int
    unusual: Booleans


def common_shape(ecg: Trace, complexes: Integers) -> Floats:
    """The median waveform of the largest family among `complexes`."""
    half = round(_HALF_WIDTH * ecg.sfreq)
    sample = complexes[np.linspace(0, len(complexes) - 1, min(len(complexes), 301)).astype(int)]
    shapes = unit_rows(snippets(ecg.values, sample, half, half))
    typical = shapes[np.argmax(np.sum(np.maximum(shapes @ shapes.T, 0) ** 4, axis=1))]
    match, centres = slide(ecg, sample, typical)
    members = np.rint(centres[match >= min(_ALIKE, float(np.quantile(match, 0.75)))]).astype(int)
    waves = snippets(ecg.values, members, half, half)
    baseline = np.median(snippets(ecg.values, members, 2 * half, 2 * half), axis=1, keepdims=True)
    return np.median(waves - baseline, axis=0)


def slide(ecg: Trace, complexes: Integers, shape: Floats) -> tuple[Floats, Floats]:
    """Each complex's best correlation with `shape`, and the fractional sample on which that centres it."""
    reach = round(_REACH * ecg.sfreq)
    template = unit_rows(shape)
    products = _products(ecg.values, complexes - reach - len(shape) // 2, template, 2 * reach + 1)
    rows, lag = np.arange(len(products)), np.argmax(products[:, 1:-1], axis=1) + 1
    centres = complexes + lag - reach
    match = unit_rows(snippets(ecg.values, centres, len(shape) // 2, len(shape) // 2)) @ template
    return match, centres + peak_offsets(*(products[rows, lag + step] for step in (-1, 0, 1)))


def r_peaks(ecg: Trace, complexes: Integers, polarity: int) -> RPeaks:
    """Mark the same wave in every complex, between samples.

    `polarity` 0 picks the larger of the commonest shape's upward and downward wave. Each complex is slid
    along its family's shape, so a notched or two-sided complex cannot make the mark hop. One that has no
    family takes the shape that fits it best.
    """
    marks, best = complexes.astype(float), np.full(len(complexes), -np.inf)
    left = np.arange(len(complexes))
    for family in range(_MOST_FAMILIES):
        shape = common_shape(ecg, complexes[left])
        rim = round(0.025 * ecg.sfreq)
        core = shape[rim:-rim]
        polarity = polarity or (1 if core.max() >= -core.min() else -1)
        match, centres = slide(ecg, complexes[left], shape)
        if not family:
            unusual = _stands_out(match)
        elif np.sum(match >= _ALIKE) < 3:
            break
        # A further family follows the first one's polarity unless it has hardly any such wave.
        sign = -polarity if family and np.max(polarity * core) < 0.4 * np.abs(core).max() else polarity
        top = np.argmax(sign * core) + rim
        offset = top - len(shape) // 2 + peak_offsets(*(sign * shape[top - 1 : top + 2, None]))[0]
        better = match > best[left] + 0.1
        marks[left[better]], best[left[better]] = centres[better] + offset, match[better]
        left = left[best[left] < _ALIKE]
        if len(left) < 3:
            break
    return RPeaks(np.where(best > 0.5, marks, complexes) / ecg.sfreq, polarity, unusual)


def _stands_out(match: Floats) -> Booleans:
    """A poor match amid good ones. A lasting change of shape, as on turning in bed, does not count."""
    good = ndimage.percentile_filter(match, 75, min(31, len(match)), mode="mirror")
    return (good > 0.9) & (match < good - 0.15)


@njit(cache=True, fastmath=True)
def _products(values: Floats, starts: Integers, template: Floats, lags: int) -> Floats:
    """Dot products of the template with the trace from each start on, starts by lags."""
    products = np.zeros((len(starts), lags), dtype=np.float32)
    for row, start in enumerate(starts):
        window = values[np.clip(np.arange(start, start + lags + len(template)), 0, len(values) - 1)]
        for lag in range(lags):
            total = 0.0
            for sample in range(len(template)):
                total += window[lag + sample] * template[sample]
            products[row, lag] = total
    return products
