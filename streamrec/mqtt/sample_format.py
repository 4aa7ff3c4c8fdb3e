"""The MQTT sample format: a retained description, then blocks. docs/mqtt.md is its specification."""

import json
import re
import struct
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic_core import from_json

from streamrec.errors import InputError
from streamrec.sources import limits

VERSION = 1
DESCRIPTION_LEVEL = "info"

_MAGIC = b"SR"
# Magic, version, sample type, channels, samples, sender, reserved, index, time.
_HEADER = struct.Struct("<2sBBHHIIQd")
_MAX_ROWS = 2**16 - 1
_FLOAT32 = 1
_SAMPLE_TYPES: dict[int, np.dtype[Any]] = {_FLOAT32: np.dtype("<f4"), 2: np.dtype("<i2"), 3: np.dtype("<i4")}
# A device with no clock counts from 1970 or from its boot. Neither is a time to put in an alert.
_PLAUSIBLE_TIME = (1e9, 1e10)
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+(?:"|\\?\Z)', re.DOTALL)
_NUMBER_TYPES = {int, float, type(None)}

_Label = Annotated[str, Field(max_length=limits.MAX_LABEL_CHARACTERS)]


class Description(BaseModel):
    """What a sender says of its stream. Fields that this release does not know are ignored."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    version: int = Field(ge=1)
    fs: float
    labels: list[_Label] = Field(max_length=limits.MAX_CHANNELS)
    types: list[_Label] | None = Field(default=None, max_length=limits.MAX_CHANNELS)
    unit: _Label | None = None
    scale: float = Field(default=1.0, gt=0)
    sender: int = Field(default=0, ge=0, lt=2**32)
    replay: bool = False


@dataclass(slots=True)
class SentBlock:
    """A block as it was sent. ``samples`` is flat where a JSON block gave a flat list."""

    sender: int
    index: int
    time: float | None
    samples: NDArray[Any]


def encode_description(
    *, fs: float, labels: list[str], unit: str | None, sender: int, replay: bool = False
) -> bytes:
    """The retained description of a stream whose channels are all EEG."""
    fields = {"version": VERSION, "fs": fs, "labels": labels, "types": ["EEG"] * len(labels)}
    return json.dumps({**fields, "unit": unit, "sender": sender, "replay": replay}).encode()


def decode_description(payload: bytes) -> Description:
    """Read a description, or say what is wrong with it."""
    try:
        description = Description.model_validate(_json_object(payload, limits.MAX_DESCRIPTION_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {first['msg']}.") from None
    limits.check_shape(description.fs, len(description.labels))
    if description.types is not None and len(description.types) != len(description.labels):
        raise InputError("types must have one entry for each label.")
    return description


def encode_blocks(index: int, samples: NDArray[np.float32], *, sender: int) -> list[bytes]:
    """Samples by channels as binary blocks, as few as the limits allow."""
    channels = samples.shape[1]
    rows = min(_MAX_ROWS, (limits.MAX_BLOCK_BYTES - _HEADER.size) // (4 * channels))
    parts = ((start, samples[start : start + rows]) for start in range(0, len(samples), rows))
    return [
        _HEADER.pack(_MAGIC, VERSION, _FLOAT32, channels, len(part), sender, 0, index + start, 0.0)
        + part.astype("<f4", copy=False).tobytes()
        for start, part in parts
    ]


def resembles_block(payload: bytes) -> bool:
    """A cheap guess, for messages on a topic that has no description."""
    return payload.startswith(_MAGIC) or b'"index"' in payload[:256] or b'"index"' in payload[-256:]


def decode_block(payload: bytes) -> SentBlock:
    """Read a block of either form, or say what is wrong with it."""
    block = _binary(payload) if payload.startswith(_MAGIC) else _json(payload)
    if not 0 <= block.index < limits.MAX_INDEX:
        raise InputError("The index must be from 0 to 2^48.")
    if not block.samples.size:
        raise InputError("The block holds no sample.")
    if not _PLAUSIBLE_TIME[0] < (block.time or 0) < _PLAUSIBLE_TIME[1]:
        block.time = None
    return block


def _binary(payload: bytes) -> SentBlock:
    _check_size(payload, limits.MAX_BLOCK_BYTES)
    if len(payload) < _HEADER.size:
        raise InputError(f"A binary block begins with a header of {_HEADER.size} bytes.")
    _, version, code, channels, rows, sender, _, index, time = _HEADER.unpack_from(payload)
    _check_version(version)
    if code not in _SAMPLE_TYPES:
        raise InputError(f"The sample type is {code}, and must be 1 (float32), 2 (int16) or 3 (int32).")
    dtype = _SAMPLE_TYPES[code]
    if len(payload) != (size := _HEADER.size + rows * channels * dtype.itemsize):
        raise InputError(f"The header announces {size} bytes, and the block has {len(payload)}.")
    samples = np.frombuffer(payload, dtype, rows * channels, _HEADER.size)
    return SentBlock(sender, index, time, samples.reshape(rows, channels))


def _json(payload: bytes) -> SentBlock:
    fields = _json_object(payload, limits.MAX_JSON_BLOCK_BYTES)
    index, sender, time = fields.get("index"), fields.get("sender", 0), fields.get("time")
    if type(index) is not int:
        raise InputError("A block needs index, the whole number that counts its first sample.")
    if type(sender) is not int or not 0 <= sender < 2**32:
        raise InputError("sender must be a whole number below 2^32.")
    if type(time) not in _NUMBER_TYPES:
        raise InputError("time must be a number of seconds since 1970.")
    return SentBlock(sender, index, time, _numbers(fields.get("samples")))


def _numbers(samples: object) -> NDArray[np.float64]:
    if isinstance(samples, list):
        rows = samples if set(map(type, samples)) == {list} else [samples]
        # NumPy would read "1" and true as numbers.
        if {type(value) for row in rows for value in row} <= _NUMBER_TYPES:
            try:
                return np.array(samples, np.float64)
            except (ValueError, OverflowError):
                pass
    raise InputError("samples must be a list of equally long rows of numbers, one row for each sample.")


def _json_object(payload: bytes, max_bytes: int) -> dict[str, Any]:
    _check_size(payload, max_bytes)
    # C programs often send the string's closing zero, and editors a byte-order mark.
    text = payload.rstrip(b"\0").removeprefix(b"\xef\xbb\xbf")
    if not text.lstrip().startswith(b"{"):
        raise InputError("The message is neither a JSON object nor a binary block.")
    if _nesting(text) > limits.MAX_NESTING:
        raise InputError(f"The JSON is nested more than {limits.MAX_NESTING} deep.")
    try:
        fields: dict[str, Any] = from_json(text, cache_strings=False)
    except ValueError as error:
        raise InputError(f"The message is not valid JSON: {error}.") from None
    _check_version(fields.get("version", VERSION))
    return fields


def _nesting(text: bytes) -> int:
    if text.count(b"[") + text.count(b"{") <= limits.MAX_NESTING:
        return 0
    # In ASCII, [ and { differ by one bit, and so do ] and }.
    codes = np.frombuffer(_STRING.sub(b"", text), np.uint8) | 0x20
    brackets = codes[(codes == ord("{")) | (codes == ord("}"))]
    return int(np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0))


def _check_size(payload: bytes, max_bytes: int) -> None:
    if len(payload) > max_bytes:
        raise InputError(f"The message has {len(payload)} bytes, and the limit is {max_bytes}.")


def _check_version(version: object) -> None:
    if type(version) is not int or not 1 <= version < 2**16:
        raise InputError(f"The format's version must be the number {VERSION}.")
    if version > VERSION:
        raise InputError(f"The format has version {version}. Upgrade streamrec to read it.")
