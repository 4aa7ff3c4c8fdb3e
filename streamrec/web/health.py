"""For monitoring tools: a health check and Prometheus metrics."""

from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from streamrec.alert import Json, Kind
from streamrec.status import State
from streamrec.version import __version__

_BLIND = {"no_signal", "bad_signal", "warming_up", "unknown"}

Sample = tuple[Mapping[str, str], float]


def health(monitors: Sequence[Json], problem: str) -> Json:
    """``down`` where no monitor is online, ``degraded`` where anything else is wrong, or ``ok``."""
    problems = [problem] if problem else []
    for monitor in monitors:
        name = monitor["monitor"]
        if monitor["state"] != "online":
            problems.append(f"Monitor {name} is {monitor['state']}.")
            continue
        problems += [f"{name}: {text}" for text in monitor["problems"]]
        for stream in monitor["streams"]:
            if stream["state"] in _BLIND:
                problems.append(f"{stream['name']}: {stream['state']}")
            elif stream["impaired"]:
                problems.append(f"{stream['name']}: {stream['detail']}")
        if not monitor["streams"]:
            problems.append(f"Monitor {name} has no stream.")
    if not any(monitor["state"] == "online" for monitor in monitors):
        return {"status": "down", "problems": problems or ["No monitor has been heard yet."]}
    return {"status": "degraded" if problems else "ok", "problems": problems}


def metrics(monitors: Sequence[Json], started: Mapping[tuple[str, str], int], viewers: int) -> str:
    """Prometheus's text format. ``started`` counts the episodes by stream and kind."""
    by_monitor = [({"monitor": monitor["monitor"]}, monitor) for monitor in monitors]
    streams = [({**key, "stream": s["name"]}, s) for key, monitor in by_monitor for s in monitor["streams"]]
    known = [(key, stream) for key, stream in streams if stream["state"] != "unknown"]
    states = (*get_args(State), "unknown")
    # A counter that first appears at 1 shows no increase, so all of a stream's counters begin at 0.
    episodes = {**{(s["name"], kind): 0 for _, s in streams for kind in get_args(Kind)}, **started}
    families: dict[tuple[str, str], Iterable[Sample]] = {
        ("build_info", "The version of streamrec."): [({"version": __version__}, 1)],
        ("monitor_up", "1 while the monitor's heartbeat arrives."): (
            (key, monitor["state"] == "online") for key, monitor in by_monitor
        ),
        ("monitor_problems", "Problems that the monitor reports."): (
            (key, len(monitor["problems"])) for key, monitor in by_monitor
        ),
        ("stream_state", "1 for the state that the stream is in."): (
            ({**key, "state": state}, stream["state"] == state) for key, stream in streams for state in states
        ),
        ("stream_lag_seconds", "How far the analysis is behind."): ((k, s["lag_s"]) for k, s in known),
        ("stream_time_seconds", "Stream time of the last sample."): ((k, s["t"]) for k, s in known),
        ("stream_channels", "Channels of the stream."): ((k, s["channels"]) for k, s in known),
        ("stream_bad_channels", "Faulty channels."): ((k, len(s["bad_channels"])) for k, s in known),
        ("stream_counter_total", "The stream's counters: samples, gaps, drops."): (
            ({**key, "counter": name}, count) for key, s in streams for name, count in s["counters"].items()
        ),
        ("episodes_total", "Episodes that have started."): (
            ({"stream": stream, "kind": kind}, count) for (stream, kind), count in episodes.items()
        ),
        ("dashboard_viewers", "Open pages and event streams."): [({}, viewers)],
    }
    return "".join(_family(f"streamrec_{name}", about, rows) for (name, about), rows in families.items())


def _family(name: str, about: str, samples: Iterable[Sample]) -> str:
    lines = [f"# HELP {name} {about}", f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"]
    for labels, value in samples:
        pairs = ",".join(f'{key}="{_escape(text)}"' for key, text in labels.items())
        lines.append(f"{name}{{{pairs}}} {value:.15g}" if pairs else f"{name} {value:.15g}")
    return "\n".join(lines) + "\n"


def _escape(text: str) -> str:
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
