"""Two diffusively coupled Rössler systems (Groth 2005, Eq. 12)."""

from collections.abc import Iterator
from itertools import pairwise
from math import ceil, pi
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from streamrec.errors import InputError, suggest
from streamrec.measures.checks import finite_number, one_of, positive_int, whole_number
from streamrec.measures.jit import kernel
from streamrec.reading import Floats
from streamrec.sources.recording import Annotation
from streamrec.sources.simulated.event import Course, require_below_nyquist
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage

Regime = Literal["coherent", "funnel"]

STEP = 0.05
_PARAMETERS = {"coherent": (0.15, 0.2, 10.0), "funnel": (0.29, 0.1, 8.5)}
_SETTLING_STEPS = 10_000
_MOST_COUPLING, _MOST_DETUNING = 1.0, 0.1
# About the standard deviation of x in either regime.
_SPREAD = 8.0


def coupled_rossler(
    samples: int, *, coupling: float, detuning: float = 0.015, regime: Regime = "coherent", seed: int = 0
) -> Floats:
    """Simulate two coupled Rössler systems on their attractor, in time steps of 0.05.

    Args:
        samples: How many steps.
        coupling: The strength k, 0 to 1.
        detuning: The angular frequencies are ``1 + detuning`` and ``1 - detuning``; up to 0.1 either way.
        regime: ``"coherent"`` (a = 0.15, b = 0.2, c = 10) or ``"funnel"`` (0.29, 0.1, 8.5).
        seed: Chooses the starting point.

    Returns:
        ``x, y, z``, each samples by the two systems.

    References:
        Groth (2005), Visualization of coupling in time series by order recurrence plots, Eq. 12.

    >>> x, y, z = coupled_rossler(2000, coupling=0.05)
    >>> x.shape
    (2000, 2)
    """
    samples = positive_int(samples, "samples")
    one_of(regime, "regime", _PARAMETERS)
    if not 0 <= finite_number(coupling, "coupling") <= _MOST_COUPLING:
        raise InputError(f"coupling must be from 0 to {_MOST_COUPLING:g}, not {coupling}.")
    if abs(finite_number(detuning, "detuning")) > _MOST_DETUNING:
        raise InputError(f"detuning must be from -{_MOST_DETUNING} to {_MOST_DETUNING}, not {detuning}.")
    rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
    return _Pair(regime, detuning, coupling, rng).advance(np.full(samples, float(coupling)), STEP)


class Rossler(SignalModel):
    """The x of each system, on one of two ``channels``, with an angular frequency of 1 as ``frequency_hz``.

    ``coupling`` is one number, or one for each of ``at_s``, joined by straight lines. ``label``
    annotates the stretches in which it is above its least.
    """

    regime: Regime = "coherent"
    frequency_hz: PositiveFloat = 10.0
    detuning: float = Field(default=0.015, ge=-_MOST_DETUNING, le=_MOST_DETUNING)
    coupling: Course = (0.0,)
    at_s: Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1)] = (0.0,)
    amplitude: NonNegativeFloat = _SPREAD
    channels: tuple[str, str] | None = None
    label: str | None = None

    @model_validator(mode="after")
    def _one_coupling_for_each_time(self) -> Self:
        if len(self.coupling) != len(self.at_s) or any(a >= b for a, b in pairwise(self.at_s)):
            raise ValueError("at_s must list a time for each value of coupling, in rising order")
        if max(self.coupling) > _MOST_COUPLING:
            raise ValueError(f"coupling can be at most {_MOST_COUPLING:g}, not {max(self.coupling):g}")
        return self

    def check(self, stage: Stage) -> None:
        require_below_nyquist("frequency_hz", self.frequency_hz, stage)
        for label in self.channels or ():
            if label not in stage.labels:
                raise InputError(f"channels: there is no channel {label!r}. {suggest(label, stage.labels)}")
        if len(set(self.channels or stage.labels)) < 2:
            raise InputError("Two Rössler systems need two channels. Name two different ones.")

    def annotations(self, stage: Stage) -> Iterator[Annotation]:
        if self.label is not None:
            raised = np.array(self.coupling) > min(self.coupling)
            times = np.clip([0.0, *self.at_s, np.inf], 0, stage.duration_s)
            for first, past in np.flatnonzero(np.diff(raised, prepend=False, append=False)).reshape(-1, 2):
                if times[first] < stage.duration_s:
                    yield Annotation(float(times[first]), float(times[past + 1] - times[first]), self.label)

    def painter(self, stage: Stage) -> Painter:
        columns = [stage.labels.index(label) for label in self.channels or stage.labels[:2]]
        pair = _Pair(self.regime, self.detuning, self.coupling[0], stage.rng())

        def paint(t: Floats, out: Floats) -> None:
            x = pair.advance(np.interp(t, self.at_s, self.coupling), 2 * pi * self.frequency_hz / stage.fs)[0]
            out[:, columns] += x * (self.amplitude / _SPREAD)

        return paint


class _Pair:
    """The two systems' state, past its transient."""

    def __init__(self, regime: Regime, detuning: float, coupling: float, rng: np.random.Generator) -> None:
        self._parameters = (*_PARAMETERS[regime], float(detuning))
        self._state = np.concatenate([rng.uniform(-5, 5, (2, 2)), rng.uniform(0, 0.1, (1, 2))])
        self.advance(np.full(1, float(coupling)), _SETTLING_STEPS * STEP)

    def advance(self, coupling: Floats, interval: float) -> Floats:
        """One sample every ``interval`` for each value of ``coupling``."""
        out = np.empty((3, len(coupling), 2))
        steps = ceil(interval / STEP)
        _runge_kutta(self._state, self._parameters, coupling, interval / steps, steps, out)
        if not np.isfinite(self._state).all():
            raise InputError("The Rössler systems left their attractor. Lower detuning or coupling.")
        return out


@kernel
def _runge_kutta(
    state: Floats,
    parameters: tuple[float, float, float, float],
    coupling: Floats,
    dt: float,
    steps: int,
    out: Floats,
) -> None:
    a, b, c, detuning = parameters
    slope, total, at = np.zeros((3, 2)), np.zeros((3, 2)), np.zeros((3, 2))
    for sample in range(len(coupling)):
        for _ in range(steps):
            total[:] = 0.0
            for reach, weight in ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6)):
                for v in range(3):
                    for s in range(2):
                        at[v, s] = state[v, s] + reach * dt * slope[v, s]
                for s in range(2):
                    omega = 1 - detuning if s else 1 + detuning
                    slope[0, s] = -omega * at[1, s] - at[2, s] + coupling[sample] * (at[0, 1 - s] - at[0, s])
                    slope[1, s] = omega * at[0, s] + a * at[1, s]
                    slope[2, s] = b + at[2, s] * (at[0, s] - c)
                    for v in range(3):
                        total[v, s] += weight * slope[v, s]
            for v in range(3):
                for s in range(2):
                    state[v, s] += dt * total[v, s]
        for v in range(3):
            for s in range(2):
                out[v, sample, s] = state[v, s]
