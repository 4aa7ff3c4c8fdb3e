"""From the channels that a file holds to those that are analysed, at one rate and in one unit."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamrec.errors import InputError
from streamrec.sources.channel_types import choose_among, distinct_labels, reasons_to_skip
from streamrec.sources.files.units import is_other_quantity, is_unstated, microvolts_per
from streamrec.sources.recording import Skipped

LOWEST_RATE_HZ = 50.0


@dataclass(frozen=True)
class Overrides:
    """What the user says of a file, in place of what it says itself."""

    channels: Sequence[str] | None = None
    fs: float | None = None
    unit: str | None = None

    def __post_init__(self) -> None:
        if self.fs is not None and not (math.isfinite(self.fs) and self.fs > 0):
            raise InputError(f"--fs must be a positive number of hertz, not {self.fs}.")
        if self.unit is not None and microvolts_per(self.unit) is None:
            raise InputError(f"--unit must be nV, uV, mV or V, not {self.unit!r}.")


@dataclass(frozen=True)
class Channel:
    """One channel as its file describes it.

    Attributes:
        kind: Its stated type.
        left_out: Why the format's reader knows that it is not EEG.
    """

    label: str
    fs: float
    unit: str = ""
    kind: str | None = None
    left_out: str | None = None


@dataclass(frozen=True)
class Selection:
    """The channels to analyse.

    Attributes:
        own_fs: The file's rate, at which readers deliver all chosen channels.
        fs: The rate to go by: ``own_fs`` unless the user gave another.
        scales: What each chosen channel is multiplied by.
    """

    positions: list[int]
    labels: tuple[str, ...]
    own_fs: float
    fs: float
    scales: tuple[float, ...]
    unit: str | None
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]


def select(channels: Sequence[Channel], overrides: Overrides) -> Selection:
    """Choose the EEG, or the channels asked for, and say all that was decided on the way."""
    labels = distinct_labels([channel.label for channel in channels])
    positions, skipped = choose_among(labels, _reasons(channels, labels, overrides), overrides.channels)
    chosen = {labels[position]: channels[position] for position in positions}
    notes = []
    if renamed := [label for label, channel in chosen.items() if channel.label.strip() not in {label, ""}]:
        notes.append(f"Labels repeat, so the later ones are numbered: {listed(renamed)}.")

    rates = Counter(channel.fs for channel in chosen.values())
    own_fs = max(rates, key=lambda rate: (rates[rate], rate))
    if others := [f"{label} ({c.fs:g} Hz)" for label, c in chosen.items() if c.fs != own_fs]:
        notes.append(f"The rates differ. Resampled to {own_fs:g} Hz: {listed(others)}.")
    fs = float(overrides.fs or own_fs)
    if not math.isclose(fs, own_fs):
        notes.append(f"The rate is taken as {fs:g} Hz, as asked. The file says {own_fs:g} Hz.")
    if fs < LOWEST_RATE_HZ:
        notes.append(
            f"{fs:g} Hz is too slow for seizure detection, which needs {LOWEST_RATE_HZ:g} Hz. "
            "If the rate is wrong, pass --fs."
        )

    factors = [microvolts_per(overrides.unit or channel.unit) for channel in chosen.values()]
    unknown = [label for label, factor in zip(chosen, factors, strict=True) if factor is None]
    if unknown:
        which = "" if len(unknown) == len(chosen) else f" for {listed(unknown)}"
        notes.append(
            f"The file gives no unit of voltage{which}, so the values stay as they are. "
            "If you know it, pass --unit (nV, uV, mV or V)."
        )
    scales = tuple(factor or 1.0 for factor in factors)
    unit = None if unknown else "uV"
    return Selection(positions, tuple(chosen), own_fs, fs, scales, unit, skipped, tuple(notes))


def _reasons(channels: Sequence[Channel], labels: Sequence[str], overrides: Overrides) -> list[str | None]:
    by_label = reasons_to_skip(labels, [channel.kind for channel in channels])
    reasons = [reason or channel.left_out for reason, channel in zip(by_label, channels, strict=True)]
    candidates = {position: channel for position, channel in enumerate(channels) if not reasons[position]}
    any_voltage = any(microvolts_per(channel.unit) for channel in candidates.values())
    relabelled = overrides.unit and len({channel.unit for channel in candidates.values()}) == 1
    any_fast = any(channel.fs >= LOWEST_RATE_HZ for channel in candidates.values())
    for position, channel in candidates.items():
        foreign = not microvolts_per(channel.unit) and not is_unstated(channel.unit)
        if foreign and (any_voltage or (is_other_quantity(channel.unit) and not relabelled)):
            reasons[position] = f"not EEG: measured in {channel.unit}"
        elif any_fast and channel.fs < LOWEST_RATE_HZ:
            reasons[position] = f"too slow for EEG: {channel.fs:g} Hz"
    return reasons


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are.

    >>> listed("abcd", most=2)
    'a, b and 2 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
