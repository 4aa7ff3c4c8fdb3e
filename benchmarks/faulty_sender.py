"""A device for the fault run: it sends noise in real time, and misbehaves as it is told on stdin."""

import argparse
import os
import queue
import struct
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
from numpy.typing import NDArray

from benchmarks.rig import PROBE_HZ, PROBE_UV, mqtt_client
from streamrec.mqtt.sample_format import encode_blocks, encode_description

FS = 256
BLOCK = 32
LABELS = ["C3", "C4", "O1", "O2"]

Samples = NDArray[np.float32]
Times = NDArray[np.float64] | None
# Takes the index, the samples, a fault or "", and the Unix time of each sample if the device has a clock.
Send = Callable[[int, Samples, str, Times], None]

_TIME_IN_HEADER = 24


def mqtt_device(stack: ExitStack, port: int, topic: str, labels: list[str], sender: int) -> Send:
    """Publishes as a microcontroller would: what cannot be sent at once is lost."""
    offset = 0
    description = encode_description(fs=FS, labels=labels, unit="uV", sender=sender)
    client = stack.enter_context(
        mqtt_client(port, on_connect=lambda client, *_: client.publish(f"{topic}/info", description, 1, True))
    )
    held: list[bytes] = []

    def send(index: int, samples: Samples, fault: str, times: Times) -> None:
        nonlocal offset
        offset = {"index restart": -index, "index jump": offset + 2**40}.get(fault, offset)
        (payload,) = encode_blocks(index + offset + 10**9 * (fault == "wild index"), samples, sender=sender)
        if times is not None:
            payload = payload[:_TIME_IN_HEADER] + struct.pack("<d", times[0]) + payload[_TIME_IN_HEADER + 8 :]
        payloads = [payload, *held]
        held.clear()
        if fault == "duplicate":
            payloads *= 2
        elif fault == "late block":
            held.append(payloads.pop(0))
        elif fault == "garbage":
            payloads += [payload[:-3], samples.tobytes(), b"[" * 5000, b'{"index": -1, "samples": "x"}']
        for each in payloads:
            client.publish(topic, each)

    return send


def lsl_device(stack: ExitStack, name: str, labels: list[str]) -> Send:
    """Pushes chunks that are stamped by their times, or else by their index."""
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", len(labels), FS, "float32", name)
    info.set_channel_labels(labels)
    info.set_channel_units("microvolts")
    # An outlet closes when its last reference goes.
    outlets = [pylsl.StreamOutlet(info)]
    stack.callback(outlets.clear)
    origin = pylsl.local_clock()
    from_unix_s = origin - time.time()

    def send(index: int, samples: Samples, fault: str, times: Times) -> None:
        nonlocal origin
        origin += 20 * (fault == "clock step")
        if fault == "not numbers":
            samples[::2], samples[1::2] = np.nan, np.inf
        stamps = origin + (index + BLOCK - 1) / FS if times is None else (times + from_unix_s).tolist()
        outlets[0].push_chunk(samples, stamps)

    return send


def main() -> None:
    """Send until stdin closes. ``loud``, ``quiet``, ``mute`` and ``unmute`` last; others are one fault."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", help="an MQTT topic or an LSL name")
    parser.add_argument("--port", type=int, help="the broker's; without it, LSL")
    options = parser.parse_args()
    orders: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            orders.put(line.strip())
        orders.put("end")

    threading.Thread(target=listen, daemon=True).start()
    random = np.random.default_rng(list(options.name.encode()))
    with ExitStack() as stack:
        if options.port:
            send = mqtt_device(stack, options.port, options.name, LABELS, os.getpid())
        else:
            send = lsl_device(stack, options.name, LABELS)
        began, index, loud, mute = time.monotonic(), 0, False, False
        while (order := "" if orders.empty() else orders.get()) != "end":
            loud = {"loud": True, "quiet": False}.get(order, loud)
            mute = {"mute": True, "unmute": False}.get(order, mute)
            tone = loud * PROBE_UV * np.sin(2 * np.pi * PROBE_HZ * np.arange(index, index + BLOCK) / FS)
            samples = (random.normal(0, 10, (BLOCK, len(LABELS))) + tone[:, None]).astype(np.float32)
            time.sleep(max(0.0, began + (index + BLOCK) / FS - time.monotonic()))
            if not mute and order != "lost block":
                send(index, samples, order, None)
            index += BLOCK


if __name__ == "__main__":
    main()
