import pytest

from bandit_market.compliance import checks


@pytest.fixture(autouse=True)
def no_long_run(monkeypatch):
    """It is most of a check's time. The tests of the long run call `monkeypatch.undo()`."""
    monkeypatch.setattr(checks, "_LONG_ROUNDS", 0)
