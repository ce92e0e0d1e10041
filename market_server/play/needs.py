"""Whether a run gives a policy the kind of market that it needs."""

from collections.abc import Collection

from market_server.markets.market import Market
from market_server.play.lane_markets import arms_have_ties
from market_server.play.settings import Settings
from protocol.messages import TIES_SINCE

STRICT_RANKS = "strict ranks"  # no policy says this; the server knows it of old public agents
OUTSIDE_UNIT = (
    "needs means in [0, 1]: rescale them, give the policy a sigma if it takes one, or use ucb-d4"
)


def unmet_need(needs: Collection[str], market: Market, settings: Settings) -> str | None:
    """Why the policy cannot play, in words that follow its name."""
    agents, arms = market.means.shape
    if "one-seat" in needs and market.has_seats:
        arm = market.capacities.argmax()
        return (
            f"needs one seat at each arm, and arm {market.arms[arm]} has {market.capacities[arm]}"
        )
    if "no-refusals" in needs and market.has_refusals:
        return "needs a market without refusals, and this one has some"
    if "enough-arms" in needs and agents > arms:
        return f"needs an arm for each agent, and the market has {agents} agents and {arms} arms"
    if "known-arms" in needs and settings.arms_learn:
        return "needs arms that know their preferences, and these learn them"
    if "no-ties" in needs and market.has_ties:
        return "needs strict preferences to find its stable arm, and this market has ties"
    if STRICT_RANKS in needs and arms_have_ties(market):
        return f"speaks the wire before version {TIES_SINCE}, and so cannot be told an arm's ties"
    return None


def outside_unit(market: Market) -> bool:
    return bool(market.means.min() < 0 or market.means.max() > 1)


def doubt(needs: Collection[str], market: Market) -> str | None:
    """Why the policy may play worse than it could, in words that follow its name."""
    if "unit-means" not in needs or market.rewards.is_bounded:
        return None
    if outside_unit(market):
        return OUTSIDE_UNIT
    if market.rewards.sigma is None:
        return (
            f"assumes rewards in [0, 1]. If {market.rewards} gives others, a built-in policy needs"
            " the parameter sigma, or it will be overconfident"
        )
    return (
        "takes rewards to lie in [0, 1], and these are Gaussian: a built-in policy is"
        f" overconfident on them without sigma={market.rewards.sigma:g}"
    )
