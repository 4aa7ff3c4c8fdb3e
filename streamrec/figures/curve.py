"""The figure of seizures found against false alarms, as the sensitivity moves."""

import io
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from streamrec.errors import InputError, require
from streamrec.runtime.atomic_files import check_writable, write_whole

_FORMATS = (".png", ".svg", ".pdf")


def check_figure(path: Path) -> None:
    """Refuse, before the long work, a figure that could not be drawn after it."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"The curve's file must end in {', '.join(_FORMATS)}, unlike {path}.")
    require("matplotlib", "evaluate", "--curve")
    check_writable(path)


def draw_curve(curve: Sequence[dict[str, Any]], setting: float, path: Path) -> None:
    """Draw the ``curve`` of the results, with the confidence intervals of the point at ``setting``."""
    figure = require("matplotlib.figure", "evaluate", "--curve").Figure((7, 4.5), layout="constrained")
    axes = figure.subplots()
    points = [(p["ictal"]["false_alarms_per_day"] or 0, p["ictal"]["sensitivity"] or 0) for p in curve]
    axes.plot(*zip(*points, strict=True), "o-", color="tab:blue", clip_on=False, label="Each --sensitivity")
    settings_at = defaultdict(list)
    for point, entry in zip(points, curve, strict=True):
        settings_at[point].append(f"{entry['setting']:g}")
    for number, (point, names) in enumerate(settings_at.items()):
        name = names[0] if len(names) == 1 else f"{names[0]}–{names[-1]}"
        offset = (5, 6 if number % 2 or point[1] < 0.05 else -13)
        axes.annotate(name, point, xytext=offset, textcoords="offset points", fontsize=8)

    position = [entry["setting"] for entry in curve].index(setting)
    chosen, (x, y) = curve[position]["ictal"], points[position]
    axes.plot(chosen["false_alarms_per_day_ci"] or (x, x), (y, y), color="tab:red", alpha=0.5)
    axes.plot((x, x), chosen["sensitivity_ci"] or (y, y), color="tab:red", alpha=0.5, clip_on=False)
    axes.plot(x, y, "o", color="tab:red", clip_on=False, label=f"{setting:g}, with 95% intervals")
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(
        xlim=(-0.1, 2 * max(5, *(point[0] for point in points), *(chosen["false_alarms_per_day_ci"] or ()))),
        ylim=(0, 1.08),
        xlabel="False alarms a day",
        ylabel="Share of seizures found",
        title=f"{chosen['seizures']} seizures in {chosen['hours']:.1f} h",
    )
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=130)
    write_whole(path, image.getvalue())
