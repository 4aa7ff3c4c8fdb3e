"""Simulated patients for the fault run: each sends EEG in real time, with faults by a seeded script.

The run makes the same scripts from the same seed, and so knows what was sent without asking the monitor.
"""

import argparse
import itertools
import os
import random
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.faulty_sender import FS, Samples, lsl_device, mqtt_device
from streamrec import open_recording

LABELS = ["F7", "T7"]
SEIZURE_S = 20
# Rules release and become ready again in this time, so that no fault is credited with an older episode.
AFTER_S = 25
# A device is off for this long before it starts anew.
OFF_S = 4
_DELAY_S = 15
_BLOCK = FS // 2
_PACKET = 8
_RECORDINGS = 3


@dataclass(frozen=True)
class Fault:
    """A kind of fault.

    Attributes:
        lasts_s: How long it lasts. Gain and mains last through the seizure that follows.
        recovery_s: From its end to that seizure, which must not be taken for the relapse of an earlier one.
        blind_after_s: From then to its end, no seizure could be found in time, and the monitor has had
            the time to notice. None for a fault that must not keep a seizure from being found.
        alerts: It must raise one of these kinds.
        seizure_s: How much of its beginning is a seizure.
        new_device: Whether it begins with a new sender.
    """

    name: str
    lasts_s: int
    recovery_s: int
    blind_after_s: int | None = None
    alerts: tuple[str, ...] = ()
    seizure_s: int = 0
    new_device: bool = False


_BAD = ("signal_bad",)
FAULTS = (
    Fault("loud start", 60, 80, 0, _BAD, new_device=True),
    Fault("floating start", 60, 80, 0, _BAD, new_device=True),
    Fault("start in a seizure", 60, 80, 0, ("signal_bad", "ictal"), seizure_s=60, new_device=True),
    Fault("wrong rate", 60, 70, 30, _BAD, new_device=True),
    Fault("gain up", 0, 50),
    Fault("gain down", 0, 50),
    Fault("mains", 0, 30),
    Fault("mains with lost packets", 0, 30),
    Fault("added noise", 45, 55, 20, _BAD),
    Fault("lost electrodes in a seizure", 60, 50, SEIZURE_S + 5, _BAD, seizure_s=SEIZURE_S),
    Fault("long seizure", 330, 110, None, ("prolonged",), seizure_s=330),
    Fault("late samples", 45, 60, 20, _BAD),
    Fault("slow link", 45, 55, 10, ("signal_lost",)),
)


@dataclass(frozen=True)
class Trial:
    """One fault and the seizure after it, in seconds from the patient's start.

    With ``hides_seizure``, the last seconds of the fault hold a seizure too, which need not be found.
    """

    fault: Fault
    began: int
    hides_seizure: bool

    @property
    def fault_ended(self) -> int:
        """When the recovery begins."""
        return self.began + self.fault.lasts_s

    @property
    def onset(self) -> int:
        """When the seizure that must be found begins."""
        return self.fault_ended + self.fault.recovery_s

    @property
    def ended(self) -> int:
        """When the next trial may begin."""
        return self.onset + SEIZURE_S + AFTER_S


def script(seed: int, number: int, seconds: int) -> list[Trial]:
    """A bad start, then shuffled faults for as long as one fits in ``seconds``."""
    draw = random.Random(f"{seed} {number}")
    starts = [fault for fault in FAULTS if fault.new_device]
    trials: list[Trial] = []
    faults = [starts[number % len(starts)]]
    while True:
        count = len(trials)
        for fault in faults:
            began = trials[-1].ended + OFF_S * fault.new_device if trials else 0
            can_hide = fault.blind_after_s is not None and not fault.seizure_s
            trial = Trial(fault, began, can_hide and draw.random() < 0.5)
            if trial.ended <= seconds:
                trials.append(trial)
        if len(trials) == count:
            return trials
        faults = draw.sample(FAULTS, len(FAULTS))


def name_of(number: int, run: int) -> str:
    """An MQTT topic, or for every fifth patient an LSL name, which ``run`` sets apart from other runs'."""
    return f"patient-{run}-{number}" if number % 5 == 1 else f"patients/{number}"


def delay_of(number: int) -> float:
    """How long after the first a patient starts, so that the detectors do not all work at once."""
    return 0.13 * number


@cache
def _recording(seed: int) -> tuple[Samples, Samples]:
    """A minute of background, and the 20 s in which the seizure is plainest."""
    x = np.concatenate(
        [b.samples for b in open_recording(f"sim://demo?seed={seed}", channels=LABELS).blocks()]
    )
    return x[: 60 * FS], x[178 * FS : 198 * FS]


def _lengthened(x: Samples, seconds: int) -> Samples:
    return np.pad(x, ((0, seconds * FS), (0, 0)), mode="reflect")[: seconds * FS]


def signal(trial: Trial, seconds: int, recording: int, draw: np.random.Generator) -> Samples:
    """The first ``seconds`` of a trial, before the gain. Samples that the link loses are NaN."""
    background, seizure = _recording(recording)
    fault, x = trial.fault, _lengthened(background, seconds)
    seizures = [(0, fault.seizure_s), (trial.onset - trial.began, SEIZURE_S)]
    if trial.hides_seizure:
        seizures.append((fault.lasts_s - SEIZURE_S, SEIZURE_S))
    for at_s, length_s in seizures:
        x[at_s * FS : (at_s + length_s) * FS] = _lengthened(seizure, length_s)
    during = x[: fault.lasts_s * FS]
    match fault.name:
        case "loud start" | "added noise":
            during += draw.normal(0, 30 * background.std(), during.shape)
        case "floating start":
            during[:] = draw.normal(0, 2000 * background.std(), during.shape)
        case "lost electrodes in a seizure":
            during[fault.seizure_s * FS :] = 0
        case "slow link":
            during[np.arange(len(during)) // _BLOCK % 3 > 0] = np.nan
        case "mains" | "mains with lost packets":
            hum = x[: (fault.recovery_s + SEIZURE_S) * FS]
            phase = 2 * np.pi * draw.choice([50.1, 59.9]) * np.arange(len(hum)) / FS
            hum += draw.uniform(150, 400) * np.sin(phase)[:, None]
            if fault.name != "mains":
                hum[np.repeat(draw.random(len(hum) // _PACKET) < 0.1, _PACKET)] = np.nan
    return x


def _pieces(x: Samples) -> Iterator[tuple[int, Samples]]:
    """The blocks of ``x`` with their places, cut where samples are lost."""
    lost = np.isnan(x[:, 0])
    cuts = np.union1d(np.flatnonzero(np.diff(lost)) + 1, [*range(0, len(x), _BLOCK), len(x)]).tolist()
    return ((start, x[start:end]) for start, end in itertools.pairwise(cuts) if not lost[start])


class Patient:
    """Sends one script. ``start`` is a Unix time; without a slash, ``name`` is an LSL outlet's."""

    def __init__(self, name: str, port: int, start: float) -> None:
        self._name, self._port, self._start = name, port, start
        self._device = ExitStack()
        self._senders = itertools.count(1)
        self._switched_on, self._rate = 0, FS

    def play(self, trials: list[Trial], seconds: int, recording: int, draw: np.random.Generator) -> None:
        """Send the trials, and background after the last until ``seconds`` have passed."""
        gain = 1.0
        for trial in trials:
            name, began = trial.fault.name, trial.began
            x = signal(trial, (seconds if trial is trials[-1] else trial.ended) - began, recording, draw)
            if name == "wrong rate":
                rate, length = int(draw.choice([FS // 2, FS * 2])), trial.fault.lasts_s * FS
                self._switch_on(began, rate)
                self._send(x[:length:2] if rate < FS else x[:length].repeat(2, axis=0), began)
                began, x = trial.fault_ended + OFF_S, x[length + OFF_S * FS :]
            if trial.fault.new_device:
                self._switch_on(began, FS)
                gain = 1.0
            gain *= draw.uniform(3, 6) ** {"gain up": 1, "gain down": -1}.get(name, 0)
            self._send(np.float32(gain) * x, began, trial.fault.lasts_s * (name == "late samples"))

    def _switch_on(self, at_s: int, rate: int) -> None:
        """Become a new device, which states ``FS`` and takes ``rate`` samples a second."""
        self._device.close()
        self._switched_on, self._rate = at_s, rate
        self._sleep_until(at_s - 1)
        if "/" in self._name:
            self._push = mqtt_device(self._device, self._port, self._name, LABELS, next(self._senders))
        else:
            self._push = lsl_device(self._device, self._name, LABELS)

    def _send(self, x: Samples, began: int, late_for_s: int = 0) -> None:
        first = (began - self._switched_on) * self._rate
        for place, samples in _pieces(x):
            taken_s, whole_s = place / self._rate, (place + len(samples)) / self._rate
            # The link falls behind gradually, so that it is never silent, and catches up at once.
            self._sleep_until(began + max(whole_s, min(whole_s + min(whole_s, _DELAY_S), late_for_s)))
            times = self._start + began + taken_s + np.arange(len(samples)) / self._rate
            self._push(first + place, samples, "", times)

    def _sleep_until(self, at_s: float) -> None:
        if (wait_s := self._start + at_s - time.time()) > 0:
            time.sleep(wait_s)
            if (late_s := time.time() - self._start - at_s) > 1:
                print(f"{self._name} woke {late_s:.1f} s late at {time.time():.0f}.", file=sys.stderr)


def main() -> None:
    """Print the Unix time of the start, then send until stdin closes."""
    parser = argparse.ArgumentParser(description=__doc__)
    for option in ("port", "patients", "seconds", "seed"):
        parser.add_argument(option, type=int)
    options = parser.parse_args()
    for recording in range(_RECORDINGS):
        _recording(options.seed + recording)
    print(start := time.time() + 3, flush=True)
    for number in range(options.patients):
        patient = Patient(name_of(number, os.getppid()), options.port, start + delay_of(number))
        trials = script(options.seed, number, options.seconds)
        draw = np.random.default_rng([options.seed, number])
        # The signal goes on while the monitor is being stopped.
        work = (trials, options.seconds + 60, options.seed + number % _RECORDINGS, draw)
        threading.Thread(target=patient.play, args=work, daemon=True).start()
    sys.stdin.read()


if __name__ == "__main__":
    main()
