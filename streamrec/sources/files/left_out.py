"""The channels that are left out, in words."""

from collections.abc import Iterable

from streamrec.sources.recording import Skipped


def left_out(skipped: Iterable[Skipped]) -> list[str]:
    """One phrase for each reason.

    >>> left_out([Skipped("X", "motion"), Skipped("EKG", "ECG"), Skipped("Y", "motion")])
    ['X, Y (motion)', 'EKG (ECG)']
    """
    by_reason: dict[str, list[str]] = {}
    for channel in skipped:
        by_reason.setdefault(channel.reason, []).append(channel.label)
    return [f"{', '.join(labels)} ({reason})" for reason, labels in by_reason.items()]
