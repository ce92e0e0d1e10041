"""From results on several markets to a verdict on each claim."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from bandit_market.analysis.study_result import StudyResult, worst
from bandit_market.reproduction.claims import CLAIMS, Evidence, Played
from bandit_market.reproduction.experiments import GAMMAS, Experiment

MOST = 0.75


@dataclass(frozen=True)
class Verdict:
    claim: str
    markets: str  # their class and size
    gamma: float  # the baselines'
    anywhere: bool
    evidence: dict[str, Evidence]  # by market

    @property
    def held(self) -> int:
        return sum(evidence.holds for evidence in self.evidence.values())

    @property
    def word(self) -> str:
        if self.anywhere:
            return "holds" if self.held else "not seen"
        share = self.held / len(self.evidence)
        return "holds" if share >= MOST else "fails" if share <= 1 - MOST else "mixed"

    def as_dict(self) -> dict[str, Any]:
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
    for large in dict.fromkeys(experiment.large for experiment in experiments):
        sized = [experiment for experiment in experiments if experiment.large == large]
        for claim in (claim for claim in CLAIMS if large in claim.sizes):
            about = [e for e in sized if claim.market_class in (e.market_class, "any")]
            markets = "{} {}×{}".format(claim.market_class, *about[0].shape)
            for gamma in GAMMAS:
                evidence = {
                    market: claim.test(contenders(experiment, study, market, gamma))
                    for experiment in about
                    for market in experiment.markets
                }
                verdicts.append(Verdict(claim.text, markets, gamma, claim.anywhere, evidence))
    return verdicts


def contenders(experiment: Experiment, study: StudyResult, market: str, gamma: float) -> Played:
    """Each algorithm at its best setting for this market, as the paper does for ca-ucb's λ."""
    results = study.results[market]
    return {
        role: min((results[policy] for policy in policies), key=worst)
        for role, policies in experiment.roles(gamma).items()
    }
