import asyncio

import pytest

from tests.monitor.doubles import INFO, Finder, Sender, eeg, monitoring, until

pytestmark = pytest.mark.usefixtures("simulated_time")


async def test_a_search_speaks_up_while_it_finds_nothing_or_is_cut_off():
    finder = Finder()
    async with monitoring(finder) as seen:
        await until(lambda: seen.alerts)
        assert seen.stream(finder.name).state == "no_signal"
        finder.sources.put_nowait(Sender("bed", INFO, eeg(0, 20), eeg(20, 30, seizure=True)))
        await until(lambda: seen.of("ictal", stream="bed") and seen.stream(finder.name) is None)
        finder.problem = "The broker is gone."
        await until(lambda: len(seen.of("signal_lost", stream=finder.name)) == 3)
        finder.problem = ""
        await until(lambda: len(seen.of("signal_lost", stream=finder.name)) == 4)
    starts = seen.of("signal_lost", "start", finder.name)
    assert [alert.message for alert in starts] == ["No stream has been found.", "The broker is gone."]
    assert starts[0].id != starts[1].id


async def test_a_search_whose_broker_flaps_keeps_its_second_episode_open():
    (finder := Finder()).sources.put_nowait(Sender("bed"))
    async with monitoring(finder) as seen:
        for problem in ["The broker is gone.", ""] * 4:
            finder.problem = problem
            await asyncio.sleep(5)
        assert len(seen.of("signal_lost", stream=finder.name)) == 3
        await until(lambda: len(seen.of("signal_lost", stream=finder.name)) == 4)


async def test_found_streams_get_names_of_their_own_up_to_the_limit(monkeypatch):
    monkeypatch.setattr("streamrec.monitor.supervisor.MAX_STREAMS", 3)
    finder = Finder()
    for _ in range(4):
        finder.sources.put_nowait(Sender("bed"))
    async with monitoring(Sender("bed"), finder) as seen:
        await until(lambda: "2 streams beyond the limit" in seen.problems())
    assert [stream.name for stream in seen.statuses[-1].streams] == ["bed", "bed-2", "bed-3"]


async def test_a_search_that_fails_is_reported_and_started_again():
    finder = Finder()
    finder.sources.put_nowait(RuntimeError("oops"))
    finder.sources.put_nowait(Sender("bed"))
    async with monitoring(finder) as seen:
        await until(seen.stream)
    assert any("oops" in stream.detail for status in seen.statuses for stream in status.streams)
