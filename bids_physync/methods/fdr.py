"""False discovery rate."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bids_physync.methods.arrays import Floats


def fdr(p: ArrayLike, method: Literal["bh", "by"] = "bh") -> Floats:
    """Adjusted p-values of one family, in the shape of `p`. NaN stays NaN and is not counted as a test.

    `bh` is Benjamini-Hochberg; `by`, Benjamini-Yekutieli, holds under any dependence.
    """
    values = np.asarray(p, dtype=float)
    adjusted = np.full(values.shape, np.nan)
    tested = ~np.isnan(values)
    adjusted[tested] = stats.false_discovery_control(values[tested], method=method)
    return adjusted
