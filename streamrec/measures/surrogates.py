"""Surrogate series: copies that keep some properties of the data and are random in all others."""

from collections.abc import Iterator
from itertools import cycle, repeat
from typing import Literal, get_args

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike
from scipy import fft

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, one_of, positive_int, warn_if_transposed, whole_number
from streamrec.measures.embedding import MAX_VALUES
from streamrec.reading import Floats

SurrogateKind = Literal["shuffled", "phase", "iaaft", "shifted"]

_FEWEST_SAMPLES = 3
# Sums over a spectrum's squares must stay within the range of a float.
_LARGEST_SAMPLE = 1e100


def surrogates(
    x: ArrayLike,
    *,
    kind: SurrogateKind = "iaaft",
    count: int = 1,
    seed: int | Generator | None = 0,
    together: bool = True,
    iterations: int = 100,
) -> Floats:
    """Make random copies of a series that keep what a null hypothesis explains.

    Args:
        x: One series, or samples by channels.
        kind: ``"shuffled"`` keeps the values. ``"phase"`` keeps the power spectrum, with random phases.
            ``"iaaft"`` keeps the values, and the spectrum nearly. ``"shifted"`` turns the series round in a
            circle, by any number of samples, and so keeps all but its timing.
        count: How many to make.
        seed: A whole number, a NumPy ``Generator``, or None for other surrogates at each call.
        together: Whether all channels get the same order, phases or shift, which keeps their linear
            relation. Otherwise they become independent, as a test of coupling needs.
        iterations: The most rounds of ``"iaaft"``. It stops sooner once a round changes nothing.

    Returns:
        ``count`` arrays of the shape of ``x``, along a new first axis. A larger ``count`` only adds to them.

    References:
        Theiler, Eubank, Longtin, Galdrikian and Farmer (1992), Testing for nonlinearity in time series: the
            method of surrogate data.
        Prichard and Theiler (1994), Generating surrogate data for time series with several simultaneously
            measured variables.
        Schreiber and Schmitz (2000), Surrogate time series.

    >>> made = surrogates([3, 1, 4, 1, 5], kind="iaaft", count=2)
    >>> np.sort(made)
    array([[1., 1., 3., 4., 5.],
           [1., 1., 3., 4., 5.]])
    """
    series, count = checked_series(x, "x"), positive_int(count, "count")
    if count * series.size > MAX_VALUES:
        raise InputError(
            f"{count:,} surrogates of {series.size:,} values are over the limit of {MAX_VALUES:,} values. "
            "Make fewer at a time, or use surrogate_test, which keeps only one."
        )
    made = np.empty((count, *series.shape))
    for k, one in enumerate(each_surrogate(series, kind, count, seed, together, iterations)):
        made[k] = one
    return made


def checked_series(x: ArrayLike, name: str) -> Floats:
    """``x`` as an array that surrogates can be made of."""
    series = as_series(x, name, multivariate=True, largest=_LARGEST_SAMPLE)
    if len(series) < _FEWEST_SAMPLES:
        raise InputError(
            f"{name} is too short: surrogates need {_FEWEST_SAMPLES} samples, and it has {len(series)}. "
            "Give one series, or samples by channels."
        )
    warn_if_transposed(series, name, stacklevel=4)
    return series


def each_surrogate(
    series: Floats, kind: str, count: int, seed: int | Generator | None, together: bool, iterations: int
) -> Iterator[Floats]:
    """``surrogates`` of a checked series, one at a time. The arguments are checked at once."""
    iterations = positive_int(iterations, "iterations")
    one_of(kind, "kind", get_args(SurrogateKind))
    if seed is not None and not isinstance(seed, Generator):
        seed = whole_number(seed, "seed", minimum=0, maximum=2**128)
    rng = np.random.default_rng(seed)
    channels = np.ascontiguousarray(series.reshape(len(series), -1).T)
    groups = [channels] if together else np.split(channels, len(channels))
    streams = [_endless(rows, kind, rng, iterations) for rows in groups]
    return (np.concatenate(list(map(next, streams))).T.reshape(series.shape) for _ in range(count))


def _endless(rows: Floats, kind: str, rng: Generator, iterations: int) -> Iterator[Floats]:
    samples = rows.shape[1]
    if kind == "phase":
        return _with_random_phases(rows, rng)
    if kind == "iaaft":
        return (iaaft(rows, _gaussian_start(rows, rng), iterations) for _ in repeat(None))
    if kind == "shuffled":
        return (rows.take(rng.permutation(samples), axis=1) for _ in repeat(None))
    # A shift of 0 is as likely as any other. Leaving out the small ones would make p-values too small.
    return (np.roll(rows, rng.integers(samples), axis=1) for _ in repeat(None))


def _with_random_phases(rows: Floats, rng: Generator) -> Iterator[Floats]:
    samples = rows.shape[1]
    # Taking off the first sample leaves a constant exactly as it is.
    spectra = fft.rfft(rows - rows[:, :1])
    turns = np.empty(samples // 2 + 1, np.complex128)
    while True:
        # Single precision is several times faster, and the division restores each turn's size of 1.
        angles = (2 * np.pi * rng.random(len(turns))).astype(np.float32)
        cosines, sines = np.cos(angles).astype(np.float64), np.sin(angles).astype(np.float64)
        sizes = np.sqrt(cosines**2 + sines**2)
        turns.real, turns.imag = cosines / sizes, sines / sizes
        # The mean stays. The component at the Nyquist frequency is real, so it can only change its sign.
        turns[0] = 1
        if samples % 2 == 0:
            turns[-1] = np.copysign(1, turns[-1].real)
        yield fft.irfft(spectra * turns, samples) + rows[:, :1]


def _gaussian_start(rows: Floats, rng: Generator) -> Floats:
    """Gaussian values ranked as ``rows``, with random phases. It is a better start than a shuffle."""
    return next(_with_random_phases(_ordered_as(rows, np.sort(rng.normal(size=(1, rows.shape[1])))), rng))


def iaaft(rows: Floats, start: Floats, iterations: int) -> Floats:
    """From the order of ``start``, impose the spectra of ``rows`` and then their values, in turn."""
    # Each channel has an equal say in the common phases, whatever its unit, and a flat one has none.
    spans = np.ptp(rows, axis=1, keepdims=True)
    scaled = (rows - rows[:, :1]) / np.where(spans, spans, 1)
    scaled = (scaled - scaled.mean(axis=1, keepdims=True)) / np.where(spans, scaled.std(axis=1)[:, None], 1)
    values, spectra = np.sort(scaled), fft.rfft(scaled)
    conjugates, shaped, made = spectra.conj(), start, None
    for _ in range(iterations):
        previous, made = made, _ordered_as(shaped, values)
        if previous is not None and (made == previous).all():
            break
        # At each frequency, the one turn of all channels' phases that comes nearest to what has been made.
        turns = (fft.rfft(made) * conjugates).sum(axis=0)
        sizes = np.abs(turns)
        turns[sizes == 0] = sizes[sizes == 0] = 1
        shaped = fft.irfft(spectra * (turns * (1 / sizes)), rows.shape[1])
    return _ordered_as(shaped, np.sort(rows))


def _ordered_as(rows: Floats, values: Floats) -> Floats:
    """The rising ``values``, one row for all or one for each, placed to have the ranks of ``rows``."""
    placed = np.empty(rows.shape)
    for row, order, rising in zip(placed, rows.argsort(), cycle(values)):
        row[order] = rising
    return placed
