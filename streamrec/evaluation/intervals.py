"""Exact 95% confidence intervals. They take events as independent, so they are narrow for clustered ones."""

from scipy.special import betaincinv, gammaincinv

from streamrec.episode import Span

DAY_S = 86_400
_TAIL = 0.025


def share_interval(hits: int, total: int) -> Span | None:
    """Clopper and Pearson's interval for ``hits / total``."""
    if not total:
        return None
    low = float(betaincinv(hits, total - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, total - hits, 1 - _TAIL)) if hits < total else 1.0
    return low, high


def f1_interval(hits: int, errors: int) -> Span | None:
    """F1 is 2J / (1 + J), where J is the share of hits among hits, misses and false alarms."""
    share = share_interval(hits, hits + errors)
    return share and (2 * share[0] / (1 + share[0]), 2 * share[1] / (1 + share[1]))


def daily_interval(count: int, seconds: float) -> Span | None:
    """Garwood's interval for a Poisson rate, per day."""
    if not seconds:
        return None
    low = float(gammaincinv(count, _TAIL)) if count else 0.0
    return low * DAY_S / seconds, float(gammaincinv(count + 1, 1 - _TAIL)) * DAY_S / seconds


def ratio(part: float, whole: float) -> float | None:
    """``part / whole``, or None where there is no whole."""
    return part / whole if whole else None
