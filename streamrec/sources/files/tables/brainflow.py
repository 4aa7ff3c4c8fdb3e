"""BrainFlow's files: no header and no rate, and a Unix time and a marker as the last two columns."""

from streamrec.sources.files.tables.columns import TIMING, Column, Columns, unix_tick
from streamrec.sources.files.tables.layout import Layout

# The file does not name its board. By the number of columns: the likeliest board, and its EEG columns.
_BOARDS = {
    4: ("Callibri", range(1, 2)),
    7: ("Muse 2016 or Enophone", range(1, 5)),
    8: ("Muse 2, Muse S or BrainBit", range(1, 5)),
    11: ("PiEEG", range(1, 9)),
    12: ("Crown, Notion or Explore", range(1, 9)),
    13: ("Knight or BioListener", range(1, 9)),
    14: ("ANT Neuro", range(1, 9)),
    15: ("Ganglion", range(1, 5)),
    19: ("Unicorn", range(8)),
    22: ("ANT Neuro", range(1, 17)),
    24: ("Cyton", range(1, 9)),
    25: ("Ganglion WiFi", range(1, 5)),
    29: ("Galea", range(9, 25)),
    32: ("Cyton with Daisy or synthetic", range(1, 17)),
    35: ("FreeEEG32 or IronBCI", range(1, 33)),
    36: ("Explore+", range(1, 33)),
    38: ("ANT Neuro", range(1, 33)),
    70: ("ANT Neuro", range(1, 65)),
    131: ("FreeEEG128", range(1, 129)),
}
_UNICORN_COUNTER = 15


def describe(layout: Layout) -> Columns | None:
    """The columns, where the table is BrainFlow's."""
    time = layout.width - 2
    numbered = layout.header in (None, [str(at) for at in range(layout.width)])
    if not numbered or time < 2 or unix_tick(layout, time) != 1:
        return None
    board, eeg = _BOARDS.get(layout.width, ("", range(0)))
    counter = _UNICORN_COUNTER if 0 in eeg else 0
    reason = "not EEG: another of the board's sensors" if board else "of a BrainFlow board that is not known"
    columns = [Column(f"ch{at + (0 in eeg)}", "uV", None if at in eeg else reason) for at in range(time)]
    columns[counter] = Column("package", left_out=TIMING)
    note = (
        f"Read as a BrainFlow file. Its {layout.width} columns fit the {board} board, with {len(eeg)} "
        "EEG channels. For another board, name the EEG with --channels."
    )
    return Columns(
        [*columns, Column("timestamp"), Column("marker")],
        time=time,
        seconds_per_tick=1.0,
        counter=counter,
        notes=(note,) if board else (),
    )
