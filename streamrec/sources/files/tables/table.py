"""A text table as a recording. It is read once for its length, rate and gaps, and again for its samples."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from streamrec.channels import Channel, Overrides, Selection, select
from streamrec.errors import InputError
from streamrec.sources.files.counter import PacketCounter
from streamrec.sources.files.file_recording import FileRecording, Pieces, Values
from streamrec.sources.files.pacing import find_gaps, find_rate
from streamrec.sources.files.stretches import Stretch, around_gaps
from streamrec.sources.files.tables.columns import Columns, describe_plain
from streamrec.sources.files.tables.devices import describe_brainflow, describe_muse, describe_openbci
from streamrec.sources.files.tables.layout import find_layout
from streamrec.sources.files.tables.rows import RowReader
from streamrec.sources.files.timestamps import Timestamps
from streamrec.sources.recording import Recording

# The first that knows the table describes it. The last knows every table.
_DIALECTS = (describe_openbci, describe_brainflow, describe_muse, describe_plain)
_DAY_S = 86_400


def open_tables(path: Path, overrides: Overrides) -> Recording:
    """Open a table with one row per sample."""
    layout = find_layout(path)
    table = next(filter(None, (describe(layout) for describe in _DIALECTS)))
    positions = _select(table, 1.0, overrides).positions
    if table.time is None and not (table.fs or overrides.fs):
        raise InputError(
            "The rate cannot be known: there is no stated rate and no time column. Pass --fs HZ."
        )

    timing = [column for column in (table.time, table.counter) if column is not None]
    reader = RowReader(path, layout, table, [*positions, *timing])
    rows, stamps, counter = _survey(reader.batches(), table, len(positions))
    fs, rate_notes = find_rate(
        stamps, table.seconds_per_tick, stated=table.fs, given=overrides.fs, nominal=table.nominal
    )
    gaps = find_gaps(stamps, counter, fs)
    stretches = around_gaps(rows, gaps.missing.items())
    notes = [*layout.notes, *table.notes, *reader.notes(), *rate_notes, *gaps.notes]
    if len(positions) > rows > 0:
        notes.append("There are more channels than samples. A table needs one row per sample.")
    first_s = stamps.first * (table.seconds_per_tick or 0)
    return FileRecording(
        path.stem,
        _select(table, fs, overrides),
        stretches,
        lambda: _placed(RowReader(path, layout, table, positions).batches(), stretches, path),
        start_time=datetime.fromtimestamp(first_s, UTC) if 1e9 < first_s < 4e9 else None,
        notes=notes,
    )


def _select(table: Columns, fs: float, overrides: Overrides) -> Selection:
    return select([Channel(c.label, fs, c.unit, left_out=c.left_out) for c in table.columns], overrides)


def _survey(
    batches: Iterator[Values], table: Columns, channels: int
) -> tuple[int, Timestamps, PacketCounter | None]:
    """Count the rows, and go through the timing columns, which follow the ``channels`` first."""
    rows, stamps, counter = 0, Timestamps(), None if table.counter is None else PacketCounter()
    latest = np.empty(0)
    for batch in batches:
        rows += len(batch)
        if table.time is not None:
            times = batch[:, channels].copy()
            known = np.isfinite(times)
            if table.time_is_text and known.any() and times[known][0] < _DAY_S:
                # A time of day begins anew at midnight.
                unwrapped = np.unwrap(np.concatenate([latest, times[known]]), period=_DAY_S)
                times[known], latest = unwrapped[len(latest) :], unwrapped[-1:]
            stamps.update(times)
        if counter:
            counter.update(batch[:, -1])
    stamps.finish()
    if counter:
        counter.finish()
        stamps.correct_for_losses(counter.lost)
    return rows, stamps, counter


def _placed(batches: Iterator[Values], stretches: Sequence[Stretch], path: Path) -> Pieces:
    """The rows at their stream indices. Rows that were added since the survey are left out."""
    held = np.empty(0)
    for stretch in stretches:
        index = stretch.index
        while index < stretch.end:
            if not len(held) and not len(held := next(batches, held)):
                raise InputError(f"{path} became shorter while it was read. Run the command again.")
            piece, held = held[: stretch.end - index], held[stretch.end - index :]
            yield index, piece
            index += len(piece)
