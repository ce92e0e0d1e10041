"""The distance to keep between the means of one agent."""

from market_server.markets.market import NOISE
from market_server.markets.rewards import Rewards
from protocol.errors import InputError

PAPER_GAP = 0.05
SMALLEST_GAP = 1e-9


def choose_gap(arms: int, min_gap: float | None) -> float:
    """Check the gap asked for. The default is the paper's, or half the widest that fits."""
    spaces = arms - 1
    if min_gap is None:
        return PAPER_GAP if spaces * PAPER_GAP <= 1 else 0.5 / spaces
    if not SMALLEST_GAP <= min_gap <= 1:
        raise InputError(f"the gap must be between {SMALLEST_GAP:g} and 1, not {min_gap}")
    if spaces * min_gap > 1 + NOISE:
        raise InputError(
            f"{arms} means cannot lie {min_gap:g} apart between 0 and 1; "
            f"the widest gap that fits is 1/{spaces}, about {1 / spaces:.3g}"
        )
    return min_gap


def check_even_gap(arms: int, gap: float, rewards: Rewards) -> None:
    """The means of unbounded rewards may leave [0, 1], so any gap fits them."""
    if rewards.is_bounded:
        choose_gap(arms, gap)
    elif not gap >= SMALLEST_GAP:
        raise InputError(f"the gap must be at least {SMALLEST_GAP:g}, not {gap}")
