"""Causal, anti-aliased resampling between any two rates."""

from functools import lru_cache
from math import ceil

import numpy as np

from streamrec.measures.jit import kernel
from streamrec.reading import Floats

# A Kaiser-windowed sinc, in periods of the lower rate: flat to 0.36 of it, 70 dB down from 0.5.
_HALF_WIDTH = 16
_CUTOFF = 0.43
_KAISER_BETA = 7.0
_PHASES_PER_PERIOD = 256


class Resampler:
    """Output ``j`` is the input at time ``j / rate - delay_s``, and uses no sample past ``j / rate``."""

    def __init__(self, fs: float, rate: float, channels: int) -> None:
        self._step = fs / rate
        self._weights = _weights(max(1.0, self._step))
        taps = self._weights.shape[1]
        self.delay_s = taps / 2 / fs
        self._past = np.zeros((taps - 1, channels))
        self._taken = 0
        self._given = 0

    def update(self, samples: Floats) -> Floats:
        """The output samples that ``samples`` complete."""
        if not len(samples):
            return samples
        if not self._taken:
            self._past[:] = samples[0]
        joined = np.concatenate([self._past, samples])
        first, self._taken = self._taken, self._taken + len(samples)
        numbers = np.arange(self._given, ceil(self._taken / self._step) + 1, dtype=np.float64)
        positions: Floats = numbers * self._step
        positions = positions[positions < self._taken] - first
        self._given += len(positions)
        self._past = joined[len(samples) :].copy()
        out = np.zeros((len(positions), samples.shape[1]))
        _interpolate(joined, positions, self._weights, out)
        return out


@lru_cache(maxsize=16)
def _weights(period: float) -> Floats:
    """Row ``p`` weighs the latest inputs, oldest first, for an output ``p / phases`` past the last."""
    half = ceil(_HALF_WIDTH * period)
    phases = ceil(_PHASES_PER_PERIOD / period)
    offsets = np.arange(1 - half, half + 1) - np.arange(phases + 1)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / half) ** 2))
    weights: Floats = np.sinc(2 * _CUTOFF * offsets / period) * window
    weights /= weights.sum(axis=1, keepdims=True)
    return weights


@kernel
def _interpolate(joined: Floats, positions: Floats, weights: Floats, out: Floats) -> None:
    phases, taps = weights.shape[0] - 1, weights.shape[1]
    for j in range(len(positions)):
        start = int(positions[j])
        phase = (positions[j] - start) * phases
        row = min(int(phase), phases - 1)
        blend = phase - row
        total = out[j]
        for k in range(taps):
            weight = weights[row, k] + blend * (weights[row + 1, k] - weights[row, k])
            sample = joined[start + k]
            for c in range(len(total)):
                total[c] += weight * sample[c]
