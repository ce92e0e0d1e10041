"""A market of a few lines, for one trial of a sub-protocol or policy. Rewards are the means."""

from agent_client import PASS, Hold, Outcome, World


def play(market, script):
    """Run `script(agent, world)` for every agent; return their results and every round's arms.

    An agent whose script has ended keeps to its last arm until all have.
    """
    worlds = [World(*market.means.shape, (), ()) for _ in market.agents]
    results, rounds = {}, []

    def finish(agent):
        results[agent] = yield from script(agent, worlds[agent])
        while True:
            yield rounds[-1][agent] if rounds else PASS

    plays = [finish(agent) for agent in range(len(worlds))]
    proposals = [next(each) for each in plays]
    while len(results) < len(worlds):
        assert len(rounds) < 20_000, "some script does not end"
        arms = [int(p.arm if isinstance(p, Hold) else p) for p in proposals]
        rounds.append(arms)
        for agent, arm in enumerate(arms):
            rivals = [other for other in range(len(arms)) if arms[other] == arm]
            won = arm != PASS and min(rivals, key=market.arm_ranks[arm].item) == agent
            reward = won * market.means.item(agent, arm)
            worlds[agent].round += 1
            outcome = Outcome(arm, 1, won, arm != PASS and not won, reward)
            proposals[agent] = plays[agent].send(outcome)
    return [results[agent] for agent in range(len(worlds))], rounds
