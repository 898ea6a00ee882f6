import tempfile

import pytest

from tests.logged_calls import CallLog


@pytest.fixture
def log(tmp_path, monkeypatch):
    """Calls that are rescued go beside it, and not to the system's temporary folder."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return CallLog(tmp_path)
