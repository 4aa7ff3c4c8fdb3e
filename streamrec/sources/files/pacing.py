"""A recording's rate and gaps, from whichever it has of a stated rate, timestamps and a counter."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass

from streamrec.errors import InputError
from streamrec.sources.files.counter import PacketCounter
from streamrec.sources.files.timestamps import Timestamps, TimestampStep

# The rates that amplifiers are built for. Measured by another clock, a rate is slightly off.
_USUAL_RATES = (
    *(50, 100, 125, 160, 200, 220, 240, 250, 300, 400, 500, 600, 800, 1200, 1250, 1600, 2400, 2500, 4800),
    *(2**n for n in range(6, 16)),
    *(1000 * n for n in (1, 2, 4, 5, 8, 10, 16, 20, 25, 30, 32, 40)),
)
_CLOCK_TOLERANCE = 0.005
_DEVICE_TOLERANCE = 0.05
_SAMPLED_HZ = (20.0, 1e6)
# How many rows apart a counter's jump and the timestamps' step can be, and still be one event.
_NEAR_ROWS = 600
_NOTABLE_STEP_S = 0.5


@dataclass(frozen=True)
class Gaps:
    """How many samples are missing before which row, and what the user should know of it."""

    missing: dict[int, int]
    notes: list[str]


def find_rate(
    stamps: Timestamps,
    seconds_per_tick: float | None,
    *,
    stated: float | None,
    given: float | None,
    nominal: Sequence[float] = (),
) -> tuple[float, list[str]]:
    """The file's own rate, or else the ``given`` one, and notes on where it came from."""
    measured = 1 / (stamps.period * (seconds_per_tick or 1))
    plausible = _SAMPLED_HZ[0] <= measured <= _SAMPLED_HZ[1]
    if rate := stated or given:
        if (plausible or seconds_per_tick) and abs(measured / (given or rate) - 1) > 0.02:
            return rate, [f"The timestamps give {measured:.4g} Hz, but {given or rate:g} Hz is used."]
        return rate, []
    if math.isnan(measured):
        raise InputError(
            "The rate cannot be known: there is no stated rate and no usable time. Pass --fs HZ."
        )
    if plausible:
        rate = _rounded(measured, stamps, nominal)
        unit = "" if seconds_per_tick else ", read as seconds,"
        return rate, [
            f"The file states no rate. Its timestamps{unit} give {measured:.6g} Hz, and {rate:g} Hz is used. "
            "Pass --fs for another."
        ]
    if (seconds_per_tick or nominal) and measured < _SAMPLED_HZ[0]:
        raise InputError(
            f"No usable EEG: the timestamps show a rate of {measured:.2g} Hz, too slow for raw EEG. Record "
            "every sample (in Mind Monitor, with the recording interval Constant). If the timestamps "
            "are wrong, pass --fs HZ."
        )
    raise InputError(
        f"The rate cannot be known: time steps by {stamps.period:g}, in no stated unit. "
        f"In milliseconds that is {1000 / stamps.period:g} Hz. Pass --fs HZ."
    )


def _rounded(measured: float, stamps: Timestamps, nominal: Sequence[float]) -> float:
    # Even times from 0 were worked out from the rate, and are as exact as their digits.
    computed = stamps.even and abs(stamps.first) < 2 * stamps.period
    for rates, tolerance in (
        (nominal, _DEVICE_TOLERANCE),
        (_USUAL_RATES, stamps.error + (0 if computed else _CLOCK_TOLERANCE)),
        ([round(measured, places) for places in range(4)], stamps.error + (1e-7 if computed else 1e-4)),
    ):
        fitting = [rate for rate in rates if abs(rate / measured - 1) <= tolerance]
        if fitting:
            return float(
                min(fitting, key=lambda r: abs(r - measured)) if rates is _USUAL_RATES else fitting[0]
            )
    return float(f"{measured:.7g}")


def find_gaps(stamps: Timestamps, counter: PacketCounter | None, fs: float) -> Gaps:
    """Tell lost samples from steps of the clock. The counter decides where there is one."""
    counter = counter if counter and counter.usable else None
    missing = dict(counter.lost) if counter else {}
    jumps = sorted([*missing, *counter.restarts]) if counter else []
    clock_steps, uncertain = [], 0
    for step in stamps.steps:
        size = round(step.size / stamps.period)
        near = jumps[bisect_left(jumps, step.row - _NEAR_ROWS) : bisect_left(jumps, step.row + _NEAR_ROWS)]
        if size < 0 or (counter and not near) or _is_summer_time(step):
            clock_steps += [step] if abs(size) >= _NOTABLE_STEP_S * fs else []
        elif not counter:
            missing[step.row] = missing.get(step.row, 0) + size
            uncertain += size >= _NOTABLE_STEP_S * fs
        else:
            row = min(near, key=lambda row: abs(row - step.row))
            if row in counter.restarts:
                missing[row] = size
            elif counter.cycle:
                # The counter cannot show how often it went round.
                uncounted = size - sum(counter.lost.get(other, 0) for other in near)
                missing[row] += max(round(uncounted / counter.cycle), 0) * counter.cycle

    notes = []
    if clock_steps:
        first = clock_steps[0]
        notes.append(
            f"Steps of the clock are not taken as gaps: {len(clock_steps)}, the first by "
            f"{first.size / stamps.period / fs:+.4g} s at sample {first.row}."
        )
    if uncertain:
        notes.append(
            "The timestamps jump ahead, which is taken as lost samples. "
            "No sample counter shows whether the clock was set instead."
        )
    if counter and (unexplained := [row for row in counter.restarts if row not in missing]):
        notes.append(f"The sample counter starts anew at sample {unexplained[0]}. No gap is assumed.")
    return Gaps(missing, notes)


def _is_summer_time(step: TimestampStep) -> bool:
    return abs(step.size - 3600) <= step.uncertainty < 1
