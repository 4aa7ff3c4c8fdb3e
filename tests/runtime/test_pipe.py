"""Standard streams that are closed, or that lead to a full disk."""

import errno
import os

from streamrec.runtime.pipe import Pipe


def test_text_waits_for_room_on_a_full_disk(tmp_path, monkeypatch):
    room, write = [3, 0, 0, 100], os.write
    with (path := tmp_path / "out").open("w") as file:

        def write_what_fits(descriptor, data):
            if descriptor != file.fileno():
                return write(descriptor, data)
            if not (size := room.pop(0)):
                raise OSError(errno.ENOSPC, "No space left on device")
            return write(descriptor, data[:size])

        monkeypatch.setattr(os, "write", write_what_fits)
        (output := Pipe(file)).write("an alert\n")
        assert output.drain(60)
    assert (path.read_text(), output.broken) == ("an alert\n", False)


def test_a_stream_that_was_never_open_is_a_reader_that_has_gone():
    (output := Pipe(None)).write("an alert\n")
    assert (output.broken, output.pending, output.isatty()) == (True, 0, False)
