"""What a signal model is: one ``[[signals]]`` table, and the painter that it makes."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from streamrec.config import Settings
from streamrec.reading import Floats
from streamrec.sources.recording import Annotation

Painter = Callable[[Floats, Floats], None]
"""``paint(t, out)`` changes ``out`` (samples by channels) in place, as a rule by adding to it.

``t`` holds each row's time in seconds. The calls cover consecutive, short, non-empty pieces, so a
painter may carry state from one to the next.
"""


@dataclass(frozen=True)
class Stage:
    """The recording that a model paints on, and the model's own seed."""

    fs: float
    labels: tuple[str, ...]
    duration_s: float
    seed: tuple[int, ...]

    def rng(self, *key: int) -> np.random.Generator:
        """A generator with the same seed at each call. Another ``key`` gives an independent one."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))


class SignalModel(Settings):
    """The fields of a subclass are the keys of its table. Models paint in the order of the file."""

    model: str

    def check(self, stage: Stage) -> None:
        """Raise ``InputError`` where the table does not suit the stage's rate or channels."""

    @abstractmethod
    def painter(self, stage: Stage) -> Painter:
        """A painter that starts at time 0. All its randomness comes from ``stage.rng``."""

    def annotations(self, stage: Stage) -> Iterable[Annotation]:
        """The labelled events that the painter produces."""
        return ()
