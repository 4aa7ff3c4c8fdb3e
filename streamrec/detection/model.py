"""A model that was learnt for one subject, as the plain data of a ``[measures.NAME]`` table."""

import hashlib
import json
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from streamrec.channels import find_channel, listed
from streamrec.detection.live_measures.base import MeasureSettings
from streamrec.errors import InputError
from streamrec.reading import Floats

MODEL_VERSION = 1
MODEL_KIND = "learnt"
# The name of the model behind the early tier, which is the only one that marks change.
EARLY_MODEL = "learnt"

# A file's rate is often worked out from its timestamps.
_RATE_TOLERANCE = 0.02

_Weight = Annotated[float, Field(ge=-1e6, le=1e6)]


class Model(MeasureSettings):
    """A weighted sum of other measures' deviations from their baselines: 0 at the baseline, 1 at an alert.

    Attributes:
        channels: The analysed channels that it was learnt on.
        fs_hz: The rate that it was learnt at, after the conditioning's resampling where that lowers it.
        inputs: The names of the measures that it sums.
        means_s: Each deviation is averaged over each of these times.
        weights: In the order of ``shape``.
        seizures: The features of some seizures that it was learnt from. No mark may take them under 1.
        background: Those of the highest background under 1, which no mark may take over it.
    """

    version: Literal[1] = 1
    channels: tuple[str, ...] = Field(min_length=1)
    fs_hz: PositiveFloat
    inputs: tuple[str, ...] = Field(min_length=1)
    means_s: tuple[Annotated[float, Field(gt=0, le=600)], ...] = Field(min_length=1)
    weights: tuple[_Weight, ...]
    seizures: tuple[tuple[_Weight, ...], ...] = ()
    background: tuple[tuple[_Weight, ...], ...] = ()

    @model_validator(mode="wrap")
    @classmethod
    def _known_version(cls, table: Any, validate: Any) -> Any:
        version = table.get("version") if isinstance(table, dict) else None
        if isinstance(version, int) and version > MODEL_VERSION:
            raise ValueError(f"the model has version {version}. Upgrade streamrec to read it")
        return validate(table)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        size = int(np.prod(self.shape))
        if any(len(numbers) != size for numbers in (self.weights, *self.seizures, *self.background)):
            raise ValueError(
                f"the model needs {size} weights, one for each of means_s, inputs and channels, and as "
                "many numbers in each example. Restore the file, or run `streamrec learn` again"
            )
        return self

    def gain_exponent(self, output: str) -> float:
        return 0

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the weights and the features: means by inputs by channels."""
        return len(self.means_s), len(self.inputs), len(self.channels)

    @property
    def id(self) -> str:
        """A digest of what the score depends on. Alerts quote it."""
        parts = [self.channels, self.inputs, self.means_s, self.weights]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:8]

    def with_weights(self, weights: Floats) -> Self:
        """A copy with these weights, rounded as its file will have them."""
        return self.model_copy(update={"weights": tuple(float(f"{w:.5g}") for w in weights.ravel())})

    def fits_rate(self, fs_hz: float) -> bool:
        """Whether a signal that is analysed at ``fs_hz`` has the bandwidth that it was learnt on."""
        return abs(fs_hz / self.fs_hz - 1) <= _RATE_TOLERANCE

    def columns_in(self, labels: tuple[str, ...], fs_hz: float) -> list[int]:
        """Where its channels are among ``labels``. Refuses a signal that it was not learnt for."""
        columns = [find_channel(label, labels) for label in self.channels]
        if missing := [label for label, at in zip(self.channels, columns, strict=True) if at is None]:
            raise InputError(
                f"The model was learnt on the channels {listed(self.channels, 8)}, and this signal lacks "
                f"{listed(missing, 8)}: it has {listed(labels, 8)}. If they are the same electrodes, name "
                "them with --labels. Otherwise run `streamrec learn` on recordings like this one."
            )
        if not self.fits_rate(fs_hz):
            raise InputError(
                f"The model was learnt on a signal analysed at {self.fs_hz:g} Hz, and this one has "
                f"{fs_hz:g} Hz. Correct the rate with --fs, or run `streamrec learn` at this rate."
            )
        return [at for at in columns if at is not None]
