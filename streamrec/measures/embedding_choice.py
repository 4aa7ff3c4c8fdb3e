"""Choosing a delay embedding from the data."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.special import entr

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int, whole_number
from streamrec.measures.embedding import delay_embed, state_count
from streamrec.reading import Floats

_FEWEST_SAMPLES = 32
_LONGEST_DEFAULT_DELAY = 1000
_LARGEST_DIM = 32
# A neighbour is false where one more coordinate moves it this many times further away, or leaves it
# this many standard deviations of the series away.
_FALSE_RATIO, _FALSE_DISTANCE_SD = 15.0, 2.0
_ACCEPTED_FALSE_SHARE = 0.01
_PROBES = 1000


def mutual_information(x: ArrayLike, *, max_delay: int) -> Floats:
    """The mutual information, in nats, of ``x`` and itself at each delay from 0 to ``max_delay`` samples.

    Each sample is shared between the two nearest of log2(samples) + 1 equally spaced levels. Hard bins
    would give the curve of a smooth signal false minima.
    """
    series = _standardised(x)
    max_delay = positive_int(max_delay, "max_delay")
    if max_delay > len(series) // 2:
        raise InputError(f"max_delay can be half the length of x, {len(series) // 2}, but not {max_delay}.")
    levels = int(np.log2(len(series))) + 1
    position = (series - series.min()) / np.ptp(series) * (levels - 1)
    lower = np.minimum(position.astype(np.int64), levels - 2)
    shares = (lower + 1 - position, position - lower)
    information = np.empty(max_delay + 1)
    for delay in range(max_delay + 1):
        pairs = len(series) - delay
        cells = lower[:pairs] * levels + lower[delay:]
        joint = np.zeros(levels * levels)
        for now, later in np.ndindex(2, 2):
            weights = shares[now][:pairs] * shares[later][delay:]
            joint += np.bincount(cells + (now * levels + later), weights, len(joint))
        table = joint.reshape(levels, levels) / pairs
        information[delay] = entr(table.sum(0)).sum() + entr(table.sum(1)).sum() - entr(table).sum()
    return information


def delay_by_mutual_information(x: ArrayLike, *, max_delay: int | None = None) -> int:
    """Choose an embedding delay for one series: the first minimum of its mutual information with its past.

    The search ends at ``max_delay``: by default a tenth of the series, and at most 1,000. Where the curve
    is still falling there, the delay is the first at which it has lost all but 1/e of that fall.

    Returns:
        The delay in samples, 1 or more.

    References:
        Fraser and Swinney (1986), Independent coordinates for strange attractors from mutual information.

    >>> delay_by_mutual_information(np.sin(2 * np.pi * np.arange(4000) / 40.1))
    10
    """
    series = _standardised(x)
    if max_delay is None:
        max_delay = min(len(series) // 10, _LONGEST_DEFAULT_DELAY)
    information = mutual_information(series, max_delay=max_delay)
    if len(rises := np.flatnonzero(np.diff(information[1:]) >= 0)):
        return int(rises[0]) + 1
    excess = information - information[-1]
    return int(np.argmax(excess[1:] <= excess[0] / np.e)) + 1


def false_neighbours(x: ArrayLike, *, dim: int, delay: int) -> float:
    """The share of nearest neighbours in ``dim`` dimensions that one more coordinate shows to be false.

    It is taken over up to 1,000 evenly spaced states. States within ``delay`` samples of each other
    are not neighbours, unless the series repeats exactly.
    """
    series = _standardised(x)
    dim, delay = whole_number(dim, "dim", minimum=1, maximum=_LARGEST_DIM), positive_int(delay, "delay")
    count = state_count(len(series), dim + 1, delay, minimum=2 * delay + 2)
    states = delay_embed(series, dim=dim + 1, delay=delay)
    distinct = np.unique(states.round(6), axis=0)
    # A series that repeats exactly would have only its own copies as neighbours, in any dimension.
    states, apart = (distinct, 0) if 1 < len(distinct) <= count // 2 else (states, delay)
    probes = np.arange(0, len(states), -(-len(states) // _PROBES))
    distances, found = KDTree(states[:, :dim]).query(states[probes, :dim], k=2 * apart + 2)
    nearest = np.arange(len(probes)), np.argmax(np.abs(found - probes[:, None]) > apart, axis=1)
    before = np.maximum(distances[nearest], 1e-6)
    added = np.abs(states[probes, dim] - states[found[nearest], dim])
    return float(np.mean((added > _FALSE_RATIO * before) | (np.hypot(before, added) > _FALSE_DISTANCE_SD)))


def dim_by_false_neighbours(x: ArrayLike, *, delay: int, max_dim: int = 10) -> int:
    """Choose an embedding dimension by the method of false nearest neighbours.

    A neighbour is false where one more coordinate moves it 15 times further away, or leaves it 2 standard
    deviations of the series away.

    Args:
        x: One series.
        delay: The embedding delay, in samples.
        max_dim: The largest dimension to try, up to 32.

    Returns:
        The smallest dimension with under 1% false neighbours, or else the one with the fewest.

    References:
        Kennel and Abarbanel (2002), False neighbors and false strands: a reliable minimum embedding dimension
            algorithm. Only false neighbours are counted here, not strands.

    >>> dim_by_false_neighbours(np.sin(2 * np.pi * np.arange(4000) / 40.123), delay=10)
    2
    """
    series = _standardised(x)
    delay = positive_int(delay, "delay")
    max_dim = whole_number(max_dim, "max_dim", minimum=1, maximum=_LARGEST_DIM)
    longest_dim = (len(series) - 2) // delay - 2
    shares = []
    for dim in range(1, max(1, min(max_dim, longest_dim)) + 1):
        shares.append(false_neighbours(series, dim=dim, delay=delay))
        if shares[-1] < _ACCEPTED_FALSE_SHARE:
            break
    return int(np.argmin(shares)) + 1


def _standardised(x: ArrayLike) -> Floats:
    series = as_series(x)
    if len(series) < _FEWEST_SAMPLES:
        raise InputError(
            f"x is too short to choose an embedding from: that takes {_FEWEST_SAMPLES} samples, and it has "
            f"{len(series)}. Give more samples, or give dim and delay."
        )
    if series.min() == series.max():
        raise InputError("x is constant, so no embedding can be chosen from it. Give dim and delay.")
    scaled = series / np.abs(series).max()
    standard: Floats = (scaled - scaled.mean()) / scaled.std()
    return standard
