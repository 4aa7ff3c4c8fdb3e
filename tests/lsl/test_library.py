"""liblsl's log and its needs, in real processes, since it reads its settings once."""

import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pylsl
import pytest

from streamrec.lsl import library

pty = pytest.importorskip("pty")

SESSION = """
import pylsl
from streamrec.lsl.library import new_description, new_outlet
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


def test_a_liblsl_that_takes_no_settings_is_used_all_the_same(monkeypatch):
    monkeypatch.setattr(pylsl.util, "lib", object())
    monkeypatch.setattr(os, "isatty", lambda descriptor: True)
    monkeypatch.setenv("LSLAPICFG", os.devnull)
    with pytest.raises(NotImplementedError):
        pylsl.set_config_content("")
    library.quiet_on_a_terminal.__wrapped__()


def test_a_liblsl_that_cannot_be_loaded_gets_the_cure(cli):
    done = cli("streams", env={**os.environ, "PYLSL_LIB": __file__})
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "conda-forge liblsl" in done.stderr


def test_the_limit_on_open_files_is_raised_or_else_named():
    script = """
import resource
from streamrec.lsl.library import check_file_limit
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))
check_file_limit(10)
print(resource.getrlimit(resource.RLIMIT_NOFILE)[0])
check_file_limit(30)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "256\n"
    assert "may have 256. Raise the limit with `ulimit -n`" in done.stderr
