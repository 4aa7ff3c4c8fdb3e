"""Trying a measure on a made-up signal, and finding how its outputs follow the gain."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from math import ceil
from typing import Any

import numpy as np

from streamrec.detection.live_measures import measure_class
from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.detection.live_measures.guard import UnavailableSettings, checked_outputs
from streamrec.reading import Floats, Mask
from streamrec.registry import MEASURES

log = logging.getLogger(__name__)

# Powers of two, so that scaling rounds nothing.
_GAINS = (0.125, 8.0)
_RATES_HZ = (256.0, 2048.0, 24_000.0)
_STEPS_PAST_WINDOW = 8


@dataclass(frozen=True)
class MeasureTrial:
    """One measure with its settings, on a stream of ``channels`` at ``fs``, in steps of ``hop_s``."""

    measure: type[Measure[Any]]
    settings: MeasureSettings
    fs: float
    channels: int = 3
    hop_s: float = 1.0

    @property
    def window_steps(self) -> int:
        """The steps that fill the window."""
        return ceil(self.settings.window_s / self.hop_s)

    def build(self) -> Measure[Any]:
        """A new instance."""
        return self.measure(self.settings, self.fs, self.channels, self.hop_s)

    def signal(self, windows: int = 1, seed: int = 0) -> Floats:
        """Steps by samples by channels of a rhythm in noise, about 20 µV, for ``windows`` and a few steps."""
        steps, length = windows * (self.window_steps + _STEPS_PAST_WINDOW), ceil(self.hop_s * self.fs)
        noise = np.random.default_rng(seed).normal(0, 15, (steps * length, self.channels))
        rhythm = 20 * np.sin(2 * np.pi * 7.3 * np.arange(steps * length) / self.fs)
        signal: Floats = noise + rhythm[:, None]
        return signal.reshape(steps, length, self.channels)

    def step(self, measure: Measure[Any], samples: Floats, usable: Mask | None = None) -> Floats:
        """Outputs by channels, NaN where there is no value or the channel is not ``usable``."""
        usable = np.ones(self.channels, np.bool_) if usable is None else usable
        names = self.settings.outputs()
        with np.errstate(all="ignore"):
            outputs = checked_outputs(measure.update(samples, usable.copy()), names, self.channels)
        return np.array([np.where(usable, outputs.get(name, np.nan), np.nan) for name in names])

    def run(self, steps: Iterable[Floats]) -> Floats:
        """Steps by outputs by channels, from a new instance."""
        measure = self.build()
        return np.array([self.step(measure, samples.copy()) for samples in steps])

    def gain_exponents(self) -> dict[str, float | None]:
        """By output, the power of the gain that it grows with; None where it follows no power."""
        signal = self.signal()
        plain, *scaled = (self.run(gain * signal) for gain in (1.0, *_GAINS))
        return {
            output: _exponent(plain[:, row], [values[:, row] for values in scaled])
            for row, output in enumerate(self.settings.outputs())
        }


def _exponent(plain: Floats, scaled: list[Floats]) -> float | None:
    with np.errstate(all="ignore"):
        estimates = np.log(scaled[-1] / plain) / np.log(_GAINS[-1])
    finite = estimates[np.isfinite(estimates)]
    exponent = round(float(np.median(finite)), 2) + 0.0 if len(finite) else 0.0
    fits = (
        np.allclose(values, plain * gain**exponent, rtol=0.02, atol=0, equal_nan=True)
        for gain, values in zip(_GAINS, scaled, strict=True)
    )
    return exponent if all(fits) else None


def declares_gain(settings: MeasureSettings) -> bool:
    """Whether the class of ``settings`` states its outputs' gain exponents itself."""
    return type(settings).gain_exponent is not MeasureSettings.gain_exponent


def probed_exponent(settings: MeasureSettings, output: str) -> float:
    """The gain exponent of a plug-in's output; 0 where it follows no power, or the trial fails."""
    if isinstance(settings, UnavailableSettings):
        return 0
    return _probe(measure_class(settings.kind), settings.model_dump_json()).get(output) or 0


@lru_cache(maxsize=256)
def _probe(measure: type[Measure[Any]], settings_json: str) -> dict[str, float | None]:
    settings = measure.settings_type.model_validate_json(settings_json)
    for fs in (settings.rate_hz,) if settings.rate_hz else _RATES_HZ:
        try:
            return MeasureTrial(measure, settings, fs).gain_exponents()
        except KeyboardInterrupt:
            raise
        except BaseException:
            # It may need a higher rate. If it fails on the stream too, that is reported there.
            continue
    log.warning(
        "The %s fails a trial, so its baselines will not follow a change of gain. Run check_measure on it.",
        MEASURES.plugin(settings.kind),
    )
    return {}
