"""One subject's detector on one file, which may go on from the file before."""

from collections import Counter
from dataclasses import asdict, replace
from datetime import UTC

from streamrec.alert import Alert, iso_time
from streamrec.detection.compiling import prepare_kernels
from streamrec.detection.detector import Detector, failures_of, watched_times
from streamrec.detection.subjects import new_detector
from streamrec.episode import Span, episodes_of, union
from streamrec.errors import InputError
from streamrec.offline.features_file import FeaturesWriter
from streamrec.offline.reading_log import ReadingLog
from streamrec.offline.stamp import SubjectResult
from streamrec.offline.subject_recordings import SubjectRecording
from streamrec.sources.files.joined import continued
from streamrec.stream import Block, StreamInfo

# No estimate of an onset reaches further back than this, with the presets' settings.
_REACH_S = 600.0


class SubjectRun:
    """What the detector has given so far, in the file's own time.

    An episode belongs, whole, to the file in which its onset lies. It may be raised and end in later ones.

    Args:
        run: Goes into the alerts' ids.
        earlier: The run to go on from, which ended ``gap_s`` before this file begins.
    """

    def __init__(
        self,
        part: SubjectRecording,
        stem: str,
        run: str,
        earlier: "SubjectRun | None" = None,
        gap_s: float = 0,
    ) -> None:
        self.part, self.stem, self.config = part, stem, part.subject.config()
        prepare_kernels([self.config])
        try:
            self._detector: Detector = (
                earlier._detector if earlier else new_detector(part.info, self.config, run=run, dated=True)
            )
        except InputError as error:
            raise InputError(f"{part.name}: {error}" if part.others else str(error)) from None
        self._series: StreamInfo = earlier._series if earlier else part.info
        self._offset: int = (
            earlier._offset + earlier.part.end + round(gap_s * self._series.fs) if earlier else 0
        )
        self._offset_s = self._offset / self._series.fs
        # The detector's runs that can still be given an episode, in order.
        self._unsettled: list[SubjectRun] = earlier._unsettled if earlier else []
        self._unsettled.append(self)
        self._open: set[str] = set()
        self._finished = False
        self.alerts: list[Alert] = []
        self.watched: list[Span] = []
        self.watched_s = 0.0
        self.has_watched = False
        self.remarks: list[str] = []
        self.failures: dict[str, str] = {}
        self.features: FeaturesWriter | None = None
        self.readings: ReadingLog | None = None

    def update(self, block: Block) -> None:
        """Take the file's next samples."""
        block, hop_s = continued(block, self.part.info, self._series, self._offset), self.config.hop_s
        self._deal(self._detector.update(block.samples, index=block.index, time=block.time))
        self.has_watched |= self._detector.has_watched and not self._offset
        self.failures.update(failures_of(self._detector))
        # A step up to 0 is the one that a gap between the files cut short.
        if times := [t - self._offset_s for t in watched_times(self._detector) if t > self._offset_s]:
            steps = union([*self.watched[-1:], *((max(t - hop_s, 0), t) for t in times)], joining_s=hop_s / 2)
            self.watched[-1:] = [(round(start, 6), round(end, 6)) for start, end in steps]
            self.watched_s, self.has_watched = round(self.watched_s + hop_s * len(times), 6), True
        for reading in self._detector.readings if self.features or self.readings is not None else ():
            reading = replace(reading, t=reading.t - self._offset_s) if self._offset else reading
            for keeper in (self.features, self.readings) if reading.t > 0 else ():
                if keeper is not None:
                    keeper.append(reading)

    def finish(self) -> None:
        """End the detector's open episodes, since no file follows."""
        self._deal(self._detector.finish("The recording ended."))
        for run in self._unsettled:
            run._finished = True

    @property
    def settled(self) -> bool:
        """Whether later files can no longer change its alerts."""
        passed = self._detector.t >= self._offset_s + self.part.duration_s + _REACH_S
        return self._finished or (passed and not self._open)

    def close(self) -> None:
        """Take no more episodes."""
        self._unsettled.remove(self)

    def result(self) -> SubjectResult:
        """What the stamp keeps."""
        info = self.part.info
        return SubjectResult(
            **asdict(self.part.id),
            channels=list(info.labels),
            stem=self.stem,
            start_time=info.start_time.isoformat() if info.start_time else None,
            zoned=self.part.whole.zoned,
            duration_s=self.part.duration_s,
            watched_s=self.watched_s,
            watched=self.watched,
            counts=Counter(alert.kind for alert in self.alerts if alert.phase == "start"),
            seizures=[episode.span for episode in episodes_of(self.alerts, "ictal")],
        )

    def _deal(self, alerts: list[Alert]) -> None:
        runs = self._unsettled
        for alert in alerts:
            if alert.phase == "start":
                owner = next((run for run in reversed(runs) if run._offset_s <= alert.onset), runs[0])
                owner._open.add(alert.episode)
            else:
                owner = next(run for run in runs if alert.episode in run._open)
                owner._open.remove(alert.episode)
                for later in runs[runs.index(owner) + 1 :]:
                    later._note_overrun(alert, owner)
            owner.alerts.append(owner._own(alert))

    def _note_overrun(self, end: Alert, owner: "SubjectRun") -> None:
        until_s = min((end.estimated_end or end.t) - self._offset_s, self.part.duration_s)
        if until_s > 0 and end.kind in {"ictal", "signal_bad"}:
            what = "a seizure" if end.kind == "ictal" else "bad signal"
            self.remarks.append(
                f"Its first {until_s:g} s are part of {what} that began earlier, "
                f"and is listed with {owner.stem}."
            )

    def _own(self, alert: Alert) -> Alert:
        """An alert in this file's time, and under its name."""
        if not self._offset:
            return alert
        t, onset = (round(own - self._offset_s, 6) for own in (alert.t, alert.onset))
        started = self.part.info.start_time
        time = iso_time(started.replace(tzinfo=started.tzinfo or UTC).timestamp() + t) if started else None
        return replace(
            alert,
            **asdict(self.part.id),
            t=t,
            onset=onset,
            estimated_end=alert.estimated_end and round(alert.estimated_end - self._offset_s, 6),
            time=time,
        )
