import sys
from unittest.mock import Mock

import pytest

from market_server.cli import terminal as notebook


@pytest.fixture
def ipython(monkeypatch):
    monkeypatch.setitem(sys.modules, "IPython", fake := Mock())
    return fake


def play(monkeypatch, seconds, given=None):
    monkeypatch.setattr(notebook, "time", Mock(monotonic=iter([0, *seconds]).__next__))
    with notebook.notebook_progress(given) as progress:
        for step in range(len(seconds)):
            progress(step / len(seconds))


def test_a_long_run_shows_one_bar_and_takes_it_away(ipython, monkeypatch):
    play(monkeypatch, [1, 3, 3.01, 4])
    (shown,) = ipython.display.display.call_args_list
    assert '<progress value="0.250">' in shown.args[0]["text/html"]
    updates = ipython.display.display.return_value.update.call_args_list
    assert [call.args[0]["text/plain"] for call in updates] == ["playing: 75%, 4 s", ""]


def test_there_is_none_for_a_short_run_in_a_script_or_beside_the_users_own(ipython, monkeypatch):
    play(monkeypatch, [0.5, 1])
    play(monkeypatch, [5, 10], (shares := []).append)
    ipython.get_ipython.return_value = None
    play(monkeypatch, [5, 10])
    assert not ipython.display.display.called and shares == [0, 0.5]
