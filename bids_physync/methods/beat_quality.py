"""Telling a heartbeat from noise: any detector finds peaks, but only a heart repeats its shape."""

import numpy as np

from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.traces import Trace, snippets, unit_rows


def likeness(trace: Trace, beats: Integers, before: float, after: float) -> Floats:
    """Each beat's correlation with its second most similar neighbour among the four on either side.

    Neighbours, not one template, so that bigeminy and a change of posture still count as repetition.
    """
    shapes = unit_rows(snippets(trace.values, beats, int(before * trace.sfreq), int(after * trace.sfreq)))
    similar = np.zeros((8, len(beats)))
    for step in range(1, 5):
        pairs = np.einsum("bt,bt->b", shapes[step:], shapes[:-step])
        similar[2 * step - 2, step:] = similar[2 * step - 1, :-step] = pairs
    return np.sort(similar, axis=0)[-2]
