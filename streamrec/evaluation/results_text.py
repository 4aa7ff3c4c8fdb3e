"""The results of an evaluation as plain tables."""

import os
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from streamrec.text import printable

Figures = dict[str, Any]

_ICTAL = ("hours", "found", "false", "sens", "prec", "F1", "FA/day", "95% CI", "delay s", "in alarm")
_PREICTAL = ("warnings", "warned", "in warning", "chance", "p")
_EARLY = ("found", "delay s", "longest s", "false", "false/hour")
_SIGNIFICANT = 0.05


def results_text(results: Figures) -> str:
    """Tables by recording and by subject, the pooled figures, and the curve where there is one."""
    recordings, subjects, pooled = results["recordings"], results["subjects"], results["pooled"]
    folder = _shared_folder([entry["recording"] for entry in recordings])
    shared = Counter(entry["recording"] for entry in recordings)
    rows = []
    for entry in recordings:
        whose = f" ({entry['subject']})" if shared[entry["recording"]] > 1 else ""
        rows.append([entry["recording"].removeprefix(folder) + whose, *_ictal(entry["ictal"])])
    parts = [table(["recording", *_ICTAL], rows)]
    names = [subject["subject"].removeprefix(folder) for subject in subjects]
    if len(subjects) < len(recordings):
        rows = [[name, *_ictal(subject["ictal"])] for name, subject in zip(names, subjects, strict=True)]
        parts.append(table(["subject", *_ICTAL], rows))
    if len(results["curve"]) > 1:
        rows = [[f"{point['setting']:g}", *_ictal(point["ictal"])] for point in results["curve"]]
        parts.append(table(["--sensitivity", *_ICTAL], rows))
    if "early" in pooled:
        named = [*zip(names, subjects, strict=True), ("pooled", pooled)]
        rows = [[name, *_early(each["early"])] for name, each in named if "early" in each]
        parts.append(table(["early, by subject", *_EARLY], rows))
    if pooled["preictal"]["warnings"]:
        rows = [
            [name, *_preictal(subject["preictal"])] for name, subject in zip(names, subjects, strict=True)
        ]
        parts.append(table(["pre-ictal, by subject", *_PREICTAL], rows))
    parts += [_pooled_preictal(pooled["preictal"], results["scoring"]), _pooled_ictal(results)]
    return "\n\n".join(parts)


def _shared_folder(names: Sequence[str]) -> str:
    levels = zip(*(name.split(os.sep)[:-1] for name in names), strict=False)  # noqa: PTH206
    return "".join(level[0] + os.sep for level in takewhile(lambda level: len(set(level)) == 1, levels))


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first flush left, the others flush right."""
    lines = [[printable(cell) for cell in line] for line in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]).rstrip()
        for line in lines
    )


def shown(value: float | Sequence[float] | None, form: str) -> str:
    """A number or an interval in the format ``form``; a dash for what is not defined."""
    if value is None:
        return "-"
    return (
        "-".join(format(edge, form) for edge in value) if isinstance(value, Sequence) else format(value, form)
    )


def _ictal(figures: Figures) -> list[str]:
    return [
        shown(figures["hours"], ".2f"),
        f"{figures['found']}/{figures['seizures']}",
        str(figures["false_alarms"]),
        *(shown(figures[name], ".2f") for name in ("sensitivity", "precision", "f1")),
        shown(figures["false_alarms_per_day"], ".1f"),
        shown(figures["false_alarms_per_day_ci"], ".0f"),
        shown(figures["median_delay_s"], ".1f"),
        shown(figures["time_in_alarm"], ".1%"),
    ]


def _early(figures: Figures) -> list[str]:
    return [
        f"{figures['found']}/{figures['seizures']}",
        *(shown(figures[name], ".1f") for name in ("median_delay_s", "max_delay_s")),
        str(figures["false_alerts"]),
        shown(figures["false_alerts_per_hour"], ".1f"),
    ]


def _preictal(figures: Figures) -> list[str]:
    return [
        str(figures["warnings"]),
        f"{figures['warned']}/{figures['seizures']}",
        shown(figures["time_in_warning"], ".1%"),
        shown(figures["chance_sensitivity"], ".2f"),
        shown(figures["p_value"], ".2g"),
    ]


def _with_interval(figures: Figures, name: str, form: str) -> str:
    interval = figures[f"{name}_ci"]
    return shown(figures[name], form) + (f" (95% CI {shown(interval, form)})" if interval else "")


def _listing(title: str, lines: dict[str, str]) -> str:
    return "\n".join([title, *(f"  {name:<20}{text}" for name, text in lines.items())])


def _pooled_ictal(results: Figures) -> str:
    pooled, mean = results["pooled"], results["subject_mean"]
    ictal = pooled["ictal"]
    rule = ", counting only those raised after the labelled onset" * results["scoring"]["after_onset"]
    delays = [shown(ictal[name], ".1f") for name in ("median_delay_s", "max_delay_s")]
    return _listing(
        f"Ictal alerts, pooled{rule}",
        {
            "data": f"{ictal['hours']:.2f} h, {shown(ictal['watched'], '.1%')} of it watched; "
            f"recordings: {pooled['recordings']}, subjects: {pooled['subjects']}",
            "seizures found": f"{ictal['found']} of {ictal['seizures']}",
            "sensitivity": _with_interval(ictal, "sensitivity", ".2f"),
            "precision": _with_interval(ictal, "precision", ".2f"),
            "F1": _with_interval(ictal, "f1", ".2f"),
            "false alarms": str(ictal["false_alarms"]),
            "false alarms a day": _with_interval(ictal, "false_alarms_per_day", ".1f"),
            "delay": "-" if ictal["max_delay_s"] is None else "median {} s, longest {} s".format(*delays),
            "time in alarm": shown(ictal["time_in_alarm"], ".2%"),
            "mean of subjects": f"sensitivity {shown(mean['sensitivity'], '.2f')}, "
            f"precision {shown(mean['precision'], '.2f')}, F1 {shown(mean['f1'], '.2f')}, "
            f"{shown(mean['false_alarms_per_day'], '.1f')} false alarms a day",
        },
    )


def _pooled_preictal(figures: Figures, scoring: Figures) -> str:
    p_value = figures["p_value"]
    verdict = "-"
    if p_value is not None:
        verdict = f"p = {p_value:.2g}: {'better' if p_value < _SIGNIFICANT else 'no better'} than chance"
    in_warning = shown(figures["time_in_warning"], ".2%")
    if (quiet := figures["time_in_warning_seizure_free"]) is not None:
        in_warning += f"; {quiet:.2%} in the seizure-free recordings"
    return _listing(
        f"Pre-ictal warnings (experimental), pooled: on from {scoring['horizon_s']:g} to "
        f"{scoring['lead_s']:g} s before the onset",
        {
            "seizures warned": f"{figures['warned']} of {figures['seizures']}",
            "sensitivity": _with_interval(figures, "sensitivity", ".2f"),
            "time in warning": in_warning,
            "chance sensitivity": shown(figures["chance_sensitivity"], ".2f"),
            "against chance": verdict,
        },
    )
