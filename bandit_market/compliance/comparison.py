"""Finding where two batches that should have gone alike did not.

Up to the first difference all agents have had the same outcomes, so it is nobody else's fault.
"""

import numpy as np

from bandit_market.compliance.referee import Record
from bandit_market.compliance.rules import Violation
from bandit_market.compliance.subject import NAMES, quote


def replay_difference(first: Record, again: Record, where: str) -> Violation | None:
    """Holds count too, as they do when the server replays a replaced agent."""
    for round, (earlier, later) in enumerate(zip(first.messages, again.messages, strict=False), 1):
        for name, was, now in zip(NAMES, earlier, later, strict=False):
            if (was.arms, was.hold) != (now.arms, now.hold):
                detail = (
                    f"the same seeds and outcomes gave other play {where}\nat first: {quote(was)}"
                )
                return Violation("replay", detail, name, round, quote(now))
    return None


def lane_difference(first: Record, other: Record, when: str) -> Violation | None:
    """Compares the trials that both batches hold, round by round: holds end with other lanes."""
    lanes = [lane for lane, trial in enumerate(other.trials) if trial in first.trials]
    were = [first.trials.index(other.trials[lane]) for lane in lanes]
    was, now = first.proposed[:, :, were], other.proposed[:, :, lanes]
    for step, copy, shared in np.argwhere((was != now).any(axis=-1))[:1].tolist():
        before, after = (play[step, copy, shared].squeeze().tolist() for play in (was, now))
        moved = f", now lane {lanes[shared]}," * (were[shared] != lanes[shared])
        detail = (
            f"lane {were[shared]}{moved} kept its seed and outcomes, yet proposed {after} in place"
            f" of {before} when {when}"
        )
        message = quote(other.messages[step][copy])
        return Violation("independence", detail, NAMES[copy], step + 1, message)
    return None
