"""The first half of the detector: samples in, measurements out."""

from dataclasses import dataclass
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.detection import filters, spectrum
from streamrec.detection.conditioning import Conditioner, Lane
from streamrec.detection.live_measures import build_measure
from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.detection.live_measures.batch_measure import BatchMeasure
from streamrec.detection.live_measures.guard import GuardedMeasure
from streamrec.detection.measurements import Measurements
from streamrec.detection.quality import FAULTS, Quality
from streamrec.detection.settings import Config, output_name
from streamrec.detection.steps import Stepper, Steps, earlier_samples
from streamrec.errors import InputError
from streamrec.measures.windows import SampleHistory, Windows
from streamrec.reading import Floats, Indices, Mask
from streamrec.stream import StreamInfo

# Beyond its window, a measure remembers a fault for as long as the filters ring and its lags reach.
_SETTLE_S = 1.0
# So many values are taken at once: enough to spread the cost of a call, and few enough for the CPU's cache.
_VALUES_AT_ONCE = 2**16

# The band and the rate of a measure's signal. None is the conditioner's own.
_Signal = tuple[tuple[float, float] | None, float | None]
_CONDITIONED: _Signal = (None, None)


@dataclass
class _Placed:
    """A measure with its signal, its rows of the values, and the good steps that its window needs."""

    name: str
    measure: Measure[Any]
    signal: _Signal
    rows: slice
    clear_steps: int

    def __post_init__(self) -> None:
        self.batched = self.measure if isinstance(self.measure, BatchMeasure) else None


class _Bands:
    """The signals of one rate, filtered side by side into one ``SampleHistory``."""

    def __init__(
        self, signals: list[_Signal], sections: list[Floats], fs: float, channels: int, kept: int
    ) -> None:
        plain = signals == [_CONDITIONED]
        self._lane = None if plain else Lane(filters.side_by_side(sections), fs, signals[0][1], channels)
        self._rows = {signal: slice(n * channels, (n + 1) * channels) for n, signal in enumerate(signals)}
        self._history = SampleHistory(len(signals) * channels, kept)

    def update(self, series: Floats, bounds: Indices, blind: Mask) -> dict[_Signal, tuple[Windows, Indices]]:
        """For each signal, the windows of these steps and where each step lies in their series."""
        history, before = self._history, self._history.count
        bounds = (
            self._lane.append(series, bounds, blind, history)
            if self._lane
            else bounds + history.extend(series)
        )
        ends, offset = bounds[1:], before - int(bounds[0])
        return {
            signal: (Windows(history.series[rows], ends, offset), bounds)
            for signal, rows in self._rows.items()
        }


class Measurer:
    """Judges, conditions and measures one stream. Nothing here depends on a baseline or a rule.

    Attributes:
        channels: The labels of the analysed channels.
        bands: How many bands a spectrum has.
    """

    def __init__(self, info: StreamInfo, config: Config) -> None:
        self._fs, self._hop_s = info.fs, config.hop_s
        self._conditioner = Conditioner(config.conditioning, info.fs, info.labels)
        self._montage = self._conditioner.montage
        self.channels = self._montage.labels
        inputs = self._montage.inputs
        self._inputs = None if inputs == list(range(len(info.labels))) else inputs
        widest = info.fs * max(config.hop_s, *(table.window_s for table in config.measures.values()))
        at_once = max(1, int(_VALUES_AT_ONCE / (widest * len(inputs))))
        self._stepper = Stepper(info.fs, config.hop_s, len(inputs), at_once)
        self._quality = Quality(config, info.fs, len(inputs))
        self.bands = spectrum.band_count(info.fs, config)
        self._spectrum = spectrum.Spectrum(self._conditioner.fs, self.bands) if self.bands else None
        self._steps, self._steps_per_spectrum = 0, spectrum.steps_per_spectrum(config.hop_s)
        self._names: tuple[str, ...] = ()
        self._sections: dict[_Signal, Floats] = {_CONDITIONED: np.empty((0, 6))}
        models = config.models()
        self._measures = [self._place(n, table) for n, table in config.measures.items() if n not in models]
        self._bands = self._group_signals()
        absent = {output_name(each.name, out) for each in self._measures for out in each.measure.absent}
        for name, rule in config.rules.items():
            if never := absent.intersection(condition.measure for condition in rule.conditions):
                raise InputError(
                    f"rules.{name} could never hold: {min(never)} does not exist at this rate and window. "
                    "Raise the rate or the window, or name another measure."
                )

    @property
    def index(self) -> int | None:
        """The index that the next sample should have; None before the first."""
        return self._stepper.index

    def update(self, samples: NDArray[Any], index: int | None = None) -> list[Measurements]:
        """The steps that ``samples`` complete. ``index`` is that of the first; a jump is a gap."""
        own = samples if self._inputs is None else samples[:, self._inputs]
        return [self._measure(steps) for steps in self._stepper.update(own, index)]

    def recent_faults(self) -> dict[str, str]:
        """The fault of each channel whose last fraction of a second looks faulty."""
        faults = self._montage.spread(self._quality.recent_faults(), _first_fault).tolist()
        return {label: FAULTS[code] for label, code in zip(self.channels, faults, strict=True) if code}

    def accept_amplitudes(self) -> None:
        """Take each channel's present amplitude as its usual one."""
        self._quality.amplitude.forget()

    def _place(self, name: str, table: MeasureSettings) -> _Placed:
        fs = self._conditioner.fs
        signal = table.filter_hz, None if table.rate_hz == fs else table.rate_hz
        try:
            self._sections[signal] = filters.band_pass(table.filter_hz or (0, fs), fs)
            measure = build_measure(table, table.rate_hz or fs, len(self.channels), self._hop_s)
        except InputError as error:
            raise InputError(f"measures.{name}: {error}") from None
        first = len(self._names)
        self._names += tuple(output_name(name, output) for output in table.outputs())
        return _Placed(
            name, measure, signal, slice(first, len(self._names)), self._clear_steps(table.window_s)
        )

    def _group_signals(self) -> list[_Bands]:
        reach = dict.fromkeys(self._sections, 0)
        reach[_CONDITIONED] = self._spectrum.window if self._spectrum else 0
        for each in self._measures:
            if each.batched:
                reach[each.signal] = max(reach[each.signal], each.batched.reach)
        groups: dict[object, list[_Signal]] = {}
        for signal in self._sections:
            groups.setdefault(signal if signal == _CONDITIONED else signal[1], []).append(signal)
        fs, channels = self._conditioner.fs, len(self.channels)
        # At each rate that it passes through, a step may fall short by up to a sample.
        step_s = self._hop_s - 1 / self._fs - 1 / fs
        kept = {s: earlier_samples(samples, s[1] or fs, step_s) for s, samples in reach.items()}
        return [
            _Bands(group, [self._sections[s] for s in group], fs, channels, max(kept[s] for s in group))
            for group in groups.values()
        ]

    def _clear_steps(self, window_s: float) -> int:
        return ceil((window_s + _SETTLE_S) / self._hop_s)

    def _measure(self, steps: Steps) -> Measurements:
        series, faults, clear = self._quality.update(steps)
        series, bounds = self._conditioner.run(series, steps.bounds, clear == 0, faults == 0)
        clear, signals = self._montage.spread(clear, np.minimum), {}
        blind = clear == 0
        for bands in self._bands:
            signals.update(bands.update(series, bounds, blind))
        found = Measurements(
            (steps.bounds[1:] + steps.start) / self._fs,
            self.channels,
            self._montage.spread(faults, _first_fault),
            self._names,
            np.full((len(self._names), *clear.shape), np.nan),
            *self._spectra(signals[_CONDITIONED][0], clear),
        )
        masks: dict[int, Mask] = {}
        for each in self._measures:
            if (usable := masks.get(each.clear_steps)) is None:
                usable = masks[each.clear_steps] = clear >= each.clear_steps
            windows, bounds = signals[each.signal]
            if measure := each.batched:
                measure.measure(windows, windows.full(measure.reach, usable), found.values[each.rows])
            else:
                _measure_by_step(each, windows.series, bounds, usable, found)
        return found

    def _spectra(self, windows: Windows, clear: Indices) -> tuple[Floats, Mask]:
        first, every, count = self._steps + 1, self._steps_per_spectrum, len(clear)
        self._steps += count
        if self._spectrum is None:
            return np.empty((0, *clear.shape)), np.zeros(count, np.bool_)
        usable = windows.full(self._spectrum.window, clear >= self._clear_steps(spectrum.WINDOW_S))
        if every == 1:
            return self._spectrum.of(windows, usable), np.ones(count, np.bool_)
        due, spectra = np.arange(first, first + count) % every == 0, np.empty((self.bands, *clear.shape))
        if due.any():
            spectra[:, due] = self._spectrum.of(Windows(windows.series, windows.ends[due], 0), usable[due])
        return spectra, due


def _measure_by_step(
    placed: _Placed, series: Floats, bounds: Indices, usable: Mask, found: Measurements
) -> None:
    measure, values = placed.measure, found.values[placed.rows]
    for k, (start, stop) in enumerate(pairwise(bounds.tolist())):
        outputs = measure.update(series[:, start:stop].T.copy(), usable[k])
        for row, output in enumerate(measure.settings.outputs()):
            if output in outputs:
                values[row, k] = outputs[output]
        if outputs and (matrix := measure.pairs()) is not None:
            both = np.outer(usable[k], usable[k])
            found.pairs.setdefault(k, {})[placed.name] = np.where(both, matrix, np.nan)
        if isinstance(measure, GuardedMeasure) and measure.failure:
            found.failures.setdefault(k, {})[placed.name] = measure.failure
    values[:, ~usable] = np.nan


def _first_fault(a: Indices, b: Indices) -> Indices:
    return np.where(a, a, b)
