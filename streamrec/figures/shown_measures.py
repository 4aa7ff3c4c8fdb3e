"""Which measures the page and the report show, and what they call them."""

from typing import NamedTuple

from streamrec.detection.settings import Config

_KINDS = {
    "learnt": "score of the subject's model",
    "self_coupling": "rhythmicity ρπ",
    "coupling": "coupling ρπ with other channels",
}
_OUTPUTS = {
    "rr": "recurrence rate",
    "det": "determinism",
    "l_mean": "mean diagonal line",
    "l_max": "longest diagonal line",
    "lam": "laminarity",
    "tt": "trapping time",
    "w_mean": "mean recurrence time",
    "div": "divergence",
    "v_max": "longest vertical line",
    "w_max": "longest recurrence time",
    "threshold": "recurrence threshold",
    "lag_s": "lag of the strongest match, s",
}


class Use(NamedTuple):
    """How the first rule that names a measure uses it. That rule's threshold is the one in a reading."""

    ratio: bool = False
    smooth_s: float = 0.0


def describe_measure(config: Config, name: str) -> str:
    """What one of a config's outputs measures, in a few words."""
    measure, _, output = name.partition(".")
    table = config.measures[measure]
    words = _OUTPUTS.get(output) or (output or _KINDS.get(table.kind, table.kind)).replace("_", " ")
    if getattr(table, "relative_to_hz", None):
        words = "share of power"
    band = getattr(table, "band_hz", None) or table.filter_hz
    return f"{words}, {band[0]:g}–{band[1]:g} Hz" if band else words


def ruled_measures(config: Config) -> dict[str, Use]:
    """The measures that rules use, in the order of the rules."""
    found: dict[str, Use] = {}
    for rule in config.rules.values():
        for condition in rule.conditions:
            found.setdefault(condition.measure, Use(condition.scale == "ratio", rule.smooth_s))
    return found


def main_measures(config: Config, rule: str | None) -> list[str]:
    """The measures of one rule, by default the first."""
    chosen = config.rules.get(rule or "") or next(iter(config.rules.values()), None)
    return [condition.measure for condition in chosen.conditions] if chosen else []
