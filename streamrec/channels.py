"""From the channels that a file or a live stream has to those that are analysed, at one rate and unit."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.channel_types import reasons_to_skip, types_of_device
from streamrec.electrodes import canonical
from streamrec.errors import InputError, suggest
from streamrec.units import is_other_quantity, is_unstated, microvolts_per

LOWEST_RATE_HZ = 50.0

_MAX_NAMED = 16
# mne-lsl states a voltage by its power of ten.
_POWERS_OF_TEN = {"-3": "mV", "-6": "uV", "-9": "nV"}
_ONLY_A_NUMBER = re.compile(r"(?i)(ch|chan|channel)?[ _-]?\d+")


class WherePresent(tuple[str, ...]):
    """Labels to choose, of which a source may lack all but one."""


@dataclass(frozen=True)
class Overrides:
    """What the user says of a file or a stream, in place of what it says itself.

    Attributes:
        channels: The labels to use, in any spelling. They are taken in this order, EEG or not.
        labels: A name for each channel, in order. ``channels`` goes by these.
    """

    channels: Sequence[str] | None = None
    fs: float | None = None
    unit: str | None = None
    labels: Sequence[str] | None = None

    def __post_init__(self) -> None:
        for name, given in (("channels", self.channels), ("labels", self.labels)):
            try:
                iter(() if given is None else given)
            except TypeError:
                raise InputError(f'{name} must be labels, such as ["F7", "T7"], not {given!r}.') from None
        if self.fs is not None and not (math.isfinite(self.fs) and self.fs > 0):
            raise InputError(f"--fs must be a positive number of hertz, not {self.fs}.")
        if self.unit is not None and microvolts_per(self.unit) is None:
            raise InputError(f"--unit must be nV, uV, mV or V, not {self.unit!r}.")
        if self.labels is not None and not (self.labels and all(label.strip() for label in self.labels)):
            raise InputError("--labels has an empty name. Name each channel, with - for one to leave out.")

    def described(self, channels: Sequence["Channel"]) -> tuple[list["Channel"], list[str]]:
        """The channels with what else is known of them, and notes on that."""
        return list(channels), []


@dataclass(frozen=True)
class Skipped:
    """A channel that is left out, and why."""

    label: str
    reason: str


@dataclass(frozen=True)
class Channel:
    """One channel as its file or its sender describes it.

    Attributes:
        fs: 0 for a stream that states no rate.
        kind: Its stated type.
        left_out: Why the format's reader knows that it is not EEG.
        scale: How many of ``unit`` a value of 1 stands for.
    """

    label: str
    fs: float
    unit: str = ""
    kind: str | None = None
    left_out: str | None = None
    scale: float = 1.0


@dataclass(frozen=True)
class Selection:
    """The channels to analyse.

    Attributes:
        own_fs: The source's rate, at which readers deliver all chosen channels.
        fs: The rate to go by: ``own_fs`` unless the user gave another.
        scales: What each chosen channel is multiplied by.
        notes: What the user should be told.
        mixed_rates: Whether some of the chosen channels are resampled to ``own_fs``.
    """

    positions: list[int]
    labels: tuple[str, ...]
    own_fs: float
    fs: float
    scales: tuple[float, ...]
    unit: str | None
    skipped: tuple[Skipped, ...]
    notes: tuple[str, ...]
    mixed_rates: bool = False

    def pick(self, samples: NDArray[Any]) -> NDArray[np.float32]:
        """The chosen ones of all the source's channels, converted."""
        return self.convert(samples if self._order is None else samples[:, self._order])

    def convert(self, chosen: NDArray[Any]) -> NDArray[np.float32]:
        """Samples of the chosen channels in µV, where their unit is known, in a new array."""
        if self._factors is None and chosen.dtype == np.float32:
            return np.array(chosen, order="C")
        # What float32 cannot hold becomes infinite, which the detector reports as a bad signal.
        with np.errstate(all="ignore"):
            return np.array(
                chosen if self._factors is None else chosen * self._factors, np.float32, order="C"
            )

    @property
    def summary(self) -> str:
        """What is analysed and what is left out, for the log."""
        count = len(self.labels)
        text = f"{count} channel{'s' if count > 1 else ''} at {self.fs:g} Hz."
        if self.skipped:
            named = "; ".join(left_out(self.skipped[:_MAX_NAMED]))
            more = len(self.skipped) - _MAX_NAMED
            text += f" Left out: {named}{f' and {more} more' if more > 0 else ''}."
        return text

    @cached_property
    def _order(self) -> NDArray[np.intp] | None:
        unchanged = not self.skipped and self.positions == sorted(self.positions)
        return None if unchanged else np.array(self.positions)

    @cached_property
    def _factors(self) -> NDArray[np.float64] | None:
        return None if set(self.scales) == {1.0} else np.array(self.scales)


def select(channels: Sequence[Channel], overrides: Overrides, *, source: str = "file") -> Selection:
    """Choose the EEG, or the channels asked for, and say all that was decided on the way.

    ``source`` is what the notes call the channels' origin.
    """
    channels, notes = overrides.described(channels)
    channels = [replace(c, unit=_POWERS_OF_TEN.get(c.unit, c.unit)) for c in channels]
    if overrides.labels is not None:
        channels = _relabelled(channels, overrides.labels, overrides)
    labels = distinct_labels([channel.label for channel in channels])
    positions, skipped = _choose(labels, _reasons(channels, overrides), overrides.channels)
    chosen = {labels[position]: channels[position] for position in positions}
    if renamed := [label for label, channel in chosen.items() if channel.label.strip() not in {label, ""}]:
        notes.append(f"Labels repeat, so the later ones are numbered: {listed(renamed)}.")
    unlabelled = [label for label, channel in chosen.items() if _is_unlabelled(channel)]
    if unlabelled and len(chosen) > 1 and overrides.channels is None and overrides.labels is None:
        notes.append(
            f"Unlabelled channels are taken as EEG: {listed(unlabelled)}. If one is a counter, a flag or a "
            "motion sensor, choose the EEG with --channels, or name them all with --labels."
        )

    rates = Counter(channel.fs for channel in chosen.values())
    own_fs = max(rates, key=lambda rate: (rates[rate], rate))
    if others := [f"{label} ({c.fs:g} Hz)" for label, c in chosen.items() if c.fs != own_fs]:
        notes.append(f"The rates differ. Resampled to {own_fs:g} Hz: {listed(others)}.")
    fs = float(overrides.fs or own_fs)
    if own_fs and not math.isclose(fs, own_fs):
        notes.append(f"The rate is taken as {fs:g} Hz, as asked. The {source} says {own_fs:g} Hz.")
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
            f"The {source} gives no unit of voltage{which}, so the values stay as they are. "
            "If you know it, pass --unit (nV, uV, mV or V)."
        )
    scales = tuple(c.scale * (factor or 1.0) for c, factor in zip(chosen.values(), factors, strict=True))
    unit = None if unknown else "uV"
    return Selection(positions, tuple(chosen), own_fs, fs, scales, unit, skipped, tuple(notes), bool(others))


def with_known_types(name: str, channels: list[Channel]) -> list[Channel]:
    """The channels of an LSL stream, with their types where it is a known device's and has no labels."""
    kinds = types_of_device(name, len(channels))
    if kinds and all(map(_is_unlabelled, channels)):
        return [replace(channel, kind=kind) for channel, kind in zip(channels, kinds, strict=True)]
    return channels


def _relabelled(channels: Sequence[Channel], labels: Sequence[str], overrides: Overrides) -> list[Channel]:
    """The labels go to all channels, or to all but a table's timing columns, or to those taken as EEG."""
    reasons = _reasons(channels, overrides)
    everything = range(len(channels))
    signals = [at for at in everything if not channels[at].left_out]
    eeg = [at for at in everything if not reasons[at]]
    for positions in (everything, signals, eeg):
        if len(positions) == len(labels):
            names = dict(zip(positions, labels, strict=True))
            return [replace(c, label=names.get(at, c.label)) for at, c in enumerate(channels)]
    own = distinct_labels([channel.label for channel in channels])
    also = f", or the {len(eeg)} taken as EEG" if 0 < len(eeg) < len(channels) else ""
    raise InputError(
        f"--labels gives {len(labels)} names for {len(channels)} channels ({listed(own)}). "
        f"Name all of them in order, with - for one to leave out{also}."
    )


def _is_unlabelled(channel: Channel) -> bool:
    described = channel.kind or microvolts_per(channel.unit)
    return not channel.label.strip() or bool(_ONLY_A_NUMBER.fullmatch(channel.label) and not described)


def _reasons(channels: Sequence[Channel], overrides: Overrides) -> list[str | None]:
    labels = distinct_labels([channel.label for channel in channels])
    by_label = reasons_to_skip(labels, [channel.kind for channel in channels])
    reasons = [reason or channel.left_out for reason, channel in zip(by_label, channels, strict=True)]
    candidates = {position: channel for position, channel in enumerate(channels) if not reasons[position]}
    any_voltage = any(microvolts_per(channel.unit) for channel in candidates.values())
    unit_replaced = overrides.unit and len({channel.unit for channel in candidates.values()}) == 1
    any_fast = any(channel.fs >= LOWEST_RATE_HZ for channel in candidates.values())
    for position, channel in candidates.items():
        foreign = not microvolts_per(channel.unit) and not is_unstated(channel.unit)
        if foreign and (any_voltage or (is_other_quantity(channel.unit) and not unit_replaced)):
            reasons[position] = f"not EEG: measured in {channel.unit}"
        elif any_fast and channel.fs < LOWEST_RATE_HZ:
            reasons[position] = f"too slow for EEG: {channel.fs:g} Hz"
    return reasons


def _choose(
    labels: Sequence[str], reasons: Sequence[str | None], wanted: Sequence[str] | None
) -> tuple[list[int], tuple[Skipped, ...]]:
    if wanted is None:
        positions = [position for position, reason in enumerate(reasons) if not reason]
    else:
        if isinstance(wanted, WherePresent):
            wanted = [label for label in wanted if find_channel(label, labels) is not None] or wanted
        positions = list(dict.fromkeys(position_of(label, labels) for label in wanted))
        if not positions:
            raise InputError("The list of channels is empty. Name at least one, or leave --channels out.")
    chosen = set(positions)
    skipped = tuple(
        Skipped(label, reasons[position] or "not among the channels asked for")
        for position, label in enumerate(labels)
        if position not in chosen
    )
    if not positions:
        found = "; ".join(f"{channel.label} is {channel.reason}" for channel in skipped[:12])
        more = f"; and {len(skipped) - 12} more" if len(skipped) > 12 else ""
        raise InputError(
            f"No usable EEG: {found or 'there are no channels'}{more}. "
            "To use a channel all the same, name it with --channels."
        )
    return positions, skipped


def position_of(wanted: str, labels: Sequence[str]) -> int:
    """Where the channel ``wanted``, in any spelling, is among ``labels``."""
    if (position := find_channel(wanted, labels)) is None:
        raise InputError(f"There is no channel {wanted!r}. {suggest(wanted, labels)}")
    return position


def find_channel(wanted: str, labels: Sequence[str]) -> int | None:
    """As :func:`position_of`, but None where there is no such channel."""
    for key in (str.strip, str.casefold, canonical):
        matches = [position for position, label in enumerate(labels) if key(label) == key(wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = " or ".join(repr(labels[position]) for position in matches)
            raise InputError(f"The channel {wanted!r} could be {names}. Spell out the one you mean.")
    return None


def distinct_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """The labels with blanks filled in and repeats numbered.

    >>> distinct_labels(["Cz", "", "Cz"])
    ('Cz', 'ch2', 'Cz#2')
    """
    names = [label.strip() or f"ch{position + 1}" for position, label in enumerate(labels)]
    taken, result, numbers = set(names), dict[str, None](), dict.fromkeys(names, 1)
    for name in names:
        candidate = name
        while candidate in result or (candidate != name and candidate in taken):
            numbers[name] += 1
            candidate = f"{name}#{numbers[name]}"
        result[candidate] = None
    return tuple(result)


def left_out(skipped: Iterable[Skipped]) -> list[str]:
    """One phrase for each reason.

    >>> left_out([Skipped("X", "motion"), Skipped("EKG", "ECG"), Skipped("Y", "motion")])
    ['X, Y (motion)', 'EKG (ECG)']
    """
    by_reason: dict[str, list[str]] = {}
    for channel in skipped:
        by_reason.setdefault(channel.reason, []).append(channel.label)
    return [f"{', '.join(labels)} ({reason})" for reason, labels in by_reason.items()]


def listed(names: Sequence[str], most: int = 6) -> str:
    """The first few names, and how many more there are.

    >>> listed("abcd", most=2)
    'a, b and 2 more'
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
