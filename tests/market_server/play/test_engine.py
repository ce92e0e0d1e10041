"""The engine against a plain count, one round, lane and agent at a time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bandit_market import Rewards, generate
from market_server.markets.stable import agent_optimal, arm_optimal
from market_server.markets.tied import stable_bounds
from market_server.play import ledger
from market_server.play.engine import Engine, Move
from market_server.play.header import Header
from market_server.play.measures import MEASURES
from market_server.play.sample_paths import SamplePaths, scramble
from market_server.play.settings import ARM_POLICIES, Settings
from tests.harness import market_of, random_market

LANES, ROUNDS, NOISY = 2, 30, Rewards("gaussian", 1.0)
OF_PLATFORMS = "stopping_round", "stopped", "correct"


def engine_for(market, *setup):
    return Engine(Header(market, Settings(*setup)), 0)


def drawn_market(kind, agents, arms, seed):
    if kind == "several stable":
        return generate(
            "random", agents + 1, arms + 1, seed=seed, several_stable=True, rewards=NOISY
        )
    rng = np.random.default_rng(seed)
    market = random_market(agents, arms, seed, NOISY)
    if kind == "seats and refusals":
        seats, refused = rng.integers(1, 4, arms), rng.random((agents, arms)) < 0.25
        market = replace(market, capacities=seats, refused=refused)
    if kind == "ties":
        means, arm_means = rng.integers(1, 4, (2, agents, arms)) / 4
        seats, refused = rng.integers(1, 3, arms), rng.random((agents, arms)) < 0.15
        both = {"means": means, "arm_means": arm_means.T, "capacities": seats, "refused": refused}
        return replace(market, arm_ranks=None, ties="keep", **both)
    return replace(market, arm_ranks=None, arm_means=rng.normal(size=(arms, agents)))


class PlainTrial:
    def __init__(self, market, setup, trial):
        self.market, self.setup, self.trial, self.t = market, setup, trial, 0
        agents, arms = market.means.shape
        self.agents, self.arms = range(agents), range(arms)
        self.paths = SamplePaths(market.rewards, setup, agents, [trial])
        self.arms_paths = SamplePaths(market.rewards, setup, agents, [trial], "arms")
        self.arm_means = market.arm_means
        if self.arm_means is None and setup.arms_learn:
            self.arm_means = np.linspace(0.9, 0.1, agents)[market.arm_ranks]
        self.samples = {(k, j): [] for k in self.arms for j in self.agents}
        self.bounds = stable_bounds(market)
        self.totals = {}

    def order(self, k, j):
        if not self.setup.arms_learn:
            lot = scramble(scramble(self.setup.derive("ties", self.trial, k) + self.t) + j)
            return self.market.arm_ranks[k, j], lot
        if not (n := len(self.samples[k, j])):
            return -math.inf
        bonus = math.sqrt(1.5 * math.log(self.t) / n) if self.setup.arm_policy == "ucb" else 0
        return -(sum(self.samples[k, j]) / n + bonus)

    def play(self, proposed):
        """Each agent's arm, or -1, and its reward; and each full arm's least-liked agent."""
        market, self.t = self.market, self.t + 1
        got, last = [-1] * len(proposed), []
        for k in self.arms:
            willing = [j for j in self.agents if proposed[j] == k and not market.refused[j, k]]
            taken = sorted(willing, key=lambda j: self.order(k, j))[: market.capacities[k]]
            taken.sort(key=lambda j: (market.arm_ranks[k, j], j))
            last.append(taken[-1] if len(taken) == market.capacities[k] else -1)
            for j in taken:
                got[j] = k
        if self.setup.arms_learn:
            means = [[self.arm_means[k, j] if k >= 0 else np.nan] for j, k in enumerate(got)]
            for j, (reward,) in enumerate(self.arms_paths.draw(np.array(means), None, 1)):
                self.samples.get((got[j], j), []).append(reward)
        self.count(proposed, got)
        means = np.where(np.array(got) >= 0, self.worth(got), np.nan)
        return got, self.paths.draw(means[:, None], None, 1)[:, 0], last

    def worth(self, matching):
        return np.array([self.market.means[j, k] if k >= 0 else 0 for j, k in enumerate(matching)])

    def blocks(self, j, k, got):
        market, held = self.market, [i for i in self.agents if got[i] == k]
        wants = got[j] < 0 or market.means[j, k] > market.means[j, got[j]]
        better = any(market.arm_ranks[k, j] < market.arm_ranks[k, i] for i in held)
        return not market.refused[j, k] and wants and (len(held) < market.capacities[k] or better)

    def count(self, proposed, got):
        bounds, best = self.bounds, self.bounds.optimal
        loss = bounds.highest - self.worth(got)
        pairs = sum(bool(self.blocks(j, k, got)) for j in self.agents for k in self.arms)
        now = {
            "regret": loss,
            "collision_regret": bounds.highest * (np.array(proposed) != got),
            "pessimal_regret": bounds.lowest - self.worth(got),
            "clipped_regret": loss.clip(0),
            "total_regret": [loss.sum()],
            "unstable_rounds": [pairs > 0],
            "blocking_pairs": [pairs],
            "off_optimal_rounds": [np.nan],
        }
        if best is not None:
            now["off_optimal_rounds"] = [pairs > 0 or (self.worth(got) != self.worth(best)).any()]
        if self.arm_means is not None and (best is None or bounds.several_optimal):
            now["arm_regret"] = [np.nan for _ in self.arms]
        elif self.arm_means is not None:
            lost = [(best == k) * 1 - (np.array(got) == k) for k in self.arms]
            now["arm_regret"] = (self.arm_means * lost).sum(axis=1)
        last_unstable = [self.t] if pairs else self.totals.get("last_unstable_round", [0])
        self.totals = {key: self.totals.get(key, 0) + np.array(v, float) for key, v in now.items()}
        self.totals["worst_regret"] = [max(self.totals["regret"])]
        self.totals["worst_pessimal_regret"] = [max(self.totals["pessimal_regret"])]
        self.totals["last_unstable_round"] = last_unstable


@settings(max_examples=150)
@given(
    st.sampled_from(["plain", "several stable", "seats and refusals", "ties"]),
    st.sampled_from(ARM_POLICIES),
    st.booleans(),
    st.integers(1, 4),
    st.integers(1, 4),
    st.integers(0, 10**6),
)
def test_random_holds_play_out_and_score_as_they_would_round_by_round(
    kind, arm_policy, fresh, agents, arms, seed
):
    markets = [drawn_market(kind, agents, arms, seed + fresh * lane) for lane in range(LANES)]
    agents, arms = markets[0].means.shape
    level = "public" if arm_policy == "known" else "own"
    setup = Settings(ROUNDS, LANES, seed, LANES, level, arm_policy)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ledger, "CHECKPOINTS", 4)  # or each round would be a stretch of its own
        engine = Engine(Header(markets[0], setup, markets=tuple(markets) * fresh), 0)
    # Proposals lean to a stable matching, which chance alone would seldom hit.
    stable = np.array([(agent_optimal, arm_optimal)[seed % 2](m) for m in markets]).T
    rng = np.random.default_rng(seed)
    moves, reports = [[] for _ in range(agents)], [[] for _ in range(agents)]
    while not engine.finished:
        for agent in sorted(engine.awaited):
            if moves[agent]:
                reports[agent].append(engine.report(agent))
            chosen = np.where(rng.random(LANES) < 0.6, stable[agent], rng.integers(-1, arms, LANES))
            moves[agent].append((chosen, hold := int(rng.integers(1, 9))))
            engine.submit(agent, Move(chosen.astype("<i2").tobytes(), hold))
        engine.advance(1000)

    trials = [PlainTrial(market, setup, trial) for trial, market in enumerate(markets)]
    held, earned = [0] * agents, np.zeros((agents, LANES))
    for t in range(1, ROUNDS + 1):
        proposed = np.array([own[0][0] for own in moves])
        played = (trial.play(lane) for trial, lane in zip(trials, proposed.T, strict=True))
        got, rewards, last = map(np.array, zip(*played, strict=True))
        blocked, earned = proposed != got.T, earned + rewards.T
        if t in engine.ledger.checkpoints:
            at = engine.ledger.checkpoints.index(t)
            assert engine.ledger.values.keys() == trials[0].totals.keys()
            for key, values in engine.ledger.values.items():
                plain = np.array([trial.totals[key] for trial in trials]).T
                assert values[at] == pytest.approx(plain, abs=1e-9, nan_ok=True), key
        for agent in range(agents if t < ROUNDS else 0):
            held[agent] += 1
            if blocked[agent].any() or held[agent] == moves[agent][0][1]:
                report = reports[agent].pop(0)
                assert report.rounds == held[agent]
                assert report.blocked.tolist() == blocked[agent].tolist()
                assert report.rewards.tolist() == earned[agent].tolist()
                if level == "public":
                    assert report.winners.tolist() == last.tolist()
                    seats = any(market.has_seats for market in markets)
                    assert np.array_equal(report.matching, got if seats else None)
                moves[agent].pop(0)
                held[agent], earned[agent] = 0, 0
    assert not any(reports)
    assert set(MEASURES) - engine.ledger.values.keys() <= {"arm_regret", *OF_PLATFORMS}


@given(st.integers(1, 6), st.integers(1, 5), st.integers(0, 10**6))
def test_at_central_each_lane_gets_the_agent_optimal_matching_of_its_own_market(agents, arms, seed):
    markets = tuple(drawn_market("seats and refusals", agents, arms, seed + n) for n in range(3))
    engine = Engine(Header(markets[0], Settings(9, 3, 0, 3, "central"), markets=markets), 0)
    for agent in range(agents):
        rankings = np.array([market.agent_rankings[agent] for market in markets], "<i2")
        engine.submit(agent, Move(rankings.tobytes(), 1))
    engine.advance(1)
    assert engine.arms.T.tolist() == [agent_optimal(market).tolist() for market in markets]
    assert not engine.blocked.any()


def test_the_same_proposals_in_another_order_leave_another_fingerprint():
    def fingerprint(*arms):
        engine = engine_for(random_market(1, 2), 10_000, 1, 0, 1)
        for arm in arms:  # all before the first checkpoint, so rewards are not in it yet
            engine.submit(0, Move(np.int16(arm).tobytes(), 1))
            engine.advance(1)
        return engine.ledger.fingerprints.item()

    assert fingerprint(0, 1, -1) == fingerprint(0, 1, -1) != fingerprint(1, 0, -1)


@pytest.mark.parametrize("rewards", [Rewards(), Rewards("beta"), Rewards("gaussian", 9.0)], ids=str)
def test_a_block_or_a_pass_shows_nothing_of_the_draw_not_even_its_sign(rewards):
    market, lanes = market_of([[0.5], [0.5], [0.5]], [[0, 1, 2]], rewards), 40
    engine = engine_for(market, 10_000, lanes, 0, lanes)
    for _ in range(3):
        for agent, arm in enumerate((0, 0, -1)):
            engine.submit(agent, Move(np.full(lanes, arm, "<i2").tobytes(), 1))
        engine.advance(1)
        winner, blocked, passed = (engine.report(agent).rewards.tobytes() for agent in range(3))
        assert blocked == passed == bytes(8 * lanes) != winner
