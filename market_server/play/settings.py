"""How a market is played, and every seed that follows from the run's."""

import hashlib
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from market_server.markets.names import one_of
from protocol.errors import InputError
from protocol.limits import MAX_LANES
from protocol.messages import FEEDBACK_LEVELS, Feedback

ROUNDS = 10_000
TRIALS = 50
TIMEOUT_SECONDS = 60.0
# Below 2^29, sums of rewards in [0, 1] are exact; see sample_paths.py.
MAX_ROUNDS = 500_000_000
MAX_TRIALS = 100_000
# Each of these two keeps the scores of a run within a few gigabytes.
MAX_AGENT_TRIALS = 500_000
MAX_COUNTS = 200_000_000
ARM_POLICIES = ("known", "leader", "ucb")
MAX_SEED = 2**128 - 1


@dataclass(frozen=True)
class Settings:
    rounds: int
    trials: int
    seed: int
    lanes: int
    feedback: Feedback = "own"
    arm_policy: str = "known"
    fresh_markets: bool = False

    def __post_init__(self) -> None:
        for name, low, high in (
            ("rounds", 1, MAX_ROUNDS),
            ("trials", 1, MAX_TRIALS),
            ("seed", 0, MAX_SEED),
            ("lanes", 1, MAX_LANES),
        ):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, Integral):
                raise InputError(f"{name} must be a whole number, not {value!r}")
            if not low <= int(value) <= high:
                raise InputError(f"{name} must be from {low} to {high:,}, not {value}")
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "feedback", one_of(FEEDBACK_LEVELS, self.feedback, "the feedback"))
        object.__setattr__(
            self, "arm_policy", one_of(ARM_POLICIES, self.arm_policy, "the arm policy")
        )
        object.__setattr__(self, "fresh_markets", bool(self.fresh_markets))
        if self.arms_learn and self.feedback != "own":
            raise InputError(
                f"arms that learn play at own feedback: {self.feedback} feedback would give away"
                " the preferences that they have yet to learn"
            )

    @classmethod
    def of(
        cls,
        rounds: int,
        trials: int,
        seed: int,
        lanes: int | None,
        feedback: Feedback,
        **model: Any,
    ) -> "Settings":
        """Unless told otherwise, all trials share their messages."""
        checked = cls(
            rounds, trials, seed, MAX_LANES if lanes is None else lanes, feedback, **model
        )
        return replace(checked, lanes=min(checked.lanes, checked.trials))

    @property
    def arms_learn(self) -> bool:
        return self.arm_policy != "known"

    @property
    def batches(self) -> int:
        return -(-self.trials // self.lanes)

    def trials_of(self, batch: int) -> range:
        return range(batch * self.lanes, min((batch + 1) * self.lanes, self.trials))

    def derive(self, purpose: str, trial: int, agent: int) -> int:
        """A 64-bit seed from which the run's own cannot be worked out, only guessed."""
        text = f"{purpose} {self.seed} {trial} {agent}"
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")
