"""`make tuning`: choose one setting for each built-in policy and each size of the benchmark.

Each setting is played as a study of the suite's scenarios, on another seed than the suite's. Its
score is the geometric mean, over the scenarios, of its mean worst regret. Scores are kept in
tuning.csv, and a setting that is there is not played again.

Every policy gets the same search. The quick size tries six values of the first parameter, each four
times the one before. Then it moves to a better neighbour, which has one parameter halved or
doubled, until there is none. So the chosen setting is never on the edge of those that were tried.
The full size makes the same moves, and starts from the quick size's best setting.
"""

import argparse
import csv
import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import geometric_mean
from typing import Literal

import bandit_market as bm
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.leaderboard.suite import FULL, QUICK, SUITE, Size, plan_built_in
from market_server.markets.generators import market_of

SCORES = Path(__file__).with_name("tuning.csv")
SEED, TRIALS = 2718, 25
BUDGET = 30  # settings, for each policy and size
BETTER = 0.99  # times the score so far. Some scores level off as a width goes to 0
FIRST_STEPS = 0, -2, 2, -4, -6, -8  # of equal settings, the one nearest to the start wins

Point = tuple[int, ...]  # how often each parameter is doubled


@dataclass(frozen=True)
class Axis:
    """A parameter. What is doubled is its value, its odds, or its excess over 1."""

    name: str
    start: float
    doubles: Literal["value", "odds", "excess", "count"] = "value"

    def text(self, steps: int) -> str:
        factor = 2.0**steps
        if self.doubles == "count":
            return f"{self.name}={max(1, round(self.start * factor))}"
        if self.doubles == "excess":
            return f"{self.name}={1 + (self.start - 1) * factor:.4g}"
        if self.doubles == "odds":
            odds = factor * self.start / (1 - self.start)
            return f"{self.name}={odds / (1 + odds):.3g}"
        return f"{self.name}={self.start * factor:.3g}"


# The suite tells a policy the noise, so sigma is no axis, and centralized-ts has none.
AXES = {
    "ucb-backoff": [Axis("z", 3.5), Axis("a", 0.06)],
    "thompson-backoff": [Axis("a", 0.1), Axis("patience", 2)],
    "thompson-da": [Axis("a", 0.15), Axis("p", 0.75, "odds")],
    "etc": [Axis("samples", 200, "count")],
    "etgs": [Axis("width", 6)],
    "round-robin-etc": [Axis("c", 2)],
    "ae-ags": [Axis("width", 6)],
    "centralized-ucb": [Axis("gamma", 0.75)],
    "ca-etc": [Axis("width", 2), Axis("t0", 500, "count")],
    "phased-etc": [Axis("epsilon", 0.8), Axis("c0", 2, "excess")],
    "ucb-d4": [Axis("gamma", 2), Axis("c0", 2, "excess")],
    "ucb-d3": [Axis("gamma", 2), Axis("c0", 2, "excess")],
    "ca-ucb": [Axis("gamma", 0.75), Axis("lambda", 0.2, "odds")],
    "ca-ts": [Axis("lambda", 0.1, "odds")],
}


def play(policy: str, size: Size, jobs: int | None) -> dict[str, float]:
    """The mean worst regret, in each scenario that it can play."""
    markets: dict[str, list[dict[str, object]]] = {}  # by its text there, which may give the noise
    for cell in plan_built_in(policy, size).cells:
        setup = SUITE[cell.market_name]
        market = market_of(replace(setup.recipe, seed=SEED))
        entry = {"file": market, "name": cell.market_name, "arm_policy": setup.arm_policy}
        markets.setdefault(cell.spec.address, []).append(entry)
    regrets = {}
    for text, entries in markets.items():
        study = bm.study(
            {"markets": entries, "policies": [text]},
            rounds=size.rounds,
            trials=TRIALS,
            seed=SEED,
            fresh_markets=True,
            in_process=True,
            jobs=jobs,
        )
        for name, results in study.results.items():
            regrets[name.partition(",")[0]] = round(results[text].worst_regret.mean, 1)
    return regrets


def kept_scores(size: Size) -> dict[str, float]:
    """By the policy's text."""
    with SCORES.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["size"] == size.name]
    return {
        row["policy"]: geometric_mean(float(row[name]) for name in SUITE if row[name])
        for row in rows
    }


def keep(policy: str, size: Size, regrets: dict[str, float]) -> None:
    with SCORES.open("a", newline="") as file:
        row = [size.name, policy, *(regrets.get(name, "") for name in SUITE)]
        csv.writer(file, lineterminator="\n").writerow(row)


def text_of(name: str, point: Point) -> str:
    values = (axis.text(steps) for axis, steps in zip(AXES[name], point, strict=True))
    return f"{name}:{','.join(values)}"


def climb(name: str, starts: list[Point], score_of: Callable[[str], float]) -> Point:
    """From the best of the starts, to a setting that has no better neighbour."""
    scores: dict[Point, float] = {}

    def score(point: Point) -> float:
        if point not in scores:
            if len(scores) == BUDGET:
                raise RuntimeError(f"{name} is still on an edge after {BUDGET} settings")
            scores[point] = score_of(text_of(name, point))
        return scores[point]

    best = min(starts, key=score)
    moves = [(axis, step) for axis in range(len(best)) for step in (1, -1)]
    while True:
        before = best
        for axis, step in moves:
            while score(neighbour := _moved(best, axis, step)) < BETTER * score(best):
                best = neighbour
        if best == before:
            return best


def _moved(point: Point, axis: int, step: int) -> Point:
    return (*point[:axis], point[axis] + step, *point[axis + 1 :])


def tuned(name: str, size: Size, score_of: Callable[[str, Size], float]) -> str:
    """The text of the policy's best setting."""
    others = (0,) * (len(AXES[name]) - 1)
    best = climb(name, [(k, *others) for k in FIRST_STEPS], lambda text: score_of(text, QUICK))
    if size == FULL:
        best = climb(name, [best], lambda text: score_of(text, FULL))
    return text_of(name, best)


def chosen(size: Size) -> list[str]:
    """Each policy's best setting, from the kept scores alone, unless that is its default."""

    def parameters(text: str) -> dict[str, object]:
        return PolicySpec.of(text).parameters(size.rounds)

    scores = {each: kept_scores(each) for each in (QUICK, FULL)}
    texts = []
    for name in AXES:
        with suppress(KeyError):  # its search has not ended, so it has no best setting yet
            text = tuned(name, size, lambda text, size: scores[size][text])
            if parameters(text) != parameters(name):
                texts.append(text)
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", choices=AXES, action="append", help="only it; repeatable")
    parser.add_argument("--quick", action="store_true", help="only the quick size")
    parser.add_argument("--jobs", type=int, help="cores to use")
    options = parser.parse_args()
    logging.basicConfig(level=logging.ERROR)

    def score_of(policy: str, size: Size) -> float:
        if policy not in kept_scores(size):
            keep(policy, size, play(policy, size, options.jobs))
            print(f"{size.name} {policy}: {kept_scores(size)[policy]:,.0f}", flush=True)
        return kept_scores(size)[policy]

    for size in [QUICK] if options.quick else [QUICK, FULL]:
        for name in options.policy or AXES:
            print(f"best at the {size.name} size: {tuned(name, size, score_of)}", flush=True)


if __name__ == "__main__":
    main()
