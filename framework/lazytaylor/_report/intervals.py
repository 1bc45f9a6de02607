"""This module computes confidence intervals for a mean over problems."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from lazytaylor._core.tensors import Array

FROM, TO = " 95% from", " 95% to"  # after a column's name, the columns of its interval
# No resample leaves the range of the data, and that of four misses the median one time in eight.
FEWEST_UNITS = 5


def interval_of_mean(values: Array, units: Sequence[str]) -> tuple[float, float]:
    """Return a 95% bootstrap interval. The values of one unit are resampled together."""
    _, which, counts = np.unique(units, return_inverse=True, return_counts=True)
    n = counts.size
    if n < FEWEST_UNITS:
        return math.nan, math.nan
    # Plain percentiles are too narrow for few units. These are Hesterberg's expanded ones (2015).
    level = 1 - 2 * stats.norm.sf(math.sqrt(n / (n - 1)) * stats.t.ppf(0.975, n - 1))
    low, high = stats.bootstrap(
        (np.bincount(which, values), counts),
        lambda sums, sizes, axis: sums.sum(axis) / sizes.sum(axis),
        paired=True,
        batch=1000,
        confidence_level=level,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    return float(low), float(high)
