"""check_measure passes every built-in measure, and finds each mistake that it promises to find."""

from collections import deque

import numpy as np
import pytest

from streamrec import Measure, MeasureSettings, PluginError, WindowMeasure, check_measure, register_measure
from streamrec.detection.settings import load_config
from streamrec.registry import MEASURES

KEYS = {"band_power": {"band_hz": [4, 8]}, "structure": {"window_s": 4, "every_s": 4}}


@pytest.mark.parametrize("kind", MEASURES.built_in)
def test_every_built_in_measure_passes(kind):
    exponents = check_measure(kind, fs=128, **KEYS.get(kind, {}))
    settings = MEASURES.load(kind).settings_type(kind=kind, **KEYS.get(kind, {}))
    assert exponents == {output: settings.gain_exponent(output) for output in settings.outputs()}


class RangeSettings(MeasureSettings):
    quantile: float = 0.9

    def outputs(self):
        return ("range", "root", "log")


class Range(WindowMeasure):
    settings_type = RangeSettings

    def compute(self, window):
        window -= window.mean(axis=0)
        spread = np.quantile(np.abs(window), self.settings.quantile, axis=0)
        return {"range": spread, "root": np.sqrt(spread), "log": np.log(spread)}


def test_the_gain_exponent_of_each_output_is_found():
    assert check_measure(Range, quantile=0.8) == {"range": 1, "root": 0.5, "log": None}
    register_measure("range", Range)
    table = load_config({"measures": {"m": {"kind": "range"}}}).measures["m"]
    assert [table.gain_exponent(output) for output in table.outputs()] == [1, 0.5, 0]


class Latest(Measure):
    def update(self, samples, usable):
        return {"": self.value(samples)}

    def value(self, samples):
        return samples[-1]


def keeping(history):
    class Keeps(Latest):
        def value(self, samples):
            self.__dict__.setdefault("history", history()).append(float(samples[0, 0]))
            return samples[-1]

    return Keeps


def test_a_long_history_of_fixed_length_is_bounded():
    assert check_measure(keeping(lambda: deque(maxlen=600))) == {"": 1}


class PerCall(Latest):
    def value(self, samples):
        return samples.std(axis=0)


class Changes(Latest):
    def value(self, samples):
        samples *= 2
        return samples[-1]


class Aliases(Latest):
    first = None

    def value(self, samples):
        self.first = samples if self.first is None else self.first
        return self.first[0]


class Shares(Latest):
    total = np.zeros(3)

    def value(self, samples):
        self.total += samples.sum(axis=0)
        return self.total


class Poisoned(Latest):
    total = 0.0

    def value(self, samples):
        self.total = self.total + (samples / np.abs(samples)).sum(axis=0)
        return self.total


class Boasts(Latest):
    class settings_type(MeasureSettings):
        def gain_exponent(self, output):
            return 2


@pytest.mark.parametrize(
    ("measure", "finding"),
    [
        (PerCall, "Chunking"),
        (Changes, "Input: it changes"),
        (Aliases, "Input: it keeps"),
        (Shares, "State"),
        (Poisoned, "NaN: it has no value any more"),
        (lambda window: window.std(axis=0) / window.std(), "NaN: a channel with lost samples changes"),
        (
            lambda window: [1 / float(v) for v in window.min(axis=0) * window[-1]],
            "lost or flat samples: Zero",
        ),
        (keeping(list), "Memory"),
        (Boasts, r"gain_exponent\(''\) is 2, but that output has the exponent 1"),
        (lambda window: window[0] * np.nan, "never finite"),
        (lambda window: np.ptp(window, axis=1), "reduce along axis=0"),
    ],
)
def test_each_mistake_is_found(measure, finding):
    with pytest.raises(PluginError, match=finding) as error:
        check_measure(measure)
    assert str(error.value).count("\n- ") <= 1
