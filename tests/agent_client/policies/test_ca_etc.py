import numpy as np
import pytest

from agent_client.interface import Outcome, World
from agent_client.runtime.loader import load_policy
from agent_client.runtime.stepping import Runner
from protocol.errors import InputError


def test_epochs_have_the_papers_lengths_and_only_a_sure_agent_walks_by_its_means():
    world = World(1, 2, (np.random.default_rng(0),), (1,))
    runner = Runner(load_policy("ca-etc:t0=20,gamma=0.5"), world)
    walks, outcome, yes = [], None, np.array([True])
    while len(walks) < 3:
        arm, rounds = runner.step(outcome)
        if rounds > 1:
            walks.append((world.round, rounds, arm.item()))
        outcome = Outcome(arm, rounds, yes, ~yes, 1.0 * rounds * arm)  # only arm 1 pays
    # Epochs last 80, 320 and 1,280 rounds. The radius is 0.61 after the first, and then 0.41.
    assert walks == [(2 + 40, 40, 0), (82 + 80, 240, 1), (402 + 160, 1120, 1)]


@pytest.mark.parametrize("setting", ["t0=2.5", "t0=0", "t0=nan", "gamma=0", "gamma=1.5"])
def test_a_setting_that_makes_no_epochs_is_refused(setting):
    with pytest.raises(InputError, match="must be a number"):
        load_policy(f"ca-etc:{setting}")
