"""The detection config: its tables, and loading it from a preset or a file."""

import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    SerializeAsAny,
    field_validator,
    model_validator,
)

from streamrec import bundled
from streamrec.channels import Overrides
from streamrec.config import MAX_CHANNELS, MAX_RATE_HZ, MAX_TOML_NESTING, Settings, read_toml, validate
from streamrec.detection.live_measures import settings_of
from streamrec.detection.live_measures.base import Band, MeasureSettings
from streamrec.detection.live_measures.guard import UnavailableSettings
from streamrec.detection.model import MODEL_KIND, Model
from streamrec.detection.rule_settings import Condition, RuleSettings
from streamrec.errors import InputError, suggest
from streamrec.text import user_path

log = logging.getLogger(__name__)

CONFIG_VERSION = 1


class ConditioningSettings(Settings):
    """``[conditioning]``: what is done to the samples ahead of every measure."""

    channels: tuple[str, ...] = Field(default=(), max_length=MAX_CHANNELS)
    reference: str = "none"
    bipolar: tuple[tuple[str, str], ...] = Field(default=(), max_length=MAX_CHANNELS)
    notch_hz: tuple[PositiveFloat, ...] = ()
    band_hz: Band | None = None
    difference: bool = False
    rate_hz: float | None = Field(default=None, gt=0, le=MAX_RATE_HZ)
    min_fs_hz: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _one_montage(self) -> Self:
        if self.bipolar and self.reference != "none":
            raise ValueError("a bipolar montage has no reference. Give one of 'bipolar' and 'reference'")
        return self


class QualitySettings(Settings):
    """``[quality]``: when a channel counts as faulty."""

    bridge_s: float = Field(default=0.25, ge=0, le=1)
    flat_s: float = Field(default=0.5, gt=0, le=1)
    clipped_fraction: float = Field(default=0.2, gt=0, le=1)
    mains_ratio: float = Field(default=30.0, gt=0)
    persist_s: float = Field(default=8.0, gt=0, le=600)


LONGEST_BASELINE_AGE_S = 7 * 86_400


class BaselineSettings(Settings):
    """``[baseline]``: what counts as usual for a channel."""

    warmup_s: float = Field(default=25.0, gt=0, le=86_400)
    window_s: float = Field(default=300.0, gt=0, le=86_400)
    slow_window_s: float = Field(default=0.0, ge=0, le=86_400)
    lag_s: float = Field(default=20.0, ge=0, le=3_600)
    max_age_s: float = Field(default=1800.0, ge=0, le=LONGEST_BASELINE_AGE_S)
    doubtful_if: tuple[Condition, ...] = ()

    @model_validator(mode="after")
    def _warmup_fits(self) -> Self:
        if self.warmup_s > self.window_s:
            raise ValueError(f"warmup_s ({self.warmup_s:g}) cannot exceed window_s ({self.window_s:g})")
        if any(condition.scale != "absolute" for condition in self.doubtful_if):
            raise ValueError("doubtful_if judges the baseline itself, so its conditions take no scale")
        return self


class _WatchedSettings(Settings):
    """The keys that a stream and a subject share."""

    channels: tuple[str, ...] | None = None
    config: str | None = None
    preset: str | None = None
    sensitivity: float | None = Field(default=None, ge=0.01, le=100)
    group: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _one_config(self) -> Self:
        if self.config and self.preset:
            raise ValueError("give one of 'preset' and 'config'. A config can name its preset in 'extends'")
        if self.preset is not None and self.preset not in (presets := bundled.presets()):
            raise ValueError(f"there is no preset {self.preset!r}. {suggest(self.preset, presets)}")
        return self

    @property
    def config_name(self) -> str | None:
        """Its own preset or config file, if it has one."""
        return self.config or self.preset


class SubjectSettings(_WatchedSettings):
    """One ``[[subjects]]`` entry: a person or an animal on some of a stream's channels."""

    name: str = Field(min_length=1)
    channels: tuple[str, ...] | None = Field(default=None, min_length=1)


def _told_apart(subjects: tuple[SubjectSettings, ...]) -> tuple[SubjectSettings, ...]:
    names = [subject.name for subject in subjects]
    for subject in subjects:
        if names.count(subject.name) > 1:
            raise ValueError(f"two subjects are named {subject.name!r}. Give each its own name")
        if len(subjects) > 1 and subject.channels is None:
            raise ValueError(f"{subject.name!r} has no channels. List the channels of each subject")
    return subjects


_Subjects = Annotated[
    tuple[SubjectSettings, ...], Field(max_length=MAX_CHANNELS), AfterValidator(_told_apart)
]


class StreamSettings(_WatchedSettings):
    """One ``[[streams]]`` entry: a source, and how it is watched."""

    source: str = Field(min_length=1)
    name: str | None = Field(default=None, min_length=1)
    labels: tuple[str, ...] | None = None
    fs: float | None = Field(default=None, gt=0, le=MAX_RATE_HZ)
    unit: str | None = None
    per_channel: bool | None = None
    subjects: _Subjects | None = None

    def overrides(self, common: Overrides) -> Overrides:
        """``common``, with the entry's own rate, unit and labels in place of its."""
        try:
            own = {key: value for key in ("fs", "unit", "labels") if (value := getattr(self, key))}
            return replace(common, **own)
        except InputError as error:
            raise InputError(f"In [[streams]], {str(error).removeprefix('--')}") from None


def _measure_or_model(table: Any) -> Any:
    is_model = isinstance(table, Mapping) and table.get("kind") == MODEL_KIND
    return Model.model_validate(table) if is_model else settings_of(table)


_OF_ITS_KIND = BeforeValidator(_measure_or_model)


class Config(Settings):
    """A whole config. docs/config.md describes the keys."""

    version: Literal[1] = 1
    extends: str | None = Field(default=None, exclude=True)
    sensitivity: float = Field(default=1.0, ge=0.01, le=100)
    hop_s: float = Field(default=1.0, ge=0.005, le=10)
    conditioning: ConditioningSettings = ConditioningSettings()
    quality: QualitySettings = QualitySettings()
    baseline: BaselineSettings = BaselineSettings()
    measures: dict[str, Annotated[SerializeAsAny[MeasureSettings], _OF_ITS_KIND]]
    rules: dict[str, RuleSettings] = Field(default_factory=dict)
    streams: tuple[StreamSettings, ...] = ()
    subjects: _Subjects = ()

    @field_validator("measures")
    @classmethod
    def _plain_names(cls, measures: dict[str, MeasureSettings]) -> dict[str, MeasureSettings]:
        if not measures:
            raise ValueError("at least one measure is needed")
        for name in measures:
            if not name.isidentifier():
                raise ValueError(f"{name!r} cannot name a measure. Use letters, digits and _")
        return measures

    @model_validator(mode="after")
    def _broken_plugins_have_every_output(self) -> Self:
        ruled = (condition for rule in self.rules.values() for condition in rule.conditions)
        for condition in (*ruled, *self.baseline.doubtful_if):
            measure, _, output = condition.measure.partition(".")
            if isinstance(table := self.measures.get(measure), UnavailableSettings):
                table.expect(output)
        return self

    @model_validator(mode="after")
    def _rules_name_measures(self) -> Self:
        known = self.outputs()
        for name, rule in self.rules.items():
            for condition in rule.conditions:
                if condition.measure not in known:
                    advice = suggest(condition.measure, known)
                    raise ValueError(f"rules.{name}: no measure is called {condition.measure!r}. {advice}")
        for condition in self.baseline.doubtful_if:
            if condition.measure not in known:
                advice = suggest(condition.measure, known)
                raise ValueError(
                    f"baseline.doubtful_if: no measure is called {condition.measure!r}. {advice}"
                )
        return self

    @model_validator(mode="after")
    def _models_have_their_inputs(self) -> Self:
        models = self.models()
        for name, model in models.items():
            if lost := [each for each in model.inputs if each in models or each not in self.outputs()]:
                raise ValueError(
                    f"measures.{name}: the model needs the measure {lost[0]!r}. "
                    "Put that back, or run `streamrec learn` again"
                )
        return self

    def models(self) -> dict[str, Model]:
        """The measures that were learnt. They are computed from the others."""
        return {name: table for name, table in self.measures.items() if isinstance(table, Model)}

    def outputs(self) -> tuple[str, ...]:
        """The names of the values in a reading, as rules call them."""
        return tuple(
            output_name(name, output) for name, table in self.measures.items() for output in table.outputs()
        )

    def gain_exponent(self, name: str) -> float:
        """The power of the gain that the value called ``name`` grows with."""
        measure, _, output = name.partition(".")
        return self.measures[measure].gain_exponent(output)

    def to_table(self) -> dict[str, Any]:
        """Every key, ready to be written as TOML, with no reference to another config."""
        empty = {key for key in ("streams", "subjects") if not getattr(self, key)}
        return self.model_dump(mode="json", exclude_none=True, exclude=empty)


def output_name(measure: str, output: str) -> str:
    """What rules call one output of a measure."""
    return f"{measure}.{output}" if output else measure


ConfigLike = str | Path | Mapping[str, Any] | Config


def load_config(config: ConfigLike = "scalp", *, sensitivity: float | None = None) -> Config:
    """A validated config from a preset's name, a TOML file, or the same tables as a dict.

    >>> load_config({"extends": "scalp", "sensitivity": 1.2}).sensitivity
    1.2
    """
    if isinstance(config, Config):
        if sensitivity is None:
            return config
        origin, table = "config", config.to_table()
    elif isinstance(config, Mapping):
        origin, table = "config", _resolve(config, Path(), "config", ())
    else:
        path = _locate(str(config), Path())
        origin, table = str(config), _resolve(read_toml(path), path.parent, str(config), (path.resolve(),))
    if sensitivity is not None:
        table["sensitivity"] = sensitivity
    loaded = validate(Config, table, origin)
    if isinstance(config, str | Path) and not loaded.rules:
        log.warning(
            '%s has no rule, so it raises no seizure alert. For the usual ones, add extends = "scalp".',
            origin,
        )
    return _with_default_doubts(loaded)


def _with_default_doubts(config: Config) -> Config:
    """Give scalp's ``doubtful_if`` to a full copy of scalp that was written before the key existed."""
    if "doubtful_if" in config.baseline.model_fields_set or "theta_share" not in config.measures:
        return config
    scalp = load_config("scalp")
    doubts = scalp.baseline.doubtful_if
    if config.conditioning.band_hz != scalp.conditioning.band_hz or any(
        config.measures.get(c.measure) != scalp.measures[c.measure] for c in doubts
    ):
        return config
    return config.model_copy(update={"baseline": config.baseline.model_copy(update={"doubtful_if": doubts})})


def _locate(name: str, folder: Path) -> Path:
    presets = bundled.presets()
    if name in presets:
        return presets[name]
    path = folder / user_path(name)
    if not path.exists():
        raise InputError(f"There is no preset or config file called {name!r}. {suggest(name, presets)}")
    return path


def _resolve(table: Mapping[str, Any], folder: Path, origin: str, seen: tuple[Path, ...]) -> dict[str, Any]:
    """``table`` laid over the config it extends, with its paths made independent of ``folder``."""
    own = _with_anchored_entries(table, folder)
    version = own.get("version", CONFIG_VERSION)
    if isinstance(version, int) and version > CONFIG_VERSION:
        raise InputError(f"{origin} has version {version}. Upgrade streamrec to read it.")
    parent = own.get("extends", None if "measures" in own else "scalp")
    if not isinstance(parent, str):
        return own
    if not parent.strip():
        raise InputError(f"{origin}: extends is empty. Name a preset or a file, or remove the line.")
    path = _locate(parent, folder).resolve()
    if path in seen:
        raise InputError(f"{origin} extends {parent!r}, which leads back to itself.")
    if len(seen) > MAX_TOML_NESTING:
        raise InputError(f"Over {MAX_TOML_NESTING} configs extend one another, down to {origin}. Merge some.")
    return _overlay(
        _without_stale_conditions(_resolve(read_toml(path), path.parent, parent, (*seen, path)), own), own
    )


def _without_stale_conditions(base: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """``base``, less the side conditions on measures that ``own`` has taken away or redefined.

    A preset may gain such conditions, and a config that was written before must still load.
    """
    with suppress(KeyError, TypeError, AttributeError):  # Validation will say what is wrong.
        changed = own.get("measures", {})
        doubts = base.get("baseline", {}).get("doubtful_if", [])
        if any(condition["measure"].partition(".")[0] in changed for condition in doubts):
            base["baseline"]["doubtful_if"] = []
        for rule in base.get("rules", {}).values():
            kept = [
                c for c in rule.get("all", []) if changed.get(c["measure"].partition(".")[0]) is not False
            ]
            if rule["kind"] == "preictal" and kept:
                rule["all"] = kept
    return base


def _with_anchored_entries(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    lists = (key for key in ("streams", "subjects") if isinstance(table.get(key), list))
    return {**table, **{key: [_anchored(entry, folder) for entry in table[key]] for key in lists}}


def _anchored(entry: Any, folder: Path) -> Any:
    if not isinstance(entry, Mapping):
        return entry
    anchored = _with_anchored_entries(entry, folder)
    if isinstance(config := entry.get("config"), str):
        anchored["config"] = config if config in bundled.presets() else str(_locate(config, folder))
    if isinstance(source := entry.get("source"), str) and source and "://" not in source:
        anchored["source"] = str(folder / user_path(source))
    return anchored


def _overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. ``false`` takes an inherited key or table away."""
    merged = dict(base)
    for key, value in changes.items():
        inherited = merged.get(key)
        if value is False and key in merged and not isinstance(inherited, bool):
            del merged[key]
        elif isinstance(value, Mapping) and isinstance(inherited, Mapping):
            merged[key] = _overlay(inherited, value)
        else:
            merged[key] = value
    return merged
