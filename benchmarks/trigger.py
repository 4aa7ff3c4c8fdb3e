"""From the deciding sample at an LSL outlet to a UDP trigger, beside a bare relay of the same samples.

The closed-loop preset runs in full, on a stream in real time. An added rule and a tone that comes and goes
on the last channel give a trigger every 0.7 s. The relay is a process that pulls the same outlet and sends a
datagram at once. It shows what LSL, UDP and this machine's scheduler take by themselves.
"""

import argparse
import json
import multiprocessing
import os
import socket
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.measuring import Figure, at_most, hardware, print_figures, quantity
from benchmarks.rig import Command, environment, json_lines, until

_FS = 250
_NAME = "trigger-benchmark"
_WARM_UP_S = 20.0
_TONE_HZ, _TONE_UV = 25.0, 60.0
# The tone begins at each tenth of a second in turn, since one step in ten has more to do.
_PERIOD_S = 0.7
_CONFIG = """
extends = "closed-loop"

[measures.probe]
kind = "band_power"
band_hz = [15, 35]
window_s = 0.1

[rules]
early_spikes = false
early_rhythm = false

[rules.probe]
kind = "early"
all = [{ measure = "probe", above = 500 }]
persist_s = 0.2
release = 1
release_s = 0
refractory_s = 0
"""


def relay(port: int, chunk: int) -> None:
    """Send a datagram for each chunk that begins the tone's period anew, until the outlet goes."""
    import pylsl

    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", _NAME)[0], recover=False, as_numpy=True)
    count = 0
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        inlet.open_stream()
        udp.sendto(b"{}", ("127.0.0.1", port))
        while True:
            count += len(inlet.pull_chunk(1.0, chunk)[1])
            if count % round(_PERIOD_S * _FS) < chunk:
                udp.sendto(json.dumps({"t": count / _FS}).encode(), ("127.0.0.1", port))


def signal(seconds: float, channels: int) -> np.ndarray:
    """Brown noise with the tone."""
    from scipy.signal import lfilter

    t = np.arange(round(seconds * _FS)) / _FS
    noise = lfilter([5.0], [1, -0.97], np.random.default_rng(0).normal(size=(len(t), channels)), axis=0)
    tone = _TONE_UV * np.sin(2 * np.pi * _TONE_HZ * t) * (t % _PERIOD_S >= 0.4)
    noise[:, -1] += tone
    return np.ascontiguousarray(noise, np.float32)


def receive(udp: socket.socket, heard: list[tuple[float, bytes]]) -> None:
    """Note when each datagram comes, until an empty one does."""
    while data := udp.recv(4096):
        heard.append((time.monotonic(), data))


def main(arguments: list[str] | None = None) -> None:
    """Print the delays."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=150, help="after a warm-up of 20 s")
    parser.add_argument("--channels", type=int, default=1)
    parser.add_argument("--per-channel", action="store_true", help="each channel is a subject")
    parser.add_argument("--chunk", type=int, default=5, help="samples that are pushed together")
    options = parser.parse_args(arguments)
    samples, chunk = signal(_WARM_UP_S + options.seconds, options.channels), options.chunk
    heard: list[tuple[float, bytes]] = []
    pushed = []
    with tempfile.TemporaryDirectory() as name, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        folder = Path(name)
        os.environ.update(environment(folder))
        import pylsl

        (folder / "probe.toml").write_text(_CONFIG)
        udp.bind(("127.0.0.1", 0))
        port = udp.getsockname()[1]
        threading.Thread(target=receive, args=(udp, heard), daemon=True).start()
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo(_NAME, "EEG", options.channels, _FS, "float32", _NAME))
        flags = ["--config", folder / "probe.toml", "--trigger", f"udp://127.0.0.1:{port}"]
        flags += ["--trigger-refractory", 0, "--trigger-limit", 10**6, "--trigger-log", folder / "log.jsonl"]
        with Command(
            folder, "monitor", f"lsl://{_NAME}", *flags, *["--per-channel"] * options.per_channel
        ) as run:
            run.says("is ready")
            # Both must count from the first sample, so both connect before it.
            if not outlet.wait_for_consumers(60):
                raise RuntimeError(f"The monitor did not connect:\n{run.log}")
            bare = multiprocessing.get_context("spawn").Process(target=relay, args=(port, chunk), daemon=True)
            bare.start()
            until(lambda: heard)
            began, cpu_s = pylsl.local_clock(), run.cpu_s
            for start in range(0, len(samples) - chunk + 1, chunk):
                due = began + (start + chunk) / _FS
                time.sleep(max(0.0, due - pylsl.local_clock()))
                pushed.append(time.monotonic())
                outlet.push_chunk(samples[start : start + chunk], due)
            time.sleep(0.5)
            cpu_s = run.cpu_s - cpu_s
            bare.kill()
            run.stop()
        udp.sendto(b"", udp.getsockname())
        records = json_lines(folder / "log.jsonl")

    delays_ms: dict[bool, list[float]] = {True: [], False: []}
    for arrived, data in heard[1:]:
        if (message := json.loads(data))["t"] > _WARM_UP_S:
            deciding = round(message["t"] * _FS) - 1
            delays_ms["id" in message].append(1000 * (arrived - pushed[deciding // chunk]))
    ours, relayed = (np.percentile(delays_ms[key], (50, 99, 100)) for key in (True, False))
    withheld = Counter(r["reason"] for r in records if r["event"] == "suppressed" and r["t"] > _WARM_UP_S)
    load = f"{os.getloadavg()[0]:.1f}" if hasattr(os, "getloadavg") else "not known"
    print(hardware(), end="\n\n")
    print_figures(
        f"From the deciding sample at an LSL outlet to a UDP trigger, {options.channels} x {_FS} Hz",
        [
            Figure("Triggers timed", str(len(delays_ms[True]))),
            at_most("Triggers withheld as late", withheld.pop("late", 0), 0),
            Figure("Withheld otherwise", str(dict(withheld) or 0)),
            Figure("Median", quantity(ours[0], "ms")),
            at_most("p99", ours[1], 10, "ms"),
            Figure("Longest", quantity(ours[2], "ms")),
            Figure("Bare relay: median, p99, longest", ", ".join(quantity(ms, "ms") for ms in relayed)),
            Figure("The monitor's share of one core", f"{cpu_s * _FS / len(samples):.0%}"),
            Figure("Load average", load),
        ],
    )


if __name__ == "__main__":
    main()
