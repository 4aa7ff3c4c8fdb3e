"""Telling the user how far a long analysis has come."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from streamrec.errors import InputError

Listener = Callable[[float], object]


@contextmanager
def reporting(progress: bool | Listener, title: str, after_s: float = 1.0) -> Iterator[Listener]:
    """The function to call with the share that is done: the user's own, or one that draws a bar.

    The bar is drawn only on a terminal, and once the work has taken ``after_s``.
    """
    if callable(progress):
        yield progress
    elif progress not in (True, False):
        raise InputError(f"progress must be True, False or a function of the share done, not {progress!r}.")
    elif not (progress and sys.stderr and sys.stderr.isatty()):
        yield lambda share: None
    else:
        from rich.console import Console
        from rich.progress import Progress

        bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
        row, began = bar.add_task(title, total=1), time.monotonic()

        def draw(share: float) -> None:
            bar.update(row, completed=share)
            if time.monotonic() - began >= after_s:
                bar.start()

        try:
            yield draw
        finally:
            if bar.live.is_started:
                bar.stop()


class Stages:
    """Tells ``report`` the share done of a job whose number of passes is not known beforehand."""

    def __init__(self, report: Listener = lambda share: None) -> None:
        self._report, self._done = report, 0.0

    def next(self, weight: float) -> Listener:
        """The function that the next pass gives its own share done. It has ``weight`` of the work left."""
        left = 1 - self._done

        def report(share: float) -> None:
            self._done = max(self._done, 1 - left * (1 - weight * share))
            self._report(self._done)

        return report

    def through(self, steps: range, weight: float) -> Iterator[int]:
        """The steps of the next pass."""
        report = self.next(weight)
        for count, step in enumerate(steps, start=1):
            yield step
            report(count / len(steps))
