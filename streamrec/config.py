"""Reading TOML into validated settings, with errors that name the key and the nearest right one."""

import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from itertools import accumulate, chain
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from streamrec.errors import InputError, suggest
from streamrec.text import read_text


class Settings(BaseModel):
    """The base of every TOML table: frozen, finite, and with no unknown key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _name_the_nearest(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        for key, value in table.items():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(str(key), cls.model_fields)}")
            annotation = cls.model_fields[key].annotation
            if get_origin(annotation) is Literal and value not in get_args(annotation):
                choices = list(map(str, get_args(annotation)))
                cure = "Leave out the quotes." if value in choices else suggest(str(value), choices)
                raise ValueError(f"{key} cannot be {value!r}. {cure}")
        return table


# These two hold for streams and files as well.
MAX_CHANNELS = 1024
MAX_RATE_HZ = 100_000.0
MAX_TOML_MIB = 4
MAX_TOML_NESTING = 16

_STRING_OR_COMMENT = re.compile(
    r'"""(?:[^"\\]++|\\.?|"(?!""))*+(?:"{3,5}|\Z)|"(?:[^"\\\n]++|\\.?)*+"?'
    r"|'''.*?(?:'{3,5}|\Z)|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_HINTS = (
    (r"= *-?\d+,\d+ *(#|$)", "Numbers take a decimal point."),
    (r"= *[“”„‘’]", "Text takes straight quotes."),
    (r"^```", "Remove the lines of backticks."),
)

S = TypeVar("S", bound=Settings)


def chosen_by(
    key: str, names: Collection[str], settings_of: Callable[[str], type[Settings]]
) -> BeforeValidator:
    """Validates a table as the settings that its ``key`` names."""

    def validated(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        name = table.get(key)
        if not isinstance(name, str) or name not in names:
            problem = f"the key {key!r} is missing" if name is None else f"unknown {key} {name!r}"
            raise ValueError(f"{problem}. {suggest(str(name or ''), names)}")
        return settings_of(name).model_validate(table)

    return BeforeValidator(validated)


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a TOML file in any usual encoding."""
    # Web pages and word processors leave no-break spaces.
    text = read_text(path, MAX_TOML_MIB).replace("\u00a0", " ")
    if _is_too_deep(text):
        raise InputError(f"{path} is nested more than {MAX_TOML_NESTING} deep. Check its brackets and keys.")
    try:
        tables = tomllib.loads(text)
    except ValueError as error:
        advice = "".join(f" {hint}" for pattern, hint in _HINTS if re.search(pattern, text, re.MULTILINE))
        raise InputError(f"{path} is not valid TOML: {error}.{advice}") from None
    if not tables:
        raise InputError(f"{path} sets nothing. Was it saved?")
    return tables


def _is_too_deep(text: str) -> bool:
    """Asked first, since tomllib recurses into brackets and takes quadratic memory for a dotted key."""
    bare = _STRING_OR_COMMENT.sub("", text)
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    dotted = (key.count(".") for key in re.split(r"[=,\n]", bare))
    return max(chain(depths, dotted)) > MAX_TOML_NESTING


def validate(model: type[S], table: Mapping[str, Any], origin: str) -> S:
    """``table`` as ``model``, or one error that lists what is wrong in the file called ``origin``."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(f"{origin}: " + " ".join(map(_sentence, error.errors()[:5]))) from None


def _sentence(problem: Mapping[str, Any]) -> str:
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
    what = problem["msg"].removeprefix("Value error, ").replace("Input should", "should")
    if problem["type"] == "missing":
        what = "is required"
    elif problem["type"] != "value_error":
        what += f", not {repr(problem['input'])[:200]}"
    return f"{where[1:]}: {what}".removeprefix(": ") + ("" if what.endswith((".", "?")) else ".")
