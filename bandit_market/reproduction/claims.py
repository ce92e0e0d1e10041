"""The paper's empirical claims, each as a test of one market's results.

The paper argues from figures. To make a test of "close" and of "linear" we had to draw two lines.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from bandit_market.analysis.study_result import worst
from market_server.results.result import Result

CLOSE = 2  # regret within this factor of another's
LINEAR = 0.75  # regret that grows faster than this power of the round

ETC, D3, D4, CA, CENTRAL = "phased-etc", "ucb-d3", "ucb-d4", "ca-ucb", "centralized-ucb"


class Evidence(NamedTuple):
    holds: bool
    values: tuple[float, ...]  # what decided it, in the order of the claim's words


Played = Mapping[str, Result]  # by algorithm
Test = Callable[[Played], Evidence]


@dataclass(frozen=True)
class Claim:
    market_class: str
    text: str
    test: Test
    anywhere: bool = False  # it says only that this can happen, so one market is enough
    sizes: tuple[bool, ...] = (False, True)  # whether large, for each size at which it is made


def beats(one: str, other: str, factor: float = 1) -> Test:
    def test(played: Played) -> Evidence:
        ours, theirs = worst(played[one]), worst(played[other])
        return Evidence(ours < factor * theirs, (ours, theirs))

    return test


def growth(result: Result) -> float:
    """p, where the worst agent's regret grew as t^p over the last three quarters of the run."""
    rounds = result.checkpoints
    start = bisect_left(rounds, rounds[-1] / 4)
    # Counting regret from 1 keeps the logarithm defined where there is none.
    early, late = result.measures["regret"].curves[:, [start, -1], 0].max(axis=0).clip(1)
    return math.log(late / early, rounds[-1] / rounds[start])


def only_d3_is_linear(played: Played) -> Evidence:
    d3, d4 = growth(played[D3]), growth(played[D4])
    return Evidence(d3 > LINEAR >= d4, (d3, d4))


def d4_is_sublinear(played: Played) -> Evidence:
    power = growth(played[D4])
    return Evidence(power <= LINEAR, (power,))


def central_never_collides(played: Played) -> Evidence:
    lost = worst(played[CENTRAL], "collision_regret")
    return Evidence(lost == 0, (lost,))


def central_gains(played: Played) -> Evidence:
    least = min(regret.mean for regret in played[CENTRAL].regret.values())
    return Evidence(least < 0, (least,))


def ca_collides_more(played: Played) -> Evidence:
    ca, d4 = (worst(played[name], "collision_regret") for name in (CA, D4))
    return Evidence(ca > d4, (ca, d4))


def ca_mostly_collides(played: Played) -> Evidence:
    result = played[CA]
    collisions = sum(regret.mean for regret in result.collision_regret.values())
    total = sum(regret.mean for regret in result.regret.values())
    return Evidence(collisions > total / 2, (collisions, total))


SMALL, LARGE = (False,), (True,)
CLAIMS = (
    Claim("general", "phased-etc beats ca-ucb", beats(ETC, CA)),
    Claim("general", "centralized-ucb beats phased-etc", beats(CENTRAL, ETC)),
    Claim("general", "ca-ucb is close to centralized-ucb", beats(CA, CENTRAL, CLOSE)),
    Claim("general", "ucb-d4's regret is sublinear", d4_is_sublinear),
    Claim("spc", "ucb-d4 beats ca-ucb", beats(D4, CA)),
    Claim("spc", "ucb-d3's regret can be linear, unlike ucb-d4's", only_d3_is_linear, True, SMALL),
    Claim("spc", "ca-ucb loses more to collisions than ucb-d4", ca_collides_more, sizes=SMALL),
    Claim("spc", "collisions are most of ca-ucb's regret", ca_mostly_collides, sizes=SMALL),
    Claim("alpha", "ucb-d4 beats ca-ucb", beats(D4, CA)),
    Claim("alpha", "ucb-d4 is close to centralized-ucb", beats(D4, CENTRAL, CLOSE)),
    Claim("any", "centralized-ucb never collides", central_never_collides, sizes=SMALL),
    Claim("any", "centralized-ucb's regret can be negative", central_gains, True, LARGE),
)
