import numpy as np
import pytest

from agent_client.interface import Outcome, World
from agent_client.runtime.loader import load_policy
from agent_client.runtime.stepping import Runner
from bandit_market import Market, Rewards, generate, run


def proposals(rounds, agents, blocks):
    """One agent's arms, round by round, when it restarts every `agents` rounds.

    Arm 0 always pays and arm 1 never does. `blocks(round, arm)` stands for the other agents.
    """
    world = World(agents, 2, (np.random.default_rng(0),), (1,))
    runner = Runner(load_policy("thompson-backoff:a=0,patience=1"), world)
    arms, outcome = [], None
    for t in range(1, rounds + 1):
        arm = runner.step(outcome).arm
        blocked = (arm >= 0) & blocks(t, arm)
        matched = (arm >= 0) & ~blocked
        outcome = Outcome(arm, 1, matched, blocked, 1.0 * (matched & (arm == 0)))
        arms.append(arm.item())
    return arms


def test_an_arm_that_keeps_blocking_is_tried_at_multiples_of_ever_higher_powers_of_two():
    first_choices = proposals(600, 2, lambda t, arm: (arm == 0) & (t > 64))[::2]
    tried = [restart for restart, arm in enumerate(first_choices, 1) if arm == 0 and restart > 32]
    assert tried == [33, 34, 36, 40, 48, 64, 128, 256]


def test_an_arm_that_is_won_back_is_tried_at_every_restart_again():
    arms = proposals(400, 2, lambda t, arm: (arm == 0) & (64 < t <= 140))
    assert set(arms[140:254]) == {1}
    assert set(arms[254:]) == {0}  # from restart 128


def test_an_agent_that_every_arm_blocked_for_long_still_returns_to_its_best():
    arms = proposals(1200, 2, lambda t, arm: t <= np.where(arm == 0, 400, 300))
    assert set(arms[-100:]) == {0}


@pytest.mark.parametrize("policy", ["thompson-da", "thompson-backoff"])
@pytest.mark.parametrize(("setting", "rounds"), [("", 50), (",base=7", 7)])
def test_a_restart_comes_after_base_rounds_which_are_n_unless_set(policy, setting, rounds):
    world = World(50, 2, (np.random.default_rng(0),), (1,))
    assert Runner(load_policy(f"{policy}:a=0{setting}"), world).step(None).rounds == rounds


def test_it_reaches_the_agent_optimal_of_two_stable_matchings():
    # Each arm prefers the agent that likes it less, so neither agent can swap alone.
    market = Market(("a", "b"), ("x", "y"), [[0.7, 0.4], [0.4, 0.7]], [[1, 0], [0, 1]])
    result = run(market, "thompson-backoff", rounds=5000, trials=20, in_process=True)
    assert result.settled > 0.95


def test_it_loses_far_less_to_collisions_than_thompson_da():
    means = np.tile([0.9, 0.6, 0.3], (3, 1))
    market = Market(("a", "b", "c"), ("x", "y", "z"), means, np.tile([0, 1, 2], (3, 1)))
    backoff, plain = (
        run(market, policy, rounds=1500, trials=2, in_process=True).collision_regret["c"].mean
        for policy in ("thompson-backoff", "thompson-da")
    )
    assert backoff < plain / 2


@pytest.mark.parametrize(
    ("agents", "arms", "rewards"),
    [(4, 2, Rewards()), (1, 3, Rewards("beta")), (3, 3, Rewards("gaussian", 0.5))],
)
def test_strikes_do_not_depend_on_how_holds_are_cut(agents, arms, rewards):
    market = generate("serial-dictatorship", agents, arms, rewards=rewards)
    digests = {
        run(market, "thompson-backoff", rounds=120, trials=2, in_process=True, **cut).digest
        for cut in ({}, {"lanes": 1}, {"holds": False})
    }
    assert len(digests) == 1
