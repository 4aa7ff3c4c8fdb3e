"""What the user asks of the triggers."""

import os
import secrets
from collections.abc import Callable
from math import inf

from streamrec.alert import Json
from streamrec.errors import InputError, suggest
from streamrec.text import user_path

_KINDS = ("early", "ictal")


class Triggers:
    """Where triggers go, and how often. For ``watch``. Not for stimulating people.

    Each subject has its own refractory time, rate limit and sham trials, which all its targets share.

    Args:
        targets: ``udp://HOST:PORT``, ``serial://PORT``, ``lsl://NAME``, ``command://PROGRAM``, or a function.
            A function gets the trigger as a dict, on a thread of its own. docs/triggers.md has the details.
        on: The kind of alert whose start is a trigger: ``early`` or ``ictal``.
        refractory_s: The least time between two trials of a subject.
        max_per_hour: The most trials of a subject in any hour.
        max_age_s: Nothing is sent once the deciding sample is older than this.
        sham: The share of trials that are only logged.
        seed: Decides which trials those are. By default a random one, which is logged.
        log: A JSON Lines file to append to. By default, one in the state folder.

    >>> Triggers(print, "udp://127.0.0.1:5005?subject=m1", sham=0.5, seed=7).refractory_s
    5.0
    """

    def __init__(
        self,
        *targets: str | Callable[[Json], object],
        on: str = "early",
        refractory_s: float = 5.0,
        max_per_hour: int = 120,
        max_age_s: float = 0.25,
        sham: float = 0.0,
        seed: int | None = None,
        log: str | os.PathLike[str] | None = None,
    ) -> None:
        if not targets or not all(isinstance(target, str) or callable(target) for target in targets):
            raise InputError("Give each target of the triggers as an address or a function, at least one.")
        if on not in _KINDS:
            raise InputError(f"A trigger cannot follow {on!r} alerts. {suggest(str(on), _KINDS)}")
        for what, value, low, high, allowed in (
            ("refractory time", refractory_s, 0, 86_400, "0 to 86400 seconds"),
            ("limit", max_per_hour, 1, inf, "1 or more trials an hour"),
            ("greatest age", max_age_s, 0.001, 60, "0.001 to 60 seconds"),
            ("share of sham trials", sham, 0, 1, "a number from 0 to 1"),
        ):
            if not (isinstance(value, int | float) and low <= value <= high and value < inf):
                raise InputError(f"The triggers' {what} is {allowed}, not {value!r}.")
        if not isinstance(seed, int | None):
            raise InputError(f"The triggers' seed is a whole number, not {seed!r}.")
        self.targets, self.on = targets, on
        self.refractory_s, self.max_per_hour, self.max_age_s = refractory_s, int(max_per_hour), max_age_s
        self.sham, self.seed = sham, secrets.randbelow(2**31) if seed is None else seed
        self.log = None if log is None else user_path(log)
