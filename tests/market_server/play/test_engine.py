import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market_server.markets.rewards import Rewards
from market_server.markets.stable import agent_optimal
from market_server.play.engine import Engine, Move
from market_server.play.sample_paths import SamplePaths
from market_server.play.settings import Settings
from tests.harness import market_of, random_market


@settings(max_examples=60)
@given(st.integers(1, 4), st.integers(1, 4), st.integers(0, 10**6))
def test_random_holds_play_out_as_they_would_round_by_round(agents, arms, seed):
    lanes, rounds = 2, 30
    market = random_market(agents, arms, seed, Rewards("gaussian", 1.0))
    setup = Settings(rounds, lanes, seed, lanes, "public")
    engine, rng = Engine(market, setup, 0), np.random.default_rng(seed)
    moves, reports = [[] for _ in range(agents)], [[] for _ in range(agents)]
    while not engine.finished:
        for agent in sorted(engine.awaited):
            if moves[agent]:
                reports[agent].append(engine.reports[agent])
            moves[agent].append((rng.integers(-1, arms, lanes), int(rng.integers(1, 9))))
            engine.submit(
                agent, Move(moves[agent][-1][0].astype("<i2").tobytes(), moves[agent][-1][1])
            )
        engine.advance(1000)

    paths = SamplePaths(market.rewards, setup, agents, range(lanes))
    benchmark = np.array(
        [market.means[j, k] * (k >= 0) for j, k in enumerate(agent_optimal(market))]
    )
    regret, collisions, earned = np.zeros((3, agents, lanes))
    held = [0] * agents
    for t in range(1, rounds + 1):
        proposed = np.array([own[0][0] for own in moves])
        winners = np.full((lanes, arms), -1)
        for lane, arm in np.ndindex(lanes, arms):
            if rivals := np.flatnonzero(proposed[:, lane] == arm).tolist():
                winners[lane, arm] = min(rivals, key=market.arm_ranks[arm].item)
        matched = np.array([(winners == agent).any(axis=1) for agent in range(agents)])
        blocked = ~matched & (proposed >= 0)
        means = np.take_along_axis(market.means, proposed, axis=1)
        earned += paths.draw(means, 1) * matched
        regret += benchmark[:, None] - means * matched
        collisions += benchmark[:, None] * blocked
        for agent in range(agents if t < rounds else 0):
            held[agent] += 1
            if blocked[agent].any() or held[agent] == moves[agent][0][1]:
                report = reports[agent].pop(0)
                assert report.rounds == held[agent]
                assert report.blocked == blocked[agent].tobytes()
                assert np.frombuffer(report.rewards).tolist() == earned[agent].tolist()
                assert report.winners == winners.astype("<i2").tobytes()
                moves[agent].pop(0)
                held[agent], earned[agent] = 0, 0
    assert not any(reports)
    assert engine.ledger.regret[-1] == pytest.approx(regret)
    assert engine.ledger.collision_regret[-1] == pytest.approx(collisions)


def test_the_same_proposals_in_another_order_leave_another_fingerprint():
    def fingerprint(*arms):
        engine = Engine(random_market(1, 2), Settings(10_000, 1, 0, 1), 0)
        for arm in arms:  # all before the first checkpoint, so rewards are not in it yet
            engine.submit(0, Move(np.int16(arm).tobytes(), 1))
            engine.advance(1)
        return engine.ledger.fingerprints.item()

    assert fingerprint(0, 1, -1) == fingerprint(0, 1, -1) != fingerprint(1, 0, -1)


@pytest.mark.parametrize("rewards", [Rewards(), Rewards("beta"), Rewards("gaussian", 9.0)], ids=str)
def test_a_block_or_a_pass_shows_nothing_of_the_draw_not_even_its_sign(rewards):
    market, lanes = market_of([[0.5], [0.5], [0.5]], [[0, 1, 2]], rewards), 40
    engine = Engine(market, Settings(10_000, lanes, 0, lanes), 0)
    for _ in range(3):
        for agent, arm in enumerate((0, 0, -1)):
            engine.submit(agent, Move(np.full(lanes, arm, "<i2").tobytes(), 1))
        engine.advance(1)
        winner, blocked, passed = (engine.reports[agent].rewards for agent in range(3))
        assert blocked == passed == bytes(8 * lanes) != winner
