"""The first half of the detector: samples in, readings out."""

from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.detection import filters, spectrum
from streamrec.detection.conditioning import Conditioner, Lane
from streamrec.detection.live_measures import build_measure
from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.detection.live_measures.guard import GuardedMeasure
from streamrec.detection.quality import Quality
from streamrec.detection.settings import Config, output_name
from streamrec.detection.steps import Step, Stepper
from streamrec.errors import InputError
from streamrec.reading import Floats, Mask, Reading
from streamrec.stream import StreamInfo

# Beyond its window, a measure remembers a fault for as long as the filters ring and its lags reach.
_SETTLE_S = 1.0

_LaneKey = tuple[tuple[float, float] | None, float | None]


class Measurer:
    """Judges, conditions and measures one stream. Nothing here depends on a baseline or a rule.

    Attributes:
        channels: The labels of the analysed channels.
        bands: How many bands a reading's spectrum has.
    """

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self._fs = info.fs
        self._hop_s = config.hop_s
        self._conditioner = Conditioner(config.conditioning, info.fs, info.labels)
        self._montage = self._conditioner.montage
        self.channels = self._montage.labels
        inputs = self._montage.inputs
        self._inputs = slice(None) if inputs == list(range(len(info.labels))) else inputs
        self._stepper = Stepper(info.fs, config.hop_s, len(inputs))
        self._quality = Quality(config, info.fs, len(inputs))
        self.bands = bands = spectrum.band_count(min(info.fs, self._conditioner.fs))
        self._spectrum = spectrum.Spectrum(self._conditioner.fs, len(self.channels), bands) if bands else None
        self._steps, self._steps_per_spectrum = 0, spectrum.steps_per_spectrum(config.hop_s)
        self._lanes: dict[_LaneKey, Lane] = {}
        models = config.models()
        self._measures = {
            n: self._measure(n, table) for n, table in config.measures.items() if n not in models
        }
        self._guarded = {n: f for n, f in self._measures.items() if isinstance(f, GuardedMeasure)}
        absent = {
            output_name(name, out) for name, measure in self._measures.items() for out in measure.absent
        }
        for name, rule in config.rules.items():
            if never := absent.intersection(condition.measure for condition in rule.conditions):
                raise InputError(
                    f"rules.{name} could never hold: {min(never)} does not exist at this rate and window. "
                    "Raise the rate or the window, or name another measure."
                )
        self._steps_since_blind = np.full(len(self.channels), np.inf)

    @property
    def index(self) -> int | None:
        """The index that the next sample should have; None before the first."""
        return self._stepper.index

    def update(self, samples: NDArray[Any], index: int | None = None) -> list[Reading]:
        """The readings that ``samples`` complete. ``index`` is that of the first; a jump is a gap."""
        return [self._read(step) for step in self._stepper.update(samples[:, self._inputs], index)]

    def recent_faults(self) -> dict[str, str]:
        """The fault of each channel whose last fraction of a second looks faulty."""
        faults = self._montage.faults(self._quality.recent_faults())
        return {label: fault for label, fault in zip(self.channels, faults, strict=True) if fault}

    def accept_amplitudes(self) -> None:
        """Take each channel's present amplitude as its usual one."""
        self._quality.amplitude.forget()

    def _measure(self, name: str, table: MeasureSettings) -> Measure[Any]:
        fs, channels = self._conditioner.fs, len(self.channels)
        key = (table.filter_hz, table.rate_hz)
        try:
            if key not in self._lanes:
                sections = filters.band_pass(table.filter_hz, fs) if table.filter_hz else np.empty((0, 6))
                self._lanes[key] = Lane(sections, fs, table.rate_hz, channels)
            return build_measure(table, self._lanes[key].fs, channels, self._hop_s)
        except InputError as error:
            raise InputError(f"measures.{name}: {error}") from None

    def _read(self, step: Step) -> Reading:
        quality = self._quality
        quality.update(step.samples, after_gap=step.after_gap)
        conditioned = self._conditioner.update(step.samples, quality.blind, quality.good)
        blind = self._montage.spread(quality.blind)
        self._steps_since_blind += 1
        self._steps_since_blind[blind] = 0
        signals = {}
        for key, lane in self._lanes.items():
            signals[key] = lane.update(conditioned)
            lane.filter.restart(blind)

        values: dict[str, Floats] = {}
        pairs: dict[str, Floats] = {}
        for name, measure in self._measures.items():
            table = measure.settings
            usable = self._usable(table.window_s)
            outputs = measure.update(signals[table.filter_hz, table.rate_hz], usable)
            for output in table.outputs():
                values[output_name(name, output)] = np.where(usable, outputs.get(output, np.nan), np.nan)
            if outputs and (matrix := measure.pairs()) is not None:
                pairs[name] = np.where(np.outer(usable, usable), matrix, np.nan)
        faults = self._montage.faults(quality.faults)
        failures = {name: measure.failure for name, measure in self._guarded.items() if measure.failure}
        return Reading(
            step.end / self._fs,
            self.channels,
            faults,
            values,
            pairs=pairs,
            failures=failures,
            spectrum=self._bands(conditioned),
        )

    def _bands(self, conditioned: Floats) -> Floats | None:
        if self._spectrum is None:
            return None
        self._spectrum.extend(conditioned)
        self._steps += 1
        if self._steps % self._steps_per_spectrum:
            return None
        return np.where(self._usable(spectrum.WINDOW_S), self._spectrum.latest(), np.nan)

    def _usable(self, window_s: float) -> Mask:
        return self._steps_since_blind >= ceil((window_s + _SETTLE_S) / self._hop_s)
