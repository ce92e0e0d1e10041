import csv
from dataclasses import replace

import numpy as np
import pytest

from market_server.files import load_market, market_to_dict, save_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

AWKWARD = ("=1+1", "'=2", "-3", "no", "007", "1.5", "7,0", "null", "<<", 'a,"b";c', "Zoë 😀", "#\\")


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "csv", "tsv"])
def test_a_saved_market_loads_exactly_whatever_its_names(tmp_path, suffix):
    drawn = generate("general", len(AWKWARD), len(AWKWARD))
    market = Market(
        AWKWARD,
        AWKWARD[::-1],
        drawn.means**9 + drawn.means / 1e4 * (1 - drawn.means),
        drawn.arm_ranks,
    )
    save_market(market, tmp_path / f"m.{suffix}")
    loaded = load_market(tmp_path / f"m.{suffix}")
    assert (loaded.agents, loaded.arms) == (AWKWARD, AWKWARD[::-1])
    assert market_to_dict(loaded) == market_to_dict(market)


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml"])
def test_rewards_are_saved(tmp_path, suffix):
    save_market(generate("spc", rewards=Rewards("gaussian", 0.5)), tmp_path / f"m.{suffix}")
    assert load_market(tmp_path / f"m.{suffix}").rewards == Rewards("gaussian", 0.5)


def test_a_table_refuses_rewards_that_it_would_lose(tmp_path):
    with pytest.raises(InputError, match="cannot say that rewards are beta"):
        save_market(generate("spc", rewards=Rewards("beta")), tmp_path / "m.csv")
    assert not list(tmp_path.iterdir())


def test_no_cell_of_a_table_is_a_formula(tmp_path):
    save_market(Market(("=1+1",), ("@x",), [[0.5]], [[0]]), tmp_path / "m.csv")
    rows = list(csv.reader((tmp_path / "m.csv").read_text().splitlines()))
    assert rows[1] == ["'=1+1", "'@x", "0.5", "1"]


def test_a_file_is_replaced_only_when_asked(tmp_path):
    path = tmp_path / "m.json"
    path.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        save_market(generate("spc"), path)
    assert path.read_text() == "mine"
    save_market(generate("spc"), path, overwrite=True)
    assert len(load_market(path).agents) == 5
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "csv"])
@pytest.mark.parametrize("keys", [(0,), (1,), (2,), (0, 1, 2)])
def test_seats_refusals_and_arm_means_load_exactly(tmp_path, suffix, keys):
    drawn = generate("general", 4, 3)
    refused = [[1, 1, 1], [0, 1, 0], [1, 1, 0], [0, 1, 0]]  # an agent and an arm with nobody
    extras = [
        ("capacities", [2, 1, 9]),
        ("refused", refused),
        ("arm_means", 1 / (drawn.arm_ranks + 3)),
    ]
    market = replace(drawn, **dict(extras[key] for key in keys))
    save_market(market, tmp_path / f"m.{suffix}")
    loaded = load_market(tmp_path / f"m.{suffix}")
    for name in "agents", "arms", "means", "arm_ranks", "capacities", "refused", "arm_means":
        assert np.array_equal(getattr(loaded, name), getattr(market, name))
    assert market_to_dict(market)["version"] == 2


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    save_market(generate("spc"), "~/m.json")
    assert (tmp_path / "m.json").exists()
    assert len(load_market("~/m.json").agents) == 5
    with pytest.raises(InputError, match="exists"):
        save_market(generate("spc"), "~/m.json")
