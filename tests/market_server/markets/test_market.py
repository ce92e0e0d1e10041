import numpy as np
import pytest

from market_server.markets.market import Market
from market_server.markets.names import default_agents
from market_server.markets.rewards import Rewards
from protocol.errors import InputError
from protocol.limits import MAX_AGENTS

GOOD = {
    "agents": ("a", "b"),
    "arms": ("x", "y"),
    "means": [[0.9, 0.2], [0.4, 0.5]],
    "arm_ranks": [[0, 1], [1, 0]],
}


def market(**changes):
    return Market(**GOOD | changes)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"agents": ("a", "a ")}, "agent 'a' is repeated"),
        ({"arms": ("1", "1.0")}, "arm '1' is repeated"),
        ({"agents": ("a", " ")}, "blank"),
        ({"agents": ("a", float("nan"))}, "blank"),
        ({"agents": ("a", "\x1b[31m")}, "control character"),
        ({"agents": ("a", "b" * 1001)}, "longer than 1,000"),
        ({"agents": ()}, "1 to 2,000 agents, not 0"),
        ({"agents": default_agents(MAX_AGENTS + 1)}, "1 to 2,000 agents, not 2001"),
        ({"means": [[0.9, 0.2]]}, r"shape \(1, 2\)"),
        ({"means": [[0.9, 0.2], [0.4]]}, "rectangular"),
        ({"means": [[0.9, 0.2], [0.4, np.nan]]}, "agent 'b' has the mean nan at arm 'y'"),
        ({"means": [[1.01, 0.2], [0.4, 0.5]]}, "agent 'a' has the mean 1.01 at arm 'x'"),
        ({"means": [[0.9, 0.2], [0.3, 0.1 + 0.2]]}, "agent 'b' has tied means.*ties: \"keep\""),
        ({"arm_ranks": [[0, 1], [1, 1]]}, "arm 'y' must give each rank"),
    ],
)
def test_a_bad_market_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        market(**changes)


@pytest.mark.parametrize(
    "rewards",
    [("poisson", None), ("beta", 1), ("gaussian", None), ("gaussian", 0), ("gaussian", np.nan)],
)
def test_bad_rewards_are_refused(rewards):
    with pytest.raises(InputError):
        Rewards(*rewards)


def test_float_noise_is_clipped_to_the_range():
    assert market(means=[[1.0000000000000004, -1e-17], [0.4, 0.5]]).means[0].tolist() == [1, 0]


def test_gaussian_means_may_lie_outside_the_unit_interval():
    assert market(means=[[-3, 12], [4, 6]], rewards=Rewards("gaussian", 2)).min_gap == 2


def test_the_smallest_gap_is_within_one_agent():
    assert market(means=[[0.9, 0.41], [0.4, 0.5]]).min_gap == 0.1
    assert Market(("a",), ("x",), [[0.5]], [[0]]).min_gap is None


def test_a_market_cannot_be_changed_through_its_arrays():
    means = np.array(GOOD["means"])
    made = market(means=means)
    means[0, 0] = 0
    assert made.means[0, 0] == 0.9
    with pytest.raises(ValueError, match="read-only"):
        made.means[0, 0] = 0
