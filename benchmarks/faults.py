"""Seeded faults against a real monitor, mosquitto and LSL on loopback, with every alert accounted for.

Transport faults come in rounds, against a probe rule that needs no baseline. Each round begins a seizure on
every stream and cuts every stream off, at about the moment of the alert. In some rounds the broker or the
monitor is killed too. After the recovery each stream gets a brief fault, then a seizure that must be found.

Signal faults run meanwhile, on simulated patients, against the ictal rules of the default preset. They have a
monitor and a broker of their own, since no baseline could be learnt between the rounds' kills. A seizure that
must be found follows each of them too.
"""

import argparse
import json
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

from benchmarks.fault_ledger import NO_RECOVERY, NO_WILL, NOT_COUNTED, UNCLEAN, Ledger, Record, Span
from benchmarks.faulty_patients import SEIZURE_S, Trial, delay_of, name_of, script
from benchmarks.measuring import Figure, hardware, print_figures, print_table
from benchmarks.rig import PROBE, ROOT, Command, Listener, environment, json_lines, until
from tests.brokers import Mosquitto

OUTAGE_S = 4.0
PATIENCE_S = 45.0
# Silence is told after 3 s.
SILENCE_TOLD_S = 3.5
# The pre-ictal rule has no bearing on the ictal ones, and is a third of the work.
ICTAL_RULES = 'extends = "scalp"\nrules.precursors = false\nmeasures.recurrence = false\n'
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


def start_sender(folder: Path, module: str, *arguments: object) -> subprocess.Popen[bytes]:
    """A module of this package in a process of its own, which ends when its stdin closes."""
    command = [sys.executable, "-X", "faulthandler", "-m", f"benchmarks.{module}", *map(str, arguments)]
    with (folder / "senders.log").open("ab") as log:
        pipe, env = subprocess.PIPE, environment(folder)
        return subprocess.Popen(command, 0, stdin=pipe, stdout=pipe, stderr=log, cwd=ROOT, env=env)


class Device:
    """A sender's process. Without ``port`` it is an LSL outlet."""

    def __init__(self, folder: Path, name: str, port: int | None) -> None:
        self.name, self.port, self._folder = name, port, folder
        self.start()

    def start(self) -> None:
        """Run the sender anew."""
        port = ["--port", self.port] if self.port else []
        self._process = start_sender(self._folder, "faulty_sender", self.name, *port)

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
    """A broker, a monitor and its subscribers, which end with ``stack``."""

    def __init__(self, stack: ExitStack, folder: Path, ledger: Ledger) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.ledger, self._stack, self._folder = ledger, stack, folder
        self._broker = stack.enter_context(Mosquitto(folder))
        self._listener = stack.enter_context(Listener().listening(self._broker.port))
        self._subscriber = stack.enter_context(Command(folder, "subscribe", self._broker.uri("alerts")))

    def finish(self) -> tuple[list[Record], list[Record]]:
        """Stop the monitor. Returns its alerts, and the subscriber's once that has caught up."""
        if status := self._monitor.stop():
            self.ledger.complain(UNCLEAN, f"The monitor exited with {status}.")
        written = json_lines(self._folder / "alerts.jsonl")
        due = {alert["id"] for alert in written}
        until(lambda: due <= {alert["id"] for alert in self._subscriber.alerts}, PATIENCE_S)
        for log in ("monitor.log", "subscribe.log", "senders.log"):
            for traceback in (self._folder / log).read_text().split("Traceback")[1:]:
                self.ledger.complain(UNCLEAN, traceback[:2000])
        self.ledger.states |= self._listener.states
        (self._folder / "states.json").write_text(json.dumps(self._listener.states))
        return written, self._subscriber.alerts

    def _watch(self, sources: list[str], config: str) -> None:
        folder = self._folder
        (folder / "config.toml").write_text(config)
        sinks = ["--alerts", folder / "alerts.jsonl", "--alerts", self._broker.uri("alerts")]
        self._subscriber.says("Subscribed")
        command = Command(folder, "monitor", *sources, "--config", folder / "config.toml", *sinks)
        self._monitor = self._stack.enter_context(command)
        self._monitor.says("is ready")


class SignalRun(Run):
    """Patients who follow their scripts for ``seconds``, with no further orders."""

    def __init__(
        self, stack: ExitStack, folder: Path, ledger: Ledger, *, patients: int, seconds: int, seed: int
    ) -> None:
        super().__init__(stack, folder, ledger)
        names = [name_of(number, os.getpid()) for number in range(patients)]
        outlets = [f"lsl://{name}" for name in names if "/" not in name]
        self._watch([self._broker.uri("patients/+"), *outlets], ICTAL_RULES)
        sender = start_sender(folder, "faulty_patients", self._broker.port, patients, seconds, seed)
        stack.enter_context(sender)
        stack.callback(sender.kill)
        if not (sender.stdout and (line := sender.stdout.readline())):
            raise RuntimeError(f"The patients did not start:\n{(folder / 'senders.log').read_text()}")
        for number, name in enumerate(names):
            start = float(line) + delay_of(number)
            self.ends = start + seconds
            ledger.sent.append(Span(name, "sent", start, self.ends))
            for trial in script(seed, number, seconds):
                enter(ledger, name, start, trial)


def enter(ledger: Ledger, stream: str, start: float, trial: Trial) -> None:
    """Write down what ``trial`` asks of the monitor, for a patient who started at the Unix time ``start``."""
    fault, began, ended, onset = trial.fault, trial.began, trial.fault_ended, trial.onset

    def span(from_s: float, to_s: float) -> Span:
        return Span(stream, fault.name, start + from_s, start + to_s)

    ledger.faults[fault.name] += 1
    ledger.calm.append(span(onset - 5, onset))
    ledger.probes.append(span(onset, onset + SEIZURE_S))
    seizures = [span(onset, onset + SEIZURE_S)]
    if fault.seizure_s:
        seizures.append(span(began, began + fault.seizure_s))
    if trial.hides_seizure:
        seizures.append(span(ended - SEIZURE_S, ended))
    ledger.seizures += seizures
    ledger.tones += seizures
    if fault.alerts:
        ledger.due.append((span(began, ended), fault.alerts))
    if fault.blind_after_s is not None:
        ledger.blind.append(span(began + fault.blind_after_s, ended))
    if fault.name == "lost electrodes in a seizure":
        ledger.interruptions.append(span(began + fault.seizure_s, ended))


class TransportRun(Run):
    """Senders of noise and a tone, each in a process that can be stalled and killed."""

    def __init__(self, stack: ExitStack, folder: Path, ledger: Ledger, *, streams: int, seed: int) -> None:
        super().__init__(stack, folder, ledger)
        self._random, broker = random.Random(seed), self._broker
        self._devices, sources = [], [broker.uri("found/+")]
        for number in range(streams):
            name = (f"found/{number}", f"faults-{os.getpid()}-{number}", f"listed/{number}")[number % 3]
            sources += ([], [f"lsl://{name}"], [broker.uri(name)])[number % 3]
            self._devices.append(Device(folder, name, None if number % 3 == 1 else broker.port))
            stack.callback(self._devices[-1].kill)
        self._watch(sources, f"hop_s = 0.5\n{PROBE}")
        self._await_state("normal", NO_RECOVERY)

    def rounds(self, count: int) -> None:
        """Run ``count`` rounds, then end the senders' time."""
        began = time.time()
        for victim in victims(count):
            self._round(victim)
        self.ledger.sent += [Span(device.name, "sent", began, time.time()) for device in self._devices]

    def _round(self, victim: str | None) -> None:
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
        self.ledger.seizures += probes
        self._await_state("normal", NO_RECOVERY)
        self.ledger.memory_mb.append(self._monitor.memory_mb)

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
        told = time.time() + SILENCE_TOLD_S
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
        ledger.blind += [Span(device.name, "cut off", told, time.time()) for device in self._devices]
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
    folder: Path, *, rounds: int, streams: int, seed: int, patients: int = 0, seconds: int = 0
) -> tuple[list[Figure], Ledger, list[str]]:
    """The figures, the ledger, and each discrepancy in words."""
    ledger, results = Ledger(), []
    began, before = time.monotonic(), os.times()
    with ExitStack() as stack:
        signals = None
        if patients:
            signals = SignalRun(
                stack, folder / "signal", ledger, patients=patients, seconds=seconds, seed=seed
            )
        if rounds:
            with ExitStack() as inner:
                run = TransportRun(inner, folder / "transport", ledger, streams=streams, seed=seed)
                run.rounds(rounds)
                results.append(run.finish())
        if signals:
            time.sleep(max(0.0, signals.ends - time.time()))
            results.append(signals.finish())
    wall_s, cpu_s = time.monotonic() - began, sum(os.times()[:4]) - sum(before[:4])
    written, received = ([alert for result in results for alert in result[side]] for side in (0, 1))
    found = ledger.discrepancies(written, received)
    details = [f"{kind}: {what}" for kind, whats in found.items() for what in whats]
    cost = Figure("Time, and CPU of all processes", f"{wall_s:.0f} s, {cpu_s / wall_s:.2f} cores")
    return [*ledger.figures(written, received), cost], ledger, details


def main(arguments: list[str] | None = None) -> None:
    """Print the accounts. Exits 1 where they do not add up."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=34, help="each applies two faults to each stream")
    parser.add_argument("--streams", type=int, default=12, help="for the transport faults")
    parser.add_argument("--patients", type=int, default=24, help="for the signal faults")
    parser.add_argument("--seconds", type=int, default=1080, help="for each patient; a fault takes about 150")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="an empty folder for the logs and alerts")
    options = vars(parser.parse_args(arguments))
    if options["patients"] and not all(script(0, n, options["seconds"]) for n in range(options["patients"])):
        parser.error("--seconds is too short for a bad start and the seizure after it. Give 200 or more.")
    with TemporaryDirectory() as scratch:
        folder = (options.pop("keep") or Path(scratch)).absolute()
        figures, ledger, details = run_faults(folder, **options)
    print(hardware(), end="\n\n")
    print_figures("Faults, with " + ", ".join(f"{key} {value}" for key, value in options.items()), figures)
    print_table(("fault", "times"), sorted(ledger.faults.items()))
    for detail in details:
        print(detail, file=sys.stderr)
    if any(figure.met is False for figure in figures):
        sys.exit(1)


if __name__ == "__main__":
    main()
