"""Simulated patients through mosquitto into one monitor, with the delay of every alert."""

import gc
import socket
import struct
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from numpy.typing import NDArray

from benchmarks.rig import Command, Listener, cpu_s_of, mqtt_client, until
from streamrec.mqtt.sample_format import encode_blocks, encode_description
from streamrec.sources.simulated import open_scenario
from streamrec.stream import StreamInfo
from tests.brokers import Mosquitto

# As docs/monitor.md advises for a ward.
_BROKER_SETTINGS = ("set_tcp_nodelay true", "max_queued_messages 20000", "max_inflight_messages 1000")
# The first release takes no more at one address.
_RELEASED_PER_ADDRESS = 256
# The sender sleeps no shorter than this, and then sends all that is due.
_SLEEP_PER_STREAM_S = 0.00004
_INDEX = slice(16, 24)


@dataclass(frozen=True)
class Outcome:
    """One run. A delay runs from writing the deciding block to the sender's socket to the subscriber.

    Attributes:
        worst_lag_s: In the second half of the run, after the workers' start.
        peak_mb: Over all the monitor's processes.
        main_cores, worker_cores, rig_cores: The CPU that the monitor's main process, its workers, and the
            senders with the broker and the subscriber used in the second half of the run.
    """

    delays_ms: NDArray[np.float64]
    sent: int
    analysed: int
    fault_alerts: int
    worst_lag_s: float
    peak_mb: float
    main_cores: float
    worker_cores: float
    rig_cores: float
    sender_late_s: float

    def delay_ms(self, percentile: float) -> float:
        """NaN where there was no alert."""
        return float(np.percentile(self.delays_ms, percentile)) if len(self.delays_ms) else np.nan


def patient() -> tuple[StreamInfo, NDArray[np.float32]]:
    """The demo's 19 channels at 256 Hz, with a seizure in every 255 s."""
    recording = open_scenario("sim://demo")
    return recording.info, np.concatenate([block.samples for block in recording.blocks()])


@cache
def _head(first_byte: int, length: int) -> bytes:
    """What comes before an MQTT packet's body. Its length is written in groups of 7 bits."""
    head = [first_byte]
    while length > 127:
        head.append(length & 127 | 128)
        length >>= 7
    return bytes([*head, length])


class _Sender:
    """Publishes over a plain socket. An MQTT library would cost more CPU than the monitor that is timed."""

    def __init__(self, link: socket.socket, qos: int) -> None:
        self._link, self._qos, self._count = link, qos, 0
        self._parts: list[bytes | memoryview] = []
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # Version 3.1.1, a clean session, no keep-alive, and the client id "ward".
        link.sendall(_head(0x10, 16) + b"\0\4MQTT\4\2\0\0\0\4ward")
        if link.recv(4) != b"\x20\2\0\0":
            raise RuntimeError("The broker has refused the sender.")

    def add(self, topic: bytes, block: bytes, index: int) -> None:
        """Queue an encoded block under another ``index``."""
        self._count += 1
        packet_id = struct.pack("!H", self._count % 65535 + 1) if self._qos else b""
        head = struct.pack("!H", len(topic)) + topic + packet_id + block[: _INDEX.start]
        head, rest = head + struct.pack("<Q", index), memoryview(block)[_INDEX.stop :]
        self._parts += _head(0x30 | self._qos << 1, len(head) + len(rest)), head, rest

    def flush(self) -> None:
        """Send what is queued, and discard the broker's acknowledgements."""
        self._link.sendall(b"".join(self._parts))
        self._parts.clear()
        with suppress(BlockingIOError):
            self._link.recv(2**16, socket.MSG_DONTWAIT)


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """A pause of the subscriber would count as the monitor's delay."""
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


def run_load(
    info: StreamInfo,
    signal: NDArray[np.float32],
    *,
    streams: int,
    seconds: float,
    block: int = 32,
    config: str = 'extends = "scalp"',
    options: Sequence[object] = (),
    released: Path | None = None,
    speed: float = 1.0,
    in_step: bool = False,
    qos: int = 1,
) -> Outcome:
    """Send ``signal`` in a loop as ``streams`` streams, each from its own point, for ``seconds``.

    Streams begin at random moments within a second, as independent devices do, or all at once ``in_step``.
    ``options`` go to the monitor. With ``released``, it is that of the release in that folder.
    """
    random = np.random.default_rng(0)
    period_s = block / info.fs / speed
    pieces = signal[: len(signal) // block * block].reshape(-1, block, signal.shape[1])
    blocks = [encode_blocks(0, piece, sender=1)[0] for piece in pieces]
    first_block = random.integers(0, len(blocks), streams).tolist()
    begins_s = np.zeros(streams) if in_step else random.uniform(0, 1 / speed, streams)
    # When each block is due, and then when it was sent.
    times = begins_s[:, None] + period_s * np.arange(ceil(seconds / period_s))
    order = np.argsort(times, axis=None, kind="stable")
    description = encode_description(
        fs=info.fs, labels=list(info.labels), unit=info.unit, sender=1, replay=speed != 1
    )

    with TemporaryDirectory() as name, Mosquitto(name, *_BROKER_SETTINGS) as broker:
        folder = Path(name)
        (folder / "config.toml").write_text(config)
        per_address = _RELEASED_PER_ADDRESS if released else streams
        topics = [f"eeg{stream // per_address}/{stream}" for stream in range(streams)]
        sources = [broker.uri(f"eeg{group}/+") for group in range(ceil(streams / per_address))]
        options = ["--config", folder / "config.toml", "--alerts", broker.uri("alerts"), *options]
        with (
            Listener().listening(broker.port) as listener,
            mqtt_client(broker.port) as describer,
            socket.create_connection(("127.0.0.1", broker.port)) as link,
            Command(folder, "monitor", *sources, *options, source=released) as monitor,
            _no_garbage_collection(),
        ):
            sender = _Sender(link, qos)
            monitor.says("is ready")
            for topic in topics:
                describer.publish(f"{topic}/info", description, qos=1, retain=True)
            until(lambda: set(topics) <= set(listener.streams))

            def used() -> NDArray[np.float64]:
                main_s, *workers_s = map(cpu_s_of, monitor.processes)
                rig_s = time.process_time() + cpu_s_of(psutil.Process(broker.process.pid))
                return np.array([time.monotonic(), main_s, sum(workers_s), rig_s])

            began, halfway = time.monotonic(), None
            late_s = lag_s = peak_mb = look_at = 0.0
            for flat in order:
                stream, number = divmod(int(flat), times.shape[1])
                if (early_s := began + times.item(flat) - time.monotonic()) > 0:
                    sender.flush()
                    time.sleep(max(early_s, _SLEEP_PER_STREAM_S * streams))
                if time.monotonic() >= look_at:
                    sender.flush()
                    look_at, peak_mb = time.monotonic() + 2, max(peak_mb, monitor.memory_mb)
                    if halfway is not None:
                        lag_s = max([lag_s, *(each["lag_s"] for each in listener.streams.values())])
                    elif 2 * number >= times.shape[1]:
                        halfway = used()
                times[stream, number] = time.monotonic()
                payload = blocks[(first_block[stream] + number) % len(blocks)]
                sender.add(topics[stream].encode(), payload, number * block)
                late_s = max(late_s, -early_s)
            sender.flush()
            ended = time.monotonic()
            wall_s, *cpu_s = used() - (np.nan if halfway is None else halfway)
            end_t = times.shape[1] * block / info.fs
            until(lambda: all(each["t"] >= end_t - 0.001 for each in listener.streams.values()), 30)
            monitor.stop()
            until(lambda: not listener.status["online"], 10)

    delays, faults = [], 0
    for arrived, alert in listener.alerts:
        if alert["kind"] in {"ictal", "preictal"} and not alert["interrupted"]:
            deciding = (round(alert["t"] * info.fs) - 1) // block
            delays.append(1000 * (arrived - times[topics.index(alert["stream"]), deciding]))
        elif alert["phase"] == "start" and arrived < ended:
            # Streams that are described before they send are silent at first.
            faults += alert["kind"] == "overload" or (alert["kind"] == "signal_lost" and alert["onset"] > 0)
    counters = [each["counters"] for each in listener.streams.values()]
    analysed = sum(each.get("samples", 0) - each.get("dropped_samples", 0) for each in counters)
    faults += sum(each.get("detector_errors", 0) for each in counters)
    cores = (each / wall_s for each in cpu_s)
    return Outcome(np.array(delays), times.size * block, analysed, faults, lag_s, peak_mb, *cores, late_s)
