"""A device for the fault run: it sends noise in real time, and misbehaves as it is told on stdin."""

import argparse
import os
import queue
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
Send = Callable[[int, Samples, str], None]


def mqtt_device(stack: ExitStack, port: int, topic: str) -> Send:
    """Publishes as a microcontroller would: what cannot be sent at once is lost."""
    sender, offset = os.getpid(), 0
    description = encode_description(fs=FS, labels=LABELS, unit="uV", sender=sender)
    client = stack.enter_context(
        mqtt_client(port, on_connect=lambda client, *_: client.publish(f"{topic}/info", description, 1, True))
    )
    held: list[bytes] = []

    def send(index: int, samples: Samples, fault: str) -> None:
        nonlocal offset
        offset = {"index restart": -index, "index jump": offset + 2**40}.get(fault, offset)
        (payload,) = encode_blocks(index + offset + 10**9 * (fault == "wild index"), samples, sender=sender)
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


def lsl_device(name: str) -> Send:
    """Pushes chunks that are stamped by their index."""
    import pylsl

    info = pylsl.StreamInfo(name, "EEG", len(LABELS), FS, "float32", name)
    info.set_channel_labels(LABELS)
    outlet, origin = pylsl.StreamOutlet(info), pylsl.local_clock()

    def send(index: int, samples: Samples, fault: str) -> None:
        nonlocal origin
        origin += 20 * (fault == "clock step")
        if fault == "not numbers":
            samples[::2], samples[1::2] = np.nan, np.inf
        outlet.push_chunk(samples, origin + (index + BLOCK - 1) / FS)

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
        send = mqtt_device(stack, options.port, options.name) if options.port else lsl_device(options.name)
        began, index, loud, mute = time.monotonic(), 0, False, False
        while (order := "" if orders.empty() else orders.get()) != "end":
            loud = {"loud": True, "quiet": False}.get(order, loud)
            mute = {"mute": True, "unmute": False}.get(order, mute)
            tone = loud * PROBE_UV * np.sin(2 * np.pi * PROBE_HZ * np.arange(index, index + BLOCK) / FS)
            samples = (random.normal(0, 10, (BLOCK, len(LABELS))) + tone[:, None]).astype(np.float32)
            time.sleep(max(0.0, began + (index + BLOCK) / FS - time.monotonic()))
            if not mute and order != "lost block":
                send(index, samples, order)
            index += BLOCK


if __name__ == "__main__":
    main()
