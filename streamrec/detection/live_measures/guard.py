"""Running a plug-in's measure so that its mistakes reach no other measure."""

from collections.abc import Mapping
from math import ceil
from typing import Any, Self

import numpy as np
from pydantic import ConfigDict, PrivateAttr, model_validator

from streamrec.detection.live_measures.base import Measure, MeasureSettings
from streamrec.errors import InputError
from streamrec.reading import Floats, Mask
from streamrec.registry import Plugin

_RETRY_AFTER_S = 5.0


class UnavailableSettings(MeasureSettings):
    """The table of a plug-in that cannot be loaded. Its keys and outputs are unknown, so all are accepted."""

    model_config = ConfigDict(extra="allow")

    _failure: str = PrivateAttr("")
    _outputs: list[str] = PrivateAttr(default_factory=list)

    @model_validator(mode="before")
    @classmethod
    def _name_the_nearest(cls, table: Any) -> Any:
        return table

    @classmethod
    def standing_for(cls, table: Mapping[str, Any], failure: str) -> Self:
        """The stand-in for ``table``, whose plug-in gave ``failure``."""
        settings = cls.model_validate(table)
        settings._failure = failure
        return settings

    @property
    def failure(self) -> str:
        """Why the plug-in cannot be loaded."""
        return self._failure

    def expect(self, output: str) -> None:
        """Take it that the measure has ``output``, since a rule names it."""
        self._outputs.append(output)

    def outputs(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._outputs)) or ("",)


def checked_outputs(given: Any, expected: tuple[str, ...], channels: int) -> dict[str, Floats]:
    """A copy of what a measure's ``update`` gave. Raises ``TypeError`` where that breaks the contract."""
    if not isinstance(given, Mapping):
        raise TypeError(f"update must return a dict of outputs, not {type(given).__name__}")
    if unknown := [output for output in given if output not in expected]:
        raise TypeError(f"it gave the output {unknown[0]!r}, but its settings' outputs() are {expected}")
    outputs = {}
    for output, value in given.items():
        array = np.asarray(value)
        if array.shape != (channels,) or array.dtype.kind not in "biuf":
            found = "None" if value is None else f"{array.dtype} of shape {array.shape}"
            raise TypeError(
                f"it must give one real number per channel, of shape ({channels},), not {found}. "
                "Samples are rows, so reduce along axis=0"
            )
        outputs[output] = array.astype(np.float64)
    return outputs


class GuardedMeasure(Measure[MeasureSettings]):
    """Gives ``measure`` copies and checks its results. One that fails is replaced 5 s of stream time later.

    Attributes:
        failure: Why there are no values, from a failure until the measure gives values again.
    """

    def __init__(
        self,
        plugin: Plugin,
        measure: type[Measure[Any]] | None,
        settings: MeasureSettings,
        fs: float,
        channels: int,
        hop_s: float,
    ) -> None:
        super().__init__(settings, fs, channels, hop_s)
        self._plugin, self._class = plugin, measure
        self._measure: Measure[Any] | None = None
        self._pairs: Floats | None = None
        self._steps_to_retry = 0
        self.failure = settings.failure if isinstance(settings, UnavailableSettings) else ""
        if measure is not None:
            try:
                self._measure = measure(settings, fs, channels, hop_s)
                self.absent = tuple(self._measure.absent)
            except (InputError, KeyboardInterrupt):
                raise
            except BaseException as error:
                self._fail(error)

    def update(self, samples: Floats, usable: Mask) -> dict[str, Floats]:
        self._steps_to_retry -= 1
        if self._class is None or self._steps_to_retry > 0:
            return {}
        try:
            if self._measure is None:
                self._measure = self._class(self.settings, self.fs, self.channels, self.hop_s)
            # A flat channel divides by zero in many a measure, and is blanked by the caller.
            with np.errstate(all="ignore"):
                given = self._measure.update(samples.copy(), usable.copy())
            outputs = checked_outputs(given, self.settings.outputs(), self.channels)
            matrix = self._measure.pairs() if outputs else None
            self._pairs = None if matrix is None else np.array(matrix, float).reshape(2 * [self.channels])
        except KeyboardInterrupt:
            raise
        except BaseException as error:  # Also sys.exit(), and a panic in compiled code.
            self._fail(error)
            return {}
        if outputs:
            self.failure = ""
        return {output: np.where(np.isfinite(value), value, np.nan) for output, value in outputs.items()}

    def pairs(self) -> Floats | None:
        return self._pairs

    def _fail(self, error: BaseException) -> None:
        self.failure = self._plugin.failure(error)
        self._measure, self._steps_to_retry = None, ceil(_RETRY_AFTER_S / self.hop_s)
