from types import SimpleNamespace

import pytest

from bandit_market import generate
from bandit_market.studies import forecast
from bandit_market.studies.executors import Cores
from bandit_market.studies.packs import Pack
from market_server.play.settings import Execution
from tests.harness import cells_of


def test_a_forecast_scales_a_moment_of_each_kind_of_cell_to_all_of_them(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def play(pack, progress):
        clock.now += 3  # starting up
        for step in range(1, 1001):
            clock.now += {"own": 0.1, "public": 0.5}[pack.cells[0].settings.feedback]
            progress(step / 1000)

    monkeypatch.setattr(forecast, "time", clock)
    monkeypatch.setattr(forecast, "play_pack", play)
    markets = [generate("spc", seed=seed) for seed in range(3)]
    cells = cells_of(markets, ["ucb-d4", "ca-ucb", "ca-ucb:gamma=2"])
    packs = [Pack((cell,), Execution()) for cell in cells]
    assert forecast.forecast(packs, Cores(1, False, 2**40)) == pytest.approx(
        3 * 103 + 6 * 503, 0.02
    )
    assert clock.now < 2 * 3 + 0.025 * (100 + 500)


def test_a_forecast_allows_for_holds_that_get_longer(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def play(pack, progress):
        for step in range(1, 1001):
            clock.now = step / 10
            progress((step / 1000) ** 4)

    monkeypatch.setattr(forecast, "time", clock)
    monkeypatch.setattr(forecast, "play_pack", play)
    packs = [Pack(tuple(cells_of([generate("spc")], ["thompson-da"])), Execution())]
    assert forecast.forecast(packs, Cores(1, False, 2**40)) == pytest.approx(100, 0.1)
    assert clock.now < 3


def test_a_forecast_waits_for_a_policy_that_explores_and_then_holds(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def play(pack, progress):
        for share in [step / 100_000 for step in range(1, 601)] + [0.1, 0.5, 1]:
            clock.now += 0.02
            progress(share)

    monkeypatch.setattr(forecast, "time", clock)
    monkeypatch.setattr(forecast, "play_pack", play)
    packs = [Pack(tuple(cells_of([generate("spc")], ["etc"])), Execution())]
    assert forecast.forecast(packs, Cores(1, False, 2**40)) == pytest.approx(12, 0.1)


@pytest.mark.parametrize(
    ("cells", "in_process", "packs"), [(1, False, 4), (2, False, 2), (2, True, 4)]
)
def test_a_pack_of_processes_counts_as_two_cores(cells, in_process, packs):
    [cell] = cells_of([generate("spc")], ["ucb-d4"])
    assert Cores(4, in_process, 2**40).at_once([Pack((cell,) * cells, Execution())]) == packs
