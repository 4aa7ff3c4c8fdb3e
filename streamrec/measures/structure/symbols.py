"""Symbolic recurrence structure analysis (Fedotenkova, beim Graben, Sleigh and Hutt 2016)."""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from streamrec.errors import InputError
from streamrec.measures.checks import as_series, one_of, positive_int, positive_number
from streamrec.measures.embedding import state_count
from streamrec.measures.embedding_choice import delay_by_mutual_information, dim_by_false_neighbours
from streamrec.measures.structure import complexity
from streamrec.measures.structure.segmentation import Utility, segment
from streamrec.measures.structure.time_frequency import scalogram, spectrogram
from streamrec.reading import Floats

Embedding = Literal["spectrogram", "scalogram", "delay"]

# Memory grows as states x dimensions, and time as states x states x dimensions.
MAX_STATES = 50_000
MAX_VALUES = 5_000_000
_FEWEST_STATES = 3
# Power is a square, which must stay within the range of a float.
_LARGEST_SAMPLE = 1e100


@dataclass(frozen=True, eq=False)
class RecurrenceStructure:
    """A series as a sequence of recurring states and the transients between them.

    Attributes:
        symbols: One for each state: 0 where it is transient, else 1, 2, ... in order of first appearance.
        times: The middle of each state's samples, in seconds from the first sample.
        threshold: The smallest distance between states that maximises the utility.
        utility: That maximum.
        alphabet_size: How many symbols occur, 0 included.
        words: How many distinct runs of one symbol occur.
        lempel_ziv: The number of phrases in the symbols.
        states: Times by dimensions. For a spectrogram or scalogram, power per hertz.
        frequencies: In hertz, one for each column of ``states``. None for a delay embedding.
        thresholds: Every distance at which the symbols change, and 0.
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
    fs: float,
    resolution: float = 1.0,
    embedding: Embedding = "spectrogram",
    utility: Utility = "entropy",
    hop: int | None = None,
    dim: int | None = None,
    delay: int | None = None,
) -> RecurrenceStructure:
    """Find the states that a series returns to, trying every threshold.

    Args:
        x: One series.
        fs: Its rate in hertz.
        resolution: The spacing of the frequencies in hertz. A delay embedding ignores it.
        embedding: ``"spectrogram"`` (Hamming), ``"scalogram"`` (Morlet) or ``"delay"``.
        utility: ``"entropy"`` favours few, equally frequent symbols; ``"markov"`` favours lasting states
            that are entered and left through transients.
        hop: Samples from one state to the next. By default a fifth of the spectrogram's window, else 1.
        dim: The delay embedding's dimension. By default from false nearest neighbours.
        delay: Its delay in samples. By default from the mutual information.

    Returns:
        A ``RecurrenceStructure``: a symbol for each state, the best threshold, and the symbols' complexity.

    References:
        Fedotenkova, beim Graben, Sleigh and Hutt (2016), Time-frequency representations as phase space
            reconstruction in symbolic recurrence structure analysis, Eqs. 3 and 5.

    >>> t = np.arange(500) / 50
    >>> x = np.concatenate([np.sin(2 * np.pi * f * t) for f in (5, 15, 5, 15)])
    >>> found = recurrence_structure(x, fs=50, utility="markov")
    >>> found.symbols[np.searchsorted(found.times, [5, 15, 25, 35])]
    array([1, 2, 1, 2])
    """
    series = as_series(x, largest=_LARGEST_SAMPLE)
    fs, resolution = positive_number(fs, "fs"), positive_number(resolution, "resolution")
    one_of(embedding, "embedding", get_args(Embedding))
    one_of(utility, "utility", get_args(Utility))
    hop = None if hop is None else positive_int(hop, "hop")

    if embedding == "delay":
        hop, frequencies = hop or 1, None
        states, delay = _delay_states(series, hop, dim, delay)
        span = (states.shape[1] - 1) * delay
    elif dim is not None or delay is not None:
        raise InputError(f'A {embedding} has no dim or delay. Leave them out, or pass embedding="delay".')
    else:
        window, hop = _grid(len(series), fs, resolution, embedding, hop)
        frequencies = np.arange(window // 2 + 1, dtype=np.float64) * (fs / window)
        if embedding == "spectrogram":
            states, span = spectrogram(series, fs, window, hop), window - 1
        else:
            frequencies = frequencies[1:]
            states, span = scalogram(series, fs, frequencies, hop), 0

    found = segment(states, utility)
    return RecurrenceStructure(
        symbols=found.symbols,
        times=(np.arange(len(states)) * hop + span / 2) / fs,
        threshold=found.threshold,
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


def _check_size(states: int, dimensions: int) -> None:
    if states > MAX_STATES or states * dimensions > MAX_VALUES:
        cause = f"{states:,} states" + (f" of {dimensions:,} dimensions" if states <= MAX_STATES else "")
        raise InputError(
            f"The series gives {cause}, and the limits are {MAX_STATES:,} states and {MAX_VALUES:,} values "
            "in all. Take a shorter stretch, a lower rate or a longer hop."
        )
