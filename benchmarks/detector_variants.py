"""The scalp preset with one thing changed: what each part adds, and how much each number matters."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

from streamrec.detection.settings import Config, load_config

Table = dict[str, Any]

# Not in the preset, but tried in the place of measures that are.
_EXTRA_MEASURES = {
    "entropy": {"kind": "permutation_entropy", "filter_hz": [1.5, 20], "dim": 4, "delay_s": 0.031},
    "theta_mean": {"kind": "band_power", "band_hz": [3, 8]},
    "upper_mean": {"kind": "band_power", "band_hz": [8, 20]},
}


def default() -> Table:
    """The scalp preset's ictal rules, with every measure that a variant needs."""
    changes = {"extends": "scalp", "measures": _EXTRA_MEASURES, "rules": {"precursors": False}}
    return load_config(changes).to_table()


def _with_conditions(change: Callable[[Table], Table | None]) -> Table:
    table = default()
    for rule in table["rules"].values():
        for group in ("all", "any"):
            rule[group] = [changed for condition in rule[group] if (changed := change(condition))]
    return table


def _without(*measures: str) -> Table:
    return _with_conditions(lambda condition: None if condition["measure"] in measures else condition)


def _rhythm_by(measure: str, **threshold: float) -> Table:
    table = _without("rhythm")
    table["rules"]["rhythmic"]["all"].append({"measure": measure, "scale": "z", **threshold})
    return table


def _without_rule(name: str) -> Table:
    table = default()
    del table["rules"][name]
    return table


def ablations() -> dict[str, Table]:
    plain = {"theta_power": "theta_mean", "upper_power": "upper_mean"}
    return {
        "Without `rhythm` (rho_pi)": _without("rhythm"),
        "Without `fast_rhythm` (rho_pi)": _without("fast_rhythm"),
        "DET in the place of `rhythm`": _rhythm_by("recurrence.det", above=1),
        "W_mean in the place of `rhythm`": _rhythm_by("recurrence.w_mean", above=1),
        "LAM in the place of `rhythm`": _rhythm_by("recurrence.lam", above=1),
        "Permutation entropy in the place of `rhythm`": _rhythm_by("entropy", below=-1),
        "Mean power in the place of sustained power": _with_conditions(
            lambda condition: {**condition, "measure": plain.get(condition["measure"], condition["measure"])}
        ),
        "Without the 0.9 quantiles": _with_conditions(lambda c: c if c["quantile"] == 0.5 else None),
        "Without the shares": _without("theta_share", "fast_share"),
        **{f"Without the rule `{name}`": _without_rule(name) for name in default()["rules"]},
    }


def neighbours() -> dict[str, Table]:
    """The main numbers of the two main rules, each a quarter lower and a third higher."""
    base, found = default(), {}
    places = [
        ("rhythmic", "theta_power"),
        ("rhythmic", "rhythm"),
        ("rhythmic", "persist_s"),
        ("sustained", "theta_power"),
        ("sustained", "upper_power"),
        ("sustained", "persist_s"),
    ]
    for name, key in places:
        for factor in (3 / 4, 4 / 3):
            table = deepcopy(base)
            rule = table["rules"][name]
            holder, field = (rule, key) if key in rule else (_first(rule, key), "above")
            holder[field] *= factor
            found[f"`{name}`: {key} {holder[field]:.3g}"] = table
    return found


def _first(rule: Table, measure: str) -> Table:
    return next(condition for condition in rule["all"] if condition["measure"] == measure)


def sensitivities() -> dict[str, Table]:
    return {f"Sensitivity {value}": {**default(), "sensitivity": value} for value in (0.7, 0.85, 1.2, 1.5, 2)}


def every() -> dict[str, Table]:
    return sensitivities() | ablations() | neighbours()


def without_unused_measures(table: Table) -> Config:
    conditions = [c for rule in table["rules"].values() for c in rule["all"] + rule["any"]]
    used = {c["measure"].partition(".")[0] for c in conditions + table["baseline"]["doubtful_if"]}
    return load_config({**table, "measures": {name: table["measures"][name] for name in sorted(used)}})
