"""Which channels are EEG, going by their labels and stated types.

A label counts as EEG unless it is recognised as something else: depth contacts and laboratory
channels can be called anything.
"""

import re
from collections.abc import Sequence

from streamrec.electrodes import canonical, is_scalp_electrode
from streamrec.errors import InputError, suggest
from streamrec.sources.recording import Skipped

NOT_ASKED_FOR = "not among the channels asked for"

# Searched in a label's lower-case words. Some words are also names of brain regions (ACC, LOC, HR,
# TEMP), and count only where no contact number follows.
_NO_NUMBER = r"\b(?! \d)"
_BANDS = r"(delta|theta|alpha|beta|gamma)"
_OTHER_SIGNALS = {
    "annotations": r"\bannotations?\b",
    "ECG": r"e[ck]g|\bcardi(ac|o)",
    "EOG": rf"eog|\b(eyes?|gaze|pupil)\b|\b(loc|roc|lue|rae){_NO_NUMBER}",
    "EMG": r"emg|\b(chin|submental|[lr]?legs?|tibialis)\b",
    "a status or marker channel": (
        r"\b(status|d?trig(ger)?s?|trg|markers?|mark|mkr|events?|stim(ulus)?|ttl|sync|photic|elements)\b"
        r"|\b(labels?|class|target|comments?|notes?|condition|stage|hypnogram|vns)\b|^sti \d{3}$"
        r"|^((is )?seizure|onset|(recording ?)?duration|confidence)$"
    ),
    "a time or index column": (
        r"\b(time ?stamps?|times?|date ?time|date|index|idx|counter|packet|package|epoch|unnamed)\b"
        r"|^(samples?( (n|no|nr|num|number|id|count))?|seconds?|secs?|ms|millis|ts|id|row|frame|seq)$"
        r"|\b(sampl(e|ing) ?(rate|freq\w*)|subject|session|trial|zeit|temps|tiempo)\b"
    ),
    "a motion sensor": (
        r"\b(accel\w*|gyro\w*|magnetometer|quaternion|imu|motion|position|activity|angle)\b|^mot [a-z]"
        r"|\b(acc|gyr|mag|pos) ?[xyz]\b|\b[xyz] (acc|dir|axis)\b"
    ),
    "breathing": (
        r"\b(resp\w*|breath\w*|(air ?)?flow|thorax|thor|chest|abdomen|abdo?|snor\w+|nasal|cannula|therm\w+)\b"
        r"|\b(cpap|effort|(et ?)?co 2)\b"
    ),
    "pulse or oxygen": (
        rf"\b(s[pa] ?o 2|osat|pleth\w*|pulse\w*|ppg|bvp|heart\w*|bpm|oxi\w+)\b|^(hr|pr|ibi){_NO_NUMBER}"
    ),
    "skin conductance": r"\b(gsr|eda)\b",
    "temperature": r"\btemperature\b|^(body |skin )?temp( (body|skin|rectal|core|c))?$",
    "a device's own state": (
        r"\b(batt(ery)?|impedances?|resistance|quality|rssi|hsi|head ?band ?on|interpolated|validation)\b"
        r"|\b(not used|unused)\b|^(raw )?(cq|eq)\b(?! \d)"
    ),
    "an auxiliary input": r"\b(aux\w*|misc|ergo|digital|analog channel|audio|sound|mic|light)\b|^erg \d$"
    r"|^dc \d+$|^other( \d+)?$",
    "a derived measure": rf"^{_BANDS}( [a-z]|$)|^pow\b.*{_BANDS}|^(bursts|suppr|attention|meditation)$",
}
_PATTERNS = {reason: re.compile(pattern) for reason, pattern in _OTHER_SIGNALS.items()}
# Types that mne, BIDS and LSL state, where the words above do not cover them.
_OTHER_TYPES = re.compile(
    r"mag|grad|meg\w*|ref_meg|bio|chpi|dipole|gof|exci|ias|syst|hb[or]|f?nirs\w*|eye\w+|acc|mocap|control"
)
_VAGUE_TYPES = {"misc", "other", "aux"}


def distinct_labels(labels: Sequence[str]) -> tuple[str, ...]:
    """The labels with blanks filled in and repeats numbered.

    >>> distinct_labels(["Cz", "", "Cz"])
    ('Cz', 'ch2', 'Cz#2')
    """
    names = [label.strip() or f"ch{position + 1}" for position, label in enumerate(labels)]
    taken, result = set(names), dict[str, None]()
    for name in names:
        candidate, number = name, 1
        while candidate in result or (number > 1 and candidate in taken):
            number += 1
            candidate = f"{name}#{number}"
        result[candidate] = None
    return tuple(result)


def other_signal(label: str) -> str | None:
    """What ``label`` names, where that is not EEG.

    >>> other_signal("EEG EKG1-REF"), other_signal("LA1")
    ('ECG', None)
    """
    label = re.sub(r"#\d+$", "", label.strip())
    if is_scalp_electrode(label):
        return None
    if re.fullmatch(r"[-.]+(-\d+)?|(POL )?\$A[12]", label):
        return "a placeholder"
    label = re.sub(r"^(EEG|POL)[ _.:]+|[(\[].*[)\]]$", "", label, flags=re.IGNORECASE)
    # Both with and without a break at each capital: "AccX" and "HeadBandOn", but also "SpO2" and "eKg".
    for spelling in (label, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label)):
        words = " ".join(re.findall(r"[^\W\d_]+|\d+", spelling.lower()))
        for reason, pattern in _PATTERNS.items():
            if pattern.search(words):
                return reason
    return None


def reasons_to_skip(labels: Sequence[str], types: Sequence[str | None] | None = None) -> list[str | None]:
    """For each channel, why it is not EEG, or None."""
    kinds = [(kind or "").strip().lower() for kind in types or [None] * len(labels)]
    # mne and some devices call every channel "misc" until they are told otherwise.
    typed = any(kind and kind not in _VAGUE_TYPES and not _other_type(kind) for kind in kinds)
    axes = {"x", "y", "z"} <= {label.lower() for label in labels}
    reasons = []
    for label, kind in zip(labels, kinds, strict=True):
        reason = other_signal(label)
        if axes and label.lower() in {"x", "y", "z"}:
            reason = "a motion sensor"
        if not reason and (typed if kind in _VAGUE_TYPES else _other_type(kind)):
            reason = f"of type {kind}"
        reasons.append(reason and f"not EEG: {reason}")
    return reasons


def _other_type(kind: str) -> bool:
    return bool(_OTHER_TYPES.fullmatch(kind) or other_signal(kind))


def choose_channels(
    labels: Sequence[str], wanted: Sequence[str] | None = None, types: Sequence[str | None] | None = None
) -> tuple[list[int], tuple[Skipped, ...]]:
    """The positions of the channels to analyse, and the channels left out.

    Args:
        labels: The stream's labels. Repeats are told apart as by :func:`distinct_labels`.
        wanted: Labels in any spelling. They are taken in this order, EEG or not. By default, all EEG.
        types: Each channel's type, where the stream states one.
    """
    labels = distinct_labels(labels)
    return choose_among(labels, reasons_to_skip(labels, types), wanted)


def choose_among(
    labels: Sequence[str], reasons: Sequence[str | None], wanted: Sequence[str] | None
) -> tuple[list[int], tuple[Skipped, ...]]:
    """As :func:`choose_channels`, given distinct labels and the reason, if any, to leave each out."""
    if wanted is None:
        positions = [position for position, reason in enumerate(reasons) if not reason]
    else:
        positions = list(dict.fromkeys(_position(label, labels) for label in wanted))
        if not positions:
            raise InputError("The list of channels is empty. Name at least one, or leave --channels out.")
    chosen = set(positions)
    skipped = tuple(
        Skipped(label, reasons[position] or NOT_ASKED_FOR)
        for position, label in enumerate(labels)
        if position not in chosen
    )
    if not positions:
        found = "; ".join(f"{channel.label} is {channel.reason}" for channel in skipped[:12])
        more = f"; and {len(skipped) - 12} more" if len(skipped) > 12 else ""
        raise InputError(
            f"No usable EEG: {found or 'there are no channels'}{more}. "
            "To use a channel all the same, name it with --channels."
        )
    return positions, skipped


def _position(wanted: str, labels: Sequence[str]) -> int:
    for key in (str.strip, str.casefold, canonical):
        matches = [position for position, label in enumerate(labels) if key(label) == key(wanted)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            names = " or ".join(repr(labels[position]) for position in matches)
            raise InputError(f"The channel {wanted!r} could be {names}. Spell out the one you mean.")
    raise InputError(f"There is no channel {wanted!r}. {suggest(wanted, labels)}")
