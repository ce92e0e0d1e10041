"""The verdicts in the terminal."""

import json
from itertools import groupby

import numpy as np

from bandit_market.reproduction.experiments import FULL, GAMMAS
from bandit_market.reproduction.reproduce import Reproduction
from bandit_market.reproduction.verdicts import Verdict
from market_server.cli.terminal import print_table
from market_server.results.captions import level_labels

_KEY = """\
Under each verdict are the medians, over the markets, of what was compared: the worst agent's
regret, or the power of t at which it grew. docs/reproduction.md gives each test."""


def show_reproduction(reproduction: Reproduction, as_json: bool) -> None:
    if as_json:
        print(json.dumps(reproduction.as_dict(), indent=2))
        return
    scale = reproduction.scale
    by_claim = groupby(reproduction.verdicts, lambda verdict: (verdict.markets, verdict.claim))
    print(f"The paper's claims, after {scale.rounds:,} rounds and {scale.trials:,} trials")
    print_table(
        ("markets", "claim", *(f"baselines at\nγ = {gamma:g}" for gamma in GAMMAS)),
        (
            (markets.replace(" ", "\n"), claim, *map(_described, verdicts))
            for (markets, claim), verdicts in by_claim
        ),
    )
    played = (r for results in reproduction.study.results.values() for r in results.values())
    print(_KEY, *level_labels(played), sep="\n")
    if scale.rounds < FULL.rounds:
        print(f"The paper plays {FULL.rounds:,} rounds. With fewer, a verdict can be the opposite.")


def _described(verdict: Verdict) -> str:
    medians = np.median([evidence.values for evidence in verdict.evidence.values()], axis=0)
    values = " vs ".join(f"{x:z,.2f}" if 0 < abs(x) < 10 else f"{x:z,.0f}" for x in medians)
    return f"{verdict.word}: {verdict.held} of {len(verdict.evidence)}\n{values}"
