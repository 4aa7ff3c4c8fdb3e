"""The score of a learnt model, step by step."""

import re
from math import nan

import numpy as np

from streamrec.alert import Evidence
from streamrec.detection.baseline import Baseline
from streamrec.detection.model import Model
from streamrec.detection.settings import Config
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask, Reading

# One wild measure must not outvote the rest: a power counts up to 256 times its baseline.
_LARGEST_DEVIATION = 8.0
_INPUTS_IN_EVIDENCE = 3


def steps_in(seconds: float, hop_s: float) -> int:
    """How many steps a mean over ``seconds`` takes."""
    return max(1, round(seconds / hop_s))


def analysed_rate(config: Config, fs: float) -> float:
    """The rate that limits what the measures can see of a signal sampled at ``fs``."""
    return min(fs, config.conditioning.rate_hz or fs)


def _in_words(name: str) -> str:
    return re.sub(r"power_(\d+)_(\d+)", r"power at \1-\2 Hz", name).replace("_", " ").replace(".", " ")


class ModelScore:
    """Holds a model's inputs against their baselines, and sums the deviations.

    The baselines are its own, so that a model changes nothing that the other rules rest on.

    Attributes:
        model: Its weights may be replaced between steps, with :meth:`use`.
        deviations: At the last step, inputs by the model's channels. 0 where they are not known.
        features: Their means, in the model's shape.
    """

    def __init__(self, model: Model, config: Config, labels: tuple[str, ...], fs: float) -> None:
        self._columns = model.columns_in(labels, analysed_rate(config, fs))
        self._labels, self._hop_s = labels, config.hop_s
        self._settings = config.baseline.model_copy(update={"slow_window_s": 0.0})
        self._follows_gain = np.array([[config.gain_exponent(name) != 0] for name in model.inputs])
        self._steps = [steps_in(seconds, config.hop_s) for seconds in model.means_s]
        self.features: Floats = np.zeros(model.shape)
        self.deviations: Floats = np.zeros(model.shape[1:])
        self._values = self._medians = self.deviations
        self._history = RingBuffer(max(self._steps), self.deviations.size)
        self.model, self._weights = model, np.reshape(model.weights, model.shape)
        self.restart()

    def use(self, model: Model) -> None:
        """Go on with other weights for the same features."""
        if model is not self.model:
            self.model, self._weights = model, np.reshape(model.weights, model.shape)

    def restart(self) -> None:
        """Learn the baselines anew."""
        shape = len(self.model.inputs), len(self._columns)
        self._baseline = Baseline(self._settings, self._hop_s, shape, quantiles=3 * shape[0])

    def update(self, reading: Reading) -> Floats:
        """The score, repeated on each channel that went into it. NaN unless half of them are known."""
        values = np.array([reading.values[name] for name in self.model.inputs])[:, self._columns]
        self._values, self._medians = values, self._baseline.medians()
        with np.errstate(all="ignore"):
            spreads = np.arcsinh((values - self._medians) / self._baseline.spread())
            deviations = np.where(self._follows_gain, np.log2(values / self._medians), spreads)
        finite = np.isfinite(deviations)
        self.deviations = np.where(finite, deviations, 0.0).clip(-_LARGEST_DEVIATION, _LARGEST_DEVIATION)
        self._history.extend(self.deviations.reshape(1, -1))
        means = [self._history.last(steps).sum(axis=0) / steps for steps in self._steps]
        self.features = np.reshape(means, self.features.shape)
        score, known = np.full(len(self._labels), nan), np.asarray(finite.any(axis=0))
        if 2 * known.sum() >= len(known):
            score[self._columns] = np.where(known, np.vdot(self.features, self._weights), nan)
        return score

    def learn(self, reading: Reading, *, in_seizure: bool) -> None:
        """Give the baselines the good channels of the last step, unless it is of a seizure."""
        if in_seizure:
            self._baseline.take_back()
        good: Mask = np.array([not (in_seizure or reading.faults[at]) for at in self._columns])
        self._baseline.update(reading.t, np.ascontiguousarray(self._values), good)

    def explain(self, name: str, threshold: float) -> tuple[tuple[str, ...], tuple[Evidence, ...], str]:
        """The channels that add most to the score, its largest parts, and a sentence."""
        parts = (self.features * self._weights).sum(axis=0)
        by_channel, labels = parts.sum(axis=0), [self._labels[at] for at in self._columns]
        order = np.argsort(-by_channel, kind="stable").tolist()
        channels = tuple(labels[c] for c in order if c == order[0] or 2 * by_channel[c] >= by_channel.max())
        largest = np.argsort(-parts, axis=None, kind="stable")[:_INPUTS_IN_EVIDENCE]
        inputs = [
            Evidence(self.model.inputs[i], self._values[i, c], None, self._medians[i, c], labels[c])
            for i, c in zip(*np.unravel_index(largest, parts.shape), strict=True)
        ]
        names = ", ".join(dict.fromkeys(_in_words(each.measure) for each in inputs))
        sentence = f"Model {self.model.id} scores {parts.sum():.2f}, most of all from {names}."
        return channels, (Evidence(name, parts.sum(), threshold, None, channels[0]), *inputs), sentence
