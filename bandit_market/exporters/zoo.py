"""The round engine behind PettingZoo's parallel interface."""

import operator
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import NDArray
from pettingzoo import ParallelEnv

from market_server.markets.generators import market_of
from market_server.markets.names import check_agents, quote
from market_server.markets.user_markets import alike
from market_server.play.engine import Engine, Move
from market_server.play.header import Header, fresh_recipe
from protocol.arrays import ARM
from protocol.errors import InputError
from protocol.messages import PASS

Observations = dict[str, NDArray[np.float32]]
Infos = dict[str, dict[str, Any]]
Flags = dict[str, bool]


class MarketEnv(ParallelEnv):  # type: ignore[misc]
    """A market with `own` feedback. It has no isolation: all of it lives in your process.

    An action is an arm, from 0, or the number of arms for a pass. An observation is the agent's
    own last outcome: (matched, blocked, reward). Infos are empty. Only round T truncates.
    """

    metadata = {"name": "bandit_market_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, header: Header) -> None:
        """`header` is that of a run of one trial."""
        self._header, self._next_trial = header, 0
        self._market = market = header.market
        self.possible_agents, self.agents = list(market.agents), list[str]()
        # The same bounds for every market: narrower ones would tell of its rewards.
        low, high = np.array([[0, 0, -np.inf], [1, 1, np.inf]], np.float32)
        self.observation_spaces = {agent: Box(low, high) for agent in market.agents}
        self.action_spaces = {agent: Discrete(len(market.arms) + 1) for agent in market.agents}

    def observation_space(self, agent: str) -> Any:
        """What an agent observes.

        Args:
            agent: Its name.

        Returns:
            A `Box` of three numbers: matched, blocked and reward.
        """
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """What an agent may do.

        Args:
            agent: Its name.

        Returns:
            `Discrete(K + 1)`: the K arms, and then a pass.
        """
        return self.action_spaces[agent]

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """Begin the next trial.

        Args:
            seed: Begin the first trial of the run with this seed instead.
            options: Ignored.

        Returns:
            Each agent's observation, which is all zeros, and its info.
        """
        if seed is not None:
            settings = replace(self._header.settings, seed=seed)
            self._header, self._next_trial = replace(self._header, settings=settings), 0
        header, trial = replace(self._header, first_trial=self._next_trial), self._next_trial
        if header.settings.fresh_markets:
            market = market_of(fresh_recipe(header.market), trial)
            header = replace(header, markets=alike([header.market, market], [0, trial])[1:])
        self._engine = Engine(header, 0)
        self._next_trial, self.agents = trial + 1, list(self.possible_agents)
        return {agent: np.zeros(3, np.float32) for agent in self.agents}, self._infos()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[Observations, dict[str, float], Flags, Flags, Infos]:
        """Play one round.

        Args:
            actions: Each agent's action, by its name.

        Returns:
            The observations, rewards, terminations, truncations and infos, each by agent.

        Raises:
            InputError: An action is missing or invalid, or no episode is under way.
        """
        if not self.agents:
            raise InputError("no episode is under way: call reset()")
        if not isinstance(actions, Mapping):
            raise InputError(f"actions must be {{agent: action}}, not {quote(actions)}")
        engine, agents = self._engine, self.agents
        if unknown := actions.keys() - agents:
            check_agents(unknown, self._market.agents)
        # All are checked before any is submitted, so that a refused step changes nothing.
        moves = [self._move(agent, actions.get(agent)) for agent in agents]
        for seat, move in enumerate(moves):
            engine.submit(seat, move)
        before = engine.ledger.rewards
        engine.advance(1)
        rewards, blocked = (engine.ledger.rewards - before)[:, 0], engine.blocked[:, 0]
        outcomes = zip((engine.arms[:, 0] != PASS) & ~blocked, blocked, rewards, strict=True)
        if engine.finished:
            self.agents = []
        return (
            # An array each, since a row of one array would carry the others' rows along.
            {a: np.array(own, np.float32) for a, own in zip(agents, outcomes, strict=True)},
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, False),
            dict.fromkeys(agents, engine.finished),
            self._infos(),
        )

    def measures(self) -> dict[str, Any]:
        """Measure this episode so far. The values are for you: no agent may know them.

        Returns:
            Each measure by its key: a number, or an array with one for each agent or arm.

        Raises:
            InputError: No episode has begun.
        """
        if not self._next_trial:
            raise InputError("no episode has begun: call reset()")
        ledger = self._engine.ledger
        ledger.checkpoint()
        values = {key: curve[-1][:, 0] for key, curve in ledger.values.items()}
        return {key: rows.item() if len(rows) == 1 else rows.copy() for key, rows in values.items()}

    def render(self) -> None:
        """There is nothing to draw."""

    def _infos(self) -> Infos:
        return {agent: {} for agent in self.possible_agents}

    def _move(self, agent: str, action: Any) -> Move:
        arms = len(self._market.arms)
        with suppress(TypeError):
            if 0 <= (arm := operator.index(action)) <= arms:
                return Move(np.array(PASS if arm == arms else arm, ARM).tobytes(), 1)
        raise InputError(
            f"agent {agent} needs an action: an arm from 0 to {arms - 1}, or {arms} to pass;"
            f" not {quote(action)}"
        )
