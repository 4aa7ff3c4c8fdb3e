import os
import signal
import subprocess
import sys
import uuid

import pytest

from benchmarks.rig import PROBE, Command, json_lines, until
from streamrec.detection.detector import Detector
from streamrec.sources.files import open_recording
from tests.brokers import Amqtt, Mosquitto, program

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture
def seizing(tmp_path):
    """Arguments for a monitor whose one stream is in an ictal episode from its first second on."""
    config = tmp_path / "always.toml"
    config.write_text(PROBE.replace("10000", "1e-6"))
    return ["monitor", "sim://demo", "--config", config, "--channels", "C3", "--alerts", tmp_path / "a.jsonl"]


def decisions(alerts):
    kept = [a for a in alerts if a["kind"] in {"ictal", "preictal"} and not a["interrupted"]]
    return [(alert["kind"], alert["phase"], alert["t"]) for alert in kept]


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_episode_in_every_sink_and_exits_cleanly(tmp_path, seizing, number):
    with Command(tmp_path, *seizing, "--record", tmp_path / "signal") as monitor:
        assert until(lambda: monitor.alerts), monitor.log
        monitor.process.send_signal(number)
        assert monitor.process.wait(60) == 0
    assert [(a["phase"], a["interrupted"]) for a in monitor.alerts] == [("start", False), ("end", True)]
    assert json_lines(tmp_path / "a.jsonl") == monitor.alerts
    assert list((tmp_path / "signal").rglob("*.[eb]df"))
    assert "is ready" in monitor.log
    assert "Traceback" not in monitor.log


def test_the_same_command_closes_the_episode_that_a_crash_left_open(tmp_path, seizing):
    with Command(tmp_path, *seizing) as monitor:
        (start,) = until(lambda: monitor.alerts)
        monitor.kill()
        monitor.start()
        until(lambda: len({alert["id"] for alert in monitor.alerts}) == 3)
    _, end, again = {alert["id"]: alert for alert in monitor.alerts}.values()
    assert (end["episode"], end["phase"], end["interrupted"]) == (start["episode"], "end", True)
    assert again["t"] == start["t"]


@posix
def test_output_that_nobody_reads_stops_neither_the_alerts_nor_the_exit(tmp_path, seizing):
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with pytest.raises(BlockingIOError):  # noqa: PT012
        while True:
            os.write(writing, bytes(4096))
    os.set_blocking(writing, True)
    command = [sys.executable, "-m", "streamrec", *map(str, seizing)]
    with subprocess.Popen(command, stdout=writing, stderr=writing) as monitor:
        try:
            assert until(lambda: json_lines(tmp_path / "a.jsonl"))
            monitor.terminate()
            assert monitor.wait(60) == 0
        finally:
            monitor.kill()
            os.close(reading)
            os.close(writing)
    assert len(json_lines(tmp_path / "a.jsonl")) == 2


def test_a_monitor_whose_only_reader_has_left_ends(seizing):
    command = [sys.executable, "-m", "streamrec", *map(str, seizing[:-2])]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as monitor:
        monitor.stdout.close()
        assert "Nothing reads the alerts" in monitor.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["absent.edf"], "absent.edf"),
        (["lsl://a", "--record-events"], "--record DIR"),
        (["lsl://a", "--alerts", "ftp://127.0.0.1/x"], "ftp"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, arguments, words):
    result = cli("monitor", *arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert words in result.stderr


@pytest.fixture(params=["simulated", "siena"])
def recording(request):
    if request.param == "simulated":
        return "sim://demo"
    return request.getfixturevalue("shared") / "eeg" / "continuous" / "siena_PN00-4_F8.edf"


def test_a_replay_over_lsl_and_mqtt_gives_a_subscriber_the_alerts_of_the_detector_offline(
    tmp_path, recording
):
    opened = open_recording(recording)
    detector = Detector(opened.info.fs, opened.info.labels)
    offline = decisions(
        a.to_dict() for b in opened.blocks() for a in detector.update(b.samples, index=b.index)
    )
    assert "ictal" in {kind for kind, _, _ in offline}

    outlet = f"replay-{uuid.uuid4().hex}"
    with Mosquitto(tmp_path) if program("mosquitto") else Amqtt() as broker:
        sources = {outlet: f"lsl://{outlet}", "eeg/bed": broker.uri("eeg/bed")}
        with (
            Command(tmp_path, "subscribe", broker.uri("alerts")) as subscriber,
            Command(tmp_path, "monitor", *sources.values(), "--alerts", broker.uri("alerts")) as monitor,
        ):
            subscriber.says("Subscribed")
            monitor.says("listening on")
            replay = ("replay", recording, "--speed", 200, "--to")
            with (
                Command(tmp_path, *replay, sources[outlet], label="lsl") as over_lsl,
                Command(tmp_path, *replay, sources["eeg/bed"], label="mqtt") as over_mqtt,
            ):
                assert (over_lsl.process.wait(120), over_mqtt.process.wait(120)) == (0, 0)
            until(lambda: len(decisions(subscriber.alerts)) >= 2 * len(offline), 60)
            assert monitor.stop() == 0
            until(lambda: len(subscriber.alerts) == len(monitor.alerts), 60)
    assert subscriber.alerts == monitor.alerts
    for name in sources:
        assert decisions(alert for alert in subscriber.alerts if alert["stream"] == name) == offline
