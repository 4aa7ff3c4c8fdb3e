"""Recordings in the formats that users bring."""

from streamrec.sources.files.formats import SUFFIXES, open_recording

__all__ = ["SUFFIXES", "open_recording"]
