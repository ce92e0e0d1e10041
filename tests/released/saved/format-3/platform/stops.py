"""The platform of journal.bin, whose run was interrupted when two of four trials had stopped."""

from agent_client import Hold, policy


@policy(feedback="platform")
def stops(world):
    for turn in range(int(world.rng.integers(2, 60))):
        outcome = yield Hold([turn % 2, turn // 2 % 2], 3)
        world.record(drawn=outcome.arm_reward)
    return [0, 1]
