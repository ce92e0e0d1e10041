"""The claims of Basu et al. (2021), each as a test of one market's results, and the verdicts.

They argue from figures, so the thresholds for "close" and "linear" are ours.
"""

import math
from bisect import bisect_left
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bandit_market.analysis.study_result import StudyResult
from bandit_market.reproduction.experiments import GAMMAS, Experiment
from market_server.results.result import Result

CLOSE = 2  # regret within this factor of another's
LINEAR = 0.75  # regret that grows faster than this power of the round
MOST = 0.75  # a claim holds if it does in this share of the markets

SMALL, LARGE = ("small",), ("large",)
ETC, D3, D4, CA, CENTRAL = "phased-etc", "ucb-d3", "ucb-d4", "ca-ucb", "centralized-ucb"


class Finding(NamedTuple):
    holds: bool
    values: tuple[float, ...]  # what decided it, in the order of the claim's words


Played = Mapping[str, Result]  # by algorithm
Test = Callable[[Played], Finding]


@dataclass(frozen=True)
class Claim:
    market_class: str
    text: str
    test: Test
    anywhere: bool = False  # it says only that this can happen, so one market is enough
    sizes: tuple[str, ...] = SMALL + LARGE  # of the markets about which it is made


def worst(result: Result, measure: str = "regret") -> float:
    """The highest of the agents' means after the last round."""
    return float(result.measures[measure].curves[:, -1, 0].max())


def beats(one: str, other: str, factor: float = 1) -> Test:
    def test(played: Played) -> Finding:
        ours, theirs = worst(played[one]), worst(played[other])
        return Finding(ours < factor * theirs, (ours, theirs))

    return test


def growth(result: Result) -> float:
    """p, where the worst agent's regret grew as t^p over the last three quarters of the run."""
    rounds = result.checkpoints
    start = bisect_left(rounds, rounds[-1] / 4)
    # Counting regret from 1 keeps the logarithm defined where there is none.
    early, late = result.measures["regret"].curves[:, [start, -1], 0].max(axis=0).clip(1)
    return math.log(late / early, rounds[-1] / rounds[start])


def only_d3_is_linear(played: Played) -> Finding:
    d3, d4 = growth(played[D3]), growth(played[D4])
    return Finding(d3 > LINEAR >= d4, (d3, d4))


def d4_is_sublinear(played: Played) -> Finding:
    power = growth(played[D4])
    return Finding(power <= LINEAR, (power,))


def central_never_collides(played: Played) -> Finding:
    lost = worst(played[CENTRAL], "collision_regret")
    return Finding(lost == 0, (lost,))


def central_gains(played: Played) -> Finding:
    least = min(regret.mean for regret in played[CENTRAL].regret.values())
    return Finding(least < 0, (least,))


def ca_collides_more(played: Played) -> Finding:
    ca, d4 = (worst(played[name], "collision_regret") for name in (CA, D4))
    return Finding(ca > d4, (ca, d4))


def ca_mostly_collides(played: Played) -> Finding:
    result = played[CA]
    collisions = sum(regret.mean for regret in result.collision_regret.values())
    total = sum(regret.mean for regret in result.regret.values())
    return Finding(collisions > total / 2, (collisions, total))


CLAIMS = (
    Claim("general", "phased-etc beats ca-ucb", beats(ETC, CA)),
    Claim("general", "centralized-ucb beats phased-etc", beats(CENTRAL, ETC)),
    Claim("general", "ca-ucb is close to centralized-ucb", beats(CA, CENTRAL, CLOSE)),
    Claim("general", "ucb-d4's regret is sublinear", d4_is_sublinear),
    Claim("spc", "ucb-d4 beats ca-ucb", beats(D4, CA)),
    Claim(
        "spc",
        "ucb-d3's regret can be linear, unlike ucb-d4's",
        only_d3_is_linear,
        anywhere=True,
        sizes=SMALL,
    ),
    Claim("spc", "ca-ucb loses more to collisions than ucb-d4", ca_collides_more, sizes=SMALL),
    Claim("spc", "collisions are most of ca-ucb's regret", ca_mostly_collides, sizes=SMALL),
    Claim("alpha", "ucb-d4 beats ca-ucb", beats(D4, CA)),
    Claim("alpha", "ucb-d4 is close to centralized-ucb", beats(D4, CENTRAL, CLOSE)),
    Claim("any", "centralized-ucb never collides", central_never_collides, sizes=SMALL),
    Claim(
        "any", "centralized-ucb's regret can be negative", central_gains, anywhere=True, sizes=LARGE
    ),
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """Whether one claim held on the markets of one class and size.

    Attributes:
        claim: The claim, in words.
        markets: The class and size of the markets.
        gamma: The γ of the baselines.
        anywhere: Whether the claim says only that something can happen.
        evidence: By market, whether the claim held there and the numbers that decided it.
    """

    claim: str
    markets: str
    gamma: float
    anywhere: bool
    evidence: dict[str, Finding]

    @property
    def held(self) -> int:
        """The number of markets in which the claim held."""
        return sum(evidence.holds for evidence in self.evidence.values())

    @property
    def word(self) -> str:
        """One of "holds", "fails", "mixed" and "not seen"."""
        if self.anywhere:
            return "holds" if self.held else "not seen"
        share = self.held / len(self.evidence)
        if share >= MOST:
            return "holds"
        return "fails" if share <= 1 - MOST else "mixed"

    def as_dict(self) -> dict[str, Any]:
        """The verdict as `reproduce --json` prints it."""
        return {
            "claim": self.claim,
            "markets": self.markets,
            "baseline_gamma": self.gamma,
            "verdict": self.word,
            "held": self.held,
            "of": len(self.evidence),
            "evidence": {name: evidence._asdict() for name, evidence in self.evidence.items()},
        }


def judge(experiments: Sequence[Experiment], study: StudyResult) -> list[Verdict]:
    """Every claim at every size at which it was made and played, once for each γ."""
    verdicts = []
    for size in dict.fromkeys(experiment.size for experiment in experiments):
        sized = [experiment for experiment in experiments if experiment.size == size]
        for claim in (claim for claim in CLAIMS if size in claim.sizes):
            about = [e for e in sized if claim.market_class in (e.market_class, "any")]
            markets = "{} {}×{}".format(claim.market_class, *about[0].shape)
            for gamma in GAMMAS:
                evidence = {
                    market: claim.test(best_settings(experiment, study, market, gamma))
                    for experiment in about
                    for market in experiment.markets
                }
                verdicts.append(
                    Verdict(
                        claim=claim.text,
                        markets=markets,
                        gamma=gamma,
                        anywhere=claim.anywhere,
                        evidence=evidence,
                    )
                )
    return verdicts


def best_settings(experiment: Experiment, study: StudyResult, market: str, gamma: float) -> Played:
    """Each algorithm at its best setting for this market, as Basu et al. do for ca-ucb's λ."""
    results = study.results[market]
    return {
        role: min((results[policy] for policy in policies), key=worst)
        for role, policies in experiment.roles(gamma).items()
    }
