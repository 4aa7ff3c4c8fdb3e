"""A text file of any length and encoding, as batches of lines."""

from collections.abc import Generator
from pathlib import Path

from streamrec.errors import InputError
from streamrec.text import detect_encoding

_BATCH_CHARACTERS = 1 << 19


def line_batches(path: Path) -> Generator[list[str], None, None]:
    """The lines without their ends, empty ones included."""
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(1 << 16))
    with path.open(encoding=encoding, errors="replace") as file:
        while text := file.read(_BATCH_CHARACTERS):
            text += (rest := file.readline(_BATCH_CHARACTERS))
            # Marks of joined files, DOS's end of file, and the zeros that a crash leaves.
            for stray in "\ufeff\x1a\0":
                text = text.replace(stray, "")
            if len(rest) == _BATCH_CHARACTERS and rest.strip("\0"):
                raise InputError("A line is too long for one sample. Save it with one column per channel.")
            yield text.removesuffix("\n").split("\n")
