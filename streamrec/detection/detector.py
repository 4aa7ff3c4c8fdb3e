"""The detector: samples in, alerts out."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from math import isfinite
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamrec.alert import Alert, Evidence, iso_time
from streamrec.detection.background_checks import DOUBTS
from streamrec.detection.bad_signal import BadSignal, Unwatched
from streamrec.detection.decider import Decided, Decider
from streamrec.detection.evidence import list_channels
from streamrec.detection.failed_measures import FailedMeasures
from streamrec.detection.measurer import Measurer
from streamrec.detection.model import EARLY_MODEL, Model
from streamrec.detection.settings import ConfigLike, load_config
from streamrec.detection.stored_baseline import StoredBaseline, baseline_key
from streamrec.errors import InputError
from streamrec.reading import Reading
from streamrec.status import State
from streamrec.stream import StreamInfo

LOST_AFTER_S = 3.0
# How long a subject may go unwatched before an alert says so, and how much longer a warm-up may take.
_UNWATCHED_S = 10.0
_SLOW_WARMUP_S = 30.0


class Detector:
    """Watches one stream for seizures and bad signal. It has no I/O, clock or event loop.

    The alerts depend on the samples alone, not on how they are cut into blocks.

    Args:
        fs: The sampling rate in hertz.
        channels: The channels' labels, or how many there are.
        config: A preset's name, a TOML file, or the same tables as a dict.
        name: What alerts call the stream.
        start_time: When sample 0 was taken, for the alerts' ``time``. Without a zone it is taken as UTC.
        run: Goes into the alerts' ids. Give each live run its own.
        subject: What alerts call the person or animal. By default, ``name``.
        group: The subject's group in a study, which alerts repeat.
        unit: With ``"uV"``, a start that is nothing but loud noise is known for bad signal.

    Attributes:
        steps: How many steps the last ``update`` completed.
        step_t: The stream time of the last step so far, and ``faults`` each channel's fault there.
        has_watched: Whether there was a step at which a rule could be judged.

    References:
        docs/detector.md describes the rules and what they score. The measures' sources are in the help of
            ``rqa``, ``order_coupling`` and ``permutation_entropy``.

    >>> detector = Detector(fs=256, channels=["C3", "C4"])
    >>> detector.update(np.random.default_rng(0).normal(size=(60 * 256, 2)))
    []
    >>> detector.state
    'normal'
    """

    def __init__(
        self,
        fs: float,
        channels: int | Sequence[str] = 1,
        config: ConfigLike = "scalp",
        *,
        name: str = "stream",
        start_time: datetime | None = None,
        run: str = "",
        subject: str | None = None,
        group: str | None = None,
        unit: str | None = None,
    ) -> None:
        if not (isinstance(fs, int | float | np.number) and isfinite(fs) and fs > 0):
            raise InputError(f"fs is a positive rate in hertz, not {fs!r}.")
        self._config = load_config(config)
        self._info = StreamInfo(name, float(fs), _labels(channels), unit)
        self._subject, self._group = subject or name, group
        # Two subjects of one stream can raise the same alert at the same time, and need different ids.
        self._run = run = run if self._subject == name else f"{run}/{subject}"
        self._measurer = Measurer(self._info, self._config)
        self._decider = Decider(self._info, self._config, run)
        persist_s, analysed = self._config.quality.persist_s, len(self._measurer.channels)
        self._bad = BadSignal(name, run, persist_s, self._config.hop_s, self._measurer.channels)
        self._failed = FailedMeasures(name, run, self._config, analysed)
        self._unwatched = Unwatched(name, run, self._config.hop_s)
        self._unix_at_zero = None
        if start_time is not None:
            self._unix_at_zero = start_time.replace(tzinfo=start_time.tzinfo or UTC).timestamp()
        self.has_watched = False
        self._learning = True
        self.steps, self.step_t = 0, 0.0
        self.faults: tuple[str, ...] = ()
        self._no_faults = ("",) * analysed
        self._decided: list[Decided] = []
        self._readings: tuple[Reading, ...] | None = None

    @property
    def readings(self) -> tuple[Reading, ...]:
        """The readings that the last ``update`` completed. They are made when they are asked for."""
        if self._readings is None:
            self._readings = tuple(
                reading for each in self._decided for reading in self._decider.readings(each)
            )
        return self._readings

    @readings.setter
    def readings(self, readings: tuple[Reading, ...]) -> None:
        self._readings = readings

    @property
    def watched_s(self) -> float:
        """The time of all steps at which a rule could be judged, against a baseline that was not in doubt."""
        return self._decider.watched_steps * self._config.hop_s

    @property
    def t(self) -> float:
        """Stream seconds after the last sample."""
        return (self._measurer.index or 0) / self._info.fs

    @property
    def has_evidence(self) -> bool:
        """Whether a rule holds or is gathering evidence, so that the next step may well decide an alert."""
        return self._decider.has_evidence

    # The name in the first release.
    stirred = has_evidence

    @property
    def watching(self) -> bool:
        """Whether a new seizure could be found now, on the channels that are good."""
        return not self._why_unwatched() and self._unwatched.episode is None

    @property
    def baseline_restored(self) -> bool:
        """Whether the baselines go on from those given to :meth:`restore_baseline`."""
        return self._decider.background.restored

    @property
    def bad_channels(self) -> dict[str, str]:
        """The fault of each channel that an open ``signal_bad`` episode names."""
        return dict(self._bad.channels)

    @property
    def state(self) -> State:
        """``warming_up``, ``normal``, ``preictal``, ``ictal`` or ``bad_signal``."""
        if self._decider.seizure:
            return "ictal"
        if self._decider.is_open("preictal"):
            return "preictal"
        if self._bad.channels or self._failed.blinds_a_rule or self._unwatched.episode:
            return "bad_signal"
        if self._decider.judged:
            return "normal" if self._decider.watching else "bad_signal"
        return "bad_signal" if self.has_watched and any(self.faults) else "warming_up"

    @property
    def detail(self) -> str:
        """What there is to add to ``state``, in words."""
        remarks = self._failed.remarks()
        if bad := self._bad.channels:
            remarks.append(f"{list_channels(list(bad))}: {', '.join(dict.fromkeys(bad.values()))}")
        if not self._config.rules:
            remarks.append("the config has no rule, so no seizure alert can be raised")
        elif reason := self._why_unwatched():
            remarks.append(reason)
        elif self._unwatched.episode:
            remarks.append("watching again for only a few seconds")
        return "; ".join(remarks)

    def update(
        self, samples: ArrayLike, *, index: int | None = None, time: float | None = None
    ) -> list[Alert]:
        """Take the next samples.

        Args:
            samples: Samples by channels, in any unit; a flat array for one channel. NaN marks a lost sample.
            index: The index of the first of them. A jump forward is a gap.
            time: The Unix time of the first of them.

        Returns:
            The alerts that these samples decide, in order of time. Mostly none.
        """
        block = self._as_block(samples)
        if index is not None and not (isinstance(index, int | np.integer) and index >= 0):
            raise InputError(f"index counts samples from 0, and cannot be {index!r}.")
        expected = self._measurer.index
        self._decided, self._readings, self.steps = [], None, 0
        measured = self._measurer.update(block, None if index is None else int(index))
        if time is not None and isfinite(time):
            self._unix_at_zero = time - (self.t - len(block) / self._info.fs)

        if not measured and index in (None, expected):
            return []
        self._decided = [each for steps in measured for each in self._decider.decide(steps)]
        alerts = [alert for decided in self._decided for alert in self._follow(decided)]
        if expected is not None and index is not None and len(block):
            alerts = sorted(alerts + self._gap(expected, int(index)), key=lambda alert: alert.t)
        return self._stamped(alerts)

    def recent_faults(self) -> dict[str, str]:
        """Look at the latest samples for faults that may be too young for ``bad_channels``.

        Returns:
            The fault of each suspect channel. It errs on the side of suspicion, and changes nothing.
        """
        return self._measurer.recent_faults()

    def finish(self, reason: str = "The stream ended.") -> list[Alert]:
        """Close the open episodes, marked ``interrupted``, with ``reason`` as their message.

        Returns:
            The ``end`` alert of each.
        """
        parts = self._decider, self._bad, self._failed, self._unwatched
        return self._stamped([alert for part in parts for alert in part.finish(self.t, reason)])

    def accept_as_normal(self) -> list[Alert]:
        """Take the last minute's signal as this subject's normal, on the word of a person who has seen it.

        Returns:
            The ends of the open seizure episodes, marked ``interrupted``.
        """
        self._measurer.accept_amplitudes()
        self._learning = True
        return self._stamped(
            self._decider.accept_as_normal(self.t, "A person said that this is the new normal.")
        )

    def save_baseline(self, *, half_warm: bool = False) -> str | None:
        """Write down the baselines, for :meth:`restore_baseline`.

        Args:
            half_warm: Whether half a warm-up will do, for a sender that never lasts for a whole one.

        Returns:
            Versioned JSON. None while they are being learnt or are in doubt.
        """
        stored = self._decider.background.store(half_warm=half_warm)
        return stored.to_json(self._baseline_key()) if stored else None

    def restore_baseline(self, saved: str) -> bool:
        """Go on from what :meth:`save_baseline` gave, once a few seconds of signal are seen to fit it.

        Call it before the first ``update``. A signal that does not fit gets a warm-up of its own.

        Returns:
            False where ``saved`` is of another subject, rate, set of channels or config, and is ignored.
        """
        background = self._decider.background
        shape = background.baseline.summary().shape
        stored = StoredBaseline.from_json(saved, self._baseline_key(), shape, self._measurer.bands)
        if stored:
            background.offer(stored)
        return stored is not None

    def _baseline_key(self) -> str:
        return baseline_key(self._info, self._subject, self._config, self._decider.background.measures)

    def _follow(self, decided: Decided) -> list[Alert]:
        """The alerts of these steps, with those about the signal and about not being watched."""
        steps, notes, alerts = decided.steps, decided.notes.tolist(), list[Alert]()
        faultless = not (np.count_nonzero(steps.faults) or np.count_nonzero(decided.noisy))
        self.steps += len(notes)
        self.step_t, self.faults = float(steps.t[-1]), self._no_faults
        idle = self._bad.is_idle and self._unwatched.is_idle and not self._failed.follows_any
        if faultless and idle and not self._learning and notes.count((True, 0, False)) == len(notes):
            return [alert for own in decided.alerts.values() for alert in own]
        readings = self._decider.readings(decided) if self._failed.follows_any else None
        for k, (t, (judged, doubt, past_max)) in enumerate(zip(steps.t.tolist(), notes, strict=True)):
            if judged and self._learning:
                self.has_watched, self._learning = True, False
                self._unwatched.end_warm_up()
            self.faults = self._no_faults if faultless else decided.faults_at(k)
            alerts += self._bad.update(t, self.faults) + decided.alerts.get(k, [])
            if readings:
                alerts += self._failed.update(next(readings))
            alerts += self._report_unwatched(t, judged, self._reason(judged, DOUBTS[doubt], past_max))
        return alerts

    def _why_unwatched(self) -> str:
        decider = self._decider
        return self._reason(decider.judged, decider.background.doubt, decider.past_max)

    def _reason(self, judged: bool, doubt: str, past_max: bool) -> str:
        if past_max:
            return "the episode is past the config's max_s, and goes on"
        if judged:
            return doubt
        if not self._learning or len(self._bad.channels) == len(self._measurer.channels):
            return "waiting for a usable signal"
        return "learning the baseline; not watching yet"

    def _report_unwatched(self, t: float, judged: bool, reason: str) -> list[Alert]:
        patience_s = _UNWATCHED_S
        if judged:
            return self._unwatched.update(t, reason, patience_s)
        if len(self._bad.channels) == len(self._measurer.channels) or self._failed.blinds_a_rule:
            # Another episode says so already.
            return []
        if not self._learning:
            # The channels' own episode comes first, where the faults last.
            return self._unwatched.update(
                t, "the signal is too broken to be judged", patience_s + self._config.quality.persist_s
            )
        longest_s = max(table.window_s for table in self._config.measures.values())
        patience_s = self._config.baseline.warmup_s + longest_s + _SLOW_WARMUP_S
        return self._unwatched.update(t, "the warm-up does not end, for want of good signal", patience_s)

    def _as_block(self, samples: ArrayLike) -> NDArray[Any]:
        channels = len(self._info.labels)
        try:
            # Every source delivers float32, so an array gives the alerts that its stream would.
            if type(samples) is np.ndarray and samples.dtype == np.float32:
                block = samples
            else:
                with np.errstate(over="ignore"):
                    block = np.asarray(samples, dtype=np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"samples must be an array of numbers: {error}.") from None
        if block.ndim == 1 and (channels == 1 or len(block) in {0, channels}):
            block = block.reshape(-1, channels)
        if block.ndim != 2 or block.shape[1] != channels:
            advice = " Pass its transpose." if block.ndim == 2 and block.shape[0] == channels else ""
            raise InputError(f"samples must have the shape (samples, {channels}), not {block.shape}.{advice}")
        return block

    def _gap(self, expected: int, index: int) -> list[Alert]:
        onset, t = expected / self._info.fs, index / self._info.fs
        if t - onset < LOST_AFTER_S:
            return []
        start = Alert.start(
            run=self._run,
            stream=self._info.name,
            kind="signal_lost",
            t=t,
            onset=onset,
            evidence=(Evidence("gap_s", t - onset, LOST_AFTER_S),),
            message=f"{t - onset:.1f} s of samples are missing.",
        )
        return [start, start.end(t, message="Samples are back.")]

    def _stamped(self, alerts: list[Alert]) -> list[Alert]:
        alerts = [replace(alert, subject=self._subject, group=self._group) for alert in alerts]
        zero = self._unix_at_zero
        if zero is None or not alerts:
            return alerts
        try:
            return [replace(alert, time=iso_time(zero + alert.t)) for alert in alerts]
        except (OverflowError, OSError, ValueError):
            # A sender's clock beyond any calendar must not cost the alert.
            return alerts


def watched_times(detector: Detector) -> list[float]:
    """The steps of the last ``update`` that were watched. It is no part of the public surface."""
    return [t for each in detector._decided for t in each.steps.t[each.watched].tolist()]


def failures_of(detector: Detector) -> dict[str, str]:
    """Why a plug-in's measure gave no values in the last ``update``. It is no part of the public surface."""
    return {name: why for each in detector._decided for name, why in each.steps.all_failures().items()}


def use_model(detector: Detector, model: Model) -> None:
    """Give a running detector another version of its early model. It is no part of the public surface."""
    detector._decider.models[EARLY_MODEL].use(model)


def _labels(channels: int | Sequence[str]) -> tuple[str, ...]:
    if isinstance(channels, int | np.integer):
        labels = tuple(f"ch{number + 1}" for number in range(channels))
    elif isinstance(channels, str):
        labels = (channels,)
    elif np.iterable(channels):
        labels = tuple(map(str, channels))
    else:
        labels = ()
    if not labels:
        raise InputError(f"channels is a list of labels or a positive count, not {channels!r}.")
    if repeated := sorted({label for label in labels if labels.count(label) > 1}):
        raise InputError(f"Each channel needs a label of its own, but {list_channels(repeated)} repeats.")
    return labels
