"""Whether a sender restarts so often that its subject is mostly warming up."""

from streamrec.alert import Evidence
from streamrec.monitor.open_episodes import Condition, Notice

_IN_A_ROW = 2
# A detector that lived this long without watching was kept from it by its signal, and has said so itself.
_LONG_S = 300.0


class Restarts(Condition):
    """Decides when the ``signal_bad`` episodes for that begin and end.

    A baseline is cut short if it is given up before it has been in use for as long as it took to learn.
    """

    def __init__(self) -> None:
        super().__init__("signal_bad")
        self._cut_short = 0
        self._onset = self._learning_s = self._watched_s = 0.0

    def analysed(self, start_t: float, end_t: float, *, watched: bool) -> None:
        """Take a span of stream time. ``watched``: whether the warm-up was over by its end."""
        if not (self._cut_short or self._learning_s):
            self._onset = start_t
        if not watched:
            self._learning_s += end_t - start_t
            return
        self._watched_s += end_t - start_t
        if self._cut_short and self._watched_s >= self._learning_s:
            self._cut_short, self.fault = 0, None
            message = f"The stream has been watched for {self._watched_s:.0f} s without a restart."
            self.recovery = Notice(t=end_t, message=message)

    def restarted(self, t: float) -> None:
        """Note that a new baseline is learned from ``t`` on."""
        short = self._watched_s < self._learning_s < _LONG_S
        self._cut_short = self._cut_short + 1 if short else 0
        self._learning_s = self._watched_s = 0.0
        if self._cut_short >= _IN_A_ROW and not self.fault:
            self.fault = Notice(
                t=t,
                onset=self._onset,
                message=f"The sender has restarted {self._cut_short} times in {t - self._onset:.0f} s. "
                "Each restart begins a new warm-up, so the stream is hardly or never watched. "
                "Check the device's power and link, and that no second device has its address.",
                evidence=(Evidence("restarts", self._cut_short, _IN_A_ROW),),
            )
