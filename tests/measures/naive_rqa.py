"""RQA straight from its definitions: the twin of the kernels."""

from math import log

import numpy as np


def distances(x, dim, delay, norm):
    x = np.asarray(x, float).reshape(len(x), -1)
    n = len(x) - (dim - 1) * delay
    total = np.zeros((n, n))
    for k in range(dim):
        for coordinate in x[k * delay : k * delay + n].T:
            step = np.abs(coordinate[:, None] - coordinate[None, :])
            total = total + step * step if norm == "euclidean" else np.maximum(total, step)
    return np.sqrt(total) if norm == "euclidean" else total


def matrix(x, *, dim=1, delay=1, recurrence_rate=0.05, threshold=None, norm="euclidean"):
    """The recurrence matrix and its threshold."""
    apart = distances(x, dim, delay, norm)
    if threshold is None:
        rates = np.arange(1, apart.size + 1) / apart.size
        threshold = np.sort(apart, axis=None)[np.argmax(rates >= recurrence_rate)]
    return apart <= threshold, threshold


def run_lengths(lines):
    """The lengths of the runs of True in each of ``lines``."""
    joined = np.concatenate([[False], *(part for line in lines for part in (line, [False]))])
    edges = np.flatnonzero(joined[1:] != joined[:-1])
    return edges[1::2] - edges[::2]


def lines(recurrent, theiler=1):
    """The lengths of all diagonal, vertical and white lines."""
    n = len(recurrent)
    diagonals = [np.diagonal(recurrent, k) for k in range(1 - n, n) if abs(k) >= theiler]
    return run_lengths(diagonals), run_lengths(recurrent.T), run_lengths(~recurrent.T)


def entropy(lengths):
    shares = [np.mean(lengths == length) for length in set(lengths)]
    return -sum(share * log(share) for share in shares)


def rqa(x, *, lmin=2, vmin=2, theiler=1, **options):
    """rr, det, l_mean, l_max, lam, tt, w_mean and threshold."""
    if not np.isfinite(x).all():
        return (np.nan,) * 8
    recurrent, threshold = matrix(x, **options)
    diagonal, vertical, white = lines(recurrent, theiler)
    long, tall = diagonal[diagonal >= lmin], vertical[vertical >= vmin]

    def ratio(a, b):
        return a / b if b else 0

    return (
        recurrent.sum() / recurrent.size,
        ratio(long.sum(), diagonal.sum()),
        ratio(long.sum(), len(long)),
        max(diagonal, default=0),
        ratio(tall.sum(), vertical.sum()),
        ratio(tall.sum(), len(tall)),
        ratio(white.sum(), len(white)),
        threshold,
    )
