"""Which channels cannot be trusted at the moment, whatever their unit."""

from math import ceil

import numpy as np
from numpy.typing import NDArray

from streamrec.detection import filters
from streamrec.detection.amplitude import UsualAmplitude
from streamrec.detection.bridging import Bridge
from streamrec.detection.settings import Config
from streamrec.measures.jit import kernel
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask

FAULTS = ("", "missing samples", "flat", "mains", "noise", "clipped", "clipped")
_GOOD, _MISSING, _FLAT, _MAINS, _NOISE, _SATURATED, _CLIPPED = range(len(FAULTS))

# An input whose hum has this many times the power of all else is open, however well the notch works.
_ONLY_MAINS = 10_000
# At the rails for more than this share of the time, a signal keeps only the timing of its zero crossings.
_SATURATED_FRACTION = 0.6
_RHYTHM_HZ = (1.5, 25.0)
_RHYTHM_CORRELATION = 0.5
# A fault is named for this long after it was last seen, so that one that comes and goes counts as lasting.
_LINGER_S = 3.0
# Whole periods of both mains frequencies.
_RECENT_S = (0.2, 0.5)
_RECENT_FLAT_S = 0.1
# Fewer equal samples than this can be chance in a coarsely quantised signal.
_FEWEST_EQUAL = 6


class Quality:
    """Judges each channel once a second, and missing samples at once.

    Flat and clipped stretches show in the raw samples. Mains and amplitude are judged by what the
    config's notches leave, since that is what the measures see.

    Attributes:
        blind: Channels whose last step says nothing about the brain.
        good: Channels with no recent fault. One that clips in part, or in a rhythm, is neither blind
            nor good: it may be a seizure, so rules see it while baselines and the reference do not.
        faults: The name of each channel's recent fault, or an empty string.
        amplitude: What is usual for each channel.
    """

    def __init__(self, config: Config, fs: float, channels: int) -> None:
        self._settings = config.quality
        self._fs = fs
        self._second = max(8, round(fs))
        self._bridge = Bridge(fs, channels, config.quality.bridge_s)
        self._raw = RingBuffer(2 * self._second, channels)
        self._notch = filters.Filter(filters.notches(config.conditioning.notch_hz, fs), channels)
        self._notched = RingBuffer(self._second, channels)
        self._every = max(1, int(1 / config.hop_s))
        self._linger = ceil(_LINGER_S / config.hop_s)
        self._steps = 0
        self._verdict = np.zeros(channels, dtype=np.int64)
        self._named = np.zeros(channels, dtype=np.int64)
        self._named_until = np.zeros(channels, dtype=np.int64)
        mains_hz = filters.below_nyquist(filters.MAINS_HZ, fs)
        phases = 2 * np.pi * np.outer(mains_hz, np.arange(self._second)) / fs
        self._mains_waves = np.concatenate([np.cos(phases), np.sin(phases)])
        self.amplitude = UsualAmplitude(channels)
        self.blind: Mask = np.zeros(channels, dtype=np.bool_)
        self.good: Mask = ~self.blind
        self.faults = ("",) * channels

    def update(self, samples: Floats, *, after_gap: bool) -> None:
        """Judge one step, and fill its missing samples in place so that all are finite."""
        missing = self._bridge.update(samples) | after_gap
        self._raw.extend(samples)
        self._notched.extend(self._notch.update(samples))
        self._steps += 1
        if self._steps % self._every == 0 and self._notched.full:
            self._verdict = self._judge(missing)
        verdict = np.where(missing, _MISSING, self._verdict)
        faulty = verdict != _GOOD
        self.blind = faulty & (verdict != _CLIPPED)
        self._named[faulty] = verdict[faulty]
        self._named_until[faulty] = self._steps + self._linger
        self.good = self._named_until < self._steps
        self._named[self.good] = _GOOD
        self.faults = tuple(FAULTS[code] for code in self._named.tolist())

    def recent_faults(self) -> tuple[str, ...]:
        """``faults``, or else what the last fraction of a second suggests. Nothing is learnt from it."""
        settings, verdict = self._settings, np.zeros_like(self._named)
        survey = np.empty((6, len(verdict)))
        for seconds in _RECENT_S if self._notched.full else ():
            count = min(self._second, max(_FEWEST_EQUAL, round(seconds * self._fs)))
            raw = self._raw.last(count)
            _survey(raw, self._notched.last(count), self._mains_waves[:, :count].copy(), survey)
            longest_flat, at_rails, raw_variance, variance, mains, roughness = survey
            verdict[self.amplitude.is_noise(np.sqrt(variance), roughness)] = _NOISE
            # A notch lets hum through for a moment after it begins.
            verdict[(mains > variance / 2) | (raw_variance > _ONLY_MAINS * variance)] = _MAINS
            verdict[at_rails >= max(settings.clipped_fraction, _FEWEST_EQUAL / count)] = _CLIPPED
            verdict[longest_flat >= max(_RECENT_FLAT_S * self._fs, _FEWEST_EQUAL)] = _FLAT
        return tuple(fault or FAULTS[code] for fault, code in zip(self.faults, verdict.tolist(), strict=True))

    def _judge(self, missing: Mask) -> NDArray[np.int64]:
        settings = self._settings
        survey = np.empty((6, len(missing)))
        _survey(self._raw.last(self._second), self._notched.last(), self._mains_waves, survey)
        longest_flat, at_rails, raw_variance, variance, mains, roughness = survey
        rest = np.maximum(variance - mains, 0.0)

        verdict = np.zeros(len(missing), dtype=np.int64)
        verdict[at_rails >= settings.clipped_fraction] = _CLIPPED
        for channel in np.flatnonzero(at_rails >= max(_SATURATED_FRACTION, settings.clipped_fraction)):
            if not _is_rhythmic(self._raw.last()[:, channel], self._fs):
                verdict[channel] = _SATURATED
        verdict[mains > settings.mains_ratio * rest] = _MAINS
        verdict[raw_variance > max(_ONLY_MAINS, settings.mains_ratio) * rest] = _MAINS
        verdict[longest_flat >= settings.flat_s * self._second] = _FLAT
        small, large = self.amplitude.update(np.sqrt(rest), roughness, (verdict == _GOOD) & ~missing)
        verdict[small], verdict[large] = _FLAT, _NOISE
        return verdict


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
def _survey(raw: Floats, notched: Floats, waves: Floats, out: Floats) -> None:
    """Six rows with a column for each channel.

    Of ``raw``: the longest run of one value, the share of samples at the extremes, and the variance.
    Of ``notched``: the variance, the part of it that ``waves`` hold, and the roughness.
    Variances are about a straight line.
    """
    count, channels = raw.shape
    centred = np.empty(count)
    for c in range(channels):
        low = high = raw[0, c]
        run = longest = railed = 0
        for i in range(count):
            low, high = min(low, raw[i, c]), max(high, raw[i, c])
            run = run + 1 if i and raw[i, c] == raw[i - 1, c] else 1
            longest = max(longest, run)
        margin = 0.001 * (high - low)
        for i in range(count):
            railed += (raw[i, c] <= low + margin) | (raw[i, c] >= high - margin)
        out[0, c], out[1, c] = longest, railed / count
        out[2, c] = _detrend(raw, c, centred)
        out[3, c] = _detrend(notched, c, centred)
        mains = steps = 0.0
        for w in range(len(waves)):
            projection = 0.0
            for i in range(count):
                projection += waves[w, i] * centred[i]
            mains += 2 * (projection / count) ** 2
        for i in range(1, count):
            steps += (centred[i] - centred[i - 1]) ** 2
        out[4, c], out[5, c] = mains, steps / (count - 1) / out[3, c]


@kernel
def _detrend(x: Floats, c: int, centred: Floats) -> float:
    """Put column ``c`` less its straight line into ``centred``, and return the variance."""
    count = len(x)
    middle = (count - 1) / 2
    total = tilt = squares = 0.0
    for i in range(count):
        total += x[i, c]
        tilt += x[i, c] * (i - middle)
    mean, slope = total / count, tilt * 12 / (count * (count * count - 1.0))
    for i in range(count):
        centred[i] = x[i, c] - mean - slope * (i - middle)
        squares += centred[i] ** 2
    return squares / count
