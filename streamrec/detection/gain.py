"""Telling a change of gain from a change of the brain.

Gain moves every band of the spectrum alike, and leaves the measures that do not depend on amplitude as they
were. Some seizures come close to that, so a change must also be a step, or else fit very closely.

Levels are logarithms of power to base 2, here called bits: three times the amplitude is 3.2 bits. The
tolerances are about the 95th percentiles of what real background EEG does by chance.
"""

from dataclasses import dataclass, replace

import numpy as np

from streamrec.measures.medians import known_median
from streamrec.reading import Floats, Mask

LOOK_BACK_S = 44
# A smaller change neither alarms nor dulls.
NOTABLE_BITS = 1.5
# A step is measured in three ways: across its edge, against the seconds before it, and against the baseline.
_STEP_LEAST_BITS = 1.6
_STEP_MEAN_BITS = 2.4
_STEP_DISAGREEMENT_BITS = 2.6
# A step of at least this height is believed sooner.
_CLEAR_STEP_BITS = 2.7
_CLEAR_STEP_S, _UNCLEAR_STEP_S = 10, 32
# In units of the tolerance: up to here a step is certain, possible, and possible in its last seconds.
_CERTAIN, _POSSIBLE, _POSSIBLE_LATELY = 0.9, 1.3, 2.0
_LATELY_S = 8
_DRIFT_S = 12
_DRIFT_CHANNEL_SPREAD_BITS = 0.4
_DRIFT_POSSIBLE_BITS, _DRIFT_CERTAIN_BITS = 0.65, 0.4


@dataclass(frozen=True, eq=False)
class GainChange:
    """``channels`` have been ``bits`` louder for ``seconds``. Until ``certain``, that may be a seizure."""

    channels: Mask
    bits: Floats
    seconds: int
    certain: bool
    sudden: bool


def gain_change(excess: Floats, deviations: Floats, direction: int) -> GainChange | None:
    """The rise (1) or fall (-1) of gain that explains the latest seconds, if one does.

    Args:
        excess: The spectra less the usual one: seconds by bands by channels, oldest first.
        deviations: How far the measures that do not depend on amplitude are from their baselines, in
            standard deviations: seconds by measures by channels.
    """
    levels = direction * known_median(excess.swapaxes(0, 1))
    moved = known_median(levels[-3:]) >= NOTABLE_BITS
    if not moved.any() or _unusual(deviations[-_LATELY_S:, :, moved]) > _POSSIBLE_LATELY:
        return None
    seconds, edge = _clearest_edge(levels[:, moved])
    found = _step(excess, levels, deviations, moved, seconds, edge)
    if not (found and found.certain) and (drift := _drift(excess, levels, deviations)):
        # What began with an edge and is no step of gain is more likely a seizure than a drift.
        found = drift if drift.certain or edge < _STEP_MEAN_BITS else found
    return found and replace(found, bits=direction * found.bits)


def shape_misfit(difference: Floats) -> float:
    """How far two spectra, of which this is the ``difference``, are from parallel: bits, root mean square.

    The channels are pooled, which averages out chance and keeps what they share.
    """
    pooled = known_median((difference - known_median(difference)).T)
    return float(np.sqrt(np.mean(pooled**2)))


def _step(
    excess: Floats, levels: Floats, deviations: Floats, moved: Mask, seconds: int, edge: float
) -> GainChange | None:
    if edge < _STEP_LEAST_BITS:
        return None
    just_before = slice(-seconds - 12, -seconds - 2)
    after, before = known_median(levels[-seconds:]), np.nan_to_num(known_median(levels[just_before]))
    channels = moved | (after >= NOTABLE_BITS)
    overall = float(known_median(after[channels]))
    local = overall - float(known_median(before[channels]))
    least = min(edge, local, overall)
    if least < _STEP_LEAST_BITS or edge + local + overall < 3 * _STEP_MEAN_BITS:
        return None
    if max(abs(local - edge), abs(local - overall)) > _STEP_DISAGREEMENT_BITS:
        return None

    spectrum = known_median(excess[-seconds:, :, channels])
    earlier = known_median(excess[just_before, :, channels])
    tolerance = np.hypot(0.45, 1.7 / np.sqrt(seconds)) * (0.7 if channels.sum() > 2 else 1.0)
    misfit = np.fmin(shape_misfit(spectrum), shape_misfit(spectrum - earlier)) / tolerance
    doubt = max(misfit, _unusual(deviations[-seconds:, :, channels]))
    # A seizure goes on growing, and a new gain does not.
    since = levels[-seconds:, channels]
    growth = known_median(known_median(since[-_LATELY_S:]) - known_median(since[:_LATELY_S]))
    lately = _unusual(deviations[-_LATELY_S:, :, channels]) + max(0.0, float(growth)) / NOTABLE_BITS
    if not doubt <= _POSSIBLE or lately > _POSSIBLE_LATELY:
        return None
    certain = doubt <= _CERTAIN and seconds >= (
        _CLEAR_STEP_S if least >= _CLEAR_STEP_BITS else _UNCLEAR_STEP_S
    )
    return GainChange(channels, np.nan_to_num(after - before / 2) * channels, seconds, certain, sudden=True)


def _drift(excess: Floats, levels: Floats, deviations: Floats) -> GainChange | None:
    """With no step to show, a change must be the same on every channel, and must not pause."""
    after = known_median(levels[-_DRIFT_S:])
    channels = ~np.isnan(after)
    if len(levels) < _DRIFT_S or not known_median(after) >= NOTABLE_BITS:
        return None
    if after[channels].std() > _DRIFT_CHANNEL_SPREAD_BITS:
        return None

    def fits(seconds: int, tolerance: float) -> bool:
        misfit = shape_misfit(known_median(excess[-seconds:]))
        return misfit <= tolerance and _unusual(deviations[-seconds:]) <= 0.7

    lasting = np.count_nonzero(known_median(levels.T) >= 1) >= 0.9 * LOOK_BACK_S
    certain = bool(lasting) and fits(LOOK_BACK_S, _DRIFT_CERTAIN_BITS)
    if not (certain or fits(_DRIFT_S, _DRIFT_POSSIBLE_BITS)):
        return None
    seconds = LOOK_BACK_S // 2
    return GainChange(
        channels, np.nan_to_num(known_median(levels[-seconds:])), seconds, certain, sudden=False
    )


def _clearest_edge(levels: Floats) -> tuple[int, float]:
    """For how many seconds the levels have been up since their clearest lasting rise, and its height."""
    level = known_median(levels.T)
    # An edge that a fault hides lies where the signal returns.
    level = np.nan_to_num(level[np.maximum.accumulate(np.where(np.isnan(level), 0, np.arange(len(level))))])
    first = np.arange(4, len(level) - 1)
    if not len(first):
        return 1, 0.0
    # The two windows before the first wholly new one may hold a part of the change.
    before = (level[first - 4] + level[first - 3]) / 2
    edges = (level[first] + level[first + 1]) / 2 - before
    lasting = np.cumsum(level[::-1])[::-1][first] / (len(level) - first) - np.maximum(before, 0)
    best = int(np.argmax(np.minimum(edges, lasting)))
    return len(level) - int(first[best]), float(edges[best])


def _unusual(deviations: Floats) -> float:
    """The largest lasting deviation of any measure, in units of the tolerance."""
    pooled = np.abs(known_median(known_median(deviations).T))
    return float(np.fmax.reduce(pooled, initial=0.0) / np.hypot(0.7, 2.5 / np.sqrt(len(deviations))))
