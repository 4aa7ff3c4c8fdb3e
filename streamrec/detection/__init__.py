"""The synchronous core: samples in, alerts out, with no I/O, clock or event loop."""
