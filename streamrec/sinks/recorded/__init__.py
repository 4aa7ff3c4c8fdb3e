"""The parts of the recorder: what is kept, how it is cut into files, and how those are written."""
