import json

from bandit_market import describe, market_from_preferences, save_market

MARKET = market_from_preferences(
    {"ann": ["x"], "bob": ["x"], "cy": ["x"], "di": [], "ed": ["y", "x"], "flo": ["x", "y"]},
    {"x": ["ann", "bob", "cy", "di", "flo"], "y": ["ed", "flo"]},
    {"x": 2},
    unlisted="refused",
)


def test_each_agent_with_no_arm_gets_its_reason():
    assert describe(MARKET).unmatched == {
        "cy": "only arm x is open to it, and is full of agents ranked higher",
        "di": "no arm is open to it: each pair is refused",
        "flo": "every arm is full of agents ranked higher",
    }


def test_the_command_shows_seats_and_refusals_and_why_classes_and_bounds_do_not_apply(
    cli, tmp_path
):
    save_market(MARKET, tmp_path / "m.json")
    shown = cli("describe", "m.json", "--rounds", 100).stdout
    for line in (
        "2 arms with 3 seats",
        "6 of 12 pairs",
        "di: no arm is open",
        "one seat at each arm",
    ):
        assert line in shown
    data = json.loads(cli("describe", "m.json", "--json").stdout)
    assert (data["class"], data["stable_matchings"], data["capacities"]["x"]) == (None, 1, 2)
    assert "several seats or refusals" in data["class_reason"]


def test_with_ties_each_agent_has_a_range_and_there_may_be_no_optimal_matching():
    agents = {"ann": ["x", "y"], "bob": ["x", "y"]}
    found = describe(market_from_preferences(agents, {"x": [], "y": []}, ties="keep"), rounds=9)
    data = found.to_dict()
    assert data["stable_means"]["bob"] == {"highest": 0.9, "lowest": 0.1}
    assert (data["agent_optimal"], data["class"], data["has_ties"]) == (None, None, True)
    assert "no stable matching is the best for every agent" in repr(found)
    assert "without ties" in data["bounds"]["ucb-d4"]["reason"]
