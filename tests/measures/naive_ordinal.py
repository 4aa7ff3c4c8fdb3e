"""Naive twins of the ordinal kernels, straight from the definitions."""

import math
from collections import Counter
from functools import cache
from itertools import permutations

import numpy as np


@cache
def _numbers(dim):
    return {ranks: number for number, ranks in enumerate(permutations(range(dim)))}


def patterns(x, dim, delay):
    """The place of each state's ranks among all permutations; None where a value is not finite."""
    found = []
    for t in range(len(x) - (dim - 1) * delay):
        values = [float(x[t + k * delay]) for k in range(dim)]
        order = sorted(range(dim), key=lambda k: (values[k], -k))
        ranks = tuple(order.index(k) for k in range(dim))
        found.append(_numbers(dim)[ranks] if all(map(math.isfinite, values)) else None)
    return found


def evenness(counts, kinds):
    total = sum(counts)
    if not total:
        return math.nan
    return -sum(n / total * math.log(n / total) for n in counts if n) / math.log(kinds)


def entropy(found, dim):
    return evenness(Counter(p for p in found if p is not None).values(), math.factorial(dim))


def matches(px, py, times, lags):
    return [sum(px[t] is not None and px[t] == py[t + lag] for t in times) for lag in lags]


def rho_and_peak(counts, lags):
    if not any(counts):
        return math.nan, math.nan
    peak = min(zip(counts, lags, strict=True), key=lambda pair: (-pair[0], abs(pair[1]), pair[1]))[1]
    return 1 - evenness(counts, len(lags)), peak


def coupling(x, y, dim, delay, max_lag):
    px, py = patterns(x, dim, delay), patterns(y, dim, delay)
    lags = range(-max_lag, max_lag + 1)
    return rho_and_peak(matches(px, py, range(max_lag, len(px) - max_lag), lags), lags)


def awkward(seed, samples, channels, *, holes=False):
    """Noise that is smooth, full of ties or nearly flat by turns, with NaN and infinity on request."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(samples, channels))
    x = [x, x.cumsum(axis=0), x.round(), (x / 4).round()][seed % 4]
    if holes:
        for value in (np.nan, np.inf, -np.inf):
            x[rng.random(x.shape) < rng.choice([0, 0.01, 0.1])] = value
    return x
