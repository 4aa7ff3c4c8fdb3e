"""rho_H and rho_c between channels."""

from pydantic import Field, PositiveFloat

from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.detection.live_measures.pairs import PairTable
from streamrec.errors import InputError
from streamrec.measures.ordinal import phase
from streamrec.measures.ring import RingBuffer
from streamrec.reading import Floats, Mask


class PhaseCouplingSettings(MeasureSettings):
    """``smooth_s`` is the length of the derivative filter of ``method = "curvature"``."""

    method: phase.Method = "hilbert"
    bins: int | None = Field(default=None, ge=2, le=phase.MAX_BINS)
    smooth_s: PositiveFloat = 0.05

    def outputs(self) -> tuple[str, ...]:
        return ("", "strongest")


class PhaseCoupling(Measure[PhaseCouplingSettings]):
    """A channel's mean and strongest phase coupling with the others.

    The analytic signal is not causal, so it is taken of the trailing window alone.
    """

    settings_type = PhaseCouplingSettings

    def __init__(self, settings: PhaseCouplingSettings, fs: float, channels: int, hop_s: float) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._smooth = max(3, int(min(settings.smooth_s, settings.window_s + 1) * fs) // 2 * 2 + 1)
        if self.window < phase.FEWEST_SAMPLES:
            raise InputError(
                f"window_s holds {self.window} samples at {fs:g} Hz, and a phase needs "
                f"{phase.FEWEST_SAMPLES}. Raise window_s."
            )
        if settings.method == "curvature" and self._smooth > self.window:
            raise InputError("smooth_s must be shorter than window_s. Lower smooth_s.")
        self._bins = settings.bins or phase.usual_bins(self.window)
        self._ring = RingBuffer(self.window, channels)
        self._table = PairTable(channels)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._ring.extend(samples)
        if not self._ring.full:
            return {}
        angles = phase.phases(self._ring.last(), self.settings.method, self._smooth)
        return self._table.update(phase.pair_indices(angles, self._bins), usable)

    def pairs(self) -> Floats | None:
        return self._table.matrix
