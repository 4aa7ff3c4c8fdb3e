"""The check that users run on a measure of their own, and the tests run on every built-in one."""

import gc
import tracemalloc
from dataclasses import replace
from itertools import cycle, islice
from math import ceil
from typing import Any

import numpy as np

from streamrec.config import validate
from streamrec.detection.live_measures import MeasureLike, as_class, measure_class
from streamrec.detection.live_measures.trial import MeasureTrial, declares_gain
from streamrec.errors import InputError, PluginError, suggest
from streamrec.measures.checks import positive_int, positive_number
from streamrec.reading import Floats
from streamrec.registry import MEASURES

_FAULT_STEPS = 3
# Memory is bounded if it stands still over one span. A history of 1,000 steps is full before the last.
_SPAN_STEPS = 100
_SPANS = 12
_NOISE_BYTES = 600


def check_measure(
    measure: MeasureLike | str, *, fs: float = 256.0, channels: int = 3, hop_s: float = 1.0, **settings: Any
) -> dict[str, float | None]:
    """Try a measure on a made-up signal, and raise unless it is fit for a live stream.

    It must give one number per channel, and the same numbers however the samples are cut into steps and
    whatever other instances do. It must neither keep nor change its input, must come through lost (NaN) and
    flat samples without spoiling other channels, and must stay bounded in memory. A gain exponent that it
    declares must be true.

    Args:
        measure: What ``register_measure`` takes, or the ``kind`` of a known measure.
        fs: The rate in hertz.
        channels: How many channels the signal has.
        hop_s: The time between steps.
        settings: The keys of its table in a config, such as ``window_s``.

    Returns:
        By output, the power of the gain that it grows with: 2 for a power, 1 for an amplitude, 0 for a
        measure of shape. None where it follows no power, as a logarithm: its baseline is then not
        corrected when an amplifier's gain changes.

    Raises:
        PluginError: With everything that is wrong, and the cure.

    >>> check_measure(lambda window: window.var(axis=0))
    {'': 2.0}
    """
    if isinstance(measure, str) and measure not in MEASURES:
        raise InputError(f"No measure is of the kind {measure!r}. {suggest(measure, MEASURES.names())}")
    cls = measure_class(measure) if isinstance(measure, str) else as_class(measure)
    name = measure if isinstance(measure, str) else cls.__name__
    table = validate(cls.settings_type, {"kind": name, **settings}, name)
    fs, hop_s = positive_number(fs, "fs"), positive_number(hop_s, "hop_s")
    trial = MeasureTrial(cls, table, fs, positive_int(channels, "channels"), hop_s)
    doing = "a plain signal"
    try:
        signal = trial.signal(windows=2)
        plain = trial.run(signal)
        # Each of these makes the later comparisons meaningless.
        problem = _values(trial, plain) or _isolation(trial, signal, plain)
        problems, exponents = [problem], {}
        if not problem:
            doing = "shorter steps"
            problems.append(_chunking(trial, signal, plain))
            doing = "lost or flat samples"
            problems.append(_lost_samples(trial, signal, plain))
            doing = "another gain"
            exponents = trial.gain_exponents()
            problems.append(_declared_gain(trial, exponents))
            doing = "a long stream"
            problems.append(_memory(trial, signal))
    except Exception as error:
        raise PluginError(f"{name} fails on {doing}: {type(error).__name__}: {error}") from error
    if any(problems):
        raise PluginError("\n- ".join([f"{name} is not fit for a live stream:", *filter(None, problems)]))
    return exponents


def _same(first: Floats, second: Floats) -> bool:
    rounding = 1e-9 * np.abs(second[np.isfinite(second)]).max(initial=0.0)
    return bool(np.allclose(first, second, rtol=1e-6, atol=rounding, equal_nan=True))


def _values(trial: MeasureTrial, plain: Floats) -> str:
    absent = trial.build().absent
    for row, output in enumerate(trial.settings.outputs()):
        if output not in absent and not np.isfinite(plain[:, row]).any():
            return f"Values: {output or 'it'} is never finite, even after two windows of good signal."
    return ""


def _isolation(trial: MeasureTrial, signal: Floats, plain: Floats) -> str:
    first, second = trial.build(), trial.build()
    beside = []
    for samples in signal:
        trial.step(second, -3 * samples[::-1].copy())
        beside.append(trial.step(first, samples.copy()))
    if not _same(np.array(beside), plain):
        return (
            "State: the same samples give other values in a second instance. Keep state in the instance, "
            "not in the class or the module, and seed any random numbers."
        )
    measure, reused, values = trial.build(), np.empty_like(signal[0]), []
    for samples in signal:
        reused[:] = samples
        values.append(trial.step(measure, reused))
        if not np.array_equal(reused, samples):
            return "Input: it changes the samples that it is given. Work on a copy."
        reused[:] = 1e6
    return "" if _same(np.array(values), plain) else "Input: it keeps the array that it is given. Copy it."


def _chunking(trial: MeasureTrial, signal: Floats, plain: Floats) -> str:
    length = signal.shape[1]
    cuts = sorted({round(length * share) for share in (0.23, 0.51, 0.74)} - {0, length})
    parts = len(cuts) + 1
    shorter = replace(trial, hop_s=trial.hop_s / parts)
    values = shorter.run(part for samples in signal for part in np.split(samples, cuts))
    if _same(values[parts - 1 :: parts], plain):
        return ""
    return (
        "Chunking: its values depend on how the samples are cut into steps. Count in samples and not in "
        "calls, and carry filter state and the last samples from one step to the next."
    )


def _lost_samples(trial: MeasureTrial, signal: Floats, plain: Floats) -> str:
    """The detector puts finite numbers in place of NaN, and calls the channel unusable while they last."""
    start = trial.window_steps + 1
    usable_again = start + _FAULT_STEPS + ceil((trial.settings.window_s + 1) / trial.hop_s)
    steps = np.concatenate([signal, signal])[: usable_again + len(signal) // 2]

    def run(lost: slice, filler: float) -> Floats:
        measure, values = trial.build(), []
        for number, samples in enumerate(steps.copy()):
            usable = np.ones(trial.channels, np.bool_)
            usable[lost] = not start <= number < usable_again
            if start <= number < start + _FAULT_STEPS:
                samples[:, lost] *= filler
            values.append(trial.step(measure, samples, usable))
        return np.array(values)

    one_flat, one_loud, all_flat = run(slice(1), 0.0), run(slice(1), 1e3), run(slice(None), 0.0)
    had_values = np.isfinite(plain).any(axis=0)
    if any((had_values & ~np.isfinite(v[usable_again:]).any(axis=0)).any() for v in (one_flat, all_flat)):
        return "NaN: it has no value any more after lost or flat samples. Keep NaN out of its running state."
    if not _same(one_flat[:usable_again], one_loud[:usable_again]):
        return (
            "NaN: a channel with lost samples changes the values of the others. A measure that mixes "
            "channels must leave out those that are not usable: see Measure.update."
        )
    return ""


def _declared_gain(trial: MeasureTrial, exponents: dict[str, float | None]) -> str:
    for output, found in exponents.items() if declares_gain(trial.settings) else ():
        declared = trial.settings.gain_exponent(output)
        if abs(declared - (found or 0.0)) > 0.01:
            truth = "follows no power of the gain" if found is None else f"has the exponent {found:g}"
            return f"Gain: gain_exponent({output!r}) is {declared:g}, but that output {truth}."
    return ""


def _memory(trial: MeasureTrial, signal: Floats) -> str:
    measure, steps = trial.build(), cycle(signal)
    for samples in islice(steps, len(signal)):
        trial.step(measure, samples.copy())
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        before = tracemalloc.get_traced_memory()[0]
        for span in range(_SPANS):
            for samples in islice(steps, _SPAN_STEPS):
                trial.step(measure, samples.copy())
            # A full collection is slow, and is needed only for what still seems to grow.
            gc.collect(1 if span < _SPANS - 3 else 2)
            now = tracemalloc.get_traced_memory()[0]
            growth, before = now - before, now
            if growth <= _NOISE_BYTES:
                return ""
    finally:
        if not was_tracing:
            tracemalloc.stop()
    return (
        f"Memory: it still grows by {growth / _SPAN_STEPS:,.0f} bytes a step after "
        f"{_SPANS * _SPAN_STEPS:,} steps. Keep a history of fixed length."
    )
