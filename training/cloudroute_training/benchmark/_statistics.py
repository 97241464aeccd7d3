"""Summaries of gaps over instances and seeds, after Agarwal et al. (NeurIPS 2021)."""

from collections.abc import Sequence

import numpy as np

_RESAMPLES = 5000


def interquartile_mean(strata: Sequence[Sequence[float]]) -> tuple[float, float, float]:
    """The mean of the middle half of all values, and the ends of its 95% bootstrap interval.

    Each stratum, the seeds of one instance, is resampled on its own.
    """
    from scipy.stats import trim_mean

    rng = np.random.default_rng(0)
    resamples = np.hstack([rng.choice(values, (_RESAMPLES, len(values))) for values in strata])
    low, high = np.quantile(trim_mean(resamples, 0.25, axis=1), [0.025, 0.975])
    return float(trim_mean(np.concatenate(strata), 0.25)), float(low), float(high)
