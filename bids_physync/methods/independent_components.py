"""Independent components of EEG or MEG by Picard (Ablin et al. 2018, doi:10.1109/TSP.2018.2844203)."""

import warnings
from dataclasses import dataclass
from importlib.util import find_spec

import mne
import numpy as np

from bids_physync.methods.arrays import Booleans, Floats

_FEWEST_SAMPLES = 20  # per element of the unmixing matrix
_ENOUGH_SAMPLES = 40
_ALWAYS_FITTED = 30_000
_MAX_ITERATIONS = 100
_TOLERANCE = 1e-3
ICLABEL_CLASSES = ("brain", "muscle", "eye", "heart", "line", "channel", "other")


@dataclass(frozen=True)
class Decomposition:
    """`unmixing` is components by channels and `mixing` channels by components, largest component first.

    Sources have unit variance. `share` is each one's part of the variance of the data.
    """

    unmixing: Floats
    mixing: Floats
    share: Floats

    def without(self, removed: Booleans) -> Floats:
        """The matrix that subtracts the `removed` components and leaves all else as it is."""
        return np.eye(len(self.mixing)) - self.mixing[:, removed] @ self.unmixing[removed]


def affordable_components(n_samples: int, rank: int, limit: int) -> int:
    """As many components as the rank and the length of the data support."""
    return min(limit, rank, int(np.sqrt(n_samples / _FEWEST_SAMPLES)))


def decompose(data: Floats, scales: Floats, n_components: int) -> Decomposition:
    """Unmix the largest principal components of `data` (channels by time) over its channels' `scales`.

    The fit stops early: artefacts are far from Gaussian and settle first, while near-Gaussian components
    never do. Nothing is random, so the numbers of the components stay the same from run to run.
    """
    from picard import picard

    step = max(1, data.shape[1] // max(_ENOUGH_SAMPLES * n_components**2, _ALWAYS_FITTED))
    scaled = data[:, ::step] / scales[:, None]
    scaled -= scaled.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(scaled @ scaled.T / scaled.shape[1])
    spread, axes = np.sqrt(variances[-n_components:]), axes[:, -n_components:]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Picard did not converge")
        _, rotation, _ = picard(
            (axes / spread).T @ scaled,
            ortho=True,
            extended=True,
            whiten=False,
            centering=False,
            max_iter=_MAX_ITERATIONS,
            tol=_TOLERANCE,
            w_init=np.eye(n_components),
        )
    mixing, unmixing = (axes * spread) @ np.linalg.inv(rotation), rotation @ (axes / spread).T
    share = np.sum(mixing**2, axis=0) / variances.sum()
    order = np.argsort(-share)
    signs = np.sign(mixing[np.abs(mixing).argmax(axis=0), np.arange(n_components)])
    return Decomposition(
        (signs[:, None] * unmixing / scales)[order],
        (scales[:, None] * mixing * signs)[:, order],
        share[order],
    )


def has_iclabel() -> bool:
    return all(find_spec(package) for package in ("mne_icalabel", "onnxruntime"))


def iclabel_probabilities(data: Floats, info: mne.Info, decomposition: Decomposition) -> Floats:
    """Components by `ICLABEL_CLASSES` (Pion-Tonachini et al. 2019, doi:10.1016/j.neuroimage.2019.05.026).

    `data` is EEG in volts, and every channel of `info` has a position.
    """
    from mne_icalabel.iclabel import iclabel_label_components

    n_components = len(decomposition.unmixing)
    ica = mne.preprocessing.ICA(n_components, method="picard", fit_params={"ortho": False, "extended": True})
    # ICLabel reads only these of a fitted ICA. It takes the patterns from the pseudo-inverse of the weights.
    basis = np.linalg.qr(decomposition.mixing)[0].T
    ica.pca_components_, ica.pca_explained_variance_ = basis, np.ones(n_components)
    ica.unmixing_matrix_ = np.linalg.inv(basis @ decomposition.mixing)
    ica.n_components_, ica.ch_names, ica.current_fit = n_components, info.ch_names, "raw"
    raw = mne.io.RawArray(decomposition.mixing @ (decomposition.unmixing @ data), info, verbose="error")
    with warnings.catch_warnings(), mne.use_log_level("error"):
        warnings.simplefilter("ignore")  # that the band is not exactly 1 to 100 Hz
        return np.asarray(iclabel_label_components(raw, ica, inplace=False, backend="onnx"))
