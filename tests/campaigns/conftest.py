import shutil
import socket

import pytest

from tests.support import DATA


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with two small molecules in it."""
    for name in ("h2", "h4"):
        shutil.copy(DATA / "molecules" / f"{name}.fcidump", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes longer than the points of most tests."""
    monkeypatch.setattr("repackq.campaigns.run.can_draw", lambda: False)


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Dask can look for its own address by way of a public one. That is stopped, and fails."""
    strays = []
    for name in ("connect", "bind"):

        def checked(self, address, _real=getattr(socket.socket, name)):  # noqa: B008
            if isinstance(address, tuple) and address[0] not in ("127.0.0.1", "::1"):
                strays.append(address)
                raise RuntimeError(f"{address} is not on loopback")
            return _real(self, address)

        monkeypatch.setattr(socket.socket, name, checked)
    yield
    assert not strays
