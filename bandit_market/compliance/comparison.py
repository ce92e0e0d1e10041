"""Finding where two batches that should have gone alike did not.

Up to the first difference all agents have had the same outcomes, so it is nobody else's fault.
"""

from collections.abc import Sequence

import numpy as np

from bandit_market.compliance.referee import NAMES, Record, Trial
from bandit_market.compliance.rules import Violation
from bandit_market.compliance.subject import quote


def replay_difference(first: Record, again: Record, where: str) -> Violation | None:
    """Holds count too, as they do when the server replays a replaced agent."""
    for round, (earlier, later) in enumerate(zip(first.messages, again.messages, strict=False), 1):
        for name, was, now in zip(NAMES, earlier, later, strict=True):
            if (was.arms, was.hold) != (now.arms, now.hold):
                detail = (
                    f"the same seeds and outcomes gave other play {where}\nat first: {quote(was)}"
                )
                return Violation("replay", detail, name, round, quote(now))
    return None


def lane_difference(
    first: Record, trials: Sequence[Trial], other: Record, others: Sequence[Trial], when: str
) -> Violation | None:
    """Compares the trials that both batches hold, round by round: holds end with other lanes."""
    lanes = [lane for lane, trial in enumerate(others) if trial in trials]
    was = first.proposed[:, :, [trials.index(others[lane]) for lane in lanes]]
    now = other.proposed[:, :, lanes]
    for step, seat, shared in np.argwhere((was != now).any(axis=-1))[:1].tolist():
        before, after = (play[step, seat, shared].squeeze().tolist() for play in (was, now))
        detail = (
            f"lane {lanes[shared]} kept its seed and outcomes, yet proposed {after} in place of"
            f" {before} when {when}"
        )
        message = quote(other.messages[step][seat])
        return Violation("independence", detail, NAMES[seat], step + 1, message)
    return None
