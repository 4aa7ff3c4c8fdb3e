import pytest

from streamrec.sources.files import open_recording


@pytest.fixture
def opened(tmp_path):
    """Save bytes or text as a file, and open it."""

    def save_and_open(name, content, **overrides):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_recording(tmp_path / name, **overrides)

    return save_and_open
