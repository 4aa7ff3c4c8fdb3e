"""The montages in which traces are shown. They have no bearing on detection."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from streamrec.electrodes import canonical

Montage = Literal["bipolar", "recorded", "average"]
Side = Literal["left", "right", "middle"]

# The longitudinal bipolar montage: temporal chains, parasagittal chains, then the midline.
_CHAINS: tuple[tuple[Side, str], ...] = (
    ("left", "Fp1 F7 T7 P7 O1"),
    ("right", "Fp2 F8 T8 P8 O2"),
    ("left", "Fp1 F3 C3 P3 O1"),
    ("right", "Fp2 F4 C4 P4 O2"),
    ("middle", "Fz Cz Pz"),
)
_SIDES = {canonical(name): side for side, chain in _CHAINS for name in chain.split()}
_FEWEST_PAIRS = 8


@dataclass(frozen=True)
class Derivation:
    """One trace: the channel at ``plus``, less the one at ``minus``. A new ``group`` leaves a space."""

    label: str
    plus: int
    minus: int | None = None
    side: Side = "middle"
    group: int = 0


def montages(labels: tuple[str, ...]) -> list[Montage]:
    """The montages that these channels allow. The first is the one to begin with."""
    found: list[Montage] = ["recorded", "average"] if len(labels) > 2 else ["recorded"]
    rows = derivations(labels, "bipolar")
    pairs = sum(row.minus is not None for row in rows)
    if pairs >= _FEWEST_PAIRS:
        found.insert(0 if 2 * pairs > len(rows) else 1, "bipolar")
    return found


@lru_cache(maxsize=256)
def derivations(labels: tuple[str, ...], montage: Montage) -> tuple[Derivation, ...]:
    """The traces from top to bottom. Every channel is in at least one.

    >>> [row.label for row in derivations(("F7", "EEG Fp1-Ref", "T3", "X1"), "bipolar")]
    ['Fp1–F7', 'F7–T3', 'X1']
    """
    rows = _bipolar(labels) if montage == "bipolar" else []
    used = {position for row in rows for position in (row.plus, row.minus)}
    rest = [
        Derivation(label, position, None, _SIDES.get(canonical(label), "middle"), len(_CHAINS))
        for position, label in enumerate(labels)
        if position not in used
    ]
    return (*rows, *rest)


def _bipolar(labels: Sequence[str]) -> list[Derivation]:
    positions = {canonical(label): position for position, label in reversed(list(enumerate(labels)))}
    rows = []
    for group, (side, chain) in enumerate(_CHAINS):
        present = [positions[key] for key in map(canonical, chain.split()) if key in positions]
        for plus, minus in pairwise(present):
            rows.append(
                Derivation(f"{_short(labels[plus])}–{_short(labels[minus])}", plus, minus, side, group)
            )
    return rows


def _short(label: str) -> str:
    return label.removeprefix("EEG").strip(" .").partition("-")[0]
