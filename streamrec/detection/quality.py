"""Which channels cannot be trusted at the moment, whatever their unit."""

from functools import lru_cache
from math import ceil
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamrec.detection import filters
from streamrec.detection.amplitude import UsualAmplitude, find_implausible
from streamrec.detection.bridging import Bridge
from streamrec.detection.settings import Config
from streamrec.detection.steps import Steps, earlier_samples
from streamrec.measures.jit import kernel, summing_kernel
from streamrec.measures.medians import Singles
from streamrec.measures.windows import SampleHistory
from streamrec.reading import Floats, Indices, Mask

FAULTS = ("", "missing samples", "flat", "mains", "noise", "clipped", "clipped", "")
_GOOD, _MISSING, _FLAT, _MAINS, _NOISE, _SATURATED, _CLIPPED, _NOT_DUE = range(len(FAULTS))
# This fault and the next are both called clipped.
FIRST_CLIPPED = _SATURATED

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


_CHANNEL = np.dtype([(name, "i8") for name in ("verdict", "named", "named_until", "clear")])


class Judged(NamedTuple):
    """Some steps, with all samples finite. All but ``series`` are steps by channels.

    Attributes:
        series: Channels by time.
        faults: Each channel's recent fault, as a position in ``FAULTS``.
        clear: The steps since the channel was blind: since one that said nothing about the brain. A channel
            that clips in part, or in a rhythm, has a fault and is not blind. It may be a seizure, so
            rules see it while baselines and the reference do not.
    """

    series: Floats
    faults: Indices
    clear: Indices


class Quality:
    """Judges each channel once a second, and missing samples at once.

    Flat and clipped stretches show in the raw samples. Mains and amplitude are judged by what the
    config's notches leave, since that is what the measures see.

    Attributes:
        amplitude: What is usual for each channel.
    """

    def __init__(self, config: Config, fs: float, channels: int) -> None:
        self._settings = settings = config.quality
        self._limits = settings.clipped_fraction, settings.mains_ratio, settings.flat_s
        self._fs = fs
        self._second = max(8, round(fs))
        self._bridge = Bridge(fs, channels, settings.bridge_s)
        self._raw, self._notched = (
            SampleHistory(channels, earlier_samples(seconds * self._second, fs, config.hop_s))
            for seconds in (2, 1)
        )
        self._notch = filters.Filter(filters.notches(config.conditioning.notch_hz, fs), channels)
        self._every = max(1, int(1 / config.hop_s))
        self._linger = ceil(_LINGER_S / config.hop_s)
        self._steps = 0
        self._channels = np.zeros(channels, _CHANNEL)
        self._channels["clear"] = 2**62
        self._mains_waves = _mains_waves(fs, self._second)
        self.amplitude = UsualAmplitude(channels)

    def update(self, steps: Steps) -> Judged:
        """Fill the missing samples of ``steps``, and judge them."""
        bounds, missing = steps.bounds, self._bridge.run(steps.samples, steps.bounds)
        if steps.after_gap:
            missing[0] = True
        series, before = steps.samples.T.copy(), self._raw.count
        raw_at, notched_at = self._raw.extend(series), self._notched.reserve(len(steps.samples))
        self._notch.run(series, bounds, np.zeros(missing.shape, np.bool_), self._notched.series, notched_at)
        verdicts, sizes = np.empty(missing.shape, np.int64), np.empty((len(missing), 2, len(series)))
        saturated = _judge(
            self._raw.series, raw_at, self._notched.series, notched_at, self._mains_waves,
            bounds, before, self._steps, self._every, *self._limits, verdicts, sizes,
        )  # fmt: skip
        for k, c in np.argwhere(verdicts == _SATURATED).tolist() if saturated else ():
            end, length = raw_at + bounds[k + 1], min(before + bounds[k + 1], 2 * self._second)
            if _is_rhythmic(self._raw.series[c, end - length : end], self._fs):
                verdicts[k, c] = _CLIPPED
        usual = self.amplitude.pasts, self.amplitude.windows
        faults, clear = np.empty(missing.shape, np.int64), np.empty(missing.shape, np.int64)
        _name(self._channels, *usual, verdicts, sizes, missing, self._steps, self._linger, faults, clear)
        self._steps += len(missing)
        return Judged(series, faults, clear)

    def recent_faults(self) -> Indices:
        """The faults of the last step, or else what its last fraction of a second suggests.

        Nothing is learnt from it.
        """
        settings, named = self._settings, self._channels["named"]
        verdict = np.zeros_like(named)
        for seconds in _RECENT_S if self._notched.count >= self._second else ():
            count = min(self._second, max(_FEWEST_EQUAL, round(seconds * self._fs)))
            waves, scratch = self._mains_waves[:, :count].copy(), np.empty(count)
            latest = zip(self._raw.last(count), self._notched.last(count), strict=True)
            survey = np.array([_survey(raw, notched, waves, scratch) for raw, notched in latest])
            longest_flat, at_rails, raw_variance, variance, mains, roughness = survey.T
            verdict[self.amplitude.is_noise(np.sqrt(variance), roughness)] = _NOISE
            # A notch lets hum through for a moment after it begins.
            verdict[(mains > variance / 2) | (raw_variance > _ONLY_MAINS * variance)] = _MAINS
            verdict[at_rails >= max(settings.clipped_fraction, _FEWEST_EQUAL / count)] = _CLIPPED
            verdict[longest_flat >= max(_RECENT_FLAT_S * self._fs, _FEWEST_EQUAL)] = _FLAT
        return np.where(named, named, verdict)


@lru_cache(maxsize=16)
def _mains_waves(fs: float, length: int) -> Floats:
    phases = 2 * np.pi * np.outer(filters.below_nyquist(filters.MAINS_HZ, fs), np.arange(length)) / fs
    return np.concatenate([np.cos(phases), np.sin(phases)])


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
def _judge(
    raw: Floats,
    raw_at: int,
    notched: Floats,
    notched_at: int,
    waves: Floats,
    bounds: Indices,
    samples_before: int,
    steps_before: int,
    every: int,
    clipped_fraction: float,
    mains_ratio: float,
    flat_s: float,
    verdicts: Indices,
    sizes: Floats,
) -> bool:
    """Fill ``verdicts`` with what the last second alone says at each step, or ``_NOT_DUE``.

    ``sizes`` gets the amplitude and the roughness. Returns whether any channel is saturated.
    """
    steps, second, saturated = len(bounds) - 1, waves.shape[1], False
    scratch = np.empty(second)
    for k in range(steps):
        end = bounds[k + 1]
        for c in range(len(raw)):
            if (steps_before + k + 1) % every or samples_before + end < second:
                verdicts[k, c] = _NOT_DUE
                continue
            own, filtered = (
                raw[c, raw_at + end - second : raw_at + end],
                notched[c, notched_at + end - second :],
            )
            longest_flat, at_rails, raw_variance, variance, mains, roughness = _survey(
                own, filtered, waves, scratch
            )
            rest = max(variance - mains, 0.0)
            sizes[k, 0, c], sizes[k, 1, c] = np.sqrt(rest), roughness
            if longest_flat >= flat_s * second:
                verdicts[k, c] = _FLAT
            elif mains > mains_ratio * rest or raw_variance > max(_ONLY_MAINS, mains_ratio) * rest:
                verdicts[k, c] = _MAINS
            elif at_rails >= max(_SATURATED_FRACTION, clipped_fraction):
                verdicts[k, c], saturated = _SATURATED, True
            else:
                verdicts[k, c] = _CLIPPED if at_rails >= clipped_fraction else _GOOD
    return saturated


@kernel
def _name(
    channels: NDArray[Any],
    pasts: NDArray[Any],
    windows: Singles,
    verdicts: Indices,
    sizes: Floats,
    missing: Mask,
    steps_before: int,
    linger: int,
    faults: Indices,
    clear: Indices,
) -> None:
    """Add amplitude and missing samples to the ``verdicts``, and fill ``faults`` and ``clear``."""
    candidates, implausible = np.empty(len(channels), np.bool_), np.empty(len(channels), np.int64)
    for k in range(len(missing)):
        step, due = steps_before + k + 1, verdicts[k, 0] != _NOT_DUE
        if due:
            for c in range(len(channels)):
                candidates[c] = verdicts[k, c] == _GOOD and not missing[k, c]
            find_implausible(pasts, windows, sizes[k, 0], sizes[k, 1], candidates, implausible)
        for c in range(len(channels)):
            own = channels[c]
            if due:
                own.verdict = (_FLAT, verdicts[k, c], _NOISE)[implausible[c] + 1]
            verdict = _MISSING if missing[k, c] else own.verdict
            if verdict != _GOOD:
                own.named, own.named_until = verdict, step + linger
            elif own.named_until < step:
                own.named = _GOOD
            own.clear = own.clear + 1 if verdict == _GOOD or verdict == _CLIPPED else 0  # noqa: SIM109
            faults[k, c], clear[k, c] = own.named, own.clear


@summing_kernel
def _survey(
    raw: Floats, notched: Floats, waves: Floats, centred: Floats
) -> tuple[float, float, float, float, float, float]:
    """Six numbers for a stretch of one channel. Variances are about a straight line.

    Of ``raw``: the longest run of one value, the share of samples at the extremes, and the variance.
    Of ``notched``: the variance, the part of it that ``waves`` hold, and the roughness.
    """
    count = len(raw)
    low = high = before = raw[0]
    run = longest = railed = 0
    for i in range(count):
        low, high = raw[i] if raw[i] < low else low, raw[i] if raw[i] > high else high
        run, before = (raw[i] == before) * run + 1, raw[i]
        longest = max(longest, run)
    margin = 0.001 * (high - low)
    for i in range(count):
        railed += (raw[i] <= low + margin) | (raw[i] >= high - margin)
    raw_variance, variance = _detrend(raw, centred), _detrend(notched, centred)
    mains = steps = 0.0
    for w in range(len(waves)):
        projection = 0.0
        for i in range(count):
            projection += waves[w, i] * centred[i]
        mains += 2 * (projection / count) ** 2
    for i in range(count - 1):
        step = centred[i + 1] - centred[i]
        steps += step * step
    return float(longest), railed / count, raw_variance, variance, mains, steps / (count - 1) / variance


@summing_kernel
def _detrend(x: Floats, centred: Floats) -> float:
    """Fill ``centred`` with ``x`` less its straight line, and return the variance."""
    count = len(centred)
    middle = (count - 1) / 2
    total = tilt = squares = 0.0
    for i in range(count):
        total += x[i]
        tilt += x[i] * (np.int32(i) - middle)
    mean, slope = total / count, tilt * 12 / (count * (count * count - 1.0))
    for i in range(count):
        centred[i] = rest = x[i] - mean - slope * (np.int32(i) - middle)
        squares += rest * rest
    return squares / count
