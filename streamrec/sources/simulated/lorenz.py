"""The Lorenz system, with its classic parameters. One unit of its time is a second."""

from math import ceil
from typing import Literal

import numpy as np
from pydantic import NonNegativeFloat

from streamrec.errors import InputError
from streamrec.measures.checks import positive_number, whole_number
from streamrec.reading import Floats
from streamrec.sources.simulated.signal_model import Painter, SignalModel, Stage

_SIGMA, _RHO, _BETA = 10.0, 28.0, 8 / 3
_LONGEST_STEP_S = 0.01
_SETTLE_S = 10.0
_SLOWEST_HZ = 1.0


def lorenz(duration_s: float = 70.0, *, fs: float = 50.0, seed: int = 0) -> Floats:
    """Simulate the Lorenz system, from a random point on its attractor.

    Returns:
        Samples by (x, y, z). The sign of x tells the wing.

    References:
        Lorenz (1963), Deterministic nonperiodic flow.

    >>> lorenz(2).shape
    (100, 3)
    """
    fs = positive_number(fs, "fs")
    rng = np.random.default_rng(whole_number(seed, "seed", minimum=0))
    return _Trajectory(fs, rng).take(round(positive_number(duration_s, "duration_s") * fs))


class Lorenz(SignalModel):
    """Each channel gets its entry of ``components`` times ``amplitude``, and white ``noise`` of that rms."""

    model: str = "lorenz"
    components: tuple[Literal["x", "y", "z"], ...] = ("x", "y", "z")
    amplitude: NonNegativeFloat = 1.0
    noise: NonNegativeFloat = 0.0

    def check(self, stage: Stage) -> None:
        _require_rate(stage.fs)
        if len(self.components) != len(stage.labels):
            raise InputError(
                f"components has {len(self.components)} entries for {len(stage.labels)} channels. "
                "Give one for each channel."
            )

    def painter(self, stage: Stage) -> Painter:
        rng = stage.rng()
        trajectory = _Trajectory(stage.fs, rng)
        columns = ["xyz".index(component) for component in self.components]

        def paint(t: Floats, out: Floats) -> None:
            out += self.amplitude * trajectory.take(len(t))[:, columns] + rng.normal(0, self.noise, out.shape)

        return paint


def _require_rate(fs: float) -> None:
    if fs < _SLOWEST_HZ:
        raise InputError(f"The Lorenz system needs a rate of at least {_SLOWEST_HZ:g} Hz, not {fs:g} Hz.")


class _Trajectory:
    def __init__(self, fs: float, rng: np.random.Generator) -> None:
        _require_rate(fs)
        self._steps = ceil(1 / (fs * _LONGEST_STEP_S))
        self._dt = 1 / (fs * self._steps)
        x, y, z = rng.normal((0, 0, 25), 8).tolist()
        self._state = _advance(x, y, z, _LONGEST_STEP_S, round(_SETTLE_S / _LONGEST_STEP_S))

    def take(self, count: int) -> Floats:
        samples = np.empty((count, 3))
        for row in range(count):
            samples[row] = self._state
            self._state = _advance(*self._state, self._dt, self._steps)
        return samples


def _slope(x: float, y: float, z: float) -> tuple[float, float, float]:
    return _SIGMA * (y - x), x * (_RHO - z) - y, x * y - _BETA * z


def _advance(x: float, y: float, z: float, dt: float, steps: int) -> tuple[float, float, float]:
    """Classic Runge-Kutta steps."""
    half = dt / 2
    for _ in range(steps):
        x1, y1, z1 = _slope(x, y, z)
        x2, y2, z2 = _slope(x + half * x1, y + half * y1, z + half * z1)
        x3, y3, z3 = _slope(x + half * x2, y + half * y2, z + half * z2)
        x4, y4, z4 = _slope(x + dt * x3, y + dt * y3, z + dt * z3)
        x += dt / 6 * (x1 + 2 * (x2 + x3) + x4)
        y += dt / 6 * (y1 + 2 * (y2 + y3) + y4)
        z += dt / 6 * (z1 + 2 * (z2 + z3) + z4)
    return x, y, z
