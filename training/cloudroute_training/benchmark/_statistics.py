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


def median_interval(values: Sequence[float]) -> tuple[float, float, float]:
    """The median, and the two order statistics that hold the true one with a chance of 95%.

    Up to eight values, these are the least and the greatest. With five the chance is 94%.
    """
    from scipy.stats import binom

    ordered, outside = sorted(values), max(int(binom.ppf(0.025, len(values), 0.5)) - 1, 0)
    return float(np.median(ordered)), ordered[outside], ordered[-1 - outside]
