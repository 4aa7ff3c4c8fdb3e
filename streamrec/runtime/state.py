"""What streamrec keeps from one run to the next, and where."""

import os
from pathlib import Path

from platformdirs import user_state_path

from streamrec.errors import InputError
from streamrec.text import user_path

CURE = "Set STREAMREC_STATE_DIR to a folder that you can write to."


def state_folder(*names: str) -> Path:
    """``$STREAMREC_STATE_DIR`` or the user's state folder, or a folder inside it. Made private if absent."""
    root = user_path(os.environ.get("STREAMREC_STATE_DIR") or user_state_path("streamrec", appauthor=False))
    for folder in (root, root.joinpath(*names)):
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"Cannot make the state folder {folder}: {error.strerror}. {CURE}") from None
    return folder
