"""`make bench`: print the tables of docs/performance.md. It wants a quiet machine."""

import argparse
import os
import platform
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from statistics import median

import numpy as np
import zmq

from agent_client.interface import Play, World
from bandit_market import generate
from benchmarks import meters

ROUNDS, TRIALS, LONG = 10_000, 50, 1_000_000
SMALL, LARGE = generate("alpha", 5, 6, seed=0), generate("alpha", 11, 15, seed=0)

Rows = Iterator[tuple[str, ...]]
# What is compared; the ratio's numerator and denominator; and its lowest and highest target.
Target = tuple[str, str, str, float | None, float | None]


def greedy(world: World) -> Play[None]:
    """The README's policy, which is written for one trial."""
    earned, tries = [1.0] * world.arms, [1] * world.arms
    while True:
        arm = max(range(world.arms), key=lambda k: earned[k] / tries[k])
        outcome = yield arm
        earned[arm] += outcome.reward
        tries[arm] += 1


def studies(repeats: int) -> Rows:
    cases: dict[str, Callable[[], float]] = {}
    for markets, shape in (20, (5, 6)), (10, (11, 15)):
        name, size = f"{markets} markets of {shape[0]}×{shape[1]}", (markets, shape, 20_000, TRIALS)
        cases[f"study, {name}"] = partial(lambda *size: meters.study(*size)[0], *size)
        cases[f"script, {name}"] = partial(meters.script_seconds, *size)
    times = interleaved(cases, repeats)
    yield from heading("case", "seconds")
    yield from ((name, spread(seconds, ".1f")) for name, seconds in times.items())
    small, small_script, large, large_script = times
    yield from verdicts(
        times,
        ("the study's speed ÷ the script's, 5×6", small_script, small, 1.5, None),
        ("the same at 11×15", large_script, large, 1, None),
    )


def speed(repeats: int) -> Rows:
    played = partial(meters.per_round, rounds=ROUNDS, trials=TRIALS)

    def held(policy: str) -> float:
        return meters.whole_run(SMALL, policy, LONG, TRIALS) / LONG

    # Neighbours in this order are compared with each other, so they meet the same noise.
    cases: dict[str, Callable[[], float]] = {
        "floor, 11×15": partial(meters.floor_per_step, LARGE, ROUNDS, TRIALS),
        "ucb-d4, 11×15": partial(played, LARGE, "ucb-d4"),
        "floor": partial(meters.floor_per_step, SMALL, ROUNDS, TRIALS),
        "ucb-d4": partial(played, SMALL, "ucb-d4"),
        "greedy": partial(played, SMALL, greedy),
        "ucb-d4, 500 trials": partial(played, SMALL, "ucb-d4", trials=500),
        "phased-etc": partial(held, "phased-etc"),
        "thompson-da": partial(held, "thompson-da"),
        **{name: partial(played, SMALL, name) for name in ("ca-ucb", "centralized-ucb", "ca-ts")},
        "ucb-d4, 1 trial": partial(played, SMALL, "ucb-d4", trials=1),
        "plain loop, 1 trial": partial(meters.plain_per_round, SMALL, 10 * ROUNDS),
    }
    times = interleaved(cases, repeats)
    yield from heading("case", "µs a round", "rounds a second")
    for name, seconds in times.items():
        yield name, spread([1e6 * each for each in seconds], ",.0f"), f"{1 / median(seconds):,.0f}"
    yield from verdicts(
        times,
        ("phased-etc's speed ÷ ucb-d4's", "ucb-d4", "phased-etc", 25, None),
        ("thompson-da's speed ÷ ucb-d4's", "ucb-d4", "thompson-da", 25, None),
        ("the time of 500 trials ÷ that of 50", "ucb-d4, 500 trials", "ucb-d4", None, 3),
        ("ca-ucb's time ÷ ucb-d4's", "ca-ucb", "ucb-d4", None, 2),
        ("centralized-ucb's time ÷ ucb-d4's", "centralized-ucb", "ucb-d4", None, 2),
        ("the README's greedy policy's time ÷ ucb-d4's", "greedy", "ucb-d4", None, 1.3),
        ("ca-ts's time ÷ ucb-d4's", "ca-ts", "ucb-d4", None, 4),
    )


def start_up(repeats: int) -> Rows:
    commands = {
        "numpy": (sys.executable, "-c", "import numpy"),
        "help": (*meters.COMMAND, "--help"),
        "run": (*meters.COMMAND, "run", "--rounds", "10"),
    }
    cases = {name: partial(meters.command_seconds, *words) for name, words in commands.items()}
    interleaved(cases, 1)  # to fill the caches
    times = interleaved(cases, 3 * repeats)
    numpy = f"`import numpy` ({median(times['numpy']):.2f} s)"
    yield from verdicts(
        times,
        (f"`--help` ÷ {numpy}", "help", "numpy", None, 3),
        (f"`run --rounds 10` ÷ {numpy}", "run", "numpy", None, 15),
    )


def memory(repeats: int) -> Rows:
    totals = {}
    for policy, rounds in (("ucb-d4", 3_000), ("thompson-da", 100_000)):
        for name, each in ((policy, rounds), (f"{policy} × 10", 10 * rounds)):
            agents, others = meters.peak_megabytes(f"--policy {policy} --rounds {each}")
            totals[name] = [sum(agents + others)]
    targets = (
        (f"{name}'s memory at 10 times the rounds ÷ {first[0]:.0f} MB", f"{name} × 10", name)
        for name, first in list(totals.items())[::2]
    )
    yield from verdicts(totals, *((*target, None, 1.2) for target in targets))


def study_memory(repeats: int) -> Rows:
    sizes = {"first": (20, 1_000), "cells": (200, 1_000), "rounds": (20, 10_000)}
    peaks = {key: [meters.study(n, (5, 6), t, TRIALS)[1]] for key, (n, t) in sizes.items()}
    what = f"a study's memory at 10 times the {{}} ÷ {peaks['first'][0]:.0f} MB"
    yield from verdicts(peaks, *((what.format(k), k, "first", None, 1.5) for k in list(sizes)[1:]))


def large_market(repeats: int) -> Rows:
    started = time.perf_counter()
    options = "--generate general --agents 100 --arms 100 --policy thompson-da --rounds 100000"
    agents, others = meters.peak_megabytes(options)
    what = f"100×100 ({time.perf_counter() - started:,.0f} s; the server {max(others):.0f} MB)"
    figures = {"agent": [max(agents)], "one": [1.0]}
    yield from verdicts(figures, (f"{what}: MB in the largest agent", "agent", "one", None, 60))


def interleaved(cases: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, list[float]]:
    passes = [[measure() for measure in cases.values()] for _ in range(repeats)]
    return dict(zip(cases, map(list, zip(*passes, strict=True)), strict=True))


def verdicts(figures: dict[str, list[float]], *targets: Target) -> Rows:
    yield from heading("ratio", "target", "measured", "")
    for what, above, below, lowest, highest in targets:
        ratios = [a / b for a, b in zip(figures[above], figures[below], strict=True)]
        met = (lowest or 0) <= median(ratios) <= (highest or np.inf)
        target = f"≥ {lowest}" if lowest else f"≤ {highest}"
        yield what, target, spread(ratios, ".3g"), "met" if met else "**missed**"


def heading(*titles: str) -> Rows:
    yield from ((), titles, ("---",) * len(titles))


def spread(values: list[float], style: str) -> str:
    extremes = f" ({min(values):{style}} to {max(values):{style}})"
    return f"{median(values):{style}}{extremes * (len(values) > 1)}"


def main() -> None:
    parts = {
        "studies": studies,
        "speed": speed,
        "start-up": start_up,
        "memory": memory,
        "study-memory": study_memory,
        "large": large_market,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts, action="append", help="repeatable")
    parser.add_argument("--repeats", type=int, default=3, help="of what is timed")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("repeats must be at least 1")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}; Python {platform.python_version()},"
        f" NumPy {np.__version__}, libzmq {zmq.zmq_version()}"
    )
    for name in options.only or parts:
        for cells in parts[name](options.repeats):
            print(f"| {' | '.join(cells)} |" if cells else "", flush=True)


if __name__ == "__main__":
    main()
