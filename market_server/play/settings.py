"""How a market is played, and every seed that follows from the run's."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

from market_server.markets.names import one_of
from market_server.options import option, values_for
from protocol.errors import InputError
from protocol.limits import MAX_LANES
from protocol.messages import FEEDBACK_LEVELS, Feedback

ROUNDS = 10_000
TRIALS = 50
TIMEOUT_SECONDS = 60.0
RESTARTS = 3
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
    """What is played. The journal and the result save all of it."""

    rounds: int = option(int, "Rounds in each trial.", default=ROUNDS, metavar="T", caption="T")
    trials: int = option(int, "Independent trials.", default=TRIALS, metavar="M", caption="trials")
    seed: int = option(
        int, "All randomness follows from it.", default=0, metavar="S", caption="seed"
    )
    lanes: int = option(
        int,
        "Trials played at once. It changes only the speed.",
        default=MAX_LANES,
        unset="all",
        metavar="L",
        decides_result=False,
    )
    feedback: Feedback = option(
        str,
        "What agents are told.",
        default="own",
        unset="what the policy needs",
        choices=FEEDBACK_LEVELS,
        caption="feedback",
    )
    arm_policy: str = option(
        str,
        "Whether arms know their preferences, or how they learn them.",
        default="known",
        choices=ARM_POLICIES,
        caption="arm policy",
    )
    fresh_markets: bool = option(
        bool, "Draw a new random market for each trial.", default=False, caption="fresh markets"
    )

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
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """From the user's options. Other keys are ignored, and None stands for the default."""
        checked = cls(**values_for(cls, options))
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


@dataclass(frozen=True, kw_only=True)
class Execution:
    """How a run is carried out on this machine. None of it changes the result."""

    in_process: bool = option(
        bool,
        "Play in one process: faster and easier to debug, but with no isolation.",
        default=False,
        decides_result=False,
    )
    tcp: bool = option(
        bool, "Use loopback TCP in place of a Unix socket.", default=False, decides_result=False
    )
    holds: bool = option(
        bool,
        "Let one message cover many rounds. It changes only the speed.",
        default=True,
        decides_result=False,
    )
    timeout: float = option(
        float,
        "Stop, naming the agent, when one is silent for this long.",
        default=TIMEOUT_SECONDS,
        metavar="SECONDS",
        decides_result=False,
    )
    restarts: int = option(
        int,
        "How often to replace an agent that is killed.",
        default=RESTARTS,
        metavar="N",
        decides_result=False,
    )

    def __post_init__(self) -> None:
        if not self.timeout > 0:
            raise InputError(f"the time-out must be above 0 seconds, not {self.timeout}")
        if self.restarts < 0:
            raise InputError(f"restarts must be at least 0, not {self.restarts}")

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Execution":
        """From the user's options. Other keys are ignored, and None stands for the default."""
        return cls(**values_for(cls, options))
