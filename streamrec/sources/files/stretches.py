"""Where a file's samples lie in stream time: unbroken stretches, with gaps between them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Stretch:
    """``count`` samples without a gap, from the file's ``row``-th on. The first has the index ``index``."""

    row: int
    index: int
    count: int

    @property
    def end(self) -> int:
        """The stream index after the last sample."""
        return self.index + self.count

    def part(self, start: int, stop: int) -> "Stretch":
        """The samples from stream index ``start`` up to ``stop``."""
        return Stretch(self.row + start - self.index, start, stop - start)

    def pieces(self, size: int) -> Iterator["Stretch"]:
        """This stretch in parts of at most ``size`` samples."""
        return (self.part(start, min(start + size, self.end)) for start in range(self.index, self.end, size))


def around_gaps(rows: int, gaps: Iterable[tuple[int, int]] = ()) -> list[Stretch]:
    """The stretches of ``rows`` samples, where each gap is a row and how many samples are missing before it.

    >>> around_gaps(10, [(4, 100)])
    [Stretch(row=0, index=0, count=4), Stretch(row=4, index=104, count=6)]
    """
    stretches, start, shift = [], 0, 0
    for row, missing in [*sorted(gap for gap in gaps if 0 < gap[0] < rows and gap[1] > 0), (rows, 0)]:
        if row > start:
            stretches.append(Stretch(start, start + shift, row - start))
        start, shift = row, shift + missing
    return stretches


def without(stretches: Sequence[Stretch], holes: Iterable[tuple[int, int]]) -> list[Stretch]:
    """What is left when the ranges of stream indices in ``holes`` are taken out."""
    kept, ahead = [], sorted((hole for hole in holes if hole[1] > hole[0]), reverse=True)
    for stretch in stretches:
        start = stretch.index
        while ahead and ahead[-1][0] < stretch.end:
            first, last = ahead[-1]
            if first > start:
                kept.append(stretch.part(start, first))
            start = max(start, last)
            if last > stretch.end:
                break
            ahead.pop()
        if start < stretch.end:
            kept.append(stretch.part(start, stretch.end))
    return kept
