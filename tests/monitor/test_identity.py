from contextlib import ExitStack

import pytest

from streamrec.errors import InputError
from streamrec.monitor.identity import claim, folder_of
from streamrec.runtime.state import state_folder


def names(*commands):
    """The names of monitors that run at the same time."""
    with ExitStack() as running:
        claims = []
        for name, sources in commands:
            name, journal = claim(name, sources)
            running.callback(journal.close)
            claims.append(name)
        return claims


def test_a_command_finds_its_own_name_again_whatever_else_runs():
    a, b = names((None, ["lsl://a", "lsl://c"]), (None, ["lsl://b"]))
    assert a != b
    assert names((None, ["lsl://b"]), (None, ["lsl://c", "lsl://a"])) == [b, a]


def test_a_password_has_no_part_in_the_name():
    old, new = (names((None, [f"mqtt://ward:{word}@broker/eeg"])) for word in ("old", "new"))
    assert old == new != names((None, ["mqtt://ward:old@broker/other"]))


def test_a_second_monitor_of_the_same_sources_is_numbered():
    first, second = names((None, ["lsl://a"]), (None, ["lsl://a"]))
    assert second == f"{first}-2"


def test_a_given_name_is_refused_while_it_is_in_use():
    assert names(("ward", [])) == ["ward"]
    with pytest.raises(InputError, match="'ward' is running"):
        names(("ward", ["lsl://a"]), ("ward", ["lsl://b"]))


@pytest.mark.parametrize("name", ["", " ", "a\nb", "x" * 65])
def test_an_unusable_name_is_refused(name):
    with pytest.raises(InputError, match="--name"):
        names((name, []))


def test_a_name_stays_inside_the_state_folder():
    assert folder_of("../../x").resolve().parent == (state_folder() / "monitors").resolve()
