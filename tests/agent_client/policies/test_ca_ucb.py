import numpy as np

from agent_client.interface import Outcome, World
from agent_client.runtime.loader import load_policy
from agent_client.runtime.stepping import Runner
from protocol.messages import PASS


def runner(closed):
    """Agent 1 of three. In even lanes every arm ranks them 0, 1, 2, and in odd lanes 2, 1, 0."""
    lanes, arms = np.shape(closed)
    ranks = np.array([[[0, 1, 2][:: (-1) ** lane]] * arms for lane in range(lanes)])
    rngs = tuple(map(np.random.default_rng, range(lanes)))
    world = World(3, arms, rngs, (lanes,), 1, ranks, closed=np.array(closed, bool))
    return Runner(load_policy("ca-ucb:lambda=0"), world)


def test_the_first_proposal_is_to_any_open_arm_or_else_a_pass():
    first = runner([[1, 0, 1, 0]] * 40 + [[1, 1, 1, 1]]).step(None).arm
    assert set(first[:40].tolist()) == {1, 3}
    assert first[40] == PASS


def test_each_lane_takes_the_first_open_arm_that_it_could_have_won_in_its_own_market():
    agent = runner([[0, 0, 0], [0, 0, 0], [0, 1, 0], [0, 0, 1]])
    arm, no = agent.step(None).arm, np.zeros(4, bool)
    winners = np.array([[0, 2, -1], [0, 2, -1], [0, 2, -1], [2, 2, -1]])
    chosen = agent.step(Outcome(arm, 1, no, ~no, no * 0.0, winners)).arm
    assert chosen.tolist() == [1, 0, 2, PASS]
