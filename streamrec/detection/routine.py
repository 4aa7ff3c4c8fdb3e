"""The decider's work at every step, for many steps in one call.

Most steps change only numbers. The kernel goes through them until one needs what is written in Python: an
episode to decide, or a baseline to correct. It returns that step and stage, and is called again with them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamrec.detection.background_checks import State, conclude, learn_step, look_for_change, note_second
from streamrec.detection.baseline import Rolling
from streamrec.detection.conditions import Table, score_conditions
from streamrec.detection.persistence import Rules, follow_rules, reset
from streamrec.measures.jit import borrowing_kernel
from streamrec.reading import Floats, Indices, Mask

# An episode outlives the loss of its signal by this long, since a convulsion can shake electrodes loose.
_UNSEEN_S = 30.0

# The stages of a step, each but the first named for what the caller does before the kernel goes on.
BEGIN, DROP_UNSEEN, TRY_STORED, FOLLOW_CHANGE, DROP_LOUD_START, DECIDE = range(6)

# What is noted of each step: whether a rule could be judged, a position in ``DOUBTS``, and whether a seizure
# goes on past its episode. The caller sets the last.
NOTE = np.dtype([("judged", "?"), ("doubt", "u1"), ("past_max", "?")])


@borrowing_kernel
def go_on(
    k: int,
    stage: int,
    deciding: bool,
    in_seizure: bool,
    times: Floats,
    values: Floats,
    faults: Indices,
    spectra: Floats,
    has_spectrum: Mask,
    levels: Floats,
    noisy: Mask,
    notes: NDArray[Any],
    background: State,
    baseline: Rolling,
    powers: Rolling,
    table: Table,
    rules: Rules,
) -> tuple[int, int]:
    """Go on from ``stage`` of step ``k``. With ``deciding``, every step stops at ``DECIDE``.

    ``levels``, ``noisy`` and ``notes`` get a row for each step. ``in_seizure`` is of the step last decided.

    Returns:
        The step and the stage at which it stopped; the number of steps and ``BEGIN`` after the last.
    """
    status = background.status[0]
    while k < len(times):
        t = status.t = times[k]
        judging = stage in (TRY_STORED, FOLLOW_CHANGE)
        if stage == BEGIN:
            status.rescaled = dropped = False
            for rule in rules.records:
                unseen = t - rule.followed_at > _UNSEEN_S + rule.hop_s
                rule.dropped = unseen and rule.on
                dropped |= rule.dropped
                if unseen:
                    reset(rule)
            if dropped:
                return k, DROP_UNSEEN
        if stage <= DROP_UNSEEN and has_spectrum[k]:
            has_evidence = False
            for rule in rules.records:
                has_evidence |= rule.ictal and (rule.on or rule.gathering)
            judging = note_second(background, spectra, values, k, has_evidence)
            if judging and status.has_stored:
                return k, TRY_STORED
        if judging and stage <= TRY_STORED and look_for_change(background, baseline, powers):
            return k, FOLLOW_CHANGE
        if judging and conclude(background, baseline, powers):
            return k, DROP_LOUD_START
        if stage < DECIDE:
            follow_rules(rules, t, score_conditions(table, baseline, t, values, k, levels[k]), faults[k])
        judged, holds = not len(rules.records), False
        seizure_holds = False
        for rule in rules.records:
            judged |= rule.main and rule.judged_at == t
            holds |= rule.on
            seizure_holds |= rule.on and rule.ictal
        notes[k].judged, notes[k].doubt = judged, status.doubt
        if stage < DECIDE and (deciding or holds):
            return k, DECIDE
        for c in range(faults.shape[1]):
            noisy[k, c] = background.channels[c].noisy
        in_seizure &= stage == DECIDE
        learn_step(
            background, baseline, powers, values, faults, k, has_spectrum[k], in_seizure, seizure_holds
        )
        k, stage = k + 1, BEGIN
    return k, BEGIN
