"""Which of the texts that people and corpora put on a recording mean a seizure."""

import re
from collections.abc import Iterable

from streamrec.episode import Span
from streamrec.sources.recording import Annotation

# SzCORE's sz and sz_foc_..., the TUH corpus's seiz, fnsz, gnsz..., and plain words.
_SEIZURE = re.compile(r"\b(seizures?|seiz|ictal|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)?sz)\b")
_DENIED = re.compile(
    r"\b(no|not|non|pre|post|inter|before|after)\s+((an?|eeg|clinical|epileptic)\s+)?(seiz|ictal|sz)"
    r"|\bseizure\s+free\b|^streamrec\b"
)
_END = re.compile(r"\b(ends?|ended|offset|off|stops?|stopped|over)\b")


def _words(text: str) -> str:
    return re.sub(r"[\W\d_]+", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text)).strip().lower()


def names_seizure(text: str) -> bool:
    """Whether ``text`` labels a seizure. The alerts that streamrec's recorder notes are not labels.

    >>> [names_seizure(text) for text in ("sz_foc_ia", "Seizure #2", "post-ictal", "no seizure")]
    [True, True, False, False]
    """
    words = _words(text)
    return bool(_SEIZURE.search(words)) and not _DENIED.search(words)


def seizure_spans(annotations: Iterable[Annotation]) -> list[Span]:
    """The seizures among ``annotations``. A mark that says "end" closes the last one of no duration."""
    spans: list[Span] = []
    for note in sorted((a for a in annotations if names_seizure(a.text)), key=lambda a: a.onset):
        if not _END.search(_words(note.text)):
            spans.append((note.onset, note.onset + note.duration))
        elif spans and spans[-1][1] - spans[-1][0] <= 1:
            spans[-1] = (spans[-1][0], note.onset)
        elif not spans:
            # The recording starts within a seizure.
            spans.append((0.0, note.onset))
    return spans
