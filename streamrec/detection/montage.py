"""Channel choice, re-referencing and bipolar derivations."""

from collections.abc import Sequence

import numpy as np

from streamrec.detection.settings import ConditioningSettings
from streamrec.electrodes import canonical
from streamrec.errors import InputError, suggest
from streamrec.reading import Floats, Mask


class Montage:
    """Turns the stream's channels into the analysed ones.

    Attributes:
        inputs: Positions of the stream's channels that are used.
        input_labels: Their labels.
        labels: The labels of the analysed channels.
    """

    def __init__(self, labels: Sequence[str], settings: ConditioningSettings) -> None:
        chosen = [_position(label, labels) for label in settings.channels] or list(range(len(labels)))
        self._average = settings.reference == "average"
        pairs: list[tuple[int, int]] = []
        if settings.bipolar:
            pairs = [(_position(a, labels), _position(b, labels)) for a, b in settings.bipolar]
        elif settings.reference not in {"none", "average"}:
            reference = _position(settings.reference, labels)
            pairs = [(position, reference) for position in chosen if position != reference]
        if settings.reference != "none" and len(pairs or chosen[1:]) < 1:
            raise InputError("A reference needs a second channel. Set conditioning.reference to 'none'.")
        self.inputs = list(dict.fromkeys([position for pair in pairs for position in pair] or chosen))
        self.input_labels = tuple(labels[position] for position in self.inputs)
        self.labels = tuple(f"{labels[a]}-{labels[b]}" for a, b in pairs) or self.input_labels
        self._pairs = np.array([[self.inputs.index(position) for position in pair] for pair in pairs]).T

    def apply(self, samples: Floats, good: Mask) -> Floats:
        """The analysed channels. Only ``good`` inputs enter an average reference."""
        if self._pairs.size:
            return np.ascontiguousarray(samples[:, self._pairs[0]] - samples[:, self._pairs[1]])
        # The last good channel would cancel itself.
        if self._average and good.sum() > 1:
            referenced: Floats = samples - samples[:, good].mean(axis=1, keepdims=True)
            return referenced
        return samples

    def spread(self, flagged: Mask) -> Mask:
        """The analysed channels that a ``flagged`` input is part of."""
        return flagged[self._pairs[0]] | flagged[self._pairs[1]] if self._pairs.size else flagged

    def faults(self, faults: tuple[str, ...]) -> tuple[str, ...]:
        """The inputs' faults, by analysed channel."""
        return tuple(faults[a] or faults[b] for a, b in self._pairs.T) if self._pairs.size else faults


def _position(label: str, labels: Sequence[str]) -> int:
    if label in labels:
        return labels.index(label)
    for position, candidate in enumerate(labels):
        if canonical(candidate) == canonical(label):
            return position
    raise InputError(
        f"The config names the channel {label!r}, which the stream lacks. {suggest(label, labels)}"
    )
