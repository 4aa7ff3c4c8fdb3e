"""One detector behind calls whose arguments, results and errors can pass between processes."""

import time
import traceback
import uuid
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.alert import Alert
from streamrec.detection.detector import Detector, use_model
from streamrec.detection.model import Model
from streamrec.detection.settings import Config
from streamrec.detection.subjects import new_detector
from streamrec.errors import InputError, StreamrecError
from streamrec.reading import Reading
from streamrec.runtime.waits import sentence_for
from streamrec.status import State
from streamrec.stream import StreamInfo

Method = Literal["start", "update", "accept_as_normal", "save_baseline"]
_NO_FAULTS: dict[str, str] = {}


class DetectorError(StreamrecError):
    """A call to a detector has failed.

    Attributes:
        bad_input: Whether the cause was an ``InputError``.
        trace: The traceback of any other exception.
    """

    bad_input = False
    trace = ""

    @classmethod
    def of(cls, cause: BaseException) -> "DetectorError":
        """``cause`` as text, since a plug-in's exception may not survive pickling."""
        error = cls(sentence_for(cause))
        error.bad_input = isinstance(cause, InputError)
        if not error.bad_input:
            error.trace = "".join(traceback.format_exception(cause)).rstrip()
        return error


class Verdict(NamedTuple):
    """What the detector made of a block, copied so that the event loop never touches the detector.

    Attributes:
        steps: How many the block completed, in ``cpu_s``.
        readings: Those of the steps, where they were asked for.
        recent_faults: Only where an episode starts.
    """

    state: State = "warming_up"
    detail: str = ""
    bad_channels: dict[str, str] = _NO_FAULTS
    has_evidence: bool = False
    has_watched: bool = False
    watching: bool = False
    baseline_restored: bool = False
    step_t: float = 0.0
    faults: tuple[str, ...] = ()
    alerts: tuple[Alert, ...] = ()
    recent_faults: dict[str, str] = _NO_FAULTS
    steps: int = 0
    cpu_s: float = 0.0
    readings: tuple[Reading, ...] = ()


class Analyser:
    """Holds the detector of one subject, on a thread of the main process or in a worker.

    Args:
        cpu_s: Times the steps. Reading a thread's CPU time is a system call, which may cost it its core.
    """

    def __init__(self, config: Config, cpu_s: Callable[[], float] = time.thread_time) -> None:
        self._config, self._cpu_s = config, cpu_s
        self._detector: Detector

    def call(self, method: Method, arguments: Sequence[Any]) -> Any:
        """The result of a method. Raises only ``DetectorError``."""
        try:
            return getattr(self, method)(*arguments)
        except BaseException as error:  # A panic in compiled code may be no Exception.
            raise DetectorError.of(error) from None

    def start(self, info: StreamInfo, offered: str | None) -> str:
        """Make the detector. Returns why it refuses the ``offered`` baseline, if it does."""
        self._detector = new_detector(info, self._config, run=uuid.uuid4().hex)
        try:
            if offered is None or self._detector.restore_baseline(offered):
                return ""
        except InputError:
            return "it is damaged, or from a newer streamrec"
        return "it is of another rate, set of channels or config"

    def update(
        self, index: int, samples: NDArray[np.float32], model: Model | None, with_readings: bool
    ) -> Verdict:
        """Analyse a block, with ``model`` from now on if there is one."""
        detector = self._detector
        if model:
            use_model(detector, model)
        began = self._cpu_s()
        alerts = detector.update(samples, index=index)
        readings = tuple(detector.readings) if with_readings else ()
        return self._verdict(alerts, detector.steps, self._cpu_s() - began, readings)

    def accept_as_normal(self) -> Verdict:
        """Make the latest signal the baseline."""
        return self._verdict(self._detector.accept_as_normal(), 0, 0.0, ())

    def save_baseline(self, half_warm: bool) -> str | None:
        """What ``Detector.save_baseline`` gives."""
        return self._detector.save_baseline(half_warm=half_warm)

    def _verdict(
        self, alerts: list[Alert], steps: int, cpu_s: float, readings: tuple[Reading, ...]
    ) -> Verdict:
        detector = self._detector
        return Verdict(
            detector.state,
            detector.detail,
            detector.bad_channels,
            detector.has_evidence,
            detector.has_watched,
            detector.watching,
            detector.baseline_restored,
            detector.step_t,
            detector.faults,
            tuple(alerts),
            detector.recent_faults() if any(alert.phase == "start" for alert in alerts) else {},
            steps,
            cpu_s,
            readings,
        )
