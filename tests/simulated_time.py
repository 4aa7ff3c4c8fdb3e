"""Simulated time for the running event loop: it leaps to the next timer whenever nothing else can run."""

import asyncio
import threading


def skip_time(seconds):
    """Set the running loop's clock forward. Unlike simulated time, this suits a test with real sockets."""
    loop = asyncio.get_running_loop()
    before = loop.time
    loop.time = lambda: before() + seconds


class SimulatedTime:
    """Time stands still while the loop waits for a thread, unless that thread waits in `stall`.

    Sockets that the loop itself serves are not waited for, so a test with a broker needs real time.
    """

    def __init__(self, monkeypatch):
        loop = asyncio.get_running_loop()
        self.now = 1000.0
        self._working, self._stalled = set(), []
        self._released = threading.Event()
        self._select, self._wrap_future = loop._selector.select, asyncio.wrap_future
        monkeypatch.setattr(loop, "time", lambda: self.now)
        monkeypatch.setattr(loop._selector, "select", self._select_or_leap)
        for module in (asyncio, asyncio.futures):
            monkeypatch.setattr(module, "wrap_future", self._follow)

    def stall(self):
        """For a thread: take simulated time, until `release`."""
        self._stalled.append(threading.current_thread())
        assert self._released.wait(200)

    def release(self):
        self._released.set()

    def _follow(self, future, **options):
        wrapped = self._wrap_future(future, **options)
        self._working.add(wrapped)
        wrapped.add_done_callback(self._working.discard)
        return wrapped

    def _select_or_leap(self, timeout):
        if timeout is None or len(self._working) > (0 if self._released.is_set() else len(self._stalled)):
            return self._select(0 if timeout == 0 else 0.01)
        if not (events := self._select(0)):
            self.now += timeout
        return events
