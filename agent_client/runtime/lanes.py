"""Playing a one-trial policy on many lanes, and cutting holds short without its noticing."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from agent_client.interface import Hold, Outcome, World
from agent_client.runtime.loader import Policy
from agent_client.runtime.stepping import Runner


class Player(Protocol):
    def step(self, outcome: Outcome | None) -> Hold: ...


def player(policy: Policy, world: World, holds: bool) -> Player:
    """The policy on all of the world's lanes."""
    whole = Runner(policy, world) if policy.traits.lanes else SideBySide(policy, world)
    return whole if holds else RoundByRound(whole)


class Piecewise:
    """Lets a player's hold be played in pieces, and reports it as one."""

    def __init__(self, inner: Player) -> None:
        self._inner = inner
        self._hold = Hold(None, 0)
        self._rounds, self._reward = 0, 0.0

    def step(self, piece: Outcome | None, blocked: bool = False) -> Hold:
        """What is left of the hold after this piece, or else the player's next one."""
        if piece:
            self._rounds += piece.rounds
            self._reward = self._reward + piece.reward
            if not blocked and self._rounds < self._hold.rounds:
                return Hold(self._hold.arm, self._hold.rounds - self._rounds)
            if self._rounds > piece.rounds:
                piece = piece._replace(rounds=self._rounds, reward=self._reward)
        self._hold = self._inner.step(piece)
        self._rounds, self._reward = 0, 0.0
        return self._hold


class RoundByRound:
    """Plays every hold one round at a time."""

    def __init__(self, inner: Player) -> None:
        self._inner = Piecewise(inner)

    def step(self, outcome: Outcome | None) -> Hold:
        return Hold(self._inner.step(outcome, bool(outcome and outcome.blocked.any())).arm, 1)


class SideBySide:
    """One copy of a one-trial policy per lane. They hold for as long as the shortest wants."""

    def __init__(self, policy: Policy, world: World) -> None:
        worlds = (replace(world, rngs=(rng,), shape=()) for rng in world.rngs)
        self._copies = [Piecewise(Runner(policy, own)) for own in worlds]

    def step(self, outcome: Outcome | None) -> Hold:
        if outcome is None:
            holds = [copy.step(None) for copy in self._copies]
        else:
            arm, rounds, matched, blocked, reward, winners = outcome
            lanes = zip(
                self._copies,
                *(values.tolist() for values in (arm, matched, blocked, reward)),
                [None] * len(arm) if winners is None else winners.tolist(),
                strict=True,
            )
            holds = [copy.step(Outcome(a, rounds, m, b, r, w), b) for copy, a, m, b, r, w in lanes]
        return Hold(np.array([hold.arm for hold in holds]), min(hold.rounds for hold in holds))
