"""Lab Streaming Layer: the source, the marker sink and replay.

pylsl loads liblsl when it is imported, so that is tried here, before any module of this package needs it.
"""

from importlib import import_module

from streamrec.errors import InputError

try:
    import_module("pylsl")
except (RuntimeError, OSError, AttributeError) as error:
    # A liblsl before 1.16 lacks a function that pylsl looks up.
    _cause = "is too old" if isinstance(error, AttributeError) else "cannot be loaded"
    _detail = str(error).partition("\n")[0].partition(". ")[0].rstrip(". ")
    raise InputError(
        f"LSL needs the library liblsl, which {_cause} ({_detail}). Install liblsl 1.16 or later, with "
        "`conda install -c conda-forge liblsl` or from https://github.com/sccn/liblsl/releases, and give "
        "its file's path in PYLSL_LIB. Files and MQTT work without it."
    ) from error
