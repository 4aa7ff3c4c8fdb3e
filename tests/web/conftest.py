import pytest

from tests.web.rig import Rig


@pytest.fixture(autouse=True)
def _no_access_settings(monkeypatch):
    for name in ("STREAMREC_WEB_TOKEN", "STREAMREC_WEB_TOKEN_FILE", "STREAMREC_WEB_HOSTS"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as running:
        yield running
