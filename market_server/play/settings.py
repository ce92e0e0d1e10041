"""How a market is played, and every seed that follows from the run's."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from market_server.markets.names import one_of, quote
from market_server.markets.rewards import NameOrFunction, as_text, name_or_function
from market_server.options import option, values_for
from protocol.errors import InputError
from protocol.limits import MAX_LANES
from protocol.messages import FEEDBACK_LEVELS, LEVELS, Feedback
from protocol.usercode.code import UserCode, is_function
from protocol.usercode.inspection import name_of
from protocol.usercode.naming import Address, split_label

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

# The user's measures: by name, or in a list, where each is named as its function is.
Measures = Mapping[str, NameOrFunction] | Sequence[NameOrFunction]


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
    arm_policy: str | UserCode = option(
        str,
        f"How an arm chooses among its proposers: {', '.join(ARM_POLICIES)}, or file.py:function.",
        default="known",
        metavar="RULE",
        choices=ARM_POLICIES,
        takes_function=True,
        per_market=True,
        caption="arm policy",
    )
    fresh_markets: bool = option(
        bool,
        "Draw a new random market for each trial.",
        default=False,
        per_market=True,
        caption="fresh markets",
    )
    measures: Mapping[str, UserCode] = option(
        str,
        "Also sum this function, as file.py:function, over the rounds. Repeatable.",
        metavar="[NAME=]F",
        takes_function=True,
        repeated=True,
    )
    only_trial: int | None = option(
        int,
        "Play only this trial, as it is among the others. They count from 1.",
        default=None,
        metavar="I",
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
        arm_policy = name_or_function(ARM_POLICIES, self.arm_policy, "the arm policy")
        object.__setattr__(self, "arm_policy", arm_policy)
        object.__setattr__(self, "fresh_markets", bool(self.fresh_markets))
        object.__setattr__(self, "measures", named_measures(self.measures))
        if self.arms_learn and not LEVELS[self.feedback].arms_may_learn:
            raise InputError(
                f"arms that learn play at own or platform feedback: {self.feedback} feedback would"
                " give away the preferences that they have yet to learn"
            )

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """From the user's options. Other keys are ignored, and None stands for the default."""
        checked = cls(**values_for(cls, options))
        if checked.only_trial is None:
            return replace(checked, lanes=min(checked.lanes, checked.trials))
        if not 1 <= checked.only_trial <= checked.trials:
            raise InputError(
                f"--only-trial must be from 1 to {checked.trials:,}, the number of --trials, not"
                f" {checked.only_trial}",
                options=["only_trial", "trials"],
            )
        return replace(checked, trials=1, lanes=1)

    def as_dict(self) -> dict[str, Any]:
        """For JSON, with functions by their addresses. `Settings(**…)` reads it, and runs none."""
        content = {key: as_text(value) for key, value in vars(self).items()}
        content["measures"] = {name: code.address for name, code in self.measures.items()}
        return {key: value for key, value in content.items() if value not in (None, {})}

    def with_functions(self, change: Callable[[UserCode], UserCode]) -> "Settings":
        """These settings, with each of the user's functions passed through `change`."""
        arm_policy = self.arm_policy
        if isinstance(arm_policy, UserCode):
            arm_policy = change(arm_policy)
        measures = {name: change(code) for name, code in self.measures.items()}
        return replace(self, arm_policy=arm_policy, measures=measures)

    @property
    def functions(self) -> list[UserCode]:
        """Those of the user's that these settings name."""
        named = [self.arm_policy, *self.measures.values()]
        return [each for each in named if isinstance(each, UserCode)]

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


def named_measures(given: Any, base: Path = Path()) -> dict[str, UserCode]:
    """From {name: function}, or from functions and `[NAME=]file.py:function`, one or a list."""
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, list | tuple):
        pairs = [_with_its_name(each, base) for each in given]
    else:
        pairs = [_with_its_name(given, base)]
    measures = {}
    for name, function in pairs:
        if not is_function(function):
            raise InputError(f"a measure is a function, or file.py:function, not {quote(function)}")
        if not (isinstance(name, str) and name.isidentifier() and not name.startswith("_")):
            raise InputError(
                f"a measure's name is letters, digits and _, from a letter on, not {quote(name)}"
            )
        if name in measures:
            raise InputError(f"two measures are called {name}: give each its name, as NAME=F")
        measures[name] = UserCode.of(function, base)
    return measures


def _with_its_name(given: Any, base: Path) -> tuple[str, Any]:
    if not isinstance(given, str):
        return name_of(given), given
    name, text = split_label(given, base)
    return name or Address.parse(text).name, text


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
    replay: bool = option(
        bool,
        "Play one trial of your own policy again, alone, and warn if it differs.",
        default=True,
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
