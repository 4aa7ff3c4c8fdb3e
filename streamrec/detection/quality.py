"""Which channels cannot be trusted at the moment, judged on the raw samples and whatever their unit."""

from math import ceil

import numpy as np
from numpy.typing import NDArray
from river.stats import RollingQuantile

from streamrec.detection.settings import QualitySettings
from streamrec.measures.jit import kernel
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask

FAULTS = ("", "missing samples", "flat", "mains", "clipped", "clipped")
_GOOD, _MISSING, _FLAT, _MAINS, _SATURATED, _CLIPPED = range(len(FAULTS))

_MAINS_HZ = (50.0, 60.0)
# No amplifier gives such a number in any unit, and its fourth power still fits a float64.
_LARGEST = 1e15
# The deepest suppression of a living brain is about a fiftieth of its usual amplitude.
_DEAD_AMPLITUDE = 0.01
# A lasting fall becomes the usual amplitude, as after a change of gain, unless it is as deep as this.
_NEVER_USUAL = 0.001
_USUAL_AMPLITUDE_S = 1800
_SETTLING_S = 30
# At the rails for more than this share of the time, a signal keeps only the timing of its zero crossings.
_SATURATED_FRACTION = 0.6
_RHYTHM_HZ = (1.5, 25.0)
_RHYTHM_CORRELATION = 0.5
# A fault is named for this long after it was last seen, so that one that comes and goes counts as lasting.
_LINGER_S = 3.0


class Quality:
    """Judges each channel once a second, and missing samples at once.

    Attributes:
        blind: Channels whose last step says nothing about the brain.
        good: Channels with no recent fault. One that clips in part, or in a rhythm, is neither blind
            nor good: it may be a seizure, so rules see it while baselines and the reference do not.
        faults: The name of each channel's recent fault, or an empty string.
    """

    def __init__(self, settings: QualitySettings, fs: float, channels: int, hop_s: float) -> None:
        self._settings = settings
        self._fs = fs
        self._second = max(8, round(fs))
        self._raw = RingBuffer(2 * self._second, channels)
        self._every = max(1, int(1 / hop_s))
        self._linger = ceil(_LINGER_S / hop_s)
        self._steps = 0
        self._last = np.full(channels, np.nan)
        self._missing_run = np.zeros(channels, dtype=np.int64)
        self._verdict = np.zeros(channels, dtype=np.int64)
        self._named = np.zeros(channels, dtype=np.int64)
        self._named_until = np.zeros(channels, dtype=np.int64)
        self._usual = np.zeros(channels)
        self._amplitudes = [RollingQuantile(0.5, _USUAL_AMPLITUDE_S) for _ in range(channels)]
        phases = (
            2 * np.pi * np.outer([hz for hz in _MAINS_HZ if hz < 0.49 * fs], np.arange(self._second)) / fs
        )
        self._mains_waves = np.concatenate([np.cos(phases), np.sin(phases)])
        self.blind: Mask = np.zeros(channels, dtype=np.bool_)
        self.good: Mask = ~self.blind
        self.faults = ("",) * channels

    def update(self, samples: Floats, *, after_gap: bool) -> None:
        """Judge one step, and fill its missing samples in place so that all are finite."""
        missing = np.full(len(self._last), after_gap)
        _fill(samples, self._last, self._missing_run, int(self._settings.bridge_s * self._fs), missing)
        self._raw.extend(samples)
        self._steps += 1
        if self._steps % self._every == 0 and len(self._raw) >= self._second:
            self._verdict = self._judge(self._raw.last(self._second), missing)
        verdict = np.where(missing, _MISSING, self._verdict)
        faulty = verdict != _GOOD
        self.blind = faulty & (verdict != _CLIPPED)
        self._named[faulty] = verdict[faulty]
        self._named_until[faulty] = self._steps + self._linger
        self.good = self._named_until < self._steps
        self._named[self.good] = _GOOD
        self.faults = tuple(FAULTS[code] for code in self._named.tolist())

    def _judge(self, second: Floats, missing: Mask) -> NDArray[np.int64]:
        longest_flat, at_rails, variance = np.empty((3, second.shape[1]))
        centred = np.empty_like(second)
        _survey(second, longest_flat, at_rails, variance, centred)
        projections = (self._mains_waves @ centred) ** 2 * (2 / len(second) ** 2)
        mains = projections.sum(axis=0)
        rest = np.maximum(variance - mains, 0.0)

        verdict = np.zeros(len(variance), dtype=np.int64)
        verdict[at_rails >= self._settings.clipped_fraction] = _CLIPPED
        for channel in np.flatnonzero(at_rails >= max(_SATURATED_FRACTION, self._settings.clipped_fraction)):
            if not _is_rhythmic(self._raw.last()[:, channel], self._fs):
                verdict[channel] = _SATURATED
        verdict[longest_flat >= self._settings.flat_s * len(second)] = _FLAT
        verdict[mains > self._settings.mains_ratio * rest] = _MAINS
        verdict[self._dead(np.sqrt(rest), (verdict == _GOOD) & ~missing)] = _FLAT
        return verdict

    def _dead(self, amplitude: Floats, candidates: Mask) -> Mask:
        """Channels that hold only a trace of noise, beside their own past or the other channels."""
        usual = self._usual
        settled = self._steps >= _SETTLING_S * self._every
        for channel in np.flatnonzero(candidates).tolist():
            if not (settled and amplitude[channel] < _NEVER_USUAL * usual[channel]):
                self._amplitudes[channel].update(amplitude[channel])
                usual[channel] = self._amplitudes[channel].get()
        peers = np.sort(usual[candidates])
        if len(peers) >= 3:
            usual = np.maximum(usual, peers[(len(peers) - 1) // 2])
        return candidates & (amplitude < _DEAD_AMPLITUDE * usual)


def _is_rhythmic(x: Floats, fs: float) -> bool:
    """Whether the autocorrelation comes back up, after its first fall below zero, at a seizure's period."""
    spectrum = np.abs(np.fft.rfft(x - x.mean(), 2 * len(x))) ** 2
    correlation = np.fft.irfft(spectrum)[: int(fs / _RHYTHM_HZ[0]) + 1]
    fallen = np.flatnonzero(correlation < 0)
    if not len(fallen):
        return False
    period = fallen[0] + np.argmax(correlation[fallen[0] :])
    return bool(period >= fs / _RHYTHM_HZ[1] and correlation[period] > _RHYTHM_CORRELATION * correlation[0])


@kernel
def _fill(x: Floats, last: Floats, run: NDArray[np.int64], bridge: int, missing: Mask) -> None:
    """Hold the last value over missing samples. Flag runs past ``bridge``, and steps half lost."""
    count, channels = x.shape
    for c in range(channels):
        lost = 0
        for i in range(count):
            if abs(x[i, c]) < _LARGEST:
                if np.isnan(last[c]):
                    for earlier in range(i):
                        x[earlier, c] = x[i, c]
                last[c] = x[i, c]
                run[c] = 0
            else:
                x[i, c] = 0.0 if np.isnan(last[c]) else last[c]
                run[c] += 1
                lost += 1
                if run[c] > bridge:
                    missing[c] = True
        if lost > bridge and 2 * lost > count:
            missing[c] = True


@kernel
def _survey(x: Floats, longest_flat: Floats, at_rails: Floats, variance: Floats, centred: Floats) -> None:
    """Per channel: the longest run of one value, the share of samples at the extremes, and the signal
    and its variance about a straight line."""
    count, channels = x.shape
    middle = (count - 1) / 2
    for c in range(channels):
        low = high = x[0, c]
        total = tilt = 0.0
        run = longest = 0
        for i in range(count):
            value = x[i, c]
            low, high = min(low, value), max(high, value)
            total += value
            tilt += value * (i - middle)
            run = run + 1 if i and value == x[i - 1, c] else 1
            longest = max(longest, run)
        mean, slope = total / count, tilt * 12 / (count * (count * count - 1.0))
        margin = 0.001 * (high - low)
        railed = 0
        squares = 0.0
        for i in range(count):
            value = x[i, c]
            railed += (value <= low + margin) | (value >= high - margin)
            centred[i, c] = value - mean - slope * (i - middle)
            squares += centred[i, c] ** 2
        longest_flat[c], at_rails[c], variance[c] = longest, railed / count, squares / count
