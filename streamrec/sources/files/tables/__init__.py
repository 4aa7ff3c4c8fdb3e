"""Text tables with one row a sample: plain CSV and TSV, OpenBCI, BrainFlow and Muse."""

from streamrec.sources.files.tables.table import open_tables

__all__ = ["open_tables"]
