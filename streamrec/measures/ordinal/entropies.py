"""Relatives of permutation entropy: weighted, multiscale, and the statistical complexity."""

from collections.abc import Iterable
from math import factorial, log

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import entr

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, positive_int
from streamrec.measures.embedding import state_count
from streamrec.measures.jit import kernel
from streamrec.measures.ordinal.patterns import Patterns, checked_embedding, encode, permutation_entropy
from streamrec.reading import Floats

# Sums of samples must stay within the range of a float.
_LARGEST_SAMPLE = 1e290


def weighted_permutation_entropy(x: ArrayLike, *, dim: int = 3, delay: int = 1) -> float:
    """Measure how evenly one series uses the ordinal patterns, counting each by the variance of its values.

    Large excursions thus count for more than the noise between them.

    Args:
        x: One series.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Samples between them.

    Returns:
        The Shannon entropy of the weighted patterns over ``log(dim!)``, from 0 to 1. NaN where no pattern
        has any weight, as in a constant series.

    References:
        Fadlallah, Chen, Keil and Príncipe (2013), Weighted-permutation entropy: a complexity measure for
            time series incorporating amplitude information.

    >>> round(weighted_permutation_entropy([4, 7, 9, 10, 6, 11, 3], dim=3), 3)
    0.547
    """
    series = as_series(x, largest=_LARGEST_SAMPLE)
    dim, delay = checked_embedding(dim, delay)
    state_count(len(series), dim, delay)
    # In this unit the squares neither overflow nor vanish.
    scaled = np.ldexp(series, -np.frexp(max(series.max(), -series.min()))[1])
    weights = _weights(scaled, encode(series[:, None], dim, delay).ravel(), dim, delay, factorial(dim))
    return min(1.0, _entropy(weights) / log(len(weights))) if weights.any() else np.nan


def multiscale_permutation_entropy(
    x: ArrayLike, *, scales: int | Iterable[int] = 10, dim: int = 3, delay: int = 1, weighted: bool = False
) -> Floats:
    """Measure the permutation entropy of one series at several time scales.

    At scale ``s`` the series is replaced by the means of its consecutive blocks of ``s`` samples.

    Args:
        x: One series.
        scales: The block lengths. A single number ``n`` stands for 1 to ``n``.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Blocks between them.
        weighted: Whether to take ``weighted_permutation_entropy``.

    Returns:
        The entropy at each scale, from 0 to 1. It comes out low where there are not many more blocks than
        the ``dim!`` patterns.

    References:
        Aziz and Arif (2005), Multiscale permutation entropy of physiological time series.

    >>> multiscale_permutation_entropy([0, 3, 1, 4, 2, 5, 3, 6, 4], scales=2, dim=2)
    array([1., 0.])
    """
    series = as_series(x, largest=_LARGEST_SAMPLE)
    dim, delay = checked_embedding(dim, delay)
    lengths: list[int] | range
    # An array of no dimensions claims to be iterable, but is one number.
    if isinstance(scales, Iterable) and np.iterable(scales):
        lengths = [positive_int(scale, "Each of scales") for scale in scales]
        if not lengths:
            raise InputError("scales is empty. Give the block lengths, or the longest.")
        longest = max(lengths)
    else:
        longest = positive_int(scales, "scales")
        lengths = range(1, longest + 1)
    if len(series) < (needed := longest * ((dim - 1) * delay + 1)):
        raise InputError(
            f"x is too short: scale {longest}, dim {dim} and delay {delay} need at least {needed} samples, "
            f"and it has {len(series)}. Give more samples, or lower one of the three."
        )
    entropy = weighted_permutation_entropy if weighted else permutation_entropy
    return np.array([entropy(_block_sums(series, length), dim=dim, delay=delay) for length in lengths])


def statistical_complexity(x: ArrayLike, *, dim: int = 3, delay: int = 1) -> float:
    """Measure how far one series lies from both order and noise, by its ordinal patterns.

    It is the permutation entropy times the Jensen-Shannon divergence of the patterns' shares from equal
    shares, over the largest divergence there can be. Against the entropy it spans the complexity-entropy
    plane, in which chaos lies above noise.

    Args:
        x: One series.
        dim: Values in an ordinal pattern, 2 to 7.
        delay: Samples between them.

    Returns:
        From 0, for one pattern alone or all equally often, to under 1.

    References:
        Rosso, Larrondo, Martin, Plastino and Fuentes (2007), Distinguishing noise from chaos.

    >>> round(statistical_complexity([4, 7, 9, 10, 6, 11, 3], dim=3), 3)
    0.29
    """
    series = as_series(x)
    dim, delay = checked_embedding(dim, delay)
    count, patterns = state_count(len(series), dim, delay), factorial(dim)
    shares = np.bincount(encode(series[:, None], dim, delay).ravel(), minlength=patterns) / count
    entropy = _entropy(shares)
    divergence = _entropy(shares + 1 / patterns) - (entropy + log(patterns)) / 2
    # That of one pattern alone.
    largest = log(2 * patterns) - (log(patterns) + (1 + 1 / patterns) * log(patterns + 1)) / 2
    return max(0.0, entropy / log(patterns) * divergence / largest)


def _entropy(weights: Floats) -> float:
    return float(entr(weights / weights.sum()).sum())


@kernel
def _weights(x: Floats, patterns: Patterns, dim: int, delay: int, kinds: int) -> Floats:
    """For each pattern, the sum of ``dim`` times the variance of its values."""
    weights = np.zeros(kinds)
    for t in range(len(patterns)):
        # Steps from the first value lose nothing to an offset, and are exactly 0 where the series is flat.
        total = squares = 0.0
        for k in range(1, dim):
            step = x[t + k * delay] - x[t]
            total += step
            squares += step * step
        weights[patterns[t]] += squares - total * total / dim
    return weights


@kernel
def _block_sums(x: Floats, length: int) -> Floats:
    """The sums have the order of the means, and the same ratios of variance."""
    sums = np.zeros(len(x) // length)
    for block in range(len(sums)):
        for k in range(length):
            sums[block] += x[block * length + k]
    return sums
