"""Market files of format 2, as it was first written, open whole. Never make them again."""

from pathlib import Path

import pytest

from bandit_market import load_market, save_market

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("path", sorted(SAVED.glob("markets-2/*")), ids=lambda path: path.name)
def test_seats_refusals_and_arm_means_open_whole(path):
    market = load_market(path)
    assert (market.agents, market.arms) == (("ann", "bob", "cy"), ("north", "south"))
    assert market.means.tolist() == [[0.9, 0.4], [0.8, 0], [0.3, 0.7]]
    assert market.refused.tolist() == [[False, False], [False, True], [False, False]]
    assert market.capacities.tolist() == [2, 1]
    assert market.arm_means.tolist() == [[0.2, 0.6, 0.5], [0.75, 0, 0.25]]
    assert market.arm_rankings.tolist() == [[1, 2, 0], [0, 2, 1]]


@pytest.mark.parametrize("name", ["market.json", "market.toml", "market.yaml", "market.csv"])
def test_a_market_without_them_is_still_written_byte_for_byte_in_format_1(name, tmp_path):
    save_market(load_market(SAVED / "format-1" / name), tmp_path / name)
    assert (tmp_path / name).read_bytes() == (SAVED / "format-1" / name).read_bytes()


@pytest.mark.parametrize("suffix", ["json", "toml", "yaml", "csv"])
def test_ties_open_whole_and_are_written_as_they_first_were(suffix, tmp_path):
    path = SAVED / "format-3" / "markets" / f"tied.{suffix}"
    market = load_market(path)
    assert market.means.tolist() == [[0.9, 0.9], [0.9, 0], [0.1, 0.9]]
    assert market.arm_ranks.tolist() == [[1, 1, 0], [0, 2, 0]]
    assert (market.has_ties, market.capacities.tolist()) == (True, [2, 1])
    save_market(market, tmp_path / path.name)
    assert (tmp_path / path.name).read_bytes() == path.read_bytes()
