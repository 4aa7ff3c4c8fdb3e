import json
import struct
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from streamrec.channels import Overrides
from streamrec.errors import InputError
from streamrec.mqtt.decoder import StreamDecoder
from streamrec.mqtt.sample_format import decode_block, decode_description, encode_blocks
from streamrec.sources import limits
from streamrec.stream import Block, StreamInfo
from tests.live import description, json_block


def binary(values=(1, 2, 3, 4), *, version=1, code=2, channels=2, rows=2, sender=0, index=7, time=0.0):
    """A block built from the table in docs/mqtt.md, not by the encoder."""
    header = b"SR" + struct.pack("<BBHHI4xQd", version, code, channels, rows, sender, index, time)
    return header + struct.pack(f"<{len(values)}{'?fhi'[code] if 0 < code < 4 else 'h'}", *values)


def feed_of(*messages, **overrides):
    counters = Counter()
    feed = StreamDecoder("eeg/bed1", "bed1", Overrides(**overrides), counters)
    for message in messages:
        (feed.describe if b'"labels"' in message else feed.receive)(message)
    return list(iter(feed.backlog.take, None)), counters, feed


@given(arrays("f4", array_shapes(min_dims=2, max_dims=2)), st.integers(0, 2**47), st.integers(0, 2**32 - 1))
def test_blocks_come_back_bit_for_bit(samples, index, sender):
    (payload,) = encode_blocks(index, samples, sender=sender)
    block = decode_block(payload)
    assert (block.index, block.sender, block.samples.shape) == (index, sender, samples.shape)
    assert block.samples.tobytes() == samples.tobytes()


@pytest.mark.parametrize("shape", [(70_000, 1), (2000, 1024)])
def test_a_long_block_is_split_within_the_limits(shape):
    samples = np.random.default_rng(0).random(shape, "f4")
    first, second = map(decode_block, encode_blocks(5, samples, sender=1))
    assert second.index == 5 + len(first.samples)
    assert np.array_equal(np.concatenate([first.samples, second.samples]), samples)


@pytest.mark.parametrize(
    "payload",
    [
        *(binary(code=code) for code in (1, 2, 3)),
        b'{"index":7,"samples":[[1,2],[3,4]]}',
        b'{"samples":[1,2,3.0,4e0],"index":7,"battery":{"volts":[3.7]},"note":"[[[[[[[[[[\\"["}\0',
        b'\xef\xbb\xbf {"version":1,"index":7,"time":null,"samples":[[1,2],[3,4]]}\r\n',
    ],
)
def test_every_documented_form_gives_the_same_block(payload):
    (info, block), counters, _ = feed_of(description(unit="mV", scale=0.5), payload)
    assert info == StreamInfo("bed1", 256, ("C3", "C4"), "uV")
    assert (block.index, block.samples.tolist(), block.samples.dtype) == (
        7,
        [[500, 1000], [1500, 2000]],
        "f4",
    )
    assert not counters


def test_a_missing_value_is_nan_and_one_too_large_is_infinite():
    (_, block), _, _ = feed_of(description(), b'{"index":0,"samples":[[null,NaN],[1e300,0]]}')
    assert np.array_equal(block.samples, [[np.nan, np.nan], [np.inf, 0]], equal_nan=True)


@pytest.mark.parametrize(("time", "kept"), [(1.8e9, 1.8e9), (0, None), (12.5, None), (1.8e12, None)])
def test_only_a_unix_time_counts_as_a_time(time, kept):
    assert decode_block(binary(time=time)).time == decode_block(json_block(0, time=time)).time == kept


BAD_BLOCKS = {
    "neither": b"hello",
    "header of 32": b"SR\x01",
    "Upgrade": binary(version=2),
    "sample type": binary(code=9),
    "announces": binary(rows=65535),
    "no sample": binary((), rows=0),
    "2\\^48": binary(index=2**63),
    "limit is 4194304": b"SR" + bytes(limits.MAX_BLOCK_BYTES),
    "limit is 1048576": b"{" + b" " * limits.MAX_JSON_BLOCK_BYTES,
    "nested": b'{"samples":' + b"[" * 500_000,
    "not valid JSON": b'{"index":' + b"9" * 500_000 + b'"' + b'\\"' * 200_000 + b"[" * 9,
    "needs index": json_block(1.5),
    "equally long": json_block(0, [[1, 2], [3]]),
    "rows of numbers": json_block(0, [["1", True]]),
    "list of": json_block(0, [10**400]),
    "sender": json_block(0, sender="me"),
    "version 3": json_block(0, version=3),
}


@pytest.mark.parametrize("reason", BAD_BLOCKS)
def test_a_bad_block_is_refused_with_its_reason(reason):
    with pytest.raises(InputError, match=reason):
        decode_block(BAD_BLOCKS[reason])


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"version": 2, "fs": "new"}, "Upgrade"),
        ({"fs": 0}, "rate"),
        ({"fs": 1e9}, "rate"),
        ({"fs": float("nan")}, "finite"),
        ({"labels": []}, "0 channels"),
        ({"labels": ["a"] * 1025}, "at most 1024"),
        ({"labels": ["a" * 129]}, "at most 128"),
        ({"types": ["EEG"]}, "each label"),
        ({"scale": 0}, "scale"),
        ({"note": "x" * 2**18}, "limit"),
    ],
)
def test_a_bad_description_is_refused_with_its_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        decode_description(description(**changes))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2),
    max_leaves=6,
)
KEYS = st.sampled_from(
    ["version", "fs", "labels", "types", "unit", "scale", "sender", "index", "samples", "time"]
)


@st.composite
def damaged(draw):
    data = bytearray(draw(st.sampled_from([description(), json_block(3), binary(), binary(code=1)])))
    if data.startswith(b"{") and draw(st.booleans()):
        return json.dumps({**json.loads(data), draw(KEYS): draw(JSON)}).encode()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(data)))
        data[at : at + draw(st.integers(0, 2))] = draw(st.binary(max_size=2))
    return bytes(data)


@settings(max_examples=300)
@given(st.lists(damaged() | st.binary(max_size=40), max_size=3))
def test_no_message_raises_or_stops_the_stream(messages):
    _, _, feed = feed_of(description())
    for message in messages:
        for decode in (decode_block, decode_description):
            with suppress(InputError):
                decode(message)
        feed.receive(message)
        feed.describe(message)
        feed.receive(binary())
    feed.describe(description())
    feed.receive(json_block(99))
    items = list(iter(feed.backlog.take, None))
    assert (items[-1].index, items[-1].samples.tolist()) == (99, [[1, 2]])
    width = 2
    for item in items:
        if isinstance(item, StreamInfo):
            width = len(item.labels)
        else:
            assert (item.samples.shape[1], item.samples.dtype) == (width, "f4")


def test_refusals_are_all_counted_and_logged_once(caplog):
    items, counters, _ = feed_of(description(), *[b"junk", json_block(0, [[1, 2, 3]])] * 500, json_block(5))
    assert counters == {"malformed": 1000}
    assert items[-1].index == 5
    assert len([record for record in caplog.records if record.levelname == "WARNING"]) == 1


def test_blocks_that_overtake_their_description_are_kept():
    items, counters, _ = feed_of(description(sender=1), binary(sender=2, index=0), description(sender=2))
    assert [getattr(item, "device", None) for item in items] == ["1", "2", None]
    assert not counters


def test_a_second_device_on_the_topic_is_not_mixed_in():
    blocks = [binary(sender=sender, index=2 * at) for at in range(100) for sender in (1, 2)]
    items, counters, feed = feed_of(description(sender=1), *blocks)
    assert [block.index for block in items[1:]] == list(range(0, 200, 2))
    assert counters["undescribed_blocks"] >= 36
    assert "topic of its own" in feed.problem


def test_blocks_are_not_read_by_a_description_that_was_replaced_by_a_bad_one():
    before = [description(), json_block(600), description(version=2)]
    items, _, feed = feed_of(*before, *map(json_block, (0, 1, 601)))
    assert [item.index for item in items if isinstance(item, Block)] == [600]
    assert "Upgrade" in feed.problem


def test_a_stream_whose_count_goes_on_outlasts_a_bad_description():
    before = [description(), json_block(600), b'"labels" and other noise']
    items, counters, feed = feed_of(*before, *map(json_block, (601, 10**9, 602, 5, 700)))
    assert [item.index for item in items if isinstance(item, Block)] == [600, 601, 602, 700]
    assert (counters["malformed"], feed.problem) == (1, "")


def test_a_new_layout_is_logged_however_soon_it_comes(caplog):
    caplog.set_level("INFO")
    feed_of(description(sender=1), description(sender=2), description(fs=128))
    assert [message[-7:] for message in caplog.messages] == ["256 Hz.", "128 Hz."]


def test_other_signals_are_left_out_and_named(caplog):
    caplog.set_level("INFO")
    described = description(
        labels=["ECG", "Cz", "x", "Cz"], types=["", "EEG", "Trigger", "EEG"], unit="counts"
    )
    (info, block), _, _ = feed_of(described, json_block(0, [1, 2, 3, 4]))
    assert (info.labels, info.unit, block.samples.tolist()) == (("Cz", "Cz#2"), None, [[2, 4]])
    assert "Left out: ECG (not EEG: ECG); x (" in caplog.text
    assert feed_of(described, channels=["ecg"])[0][0].labels == ("ECG",)
    assert "no channel 'T3'" in feed_of(described, channels=["T3"])[2].problem


def test_the_users_rate_unit_and_labels_replace_the_senders():
    (info, block), _, _ = feed_of(description(), json_block(0), fs=500, unit="mV", labels=["-", "O1"])
    assert (info.fs, info.labels, block.samples.tolist()) == (500, ("O1",), [[2000]])
