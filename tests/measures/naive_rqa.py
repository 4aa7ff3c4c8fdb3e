"""RQA straight from its definitions: the twin of the kernels."""

from math import log

import numpy as np


def states(x, dim, delay):
    x = np.asarray(x, float).reshape(len(x), -1)
    return np.hstack([x[k * delay : len(x) - (dim - 1 - k) * delay] for k in range(dim)])


def distances(x, dim, delay, norm, y=None):
    total = 0
    for a, b in zip(states(x, dim, delay).T, states(x if y is None else y, dim, delay).T, strict=True):
        step = np.abs(a[:, None] - b[None, :])
        total = np.maximum(total, step) if norm == "maximum" else total + step * (norm == "manhattan" or step)
    return np.sqrt(total) if norm == "euclidean" else total


def deviation(*series):
    return np.sqrt(np.mean([np.var(column - column[0]) for x in series for column in states(x, 1, 1).T]))


def matrix(
    x, y=None, *, dim=1, delay=1, recurrence_rate=0.05, threshold=None, threshold_std=None, neighbours=None,
    norm="euclidean",
):  # fmt: skip
    """The recurrence matrix, or with ``y`` the cross recurrence matrix, and its threshold."""
    apart = distances(x, dim, delay, norm, y)
    if neighbours:
        farthest = np.sort(apart, axis=1)[:, [neighbours - 1]]
        return apart <= farthest, np.median(farthest)
    if threshold_std is not None:
        threshold = threshold_std * (deviation(x) if y is None else deviation(x, y))
    if threshold is None:
        rates = np.arange(1, apart.size + 1) / apart.size
        threshold = np.sort(apart, axis=None)[np.argmax(rates >= recurrence_rate)]
    return apart <= threshold, threshold


def joint_matrix(x, y, of_x, of_y):
    """The joint recurrence matrix, and the threshold of ``x``."""
    spans = [(own["dim"] - 1) * own["delay"] for own in (of_x, of_y)]
    found = []
    for series, own, span in zip((x, y), (of_x, of_y), spans, strict=True):
        if "threshold_std" in own:
            own = own | {"threshold_std": None, "threshold": own["threshold_std"] * deviation(series)}
        found.append(matrix(series[: len(series) - max(spans) + span], **own))
    return found[0][0] & found[1][0], found[0][1]


def run_lengths(lines):
    """The lengths of the runs of True in each of ``lines``."""
    joined = np.concatenate([[False], *(part for line in lines for part in (line, [False]))])
    edges = np.flatnonzero(joined[1:] != joined[:-1])
    return edges[1::2] - edges[::2]


def lines(recurrent, theiler=1):
    """The lengths of all diagonal, vertical and white lines."""
    n, m = recurrent.shape
    diagonals = [np.diagonal(recurrent, k) for k in range(1 - n, m) if abs(k) >= theiler]
    return run_lengths(diagonals), run_lengths(recurrent), run_lengths(~recurrent)


def entropy(lengths):
    shares = [np.mean(lengths == length) for length in set(lengths)]
    return -sum(share * log(share) for share in shares)


def rqa(x, *, lmin=2, vmin=2, theiler=1, **options):
    """rr, det, l_mean, l_max, lam, tt, w_mean and threshold."""
    if not np.isfinite(x).all():
        return (np.nan,) * 8
    return measures(*matrix(x, **options), lmin=lmin, vmin=vmin, theiler=theiler)


def ratio(a, b):
    return a / b if b else 0


def extended(recurrent, *, lmin=2, vmin=2, theiler=1):
    """div, v_max, w_max, ratio, trend and the three entropies."""
    rr, det, _, l_max, *_ = measures(recurrent, 0, lmin=lmin, theiler=theiler)
    diagonal, vertical, white = lines(recurrent, theiler)
    lags = range(max(theiler, 1), min(recurrent.shape) * 9 // 10)
    rates = [np.r_[np.diagonal(recurrent, lag), np.diagonal(recurrent, -lag)].mean() for lag in lags]
    return (
        1 / l_max if l_max else np.inf,
        max(vertical, default=0),
        max(white, default=0),
        ratio(det, rr),
        np.polyfit(lags, rates, 1)[0] if len(lags) > 1 else 0,
        *map(entropy, (diagonal[diagonal >= lmin], vertical[vertical >= vmin], white)),
    )


def measures(recurrent, threshold, *, lmin=2, vmin=2, theiler=1):
    diagonal, vertical, white = lines(recurrent, theiler)
    long, tall = diagonal[diagonal >= lmin], vertical[vertical >= vmin]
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
