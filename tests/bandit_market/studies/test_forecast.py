from types import SimpleNamespace

import pytest

from bandit_market import generate
from bandit_market.studies import forecast
from bandit_market.studies.cells import Scenario, grid
from bandit_market.studies.executors import Cores
from bandit_market.studies.packs import Pack


def test_a_forecast_scales_a_moment_of_each_kind_of_cell_to_all_of_them(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def play(pack, in_process, progress):
        clock.now += 3  # starting up
        for step in range(1, 1001):
            clock.now += {"own": 0.1, "public": 0.5}[pack.cells[0].settings.feedback]
            progress(step / 1000)

    monkeypatch.setattr(forecast, "time", clock)
    monkeypatch.setattr(forecast, "play", play)
    markets = {str(seed): Scenario(generate("spc", seed=seed)) for seed in range(3)}
    cells = grid(markets, ["ucb-d4", "ca-ucb", "ca-ucb:gamma=2"], rounds=9, trials=1, seed=0)
    packs = [Pack((cell,)) for cell in cells]
    assert forecast.forecast(packs, Cores(1, False)) == pytest.approx(3 * 103 + 6 * 503)
    assert clock.now < 10


@pytest.mark.parametrize(
    ("cells", "in_process", "packs"), [(1, False, 4), (2, False, 2), (2, True, 4)]
)
def test_a_pack_of_processes_counts_as_two_cores(cells, in_process, packs):
    [cell] = grid({"m": Scenario(generate("spc"))}, ["ucb-d4"], rounds=9, trials=1, seed=0)
    assert Cores(4, in_process).at_once([Pack((cell,) * cells)]) == packs
