"""``streamrec monitor``."""

import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from streamrec.cli.alert_sinks import AlertsOption, WebUrlOption, alert_sinks, public_url
from streamrec.cli.options import (
    ChannelsOption,
    ConfigOption,
    FsOption,
    LabelsOption,
    PerChannelOption,
    SensitivityOption,
    UnitOption,
    channel_list,
    label_list,
)
from streamrec.errors import InputError
from streamrec.text import absolute

if TYPE_CHECKING:
    from streamrec.sinks.sink import Sink
    from streamrec.web.dashboard import Dashboard

log = logging.getLogger(__name__)

WEB_ADDRESS = "127.0.0.1:8750"


def _trigger_option(metavar: str, words: str) -> Any:
    return typer.Option(metavar=metavar, help=words, rich_help_panel="Triggers")


def monitor(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE",
            help="lsl://NAME, mqtt://HOST:PORT/TOPIC, sim://SCENARIO or a file. "
            "Not needed where the config lists [[streams]].",
        ),
    ] = None,
    config: ConfigOption = "scalp",
    alerts: AlertsOption = None,
    sensitivity: SensitivityOption = None,
    channels: ChannelsOption = None,
    per_channel: PerChannelOption = False,
    labels: LabelsOption = None,
    fs: FsOption = None,
    unit: UnitOption = None,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Play files and sim:// at X times real time; inf for no pauses."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option(
            help="The monitor's name, for subscribers and for its state. By default, from its sources."
        ),
    ] = None,
    record: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the signal here, with alerts as annotations.")
    ] = None,
    record_events: Annotated[
        bool, typer.Option("--record-events", help="With --record, keep only the signal around alerts.")
    ] = False,
    learn: Annotated[
        bool, typer.Option("--learn", help="Correct a learnt config's early model by the dashboard's marks.")
    ] = False,
    workers: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            max=256,
            help="Run the detectors in up to N processes, or with 0 in this one. "
            "By default, a ward of more than 8 streams uses every core.",
        ),
    ] = None,
    web: Annotated[bool, typer.Option("--web", help="Serve the dashboard.")] = False,
    web_address: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help=f"Serve the dashboard here, not at {WEB_ADDRESS}.")
    ] = None,
    web_url: WebUrlOption = None,
    trigger: Annotated[
        list[str] | None,
        _trigger_option(
            "TARGET",
            "Send a trigger here: udp://HOST:PORT, serial://PORT, lsl://NAME or command://PROGRAM. "
            "Add ?subject=NAME for one subject's. May be repeated. Not for stimulating people.",
        ),
    ] = None,
    trigger_on: Annotated[str | None, _trigger_option("KIND", "early (the default) or ictal.")] = None,
    trigger_refractory: Annotated[
        float | None, _trigger_option("SECONDS", "The least time between a subject's trials. By default 5.")
    ] = None,
    trigger_limit: Annotated[
        int | None, _trigger_option("N", "The most trials of a subject in an hour. By default 120.")
    ] = None,
    trigger_max_age: Annotated[
        float | None, _trigger_option("SECONDS", "Send none for an older sample. By default 0.25.")
    ] = None,
    trigger_sham: Annotated[
        float | None, _trigger_option("SHARE", "The share of trials that are only logged, from 0 to 1.")
    ] = None,
    trigger_seed: Annotated[int | None, _trigger_option("N", "Decides which trials are sham.")] = None,
    trigger_log: Annotated[
        Path | None, _trigger_option("FILE", "Log the trials here, not in the state folder.")
    ] = None,
) -> None:
    """Watch live EEG and raise alerts. Waits for a source that is not there yet."""
    from streamrec.monitor import process

    if record_events and record is None:
        raise InputError("--record-events needs a folder to record in. Add --record DIR.")
    protocol: dict[str, Any] = {
        "on": trigger_on,
        "refractory_s": trigger_refractory,
        "max_per_hour": trigger_limit,
        "max_age_s": trigger_max_age,
        "sham": trigger_sham,
        "seed": trigger_seed,
        "log": trigger_log,
    }
    protocol = {key: value for key, value in protocol.items() if value is not None}
    if protocol and not trigger:
        raise InputError("The --trigger-... options need somewhere to send triggers. Add --trigger TARGET.")
    if learn and not (web or web_address):
        raise InputError("--learn takes its marks from the dashboard. Add --web.")
    url = public_url(web_url)
    with process.unattended():
        from streamrec.detection.compiling import prepare_kernels
        from streamrec.monitor.identity import claim, folder_of
        from streamrec.monitor.source_list import open_sources, subject_names
        from streamrec.monitor.supervisor import Monitor
        from streamrec.monitor.trigger_targets import trigger_sender
        from streamrec.sinks.console import Console
        from streamrec.sinks.triggers.protocol import Triggers

        sources = sources or []
        watched = open_sources(
            sources,
            config,
            sensitivity=sensitivity,
            channels=channel_list(channels),
            labels=label_list(labels),
            fs=fs,
            unit=unit,
            speed=speed,
            per_channel=per_channel,
        )
        # A monitor keeps its name, and so its state, when a stream is added to its config.
        entries = {subject.entry for each in watched for subject in each.subjects}
        name, journal = claim(
            name, map(absolute, sources if len(entries) == len(sources) else [*sources, config])
        )
        with closing(journal):
            triggers = trigger_sender(Triggers(*trigger, **protocol), watched, name) if trigger else None
            address = web_address or (WEB_ADDRESS if web else None)
            sinks, dashboard = _own_sinks(name, record, record_events, address, url)
            sinks += [*alert_sinks(alerts, name, dashboard, url, subjects=subject_names(watched)), Console()]
            learner = None
            if learn:
                from streamrec.monitor.learner import Learner, check_learnable

                check_learnable([subject for each in watched for subject in each.subjects])
                sinks.append(learner := Learner(folder_of(name)))
            prepare_kernels(subject.config() for each in watched for subject in each.subjects)

            def ready() -> None:
                if dashboard:
                    log.info("Dashboard: %s", dashboard.url)
                names = list(dict.fromkeys(each.source.name for each in watched))
                listed = ", ".join(names) if len(names) <= 4 else f"{len(names)} sources"
                log.info(
                    "Monitor %s is ready and watches %s. Research software, not a medical device.",
                    name,
                    listed,
                )

            running = Monitor(name, watched, sinks, journal, folder_of(name) / "baselines")
            if learner:
                learner.use_model = running.use_model
            if dashboard:
                dashboard.attach(running.accept_as_normal)
            running.triggers, running.workers = triggers, workers
            process.run(running, ready)
    if running.failures:
        raise InputError(" ".join(running.failures))


def _own_sinks(
    name: str, record: Path | None, events_only: bool, address: str | None, url: str
) -> tuple[list["Sink"], "Dashboard | None"]:
    from streamrec.monitor.identity import folder_of

    sinks: list[Sink] = []
    recorder = dashboard = None
    if record is not None:
        from streamrec.sinks.recorder import Recorder

        sinks.append(recorder := Recorder(record, events_only=events_only))
    if address is not None:
        from streamrec.web.dashboard import Dashboard

        sinks.append(
            dashboard := Dashboard(address, state=folder_of(name), recorder=recorder, public_url=url)
        )
    return sinks, dashboard
