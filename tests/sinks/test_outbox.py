import sqlite3
from contextlib import closing

import pytest

from streamrec.errors import InputError
from streamrec.runtime.state import state_folder
from streamrec.sinks.durable import Outbox
from tests.live import opened


def outbox(monitor="ward", destination="there"):
    return opened(Outbox(monitor=monitor, destination=destination))


async def ids(box):
    found, number = [], 0
    while row := await box.after(number):
        found.append(row.id)
        number = row.number
    assert len(found) == box.waiting
    return found


async def fill(box, *names):
    for name in names:
        await box.add(name, "{}")


async def test_rows_keep_their_order_until_they_are_removed():
    async with outbox() as box:
        await fill(box, "c", "a", "b")
        await box.remove([(await box.after(0)).number])
    async with outbox() as box:
        await fill(box, "d")
        assert await ids(box) == ["a", "b", "d"]


@pytest.mark.parametrize("other", [{}, {"monitor": "../ward"}, {"destination": "elsewhere"}])
async def test_two_running_monitors_never_share_rows(other):
    async with outbox() as first:
        await fill(first, "a")
        async with outbox(**other) as second:
            await fill(second, "b")
            assert (await ids(first), await ids(second)) == (["a"], ["b"])
    async with outbox() as box:
        assert await ids(box) == (["a"] if other else ["a", "b"])
        async with outbox() as second:
            assert await ids(second) == []
    assert len(list(state_folder().glob("outbox/*/*/*.sqlite"))) == 3 - (not other)


async def test_a_full_disk_is_reported_and_loses_nothing():
    async with outbox() as box:
        await fill(box, "a")
        box._database.execute("PRAGMA max_page_count = 1")
        await box.add("b", "x" * 100_000)
        await fill(box, "c", "d")
        assert "full" in box.problem
        await box.remove([1, 3])
        assert await ids(box) == ["b", "d"]
        box._database.execute("PRAGMA max_page_count = 100000")
        await fill(box, "e")
        assert box.problem == ""
    async with outbox() as box:
        assert await ids(box) == ["b", "d", "e"]


async def test_a_newer_file_is_refused_and_a_damaged_one_is_kept_aside(caplog):
    async with outbox():
        (path,) = state_folder().rglob("*.sqlite")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="Upgrade streamrec"):
        await Outbox(monitor="ward", destination="there").open()
    path.write_bytes(b"not a database" * 100)
    async with outbox() as box:
        await fill(box, "a")
        assert await ids(box) == ["a"]
    assert next(path.parent.glob("*.damaged-*")).read_bytes().startswith(b"not a database")
    assert "was damaged" in caplog.text


def test_an_unusable_state_folder_is_named_with_the_cure(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("STREAMREC_STATE_DIR", str(tmp_path / "file" / "state"))
    with pytest.raises(InputError, match="Set STREAMREC_STATE_DIR"):
        state_folder()
