"""Means over stimuli and speakers, tested against their draws and laid out as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bids_physync.analyses.coupling.cast import Montage
from bids_physync.analyses.coupling.stimulus import AtLag, Work
from bids_physync.methods.arrays import Floats, Integers
from bids_physync.methods.coupling import LaggedCoupling
from bids_physync.methods.listener_effect import ListenerEffect
from bids_physync.methods.listener_groups import EffectTest, effect_test, in_sequence


def over_speakers(values: Sequence[Floats], alpha: float) -> EffectTest:
    """Test the mean of log(1 - R²) over every speaker (the first axis) of every stimulus."""
    return effect_test(sum(part.sum(axis=0) for part in values) / sum(map(len, values)), alpha)


def over_stimuli(values: Sequence[Floats], alpha: float) -> EffectTest:
    return effect_test(np.mean(values, axis=0), alpha)


def _cells(test: EffectTest, ending: str = "") -> dict[str, Any]:
    names = ("delta_r2", "r2", "p", "p_fwe", "threshold", "threshold_fwe")
    return {name + ending: np.broadcast_to(getattr(test, name), test.p.shape).ravel() for name in names}


def _at_chosen_lag(test: EffectTest, p_lag: float) -> dict[str, Any]:
    cells = _cells(test)
    return {**cells, "p_fwe": in_sequence(p_lag, cells["p_fwe"]), "p_fwe_fixed_lag": cells["p_fwe"]}


def _places(montage: Montage) -> dict[str, Any]:
    return {"channel": montage.names, "x": montage.layout[:, 0], "y": montage.layout[:, 1]}


def lag_curve(found: Sequence[LaggedCoupling], work: Work, alpha: float) -> pd.DataFrame:
    full = _cells(over_speakers([coupling.full for coupling in found], alpha))
    homologous = _cells(over_speakers([coupling.homologous for coupling in found], alpha), "_homologous")
    table = pd.DataFrame({"lag": np.round(work.lags / work.montage.sfreq, 6), **full, **homologous})
    return table[
        list(dict.fromkeys(["lag", "delta_r2", "delta_r2_homologous", "p", "p_fwe", *table.columns]))
    ]


def listener_spectrum(found: Sequence[ListenerEffect], work: Work, alpha: float) -> pd.DataFrame:
    test = over_stimuli([effect.by_frequency for effect in found], alpha)
    return pd.DataFrame({"frequency": np.fft.rfftfreq(work.window, 1 / work.montage.sfreq), **_cells(test)})


def listener_map(found: Sequence[ListenerEffect], montage: Montage, alpha: float) -> pd.DataFrame:
    return pd.DataFrame({**_places(montage), **_cells(over_stimuli([e.by_channel for e in found], alpha))})


def region_pairs(found: Sequence[AtLag], names: Sequence[str], p_lag: float, alpha: float) -> pd.DataFrame:
    test = over_speakers([details.spatial.regions for details in found], alpha)
    pairs = {"speaker_region": np.repeat(names, len(names)), "listener_region": np.tile(names, len(names))}
    return pd.DataFrame({**pairs, **_at_chosen_lag(test, p_lag)})


def band_curve(
    found: Sequence[AtLag], bands: Sequence[slice], work: Work, p_lag: float, alpha: float
) -> pd.DataFrame:
    test = over_speakers([details.bands for details in found], alpha)
    low, high = (
        np.transpose([(band.start, band.stop - 1) for band in bands]) * work.montage.sfreq / work.window
    )
    return pd.DataFrame(
        {"frequency": (low + high) / 2, "lowest": low, "highest": high, **_at_chosen_lag(test, p_lag)}
    )


def mode_table(found: Sequence[AtLag], p_lag: float, alpha: float) -> pd.DataFrame:
    count = min(details.spatial.n_modes for details in found)
    single, onwards = (
        over_speakers([d.spatial.modes[:, :, kind, :count] for d in found], alpha) for kind in (0, 1)
    )
    return pd.DataFrame(
        {
            "mode": np.arange(1, count + 1),
            "r2": single.r2,
            "delta_r2": single.delta_r2,
            "p": onwards.p,
            "p_fwe": in_sequence(p_lag, onwards.p, ordered=True),
        }
    )


def pattern_table(
    found: Sequence[AtLag], montage: Montage, regions: Mapping[str, Integers], most: int
) -> pd.DataFrame:
    count = min(most, *(details.spatial.n_modes for details in found))
    speaker, listeners = np.concatenate([details.spatial.patterns[:, :, :count] for details in found]).mean(
        axis=0
    )
    region = [
        ", ".join(name for name, own in regions.items() if i in own) or None
        for i in range(len(montage.names))
    ]
    places = {**_places(montage), "region": region}
    modes = [
        pd.DataFrame({"mode": mode + 1, **places, "speaker": speaker[mode], "listeners": listeners[mode]})
        for mode in range(count)
    ]
    return pd.concat(modes, ignore_index=True)


def listener_scores(works: Sequence[Work], found: Sequence[AtLag]) -> pd.DataFrame:
    """Each listener's own coupling, indexed by their row of the metrics."""
    rows = {}
    for work, details in zip(works, found, strict=True):
        told = np.array([speaker.story for speaker in work.cast.speakers])
        for take, values in zip(work.cast.listeners, details.single, strict=True):
            sides = (values[told == take.story], values[told != take.story])
            rows[take.row] = [-np.expm1(side.mean()) if len(side) else np.nan for side in sides]
    return pd.DataFrame.from_dict(rows, orient="index", columns=["delta_r2_attended", "delta_r2_unattended"])
