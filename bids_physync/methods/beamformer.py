"""An LCMV beamformer (Van Veen et al. 1997) folded into one row of sensor weights per region.

MNE's gives the same filters, but not the oriented lead fields that the surrogates need, and it takes a lead
field only inside a forward solution, which cannot be averaged over runs that were cleaned differently.
"""

from dataclasses import dataclass

import numpy as np

from bids_physync.methods.arrays import Floats, Integers


@dataclass(frozen=True)
class RegionFilters:
    """`weights` is region by channel. `leakage[r, s]` is what region r reads when s is active and reads 1."""

    weights: Floats
    leakage: Floats


def lcmv(
    lead_field: Floats, covariance: Floats, *, rank: int, regularisation: float, n_axes: int
) -> tuple[Floats, Floats]:
    """Unit-noise-gain filters at each point's orientation of most power, and its lead field so oriented.

    `lead_field` is point by axis by channel, scaled like `covariance` so that all channels are on one
    footing; both results are point by channel. Only a point's `n_axes` best-seen directions are searched:
    2 for MEG, which is blind to a radial source. `regularisation` is a share of the channels' mean variance.
    """
    variances, directions = np.linalg.eigh(covariance)
    inverse = 1 / (variances[-rank:] + regularisation * variances.mean())
    kept = directions[:, -rank:]
    fields = (lead_field.reshape(-1, len(covariance)) @ kept).reshape(len(lead_field), 3, rank)
    axes = np.linalg.eigh(fields @ fields.mT)[1][..., -n_axes:]
    fields = axes.mT @ fields
    unscaled = fields * inverse
    # Power at unit noise gain is a ratio of two quadratic forms in the orientation.
    whitener = np.linalg.inv(np.linalg.cholesky(unscaled @ unscaled.mT))
    best = np.linalg.eigh(whitener @ (unscaled @ fields.mT) @ whitener.mT)[1][..., -1:]
    orientation = best.mT @ whitener
    filters = (orientation @ unscaled)[:, 0]
    orientation /= np.linalg.norm(orientation, axis=-1, keepdims=True)
    return filters @ kept.T, (orientation @ fields)[:, 0] @ kept.T


def region_filters(filters: Floats, fields: Floats, regions: Integers, covariance: Floats) -> RegionFilters:
    """Average the `filters` of each region's points; `regions` numbers them from 0.

    An orientation's sign is arbitrary, so each point first takes the sign of its share in the region's
    strongest signal. Otherwise neighbours would cancel.
    """
    weights, patterns = (np.empty((regions.max() + 1, len(covariance))) for _ in range(2))
    for region in range(len(weights)):
        own = np.flatnonzero(regions == region)
        outputs = filters[own] @ covariance @ filters[own].T
        signs = np.where(np.linalg.eigh(outputs)[1][:, -1] < 0, -1.0, 1.0) / len(own)
        weights[region], patterns[region] = signs @ filters[own], signs @ fields[own]
    leakage = weights @ patterns.T
    return RegionFilters(weights, leakage / np.diag(leakage))
