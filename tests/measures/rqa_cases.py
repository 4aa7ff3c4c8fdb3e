"""Signals and settings that reach every branch of the RQA kernels."""

import numpy as np
from hypothesis import strategies as st

from streamrec.measures.rqa.engine import check_options


def _with_flat_stretch(x):
    x[len(x) // 4 : 3 * len(x) // 4] = 0
    return x


def _with_outlier(x):
    x[len(x) // 2] = 1e12
    return x


def _time(x):
    return np.linspace(0, 1, len(x))[:, None]


SHAPES = {
    "noise": lambda x: x,
    "walk": lambda x: np.cumsum(x, axis=0),
    "few levels": np.round,
    "tenths": lambda x: np.round(5 * x) * 0.1,  # Ties that rounding breaks in float64 alone.
    "clipped": lambda x: np.clip(np.cumsum(x, axis=0), -2, 2),
    "periodic": lambda x: np.zeros_like(x) + np.arange(len(x))[:, None] % 7,
    "rhythm": lambda x: np.sin(0.2 * np.arange(len(x)))[:, None] + 0.05 * x,
    "growing": lambda x: x * 1e3 ** _time(x),
    "fading": lambda x: x * 1e-3 ** _time(x),
    "flat": np.zeros_like,
    "flat stretch": _with_flat_stretch,
    "outlier": _with_outlier,
    "ringing out": lambda x: x * 1e-40 ** _time(x),  # As a filter gives once its input is flat.
}


def signal(shape, samples, *, variables=1, seed=0):
    return SHAPES[shape](np.random.default_rng(seed).normal(size=(samples, variables)))


@st.composite
def signals(draw, samples):
    x = signal(
        draw(st.sampled_from(list(SHAPES))),
        samples,
        variables=draw(st.sampled_from([1, 1, 3])),
        seed=draw(st.integers(0, 999)),
    )
    return x * draw(st.sampled_from([1, 1, 1e-6, 1e50])) + draw(st.sampled_from([0, 60_000]))


NORMS = ["euclidean", "maximum", "manhattan"]
# Either side of the 64 diagonals in a word.
states = st.sampled_from([200, 129, 128, 65, 64, 63, 20, 3, 2])
_lengths = st.sampled_from([2, 4, 1, 3, 5, 9, 64, 70, 500])


@st.composite
def options(draw):
    rates = st.tuples(st.just("recurrence_rate"), st.sampled_from([0.05, 0.01, 0.2, 0.5, 0.99, 1]))
    thresholds = st.tuples(st.just("threshold"), st.sampled_from([1, 0, 0.3, 2]))
    key, value = draw(rates | thresholds)
    return {
        key: value,
        "dim": draw(st.integers(1, 8)),
        "delay": draw(st.sampled_from([1, 2, 3, 5, 70, 300])),
        "lmin": draw(_lengths),
        "vmin": draw(_lengths),
        "theiler": draw(st.sampled_from([1, 0, 2, 5, 64, 65, 1000])),
        "norm": draw(st.sampled_from(NORMS)),
    }


@st.composite
def any_rule(draw, count):
    """``options``, with any of the four ways to say what recurs among ``count`` states."""
    settings = draw(options())
    rule = draw(st.sampled_from([None, "threshold_std", "neighbours"]))
    if rule is None:
        return settings
    values = [0.5, 0.1, 3, 0] if rule == "threshold_std" else [count // 10 + 1, 1, 2, count // 2, count]
    kept = {key: value for key, value in settings.items() if key not in ("recurrence_rate", "threshold")}
    return kept | {rule: draw(st.sampled_from(values))}


def samples_for(count, settings):
    return count + (settings["dim"] - 1) * settings["delay"]


def checked(settings):
    defaults = {"dim": 1, "delay": 1, "recurrence_rate": None, "threshold": None, "norm": "euclidean"}
    return check_options(**defaults | settings)
