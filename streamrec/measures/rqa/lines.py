"""Reading lines off a recurrence matrix.

**Layout.** One triangle is kept, without the main diagonal, cut into strips of 64 diagonals: bit ``b`` of
word ``i`` of strip ``c`` is R(i, i + 64c + b). A few zeros come before and after each strip. A column
of the whole matrix is a column of the triangle, the point on the main diagonal, and then, by symmetry, a
row of the triangle. A cross matrix is kept whole, in the same strips (see ``plan``), and its vertical lines
lie along its rows.

**Counting.** The measures need no histogram. With A(k) the number of places where k ones follow one another,
lines of length l or more number A(l) - A(l + 1) and hold A(l) + (l - 1)(A(l) - A(l + 1)) points. A(k) is the
population count of the matrix ANDed with itself, moved 1 to k - 1 places along the lines. Strips are counted
one by one, and their counts add up.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from streamrec.measures.instructions import popcount
from streamrec.measures.jit import inner_kernel
from streamrec.measures.rqa.distances import PLACE
from streamrec.measures.rqa.linking import inlined
from streamrec.measures.rqa.plan import Plan, Workspace, rows_at
from streamrec.measures.rqa.pointers import Pointer, at, place_in_line, prefetch
from streamrec.measures.vectors import (
    add_bits,
    any_bit,
    bit_count,
    load,
    no_bits,
    plain_loops,
    repeated,
    store,
    total,
    zeros,
)

_ROWS = 32  # Words that are taken at a time.
MARGIN = 64  # Words that may be read beyond a strip.

# What is counted in the triangle. LONG and TALL are A(lmin) along diagonals and A(vmin) along columns.
SKIPPED, COUNTED, LONG, LONGER, TWO, TALL, TALLER, ON_BORDER, LONGEST = range(COUNTS := 9)

_ALL = uint64(2**64 - 1)


class Strips(NamedTuple):
    """Where the strips are: strip ``c`` starts at ``first[c % kept * stride]``."""

    first: Pointer
    stride: int
    kept: int


def strip_words(rows: int, kept: int) -> int:
    """How many words ``kept`` strips take."""
    return kept * (rows + MARGIN + 7 & -8) + MARGIN


def words_for(plan: Plan, kept: int) -> int:
    """``strip_words``, and what may be read after them: a row's line can outlast the column beside it."""
    return strip_words(plan.rows, kept) + (plan.vmin + MARGIN & -8 if plan.split else 0)


@inlined
def strips_in(words: Pointer, rows: int, kept: int) -> Strips:
    """``kept`` strips, in as many words as ``words_for`` gives."""
    return Strips(at(words, MARGIN), rows + MARGIN + 7 & -8, kept)


@inner_kernel
def strip_at(strips: Strips, c: int) -> Pointer:
    """Word 0 of strip ``c``."""
    return at(strips.first, (c if c < strips.kept else c % strips.kept) * strips.stride)


@inner_kernel
def clear_margins(strip: Pointer, start: int, stop: int) -> None:
    """Write the zeros around a strip's range of rows."""
    store(strip, start - 8, zeros(load(strip, 0, 8)))
    store(strip, stop, zeros(load(strip, 0, _ROWS)))


@inner_kernel
def mark_pairs(strips: Strips, work: Workspace, count: int, threshold: float) -> None:
    """Set the bits of those of the first ``count`` pairs that are no farther apart than ``threshold``."""
    plain_loops()
    for p in range(count):
        pair, recurs = work.pairs[p], work.distances[p] <= threshold
        strip_at(strips, pair >> 32)[(pair & PLACE) >> 6] |= uint64(recurs) << uint64(pair & 63)


@inner_kernel
def _bits_from(place: int) -> Any:
    return _ALL << uint64(max(place, 0)) if place < 64 else uint64(0)


@inner_kernel
def count_diagonals(plan: Plan, strips: Strips, c: int, counts: Pointer) -> None:
    """Add the points and the diagonal lines of strip ``c`` to ``counts``."""
    plain_loops()
    strip, (first, size) = strip_at(strips, c), rows_at(plan, 64 * c)
    main = (plan.states - plan.split if plan.split else 0) - 64 * c
    mask = _bits_from(main + plan.theiler) | ~_bits_from(main - plan.theiler + 1)
    start = first - (place_in_line(at(strip, first)) >> 3)  # Whole cache lines are read faster.
    counted = long = longer = no_bits()
    for i in range(start, size, _ROWS):
        run, k = load(strip, i, _ROWS) & mask, 1
        counted = add_bits(counted, run)
        while k < plan.lmin and (k & 15 or any_bit(run)):
            run &= load(strip, i + k, _ROWS)
            k += 1
        long = add_bits(long, run)
        longer = add_bits(longer, run & load(strip, i + k, _ROWS))
    counts[COUNTED] += bit_count(counted)
    counts[LONG] += bit_count(long)
    counts[LONGER] += bit_count(longer)
    if ~mask > uint64(c == 0):
        for i in range(first, size):
            counts[SKIPPED] += popcount(strip[i] & ~mask)

    # Like a string search, the search for a line longer than the longest so far skips most words.
    start, best = first, counts[LONGEST]
    while start + best < size:
        i, alive = start + best, mask
        while i >= start and alive & strip[i]:
            alive &= strip[i]
            i -= 1
        if i >= start:
            start = i + 1
            continue
        while alive & strip[start + best]:
            alive &= strip[start + best]
            best += 1
    counts[LONGEST] = best


@inner_kernel
def count_verticals(plan: Plan, strips: Strips, c: int, counts: Pointer, transposed: int) -> None:
    """Add the vertical lines of strip ``c``. This reads the strips before it, back to ``vmin`` diagonals."""
    plain_loops()
    strip, (first, size) = strip_at(strips, c), rows_at(plan, 64 * c)
    start = first - (place_in_line(at(strip, first)) >> 3)
    in_rows, in_columns = uint64(transposed - 1), uint64(-transposed if plan.split else -1)
    # A step along a row is one diagonal farther in. A step down a column is that, and one row on.
    # No run gets past the zeros of diagonal 0, so what lies before strip 0 does not matter.
    before = strip_at(strips, max(c - 1, 0))
    two = tall = taller = no_bits()
    for i in range(start, size, _ROWS):
        near, far = at(strip, i), at(before, i)
        row, column = load(near, 0, _ROWS) & in_rows, load(near, 0, _ROWS) & in_columns
        for line in range(0, _ROWS, 8):
            prefetch(strip, strips.stride + i + line)
        up = zeros(load(near, 0, 8))
        for k in range(1, plan.vmin + 1):
            if k == plan.vmin:
                tall = add_bits(add_bits(tall, row), column)
            if k >= 64 and k & 63 < 2:
                near, far = far if k & 63 == 0 else near, at(strip_at(strips, max(c - (k + 63 >> 6), 0)), i)
            up = up + 1 & 63
            down = zeros(up) - up & 63
            row &= load(near, 0, _ROWS) << repeated(up) | load(far, 0, _ROWS) >> repeated(down)
            column &= load(near, k, _ROWS) << repeated(up) | load(far, k, _ROWS) >> repeated(down)
            if k == 1:
                two = add_bits(add_bits(two, row), column)
            elif k & 15 == 0 and not any_bit(row | column):
                break
        taller = add_bits(add_bits(taller, row), column)
    counts[TWO] += bit_count(two)
    counts[TALL] += bit_count(tall)
    counts[TALLER] += bit_count(taller)

    # The first and last row end the columns. A triangle's rows go on from the main diagonal.
    on_border = popcount(strip[0] & in_columns) if first == 0 else 0
    if transposed:
        on_border += popcount(strip[size - 1]) if size == plan.rows else 0
    else:
        for edge in (plan.states - 1 - 64 * c, plan.split - 64 * c if plan.split else -1):
            for i in range(max(edge - 63, 0), min(edge + 1, size)):
                on_border += popcount(strip[i] >> uint64(edge - i) & uint64(1))
    counts[ON_BORDER] += on_border


@inner_kernel
def count_main_diagonal(plan: Plan, strips: Strips, counts: Pointer) -> None:
    """Add the places along columns that hold a point of the main diagonal. This reads ``vmin`` diagonals."""
    plain_loops()
    none = two = tall = taller = zeros(load(strips.first, 0, 16))
    for i in range(0, plan.states, 16):
        # How many ones lie on either side of the point, up to vmin.
        right = above = none
        row = column = none + 1
        for k in range(1, min(plan.vmin + 1, plan.states)):
            strip = strip_at(strips, k >> 6)
            row &= load(strip, i, 16) >> (k & 63)
            column &= load(strip, i - k, 16) >> (k & 63)
            right += row
            above += column
            if k & 15 == 0 and not any_bit(row | column):
                break
        two += min(right, 1) + min(above, 1)
        taller += max(right + above + 1, plan.vmin) - plan.vmin
        tall += max(min(right, plan.vmin - 1) + min(above, plan.vmin - 1) + 2, plan.vmin) - plan.vmin
    counts[TWO] += total(two)
    counts[TALL] += total(tall) if plan.vmin > 1 else plan.states
    counts[TALLER] += total(taller)


@inner_kernel
def write_measures(plan: Plan, counts: Pointer, threshold: float, out: Pointer, stride: int) -> None:
    """Write the fields of ``RQAResult`` to ``out``, ``stride`` apart, from the counts of a whole matrix."""
    # A triangle stands for two, and lacks the main diagonal.
    n, times, missing = plan.rows, 1 if plan.split else 2, 0 if plan.split else plan.rows
    entries, main = times * plan.pairs + missing, missing if plan.theiler == 0 else 0
    points = times * (counts[SKIPPED] + counts[COUNTED]) + missing
    long = times * counts[LONG] + max(main - plan.lmin + 1, 0)
    diagonals = long - times * counts[LONGER] - max(main - plan.lmin, 0)
    in_diagonals = long + (plan.lmin - 1) * diagonals
    verticals = counts[TALL] - counts[TALLER]
    in_verticals = counts[TALL] + (plan.vmin - 1) * verticals
    # Each column has a white line before each black one and after the last, except at a black end.
    whites = points - counts[TWO] + n - counts[ON_BORDER] - 2 * (missing > 0)
    out[0] = points / entries
    out[stride] = in_diagonals / max(times * counts[COUNTED] + main, 1)
    out[2 * stride] = in_diagonals / max(diagonals, 1)
    out[3 * stride] = max(counts[LONGEST], main)
    out[4 * stride] = in_verticals / max(points, 1)
    out[5 * stride] = in_verticals / max(verticals, 1)
    out[6 * stride] = (entries - points) / max(whites, 1)
    out[7 * stride] = threshold


@inlined
def write_nan(plan: Plan, out: Pointer, stride: int) -> None:
    """``write_measures`` where there is no matrix."""
    for field in range(8 * plan.orders):
        out[field * stride] = np.nan


@inlined
def quantify(
    plan: Plan, strips: Strips, threshold: float, counts: Pointer, out: Pointer, stride: int
) -> None:
    """``write_measures`` for a matrix that is kept whole."""
    for k in range(COUNTS):
        counts[k] = 0
    for transposed in range(plan.orders):
        counts[TWO] = counts[TALL] = counts[TALLER] = counts[ON_BORDER] = 0
        for c in range(strips.kept):
            if not transposed:
                count_diagonals(plan, strips, c, counts)
            count_verticals(plan, strips, c, counts, transposed)
        if not plan.split:
            count_main_diagonal(plan, strips, counts)
        write_measures(plan, counts, threshold, at(out, 8 * stride * transposed), stride)
