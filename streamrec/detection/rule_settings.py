"""The ``[rules.NAME]`` tables of a config."""

from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from streamrec.config import Settings


class Condition(Settings):
    """One measure against one threshold.

    ``scale`` says what is held against the threshold: the value itself, its ``ratio`` to the baseline,
    its ``difference`` from it, or that difference in robust standard deviations (``z``).
    The baseline is the ``quantile`` of the measure's past: by default, its median.
    """

    measure: str
    scale: Literal["absolute", "ratio", "difference", "z"] = "absolute"
    above: float | None = None
    below: float | None = None
    quantile: float = Field(default=0.5, gt=0, lt=1)

    @model_validator(mode="after")
    def _one_threshold_away_from_baseline(self) -> Self:
        if (self.above is None) == (self.below is None):
            raise ValueError("give exactly one of 'above' and 'below'")
        if self.scale != "absolute":
            usual = 1 if self.scale == "ratio" else 0
            if (self.threshold - usual) * self.direction <= 0:
                side = "above" if self.direction > 0 else "below"
                raise ValueError(
                    f"on the {self.scale} scale the baseline itself is {usual}, "
                    f"so '{side}' must be {side} {usual}, not {self.threshold:g}"
                )
            if self.scale == "ratio" and self.threshold <= 0:
                raise ValueError(f"a ratio is positive, not {self.threshold:g}")
        return self

    @property
    def direction(self) -> int:
        """1 for ``above``, -1 for ``below``."""
        return 1 if self.above is not None else -1

    @property
    def threshold(self) -> float:
        """The number given as ``above`` or ``below``."""
        return self.above if self.above is not None else self.below or 0.0


class RuleSettings(Settings):
    """When an episode starts and ends. docs/config.md describes the keys."""

    kind: Literal["ictal", "early", "preictal"]
    all: tuple[Condition, ...] = ()
    any: tuple[Condition, ...] = ()
    channels: PositiveInt = 1
    channel_fraction: float = Field(default=0.0, ge=0, le=1)
    smooth_s: float = Field(default=0.0, ge=0, le=600)
    persist_s: NonNegativeFloat = 0.0
    speedup: float = Field(default=1.0, ge=1)
    release: float = Field(default=0.5, gt=0, le=1)
    release_s: NonNegativeFloat = 5.0
    refractory_s: NonNegativeFloat = 30.0
    relapse_s: NonNegativeFloat = 0.0
    max_s: PositiveFloat | None = None
    check_gain: bool = True
    repeats: PositiveInt = 1
    within_s: PositiveFloat = 180.0
    rise_max_s: PositiveFloat = 15.0

    @model_validator(mode="after")
    def _can_hold(self) -> Self:
        if not self.conditions:
            raise ValueError("a rule needs a condition under 'all' or 'any'")
        if self.repeats > 1 and self.rise_max_s < self.persist_s:
            raise ValueError("no rise can last persist_s and end within rise_max_s. Raise rise_max_s")
        return self

    @property
    def needs_baseline(self) -> bool:
        """Whether any of its conditions is held against one."""
        return any(condition.scale != "absolute" for condition in self.conditions)

    @property
    def conditions(self) -> tuple[Condition, ...]:
        """Those under ``all``, then those under ``any``."""
        return self.all + self.any
