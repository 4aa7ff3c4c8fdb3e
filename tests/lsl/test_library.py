"""liblsl's log, in real processes, since it reads its settings once."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

pty = pytest.importorskip("pty")

SESSION = """
import pylsl
from streamrec.lsl.outlet import new_description, new_outlet
outlet = new_outlet(new_description("quiet", "Markers", 1, 0, "string", "id"), 1)
print(outlet.get_info().session_id())
"""


@pytest.mark.parametrize(("log", "quiet"), [("", True), ("[log]\nlevel = 0\n", False)])
def test_a_terminal_is_spared_the_log_and_the_other_settings_hold(tmp_path, log, quiet):
    loopback = Path(os.environ["LSLAPICFG"]).read_text().partition("[log]")[0]
    session = loopback.partition("SessionID = ")[2].split()[0]
    (settings := tmp_path / "lsl_api.cfg").write_text(loopback + log)
    screen, terminal = pty.openpty()
    with open(terminal, "wb") as stderr:  # noqa: PTH123
        environment = {**os.environ, "LSLAPICFG": str(settings)}
        said = subprocess.check_output([sys.executable, "-c", SESSION], stderr=stderr, env=environment)
    shown = b""
    with open(screen, "rb", buffering=0) as output, suppress(OSError):  # noqa: PTH123
        shown = output.read(1000)
    assert (said.decode().strip(), not shown) == (session, quiet)
