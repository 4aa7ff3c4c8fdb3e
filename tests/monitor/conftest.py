import pytest


@pytest.fixture
def impatient(monkeypatch):
    """Shorten the waits by the clock, so that a test of an outage takes less than the outage."""
    for constant, value in {
        "subject.LOST_AFTER_S": 0.4,
        "search.LOST_AFTER_S": 0.4,
        "supervisor._TICK_S": 0.02,
        "supervisor._HEARTBEAT_S": 0.05,
        "reader._FIRST_BACKOFF_S": 0.01,
        "dispatch._DRAIN_S": 0.2,
    }.items():
        monkeypatch.setattr(f"streamrec.monitor.{constant}", value)


@pytest.fixture
def patient(impatient, monkeypatch):
    """The same, for a test whose sender may pause without that being an outage."""
    monkeypatch.setattr("streamrec.monitor.subject.LOST_AFTER_S", 600.0)
