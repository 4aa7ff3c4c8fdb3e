"""What the page and the report call things."""

from streamrec.detection.settings import Config

_KINDS = {
    "self_coupling": "rhythmicity (ρπ with its own past)",
    "coupling": "order coupling with other channels (ρπ)",
    "sustained_power": "power that does not let up",
}
_OUTPUTS = {
    "rr": "recurrence rate",
    "det": "determinism",
    "l_mean": "mean diagonal line",
    "l_max": "longest diagonal line",
    "lam": "laminarity",
    "tt": "trapping time",
    "w_mean": "mean recurrence time",
    "threshold": "recurrence threshold",
    "lag_s": "lag of the strongest match, s",
}


def describe_measure(config: Config, name: str) -> str:
    """What one of a config's outputs measures, in a few words."""
    measure, _, output = name.partition(".")
    table = config.measures[measure]
    words = _OUTPUTS.get(output) or (output or _KINDS.get(table.kind, table.kind)).replace("_", " ")
    band = getattr(table, "band_hz", None)
    return f"{words}, {band[0]:g}–{band[1]:g} Hz" if band else words


def ruled_measures(config: Config) -> dict[str, bool]:
    """The measures that rules use, those of ictal rules first, and whether each is held as a ratio."""
    found: dict[str, bool] = {}
    for rule in sorted(config.rules.values(), key=lambda rule: rule.kind != "ictal"):
        for condition in rule.conditions:
            found.setdefault(condition.measure, condition.scale == "ratio")
    return found
