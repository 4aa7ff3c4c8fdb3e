"""Electrode names, however a device spells them."""

import re

_PREFIX = re.compile(r"^(?:(?:EEG|POL|RAW|SEEG|ECOG)[ _:.-]+)+(?=\S)")
_UNIT = re.compile(r"\s*[(\[]\s*[NUΜM]?V\s*[)\]]$")
_COMMON_REFERENCE = re.compile(r"(?<=\w)[ .]*[-_: ]\s*(?:REF|LE|AR|AV|AVG|AVE|CAR|ORG)$")
_TEN_TWENTY = re.compile(r"(?:FP|AF|FC|FT|CP|TP|PO|[FCTPOIN])(?:Z|[1-9]|10)|[AM][12]")
# The 10-10 system renamed four electrodes of the 10-20 system.
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def canonical(label: str) -> str:
    """A key that is equal for every spelling of one electrode, or of one bipolar pair.

    >>> canonical("EEG Fp1-Ref"), canonical("Fc5."), canonical("T3 - T5")
    ('FP1', 'FC5', 'T7-P7')
    """
    name = _UNIT.sub("", label.strip().upper())
    name = _COMMON_REFERENCE.sub("", _PREFIX.sub("", name).rstrip(". "))
    parts = [_PREFIX.sub("", part.strip(". ")) for part in re.split("[-–:]", name)]
    return "-".join(_RENAMED.get(part, part) for part in parts)


def is_scalp_electrode(label: str) -> bool:
    """Whether ``label`` names a place in the 10-10 system, alone or against a reference.

    >>> is_scalp_electrode("EEG Fpz-Cz"), is_scalp_electrode("LFP1")
    (True, False)
    """
    place, _, reference = canonical(label).partition("-")
    return bool(_TEN_TWENTY.fullmatch(place)) and len(reference) <= 4
