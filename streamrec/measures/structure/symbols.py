"""Symbolic recurrence structure analysis (Fedotenkova, beim Graben, Sleigh and Hutt 2016)."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, one_of, positive_int, positive_number, warn_if_transposed
from streamrec.measures.embedding import state_count
from streamrec.measures.embedding_choice import delay_by_mutual_information, dim_by_false_neighbours
from streamrec.measures.structure import complexity
from streamrec.measures.structure.segmentation import Utility
from streamrec.measures.structure.threshold_search import Method, Metric, checked_search
from streamrec.measures.structure.time_frequency import scalogram, spectrogram
from streamrec.reading import Floats

Embedding = Literal["spectrogram", "scalogram", "delay", "none"]

# Memory grows as states x dimensions, and time as states x states x dimensions. The rewriting counts
# states in 16 bits.
MAX_STATES = 50_000
MAX_VALUES = 5_000_000
_FEWEST_STATES = 3
# Power is a square, which must stay within the range of a float.
_LARGEST_SAMPLE = 1e100


@dataclass(frozen=True, eq=False)
class RecurrenceStructure:
    """A series as a sequence of recurring states and the transients between them.

    Attributes:
        symbols: One for each state: 0 where it is transient, else 1, 2, ... The rewriting numbers them by
            the earliest time that each is rewritten to, and the components by first appearance.
        times: The middle of each state's samples, in seconds from the first sample; without ``fs``, samples.
        threshold: The smallest of ``thresholds`` that maximises the utility.
        utility: That maximum.
        alphabet_size: How many symbols occur, 0 included.
        words: How many distinct runs of one symbol occur.
        lempel_ziv: The number of phrases in the symbols.
        states: Times by dimensions. For a spectrogram or scalogram, power per hertz.
        frequencies: In hertz, one for each column of ``states``. None but for those two.
        thresholds: The distances that were tried.
        utilities: The utility at each of those.
        dim: The number of dimensions.
        delay: In samples. None but for a delay embedding.
    """

    symbols: NDArray[np.int64] = field(repr=False)
    times: Floats = field(repr=False)
    threshold: float
    utility: float
    alphabet_size: int
    words: int
    lempel_ziv: int
    states: Floats = field(repr=False)
    frequencies: Floats | None = field(repr=False)
    thresholds: Floats = field(repr=False)
    utilities: Floats = field(repr=False)
    dim: int
    delay: int | None


def recurrence_structure(
    x: ArrayLike,
    *,
    fs: float | None = None,
    resolution: float = 1.0,
    embedding: Embedding = "spectrogram",
    utility: Utility = "entropy",
    hop: int | None = None,
    dim: int | None = None,
    delay: int | None = None,
    thresholds: ArrayLike | None = None,
    grid_steps: int | None = None,
    grid_share: float | None = None,
    metric: Metric = "euclidean",
    method: Method = "rewriting",
) -> RecurrenceStructure:
    """Find the states that a series returns to, and the transients between them.

    Times whose states lie closer than a threshold get one symbol. Of several thresholds, the one whose
    symbols have the highest utility is taken.

    Args:
        x: One series. With ``embedding="none"`` also times by variables, each row a state.
        fs: Its rate in hertz. A spectrogram or scalogram needs it.
        resolution: The spacing of their frequencies in hertz.
        embedding: ``"spectrogram"`` (Hamming), ``"scalogram"`` (Morlet), ``"delay"`` or ``"none"``.
        utility: ``"entropy"`` favours few, equally frequent symbols; ``"markov"`` favours lasting states
            that are entered and left through transients.
        hop: Samples from one state to the next. By default a fifth of the spectrogram's window, else 1.
        dim: The delay embedding's dimension. By default from false nearest neighbours.
        delay: Its delay in samples. By default from the mutual information.
        thresholds: The distances to try. By default an even grid from half the smallest distance.
        grid_steps: How many thresholds that grid has. By default 40 for a spectrogram or scalogram, else
            10, or 20 in over three dimensions.
        grid_share: Where it ends, as a share of the distances' range. By default 0.6 for a spectrogram, 0.15
            for a scalogram, else from 0.07 in up to three dimensions to 0.6 in many; squared for the cosine.
            In over three dimensions that default is counted from the smallest distance.
        metric: ``"euclidean"``, or ``"cosine"``: 1 less the cosine of two states, which ignores their size.
        method: ``"rewriting"`` is the authors' rule. ``"components"`` joins all times that a chain of
            recurrences links, and tries every threshold unless it is given some.

    Returns:
        A ``RecurrenceStructure``: a symbol for each state, the best threshold, and the symbols' complexity.

    References:
        Fedotenkova, beim Graben, Sleigh and Hutt (2016), Time-frequency representations as phase space
            reconstruction in symbolic recurrence structure analysis, Eqs. 3 and 5.
        docs/recurrence-structure.md gives the rewriting step by step.

    >>> t = np.arange(500) / 50
    >>> x = np.concatenate([np.sin(2 * np.pi * f * t) for f in (5, 15, 5, 15)])
    >>> found = recurrence_structure(x, fs=50, utility="markov")
    >>> found.symbols[np.searchsorted(found.times, [5, 15, 25, 35])]
    array([1, 2, 1, 2])
    """
    one_of(embedding, "embedding", get_args(Embedding))
    series = as_series(x, multivariate=True, largest=_LARGEST_SAMPLE)
    if series.ndim == 2 and embedding != "none":
        raise InputError(
            f"x must be one series (one channel), but its shape is {series.shape}. "
            'Pick one, or pass embedding="none" if its rows are the states.'
        )
    if fs is None and embedding in ("spectrogram", "scalogram"):
        raise InputError(f'A {embedding} needs fs, the rate in hertz. Give it, or pass embedding="none".')
    fs = 1.0 if fs is None else positive_number(fs, "fs")
    resolution = positive_number(resolution, "resolution")
    search = checked_search(utility, method, metric, thresholds, grid_steps, grid_share)
    hop = None if hop is None else positive_int(hop, "hop")

    frequencies = None
    if embedding == "delay":
        hop = hop or 1
        states, delay = _delay_states(series, hop, dim, delay)
        span = (states.shape[1] - 1) * delay
    elif dim is not None or delay is not None:
        raise InputError(
            f'embedding="{embedding}" has no dim or delay. Leave them out, or pass embedding="delay".'
        )
    elif embedding == "none":
        hop = hop or 1
        states, span = _given_states(series, hop), 0
        warn_if_transposed(series)
    else:
        window, hop = _grid(len(series), fs, resolution, embedding, hop)
        frequencies = np.arange(window // 2 + 1, dtype=np.float64) * (fs / window)
        if embedding == "spectrogram":
            states, span = spectrogram(series, fs, window, hop), window - 1
        else:
            frequencies = frequencies[1:]
            states, span = scalogram(series, fs, frequencies, hop), 0

    found = search.run(states, embedding)
    return RecurrenceStructure(
        symbols=found.symbols,
        times=(np.arange(len(states)) * hop + span / 2) / fs,
        threshold=float(found.thresholds[found.best]),
        utility=float(found.utilities.max()),
        alphabet_size=complexity.alphabet_size(found.symbols),
        words=complexity.word_count(found.symbols),
        lempel_ziv=complexity.lempel_ziv(found.symbols),
        states=states,
        frequencies=frequencies,
        thresholds=found.thresholds,
        utilities=found.utilities,
        dim=states.shape[1],
        delay=delay,
    )


def _grid(samples: int, fs: float, resolution: float, embedding: str, hop: int | None) -> tuple[int, int]:
    """The window that gives ``resolution``, and the hop."""
    if resolution > fs / 4:
        raise InputError(f"resolution can be at most a quarter of fs, {fs / 4:g} Hz, not {resolution:g} Hz.")
    window = round(min(fs / resolution, 1e15))
    if embedding == "spectrogram":
        hop = hop or round(window / 5)
        needed, starts = window + (_FEWEST_STATES - 1) * hop, samples - window + 1
    else:
        hop = hop or 1
        needed, starts = max(window, (_FEWEST_STATES - 1) * hop + 1), samples
    if samples < needed:
        raise InputError(
            f"The series is too short: a {embedding} at a resolution of {resolution:g} Hz needs "
            f"{needed / fs:g} s ({needed} samples), and it has {samples / fs:g} s. "
            "Give a longer one, or a coarser resolution."
        )
    _check_size(len(range(0, starts, hop)), window // 2 + 1)
    return window, hop


def _delay_states(series: Floats, hop: int, dim: int | None, delay: int | None) -> tuple[Floats, int]:
    if dim is None or delay is None:
        # Refuse before the search, which takes time and memory too.
        _check_size(len(series) // hop, 1)
    delay = delay_by_mutual_information(series) if delay is None else positive_int(delay, "delay")
    dim = dim_by_false_neighbours(series, delay=delay) if dim is None else positive_int(dim, "dim")
    count = state_count(len(series), dim, delay, minimum=(_FEWEST_STATES - 1) * hop + 1)
    _check_size(len(range(0, count, hop)), dim)
    return sliding_window_view(series, (dim - 1) * delay + 1)[::hop, ::delay].copy(), delay


def _given_states(series: Floats, hop: int) -> Floats:
    states = (series if series.ndim == 2 else series[:, None])[::hop]
    if len(states) < _FEWEST_STATES:
        raise InputError(
            f"x is too short: it gives {len(states)} states, and {_FEWEST_STATES} are needed. "
            "Give times by variables, with time down the rows."
        )
    _check_size(*states.shape)
    return states.copy()


def _check_size(states: int, dimensions: int) -> None:
    if states > MAX_STATES or states * dimensions > MAX_VALUES:
        cause = f"{states:,} states" + (f" of {dimensions:,} dimensions" if states <= MAX_STATES else "")
        raise InputError(
            f"The series gives {cause}, and the limits are {MAX_STATES:,} states and {MAX_VALUES:,} values "
            "in all. Take a shorter stretch, a lower rate or a longer hop."
        )
