"""Prints tests/control/reference.json: what SciPy makes of the inputs of wbgen's statistics.

usage: python3 tools/reference/statistics_reference.py > tests/control/reference.json
Needs `pip install scipy`.
"""

import json
from typing import Any

import numpy as np
import scipy
from scipy import signal, stats
from scipy.spatial import distance

Case = dict[str, Any]
random = np.random.default_rng(1)


def half_width(samples: Any, confidence: float) -> float:
    low, high = stats.ttest_1samp(samples, 0).confidence_interval(confidence)
    return float(high - low) / 2


def interval(count: int, confidence: float) -> Case:
    samples = random.lognormal(5, 0.5, count).round(2)
    return {
        "samples": samples.tolist(),
        "confidence": confidence,
        "mean": samples.mean(),
        "median": np.median(samples),
        "half_width": half_width(samples, confidence),
    }


def batched(correlation: float) -> Case:
    """Gives the figures for every number of batches, whichever wbgen settles on."""
    series = (100 + signal.lfilter([1], [1, -correlation], random.normal(0, 5, 120))).round(2)
    by_count = {}
    for count in sorted({120 // size for size in range(1, 13)} | {6}):
        sums = np.add.reduceat(series - series.mean(), np.arange(count) * 120 // count)
        lags = signal.correlate(sums, sums)[count - 1 :]
        by_count[count] = {
            "autocorrelation": lags[1] / lags[0],
            "half_width": half_width(sums * count / 120, 0.95),
        }
    return {"series": series.tolist(), "by_count": by_count}


def change(before: int, after: int) -> Case:
    """The cut with the highest energy statistic, by brute force."""
    logs = np.concatenate([random.normal(7, 0.15, before), random.normal(6.5, 0.15, after)])
    series = np.exp(logs).round(1)
    points = np.log(series)[:, None]

    def energy(cut: int) -> float:
        x, y = points[:cut], points[cut:]
        within = distance.pdist(x).mean() + distance.pdist(y).mean()
        return float(len(x) * len(y) * (2 * distance.cdist(x, y).mean() - within))

    return {"series": series.tolist(), "cut": max(range(3, len(series) - 2), key=energy)}


reference = {
    "scipy": scipy.__version__,
    "t_quantiles": [
        [probability, degrees, stats.t.ppf(probability, degrees)]
        for probability in (0.6, 0.95, 0.975, 0.9999)
        for degrees in (1, 2, 5, 30, 159)
    ],
    "intervals": [interval(2, 0.95), interval(7, 0.9), interval(40, 0.99)],
    "batched": [batched(0.0), batched(0.5), batched(0.8)],
    "changes": [change(8, 40), change(25, 30), change(45, 10)],
}
print(json.dumps(reference))
