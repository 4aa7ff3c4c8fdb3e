"""Units of voltage, however a file or a device spells them."""

import re

_PREFIXES = {
    "n|nano": 1e-3,
    # The micro sign also comes as what is left of it after a wrong code page.
    "u|μ|micro|mikro|mu|mc|âμ|î¼|æ|ƒê|\\?|\ufffd": 1.0,
    "m|milli": 1e3,
    "": 1e6,
}
_UNSTATED = re.compile(r"|n/?a|none|unknown|unitless|[-?.]+|a\.?u\.?|arb.*|adc.*|counts?|raw|lsb|bits?|\d+")
_OTHER_QUANTITY = re.compile(
    r"%|bpm|bool(ean)?|(deg|°) ?[cf]?|celsius|mm ?hg|cm ?h2o|m?bar|k?ohms?|[uμ]s|hz|m?g|m/s.*|l/(s|min)|m?s"
    r"|percent|milli-?g|dps|(deg(rees?)?|°|rad(ians?)?)(/s(ec)?)?"
)


def microvolts_per(unit: str) -> float | None:
    """How many µV one ``unit`` is, or None where it is no voltage.

    >>> microvolts_per("mV"), microvolts_per("microvolts"), microvolts_per("%")
    (1000.0, 1.0, None)
    """
    spelling = unit.strip().casefold()
    for prefix, factor in _PREFIXES.items():
        if re.fullmatch(rf"({prefix})[ -]?v(olts?)?", spelling):
            return factor
    return None


def is_unstated(unit: str) -> bool:
    """Whether ``unit`` says nothing of what was measured."""
    return bool(_UNSTATED.fullmatch(unit.strip().casefold()))


def is_other_quantity(unit: str) -> bool:
    """Whether ``unit`` is known to measure something other than voltage."""
    return bool(_OTHER_QUANTITY.fullmatch(unit.strip().casefold()))
