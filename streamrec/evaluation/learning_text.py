"""What was learnt as the user gets it: the result on left-out data, and the config."""

import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from streamrec.errors import require
from streamrec.evaluation.learning import (
    FEWEST_SEIZURES,
    ICTAL_MODEL,
    RULES,
    SIGNIFICANT,
    WARNING_MODEL,
    Learnt,
    Result,
)
from streamrec.evaluation.results_text import shown, table
from streamrec.text import free_name, printable
from streamrec.version import __version__

# An alert must come in this share of the preset's time, or less, to count as sooner.
_SOONER = 0.9
# So many times the false alerts that were asked for are more than chance.
_TOO_MANY = 3.0


def result_text(learnt: Learnt, false_an_hour: float) -> str:
    """The table of the preset's and the learnt alerts, and what follows from it."""
    results = {f"preset, {kind}": result for kind, result in learnt.preset.items()}
    if learnt.early and learnt.first and learnt.ictal:
        results |= {"learnt, early": learnt.early, "first of these": learnt.first}
        results |= {"ictal with a learnt rule": learnt.ictal} if ICTAL_MODEL in learnt.models else {}
    rows = [
        [
            name,
            f"{result.found}/{len(result.delays)}",
            shown(result.median_delay_s, ".1f"),
            str(result.false),
            shown(result.false_an_hour, ".1f"),
        ]
        for name, result in results.items()
    ]
    preset = learnt.preset["ictal"]
    head = (
        f"Recordings: {len(learnt.sessions)}. Seizures: {len(preset.delays)}. "
        f"Background: {preset.background_s / 3600:.2f} h."
    )
    if learnt.left_out:
        head += f"\nCross-validated on left-out {learnt.left_out}."
    verdicts = [*_early_verdicts(learnt, false_an_hour), _ictal_verdict(learnt), _warning_verdict(learnt)]
    header = ["alerts", "found", "median delay, s", "false", "false an hour"]
    return "\n\n".join([head, table(header, rows), "\n".join(verdicts)])


def _early_verdicts(learnt: Learnt, false_an_hour: float) -> list[str]:
    early = learnt.early
    if early is None:
        return [
            "Too little data to cross-validate: that takes two seizures or more, each with background of its "
            "own. The model is untested, so try it on another recording."
        ]
    verdicts = [_gain(list(learnt.preset.values()), early)]
    if early.false > 2 and (early.false_an_hour or 0) > _TOO_MANY * false_an_hour:
        verdicts.append(
            f"It raises far more false early alerts than the {false_an_hour:g} an hour that were asked for. "
            "Add background, and look for seizures without a label."
        )
    if not early.is_firm:
        verdicts.append(
            f"Too little data for firm figures: they need {FEWEST_SEIZURES} seizures and an hour of "
            "background at the least."
        )
    return verdicts


def _gain(presets: Sequence[Result], early: Result) -> str:
    firsts = [
        min((delay for delay in delays if delay is not None), default=None)
        for delays in zip(*(result.delays for result in presets), strict=True)
    ]
    pairs = list(zip(firsts, early.delays, strict=True))
    both = [(old, old if new is None else min(old, new)) for old, new in pairs if old is not None]
    before, after = (sum(max(0.0, pair[side]) for pair in both) for side in (0, 1))
    gains = []
    if before and after <= _SOONER * before:
        gains.append(f"the first alert comes in {after / before:.0%} of the preset's time")
    if more := sum(old is None and new is not None for old, new in pairs):
        gains.append(f"it finds {more} of the seizures that the preset misses")
    if gains:
        return f"Gain: {', and '.join(gains)}."
    return "No gain: the early alerts come no sooner than the preset's, and find no more. Keep to the preset."


def _ictal_verdict(learnt: Learnt) -> str:
    if ICTAL_MODEL in learnt.models:
        return "An ictal rule is added: on left-out data it found more seizures, with no more false alarms."
    if not (learnt.ictal and learnt.ictal.is_firm):
        return "The ictal rules are unchanged: there is too little data to show that a change would help."
    return "The ictal rules are unchanged: a learnt rule found no more, or raised more false alarms."


def _warning_verdict(learnt: Learnt) -> str:
    found = learnt.warning
    if isinstance(found, str):
        return f"No pre-ictal warning is fitted: {found}."
    figures = (
        f"it warned of {found['warned']} of {found['seizures']} left-out seizures, and was on for "
        f"{shown(found['time_in_warning'], '.0%')} of the time; chance would warn of "
        f"{found['chance_sensitivity']:.0%} (p = {found['p_value']:.2g})"
    )
    if WARNING_MODEL in learnt.models:
        return f"An experimental pre-ictal warning is added: {figures}."
    return f"No pre-ictal warning is fitted, since it did not beat chance at p < {SIGNIFICANT:g}: {figures}."


def config_table(learnt: Learnt) -> dict[str, Any]:
    """The subject's whole config, with the models and their rules."""
    first = learnt.sessions[0]
    rules = dict(first.config.rules)
    for name in learnt.models:
        rules[free_name(name, rules)] = RULES[name]
    conditioning = first.config.conditioning
    if first.subject.channels and not (conditioning.channels or conditioning.bipolar):
        # The preset's rules were scored on these channels alone.
        conditioning = conditioning.model_copy(update={"channels": first.labels})
    measures = first.config.measures | learnt.models
    changes = {"conditioning": conditioning, "measures": measures, "rules": rules}
    return first.config.model_copy(update=changes).to_table()


def config_text(config: Mapping[str, Any], notes: str) -> str:
    """``config`` as TOML under the comment ``notes``."""
    body: str = require("tomli_w", "evaluate", "Writing a config").dumps(config)

    def filled(numbers: re.Match[str]) -> str:
        return textwrap.fill(
            " ".join(numbers[0].split()), 110, initial_indent="    ", subsequent_indent="    "
        )

    # tomli_w gives each weight a line of its own.
    body = re.sub(r"^(?: +-?\d[-+.e\d]*,\n)+ +-?\d[-+.e\d]*,$", filled, body, flags=re.MULTILINE)
    lines = [f"Written by streamrec learn {__version__}.", *map(printable, notes.split("\n"))]
    return "\n".join([*(f"# {line}".rstrip() for line in lines), "", body])
