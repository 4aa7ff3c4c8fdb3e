"""Muse headbands, as muse-lsl and Mind Monitor save them."""

from dataclasses import replace

from streamrec.electrodes import canonical
from streamrec.sources.files.tables import plain
from streamrec.sources.files.tables.columns import Columns
from streamrec.sources.files.tables.layout import Layout

_ELECTRODES = {"TP9", "AF7", "AF8", "TP10"}
# The first Muse samples at 220 Hz.
_RATES = (256.0, 220.0)


def describe(layout: Layout) -> Columns | None:
    """The columns, where the table has timestamps and a Muse's four electrodes and no others."""
    if not {canonical(name) for name in layout.header or ()} >= _ELECTRODES:
        return None
    table = plain.describe(layout)
    if table.time is None or len(table.signals()) != len(_ELECTRODES):
        return None
    columns = [replace(column, unit=column.unit or "uV") for column in table.columns]
    return replace(table, columns=columns, nominal=_RATES)
