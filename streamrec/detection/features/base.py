"""What a measure must offer to run on the live stream."""

from abc import ABC, abstractmethod
from typing import Annotated, ClassVar, Generic, TypeVar

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat

from streamrec.config import Settings
from streamrec.reading import Floats, Mask


def _rising(band: tuple[float, float]) -> tuple[float, float]:
    if band[0] >= band[1]:
        raise ValueError(f"a band is [low, high] with low below high, not {list(band)}")
    return band


Band = Annotated[tuple[NonNegativeFloat, PositiveFloat], AfterValidator(_rising)]


class FeatureSettings(Settings):
    """The keys of every ``[measures.NAME]`` table.

    Attributes:
        kind: Which measure.
        window_s: Length of the trailing window.
        filter_hz: A band-pass ahead of this measure alone.
        rate_hz: The rate this measure works at, where it is not the conditioning's.
    """

    kind: str
    window_s: float = Field(default=2.0, gt=0, le=600)
    filter_hz: Band | None = None
    rate_hz: PositiveFloat | None = None

    def outputs(self) -> tuple[str, ...]:
        """What the measure gives. Rules call an output ``NAME.OUTPUT``, and ``""`` just ``NAME``."""
        return ("",)


S = TypeVar("S", bound=FeatureSettings)


class Feature(ABC, Generic[S]):
    """One configured measure over all channels of one stream.

    The constructor raises ``InputError`` where the settings cannot work at ``fs``.

    Args:
        settings: Its table in the config.
        fs: The rate of the samples it is given.
        channels: How many channels they have.
        hop_s: The time between steps.

    Attributes:
        absent: The outputs that cannot exist at this rate. No rule may rest on one.
    """

    settings_type: ClassVar[type[FeatureSettings]]
    absent: tuple[str, ...] = ()

    def __init__(self, settings: S, fs: float, channels: int, hop_s: float) -> None:
        self.settings = settings
        self.fs = fs
        self.channels = channels
        self.hop_s = hop_s
        self.window = max(1, round(settings.window_s * fs))

    @abstractmethod
    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        """Take one step's samples and give each output, one value per channel.

        ``samples`` is finite, C-contiguous, samples by channels, about ``hop_s * fs`` long, and must
        not be kept or changed. Return an empty dict until the window is full, and NaN for a value that
        does not exist. The caller blanks the channels that are not ``usable``; a measure that mixes
        channels must leave them out itself.
        """

    def pairs(self) -> Floats | None:
        """The latest channel-by-channel matrix, for a measure of pairs."""
        return None
