"""Lost samples, as a device's own count of its samples or packets shows them."""

from collections import Counter

import numpy as np

from streamrec.sources.files.file_recording import Values

# Jumps this close together are added up, so that packets which changed places cancel out.
_SHUFFLE_PACKETS = 3
_LEARNING_ROWS = 2048


class PacketCounter:
    """Takes one count a row. It may step by 2, stand still for a packet's rows, and wrap around.

    Attributes, after :meth:`finish`:
        usable: Whether the column behaves like a counter at all.
        cycle: After how many rows the count repeats; 0 where it does not wrap.
        lost: How many samples are missing before which row, not counting whole cycles.
        restarts: The rows at which the count goes back.
    """

    def __init__(self) -> None:
        self.usable = True
        self.cycle = 0
        self.lost: dict[int, int] = {}
        self.restarts: list[int] = []
        self._held = np.empty(0)
        self._row = 0
        self._step = 0.0
        self._rows_per_packet = 1
        self._jumps: list[Values] = []
        self._jump_count = 0
        self._highest = 0.0

    def update(self, counts: Values) -> None:
        """Take the next rows' counts."""
        if self.usable:
            self._held = np.concatenate([self._held, counts])
            if len(self._held) >= _LEARNING_ROWS:
                self._examine()

    def finish(self) -> None:
        """Work out the losses."""
        if self.usable:
            self._examine()
        if not self.usable:
            return
        jumps = np.concatenate(self._jumps).tolist()
        modulus = self._modulus(Counter((old, new) for _, _, old, new in jumps if new < old))
        self.cycle = round(modulus / self._step) * self._rows_per_packet
        near = _SHUFFLE_PACKETS * self._rows_per_packet
        groups: list[list[int]] = []
        for row, rows_between, old, new in jumps:
            advance = new - old
            if modulus:
                margin = _SHUFFLE_PACKETS * self._step
                advance = (advance + margin) % modulus - margin
            missing = round(advance / self._step - 1) * self._rows_per_packet - round(rows_between)
            if groups and row - groups[-1][0] <= near and min(missing, groups[-1][1]) < 0:
                groups[-1][1] += missing
            elif missing:
                groups.append([int(row), missing])
        self.lost = {row: missing for row, missing in groups if missing > 0}
        self.restarts = [row for row, missing in groups if missing < -near]

    def _examine(self) -> None:
        rows = np.flatnonzero(np.isfinite(self._held))
        counts = self._held[rows]
        changes = np.diff(counts)
        moved = np.flatnonzero(changes)
        if not self._step and len(moved):
            self._step = float(np.median(changes[moved]))
            self._rows_per_packet = int(np.median(np.diff(moved))) if len(moved) > 1 else 1
        odd = moved[changes[moved] != self._step]
        self._jump_count += len(odd)
        packets = (self._row + len(self._held)) / self._rows_per_packet
        if self._step < 1 or self._step % 1 or self._jump_count > 2 + packets / 4 or not len(rows):
            self.usable, self._jumps = False, []
            return
        between = rows[odd + 1] - rows[odd] - 1
        self._jumps.append(
            np.column_stack([self._row + rows[odd + 1], between, counts[odd], counts[odd + 1]])
        )
        self._highest = max(self._highest, float(counts.max()))
        self._row += int(rows[-1])
        self._held = self._held[rows[-1] :]

    def _modulus(self, falls: Counter[tuple[float, float]]) -> float:
        """The span of the count, from its commonest fall or else from its highest value; 0 for none."""
        if not falls:
            return 0.0
        (old, new), times = falls.most_common(1)[0]
        if times > 1 and old + self._step > self._highest:
            return old - new + self._step
        whole = 2.0 ** int(self._highest).bit_length()
        deep = old - new > whole / 4
        return whole if deep and whole in {128, 256, 65536} and self._highest > 0.9 * whole else 0.0
