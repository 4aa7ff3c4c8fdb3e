"""From a live stream's own channels and units to the EEG that is analysed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.sources.channel_types import choose_channels, distinct_labels
from streamrec.sources.files.left_out import left_out
from streamrec.sources.files.units import microvolts_per
from streamrec.sources.recording import Skipped
from streamrec.stream import StreamInfo

_MAX_NAMED = 16
# mne-lsl states a voltage by its power of ten.
_POWERS_OF_TEN = {"-3": 1e3, "-6": 1.0, "-9": 1e-3}


@dataclass(frozen=True, eq=False)
class Layout:
    """Which of the ``sent_channels`` are kept, and by what each is multiplied. None stands for no change."""

    info: StreamInfo
    sent_channels: int
    skipped: tuple[Skipped, ...]
    positions: NDArray[np.intp] | None
    factors: NDArray[np.float64] | None

    def pick(self, samples: NDArray[Any]) -> NDArray[np.float32]:
        """The analysed channels of samples as they were sent, in a new array."""
        if self.positions is not None:
            samples = samples[:, self.positions]
        if self.factors is None and samples.dtype == np.float32:
            return np.array(samples, order="C")
        # What float32 cannot hold becomes infinite, which the detector reports as a bad signal.
        with np.errstate(all="ignore"):
            return np.array(
                samples if self.factors is None else samples * self.factors, np.float32, order="C"
            )

    @property
    def summary(self) -> str:
        """What is analysed and what is left out, for the log."""
        count = len(self.info.labels)
        text = f"{count} channel{'s' * (count > 1)} at {self.info.fs:g} Hz."
        if self.skipped:
            named = "; ".join(left_out(self.skipped[:_MAX_NAMED]))
            more = len(self.skipped) - _MAX_NAMED
            text += f" Left out: {named}{f' and {more} more' if more > 0 else ''}."
        return text


def lay_out(
    name: str,
    *,
    fs: float,
    labels: Sequence[str],
    types: Sequence[str] | None,
    units: Sequence[str | None],
    device: str,
    wanted: Sequence[str] | None,
    scale: float = 1.0,
) -> Layout:
    """Keep the EEG, or the ``wanted`` labels, in µV where the unit is known. ``scale`` is units per count."""
    positions, skipped = choose_channels(labels, wanted, types)
    names = distinct_labels(labels)
    stated = [units[position] or "" for position in positions]
    per_unit = {unit: _POWERS_OF_TEN.get(unit) or microvolts_per(unit) for unit in set(stated)}
    factors = np.array([scale * (per_unit[unit] or 1.0) for unit in stated])
    unit = "uV" if all(per_unit.values()) else None
    return Layout(
        info=StreamInfo(name, fs, tuple(names[position] for position in positions), unit, device),
        sent_channels=len(labels),
        skipped=skipped,
        positions=None if positions == list(range(len(labels))) else np.array(positions),
        factors=None if (factors == 1).all() else factors,
    )
