"""Simulated patients through mosquitto into one monitor, with the delay of every alert."""

import time
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import NDArray

from benchmarks.rig import Command, Listener, mqtt_client, until
from streamrec.mqtt.sample_format import encode_blocks, encode_description
from streamrec.sources.simulated import open_scenario
from streamrec.stream import StreamInfo
from tests.brokers import Mosquitto

BLOCK = 32
# As docs/monitor.md advises for a ward.
_BROKER_SETTINGS = ("set_tcp_nodelay true", "max_queued_messages 20000")


@dataclass(frozen=True)
class Outcome:
    """One run. A delay runs from handing the deciding block to the sender's MQTT client to the subscriber."""

    delays_ms: NDArray[np.float64]
    sent: int
    analysed: int
    fault_alerts: int
    worst_lag_s: float
    peak_mb: float
    monitor_cores: float
    rig_cores: float
    sender_late_s: float

    def delay_ms(self, percentile: float) -> float:
        """NaN where there was no alert."""
        return float(np.percentile(self.delays_ms, percentile)) if len(self.delays_ms) else np.nan


def patient() -> tuple[StreamInfo, NDArray[np.float32]]:
    """The demo's 19 channels at 256 Hz, with a seizure in every 255 s."""
    recording = open_scenario("sim://demo")
    return recording.info, np.concatenate([block.samples for block in recording.blocks()])


def run_load(
    info: StreamInfo,
    signal: NDArray[np.float32],
    *,
    streams: int,
    seconds: float,
    config: str = "",
    speed: float = 1.0,
    in_step: bool = False,
    qos: int = 1,
) -> Outcome:
    """Send ``signal`` in a loop as ``streams`` streams, each from its own point, for ``seconds``.

    Streams begin at random moments within a second, as independent devices do, or all at once ``in_step``.
    """
    random = np.random.default_rng(0)
    period_s = BLOCK / info.fs / speed
    blocks = signal[: len(signal) // BLOCK * BLOCK].reshape(-1, BLOCK, signal.shape[1])
    first_block = random.integers(0, len(blocks), streams)
    begins_s = np.zeros(streams) if in_step else random.uniform(0, 1 / speed, streams)
    # When each block is due, and then when it was sent.
    times = begins_s[:, None] + period_s * np.arange(ceil(seconds / period_s))
    description = encode_description(
        fs=info.fs, labels=list(info.labels), unit=info.unit, sender=1, replay=speed != 1
    )

    with TemporaryDirectory() as name, Mosquitto(name, *_BROKER_SETTINGS) as broker:
        folder = Path(name)
        (folder / "config.toml").write_text(f'extends = "scalp"\n{config}')
        # One address takes 256 streams.
        topics = [f"eeg{stream // 256}/{stream}" for stream in range(streams)]
        sources = [broker.uri(f"eeg{group}/+") for group in range(ceil(streams / 256))]
        options = ["--config", folder / "config.toml", "--alerts", broker.uri("alerts")]
        with (
            Listener().listening(broker.port) as listener,
            mqtt_client(broker.port) as sender,
            Command(folder, "monitor", *sources, *options) as monitor,
        ):
            monitor.says("is ready")
            for topic in topics:
                sender.publish(f"{topic}/info", description, qos=1, retain=True)
            until(lambda: set(topics) <= set(listener.streams))

            began, cpu_s, own_cpu_s = time.monotonic(), monitor.cpu_s, time.process_time()
            late_s = lag_s = peak_mb = look_at = 0.0
            for flat in np.argsort(times, axis=None, kind="stable"):
                stream, number = divmod(int(flat), times.shape[1])
                samples = blocks[(first_block[stream] + number) % len(blocks)]
                (payload,) = encode_blocks(number * BLOCK, samples, sender=1)
                if (early_s := began + times[stream, number] - time.monotonic()) > 0:
                    time.sleep(early_s)
                times[stream, number] = now = time.monotonic()
                sender.publish(topics[stream], payload, qos=qos)
                late_s = max(late_s, -early_s)
                if now >= look_at:
                    look_at, peak_mb = now + 1, max(peak_mb, monitor.memory_mb)
                    lag_s = max([lag_s, *(each["lag_s"] for each in listener.streams.values())])
            ended = time.monotonic()
            cores = np.array([monitor.cpu_s - cpu_s, time.process_time() - own_cpu_s]) / (ended - began)
            end_t = times.shape[1] * BLOCK / info.fs
            until(lambda: all(each["t"] >= end_t - 0.001 for each in listener.streams.values()), 30)
            monitor.stop()
            until(lambda: not listener.status["online"], 10)

    delays, faults = [], 0
    for arrived, alert in listener.alerts:
        if alert["kind"] in {"ictal", "preictal"} and not alert["interrupted"]:
            deciding = (round(alert["t"] * info.fs) - 1) // BLOCK
            delays.append(1000 * (arrived - times[topics.index(alert["stream"]), deciding]))
        elif alert["kind"] in {"overload", "signal_lost"} and alert["phase"] == "start":
            faults += alert["onset"] > 0 and arrived < ended
    counters = [each["counters"] for each in listener.streams.values()]
    analysed = sum(each.get("samples", 0) - each.get("dropped_samples", 0) for each in counters)
    return Outcome(np.array(delays), times.size * BLOCK, analysed, faults, lag_s, peak_mb, *cores, late_s)
