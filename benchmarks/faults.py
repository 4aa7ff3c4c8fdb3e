"""Seeded faults against a real monitor, mosquitto and LSL on loopback, with every alert accounted for.

Each round begins a seizure on every stream and cuts every stream off, at about the moment of the alert.
In some rounds the broker or the monitor is killed too. After the recovery each stream gets a brief fault,
and then a seizure that must be found.
"""

import argparse
import os
import random
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.fault_ledger import NO_RECOVERY, NO_WILL, NOT_COUNTED, UNCLEAN, Ledger, Span
from benchmarks.measuring import Figure, hardware, print_figures, print_table
from benchmarks.rig import PROBE, ROOT, Command, Listener, environment, json_lines, until
from tests.brokers import Mosquitto

OUTAGE_S = 4.0
PATIENCE_S = 45.0
OUTAGES = ("sender kill", "sender stall", "gap")
# With the counter that must show each.
MQTT_GLITCHES = {
    "duplicate": "duplicate_blocks",
    "late block": "late_blocks",
    "lost block": "gaps",
    "garbage": "malformed",
    "wild index": "stray_blocks",
    "index jump": "index_jumps",
    "index restart": "restarts",
}
LSL_GLITCHES = {"clock step": "clock_steps", "not numbers": "samples"}


class Device:
    """A sender's process. Without ``port`` it is an LSL outlet."""

    def __init__(self, folder: Path, name: str, port: int | None) -> None:
        self.name, self.port, self._folder = name, port, folder
        self.start()

    def start(self) -> None:
        """Run the sender anew."""
        command = [sys.executable, "-X", "faulthandler", "-m", "benchmarks.faulty_sender", self.name]
        command += ["--port", str(self.port)] if self.port else []
        with (self._folder / "senders.log").open("ab") as log:
            env = environment(self._folder)
            self._process = subprocess.Popen(command, 0, stdin=subprocess.PIPE, stderr=log, cwd=ROOT, env=env)

    def tell(self, order: str) -> None:
        """Pass on one order. A sender that has died by itself is one more fault, and is started again."""
        if (status := self._process.poll()) is not None:
            print(f"The sender {self.name} died by itself, with status {status}.", file=sys.stderr)
            self.kill()
            self.start()
        assert self._process.stdin
        self._process.stdin.write(f"{order}\n".encode())

    def kill(self) -> None:
        """Send SIGKILL."""
        with self._process:
            self._process.kill()

    def cut_off(self, outage: str) -> Callable[[], None]:
        """Begin ``outage``, and return what ends it."""
        if outage == "sender kill":
            self.kill()
            return self.start
        if outage == "sender stall":
            self._process.send_signal(signal.SIGSTOP)
            return lambda: self._process.send_signal(signal.SIGCONT)
        self.tell("mute")
        return lambda: self.tell("unmute")


class Run:
    """The processes of a fault run, which end with ``stack``."""

    def __init__(self, stack: ExitStack, folder: Path, streams: int, seed: int) -> None:
        self.ledger, self._random, self._folder = Ledger(), random.Random(seed), folder
        self._broker = broker = stack.enter_context(Mosquitto(folder))
        self._listener = stack.enter_context(Listener().listening(broker.port))
        self.subscriber = stack.enter_context(Command(folder, "subscribe", broker.uri("alerts")))
        self.subscriber.says("Subscribed")
        self._devices, sources = [], [broker.uri("found/+")]
        for number in range(streams):
            name = (f"found/{number}", f"faults-{os.getpid()}-{number}", f"listed/{number}")[number % 3]
            sources += ([], [f"lsl://{name}"], [broker.uri(name)])[number % 3]
            self._devices.append(Device(folder, name, None if number % 3 == 1 else broker.port))
            stack.callback(self._devices[-1].kill)
        (folder / "probe.toml").write_text(f"hop_s = 0.5\n{PROBE}")
        sinks = ["--alerts", folder / "alerts.jsonl", "--alerts", broker.uri("alerts")]
        command = Command(folder, "monitor", *sources, "--config", folder / "probe.toml", *sinks)
        self._monitor = stack.enter_context(command)
        self._monitor.says("is ready")
        self._await_state("normal", NO_RECOVERY)

    def round(self, victim: str | None) -> None:
        """One outage and one glitch on every stream, and the death of ``victim``."""
        self._outage(victim)
        self._await_state("normal", NO_RECOVERY)
        self._glitch()
        began = self._tell_all("loud")
        self._await_state("ictal", None)
        probes = [Span(device.name, "probe", began, time.time()) for device in self._devices]
        self._tell_all("quiet")
        self.ledger.probes += probes
        self.ledger.tones += probes
        self._await_state("normal", NO_RECOVERY)
        self.ledger.memory_mb.append(self._monitor.memory_mb)

    def finish(self) -> None:
        """Stop the monitor, and let the subscriber catch up."""
        if status := self._monitor.stop():
            self.ledger.complain(UNCLEAN, f"The monitor exited with {status}.")
        due = {alert["id"] for alert in json_lines(self._folder / "alerts.jsonl")}
        until(lambda: due <= {alert["id"] for alert in self.subscriber.alerts}, PATIENCE_S)
        for log in ("monitor.log", "subscribe.log"):
            for traceback in (self._folder / log).read_text().split("Traceback")[1:]:
                self.ledger.complain(UNCLEAN, traceback[:2000])

    def _outage(self, victim: str | None) -> None:
        ledger, wills = self.ledger, self._listener.wills
        loud_at = self._tell_all("loud")
        time.sleep(self._random.uniform(0.4, 1.4))
        began = time.time()
        if victim:
            (self._broker if victim == "broker" else self._monitor).kill()
            ledger.faults[f"{victim} kill"] += 1
        outages = [self._random.choice(OUTAGES) for _ in self._devices]
        ledger.faults.update(outages)
        ends = [device.cut_off(outage) for device, outage in zip(self._devices, outages, strict=True)]
        if victim == "monitor":
            if not until(lambda: self._listener.wills > wills, PATIENCE_S):
                ledger.complain(NO_WILL, f"Killed at {began:.0f}.")
            ledger.memory_mb.clear()
            self._monitor.start()
            self._monitor.says("is ready")
            until(lambda: len(self._listener.streams) >= len(self._devices), PATIENCE_S)
        time.sleep(OUTAGE_S)
        if victim == "broker":
            self._broker.start()
        for end in ends:
            end()
        ended = self._tell_all("quiet")
        for device, outage in zip(self._devices, outages, strict=True):
            ledger.outages.append(Span(device.name, outage, began, ended + 1))
            ledger.tones.append(Span(device.name, "cut off", loud_at, ended))

    def _glitch(self) -> None:
        due = {}
        for device in self._devices:
            glitch, counter = self._random.choice(
                list((MQTT_GLITCHES if device.port else LSL_GLITCHES).items())
            )
            due[device.name, glitch, counter] = self._count(device.name, counter)
            device.tell(glitch)
            self.ledger.faults[glitch] += 1

        def uncounted() -> list[str]:
            return [
                f"{key[0]}: {key[1]}" for key, before in due.items() if self._count(key[0], key[2]) <= before
            ]

        until(lambda: not uncounted(), PATIENCE_S)
        for what in uncounted():
            self.ledger.complain(NOT_COUNTED, what)

    def _count(self, stream: str, counter: str) -> int:
        return int(self._listener.streams.get(stream, {}).get("counters", {}).get(counter, 0))

    def _tell_all(self, order: str) -> float:
        for device in self._devices:
            device.tell(order)
        return time.time()

    def _await_state(self, state: str, complaint: str | None) -> None:
        """Wait until every stream is in ``state`` and has moved on, so that no old status counts."""
        listener, stale = self._listener, self._listener.status
        until(lambda: listener.status is not stale, PATIENCE_S)
        first = listener.streams

        def others() -> list[str]:
            now = listener.streams
            return [
                f"{name}: {now.get(name)}"
                for name in (device.name for device in self._devices)
                if name not in now
                or now[name]["state"] != state
                or now[name]["t"] == first.get(name, {}).get("t")
            ]

        until(lambda: not others(), PATIENCE_S)
        for what in others() if complaint else ():
            self.ledger.complain(complaint or "", what)


def victims(rounds: int) -> list[str | None]:
    """Who dies in each round. The monitor lives through the second half, so that a leak would show."""
    return [("broker", "monitor" if n <= rounds // 2 else None)[n % 2] for n in range(rounds)]


def run_faults(
    folder: Path, *, rounds: int, streams: int, seed: int
) -> tuple[list[Figure], Ledger, list[str]]:
    """The figures, the ledger, and each discrepancy in words."""
    with ExitStack() as stack:
        run = Run(stack, folder, streams, seed)
        for victim in victims(rounds):
            run.round(victim)
        run.finish()
    written, received = json_lines(folder / "alerts.jsonl"), run.subscriber.alerts
    found = run.ledger.discrepancies(written, received)
    details = [f"{kind}: {what}" for kind, whats in found.items() for what in whats]
    return run.ledger.figures(written, received), run.ledger, details


def main(arguments: list[str] | None = None) -> None:
    """Print the accounts. Exits 1 where they do not add up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=32, help="each applies two faults to each stream")
    parser.add_argument("--streams", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="an empty folder for the logs and alerts")
    options = parser.parse_args(arguments)
    with TemporaryDirectory() as scratch:
        folder = (options.keep or Path(scratch)).absolute()
        figures, ledger, details = run_faults(
            folder, rounds=options.rounds, streams=options.streams, seed=options.seed
        )
    print(hardware(), end="\n\n")
    print_figures(f"Faults on {options.streams} streams, seed {options.seed}", figures)
    print_table(("fault", "times"), sorted(ledger.faults.items()))
    for detail in details:
        print(detail, file=sys.stderr)
    if any(figure.met is False for figure in figures):
        sys.exit(1)


if __name__ == "__main__":
    main()
