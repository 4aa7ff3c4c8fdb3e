"""EDF, EDF+C, EDF+D and their 24-bit counterparts, BDF and BDF+."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from streamrec.channels import Channel, Overrides, Skipped, listed, select
from streamrec.errors import InputError
from streamrec.sources.files.edf_annotations import Timeline, read_timeline
from streamrec.sources.files.edf_header import EdfHeader, EdfSignal, read_header
from streamrec.sources.files.edf_samples import SampleReader
from streamrec.sources.files.file_recording import FileRecording, Pieces, filler_ranges, piece_length
from streamrec.sources.files.stretches import around_gaps, without
from streamrec.sources.recording import Recording


def open_edf(path: Path, overrides: Overrides) -> Recording:
    """Read the header and the annotations. The samples are read when they are asked for."""
    with path.open("rb") as file:
        header = read_header(file)
        signals = [s for s in header.signals if s.per_record and not s.holds_annotations]
        if not signals:
            raise InputError("No usable EEG: the file holds only annotations. Pass the file of the signals.")
        if not header.record_s > 0:
            if overrides.fs is None:
                raise InputError(
                    "The header gives its records no duration, so the rate is unknown. Pass --fs."
                )
            header = replace(header, record_s=max(signal.per_record for signal in signals) / overrides.fs)
        selection = select([_channel(signal, header) for signal in signals], overrides)
        records, rest = divmod(path.stat().st_size - header.size, header.record_size)
        timeline = read_timeline(file, header, records)

    chosen = [signals[position] for position in selection.positions]
    per_record = round(selection.own_fs * header.record_s)
    stretches = around_gaps(records * per_record, _gaps(timeline, per_record, selection.own_fs))
    stretches = without(stretches, filler_ranges(timeline.annotations, selection.own_fs))

    def read() -> Pieces:
        size = piece_length(-(-header.record_size // (header.width * per_record)))
        with path.open("rb") as file:
            reader = SampleReader(file, header, chosen, per_record)
            for stretch in stretches:
                yield from ((piece.index, reader.read(piece, stretch)) for piece in stretch.pieces(size))

    start_time = header.start_time
    if start_time and abs(timeline.first_s) < 1e9:
        start_time += timedelta(seconds=timeline.first_s)
    return FileRecording(
        path.stem,
        selection,
        stretches,
        read,
        start_time=start_time,
        annotations=timeline.annotations,
        skipped=[
            Skipped(signal.label, "not EEG: annotations" if signal.holds_annotations else "has no samples")
            for signal in header.signals
            if signal.holds_annotations or not signal.per_record
        ],
        notes=_notes(header, chosen, timeline, records, rest),
    )


def _channel(signal: EdfSignal, header: EdfHeader) -> Channel:
    # Twelve digits drop the float error of a quotient such as 25 / 0.1.
    return Channel(signal.label, float(f"{signal.per_record / header.record_s:.12g}"), signal.unit)


def _gaps(timeline: Timeline, per_record: int, fs: float) -> Iterator[tuple[int, int]]:
    shift = 0
    for record, onset in timeline.jumps:
        missing = max(round(onset * fs) - record * per_record - shift, 0)
        shift += missing
        yield record * per_record, missing


def _notes(
    header: EdfHeader, chosen: list[EdfSignal], timeline: Timeline, records: int, rest: int
) -> Iterator[str]:
    stated, held = header.stated_records, f"{records * header.record_s:g} s"
    if stated is None:
        yield f"The header gives no length, as when a recording was not closed. The file holds {held}."
    elif stated > records:
        yield f"The file is truncated: it holds {held} of the {stated * header.record_s:g} s in its header."
    elif stated < records:
        yield f"The header says {stated * header.record_s:g} s, but the file holds {held}. All is read."
    if rest:
        yield f"The last {rest} bytes are less than a data record, and are left out."
    if uncalibrated := [signal.label for signal in chosen if not signal.calibrated]:
        yield f"The header gives no usable range for {listed(uncalibrated)}: the values are the stored ones."
    if header.discontinuous and not any(signal.holds_annotations for signal in header.signals):
        yield "The file is marked as having gaps, but does not say where. It is read as continuous."
    if timeline.disordered:
        yield f"{timeline.disordered} records have no time or a wrong one. They follow on without a gap."
    if timeline.jumps and not header.discontinuous:
        yield "The file is marked as continuous, but the times of its records jump. The times are followed."
