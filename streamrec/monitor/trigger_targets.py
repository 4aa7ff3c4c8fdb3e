"""The outputs that the targets of a monitor's triggers name, checked against what it watches."""

from collections.abc import Callable, Sequence
from pathlib import Path

from streamrec.alert import Json
from streamrec.errors import InputError, suggest
from streamrec.monitor.identity import folder_of
from streamrec.monitor.source_list import WatchedSource
from streamrec.runtime.credentials import scheme_of
from streamrec.sinks.triggers.outputs import CallbackOutput, CommandOutput, Output, UdpOutput
from streamrec.sinks.triggers.protocol import Triggers
from streamrec.sinks.triggers.sender import TriggerSender
from streamrec.sinks.triggers.serial_line import Port, SerialOutput
from streamrec.sources.source import Source


def trigger_sender(settings: Triggers, watched: Sequence[WatchedSource], monitor: str) -> TriggerSender:
    """The sender for the monitor of that name. It is not yet open."""
    ports: dict[Path, Port] = {}
    targets = [target for at, target in enumerate(settings.targets) if target not in settings.targets[:at]]
    outputs = [_output(target, ports, monitor) for target in targets]
    subjects = [(subject, each.source) for each in watched for subject in each.subjects]
    if not any(
        rule.kind == settings.on for subject, _ in subjects for rule in subject.config().rules.values()
    ):
        raise InputError(
            f"The config has no rule of the kind {settings.on!r}, so no trigger would ever be sent. "
            "Use the preset closed-loop, or let the triggers follow another kind (--trigger-on)."
        )
    if any(isinstance(source, Source) and not source.live for _, source in subjects):
        raise InputError(
            "Triggers go by the clock, so a recording cannot run without pauses. Lower the speed."
        )
    if all(isinstance(source, Source) and not subject.per_channel for subject, source in subjects):
        ids = [subject.id_on(source.name) for subject, source in subjects]
        names = dict.fromkeys(name for each in ids for name in (each.subject, each.full_name))
        for output in outputs:
            if output.subject and output.subject not in names:
                raise InputError(f"{output.name} names no subject. {suggest(output.subject, names)}")
    return TriggerSender(settings, outputs, settings.log or folder_of(monitor) / "triggers.jsonl")


def _output(target: str | Callable[[Json], object], ports: dict[Path, Port], monitor: str) -> Output:
    if not isinstance(target, str):
        return CallbackOutput(target)
    match scheme_of(target):
        case "udp":
            return UdpOutput(target)
        case "serial":
            return SerialOutput(target, ports)
        case "command":
            return CommandOutput(target)
        case "lsl":
            from streamrec.lsl.trigger import LslOutput

            return LslOutput(target, monitor=monitor)
    raise InputError("A trigger goes to udp://HOST:PORT, serial://PORT, lsl://NAME or command://PROGRAM.")
