"""How a monitor and its streams are doing: the heartbeat that subscribers and the dashboard see."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, model_validator

STATUS_SCHEMA = 1

State = Literal["warming_up", "normal", "preictal", "ictal", "bad_signal", "no_signal"]


class StreamStatus(BaseModel):
    """One subject. ``fs`` is None until its source has described the stream.

    ``stream``, ``subject`` and ``group`` are those of its alerts. ``name`` is ``stream``, or
    ``stream/subject`` for a subject with a name of its own, so that no two entries share it.
    ``impaired`` is true while a new seizure in it could not be found, in any state.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    name: str
    stream: str = ""
    subject: str = ""
    group: str | None = None
    state: State
    detail: str = ""
    impaired: bool = False
    t: float = 0.0
    lag_s: float = 0.0
    fs: float | None = None
    channels: int = 0
    bad_channels: dict[str, str] = {}
    counters: dict[str, int] = {}

    @model_validator(mode="before")
    @classmethod
    def _default_to_name(cls, fields: Any) -> Any:
        if isinstance(fields, dict) and "name" in fields:
            return {"stream": fields["name"], "subject": fields["name"], **fields}
        return fields


class MonitorStatus(BaseModel):
    """One monitor. ``online`` is false in its last will and after it has stopped."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, populate_by_name=True)

    version: int = Field(default=STATUS_SCHEMA, alias="schema")
    monitor: str
    online: bool = True
    time: str | None = None
    streams: tuple[StreamStatus, ...] = ()
    problems: tuple[str, ...] = ()

    def to_json(self) -> str:
        """Write the status as it is published.

        Returns:
            One line of JSON.
        """
        return self.model_dump_json(by_alias=True)
