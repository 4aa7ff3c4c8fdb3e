"""Recordings in the formats that users bring."""

from streamrec.sources.files.formats import open_recording

__all__ = ["open_recording"]
