"""`make bench`: print the tables of docs/performance.md. It needs an idle machine."""

import argparse
import math
import os
import platform
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import zmq

from bandit_market import Rewards, generate, run
from benchmarks import meters, numpy_script, plain_loop

ROUNDS, TRIALS = 20_000, 50
RELEASE = "17d2246"  # whose in-process play went through the server's messages
MARKET = generate("alpha", 5, 6, seed=0)
USER_CODE = Path(__file__).with_name("user_code.py")
GREEDY = f"{USER_CODE}:greedy"

Rows = Iterator[tuple[str, ...]]
Samples = Mapping[str, list[float]]  # by case, a number for each repeat


@dataclass(frozen=True)
class Ratio:
    """One case's number over another's, and the range in which it should lie."""

    title: str
    above: str
    below: str
    at_least: float = 0
    at_most: float = math.inf


def in_process(repeats: int) -> Rows:
    played = partial(meters.timed, run, MARKET, rounds=ROUNDS, in_process=True, replay=False)
    played("ucb-d4", rounds=10)  # to import what it needs
    cases = {
        "the script": partial(meters.timed, numpy_script.gains, MARKET, ROUNDS, TRIALS),
        "ucb-d4": partial(played, "ucb-d4"),
        "the plain loop": partial(meters.timed, plain_loop.gains, MARKET, ROUNDS),
        "greedy, 1 trial": partial(played, GREEDY, trials=1),
        "UCB for one trial": partial(played, f"{USER_CODE}:ucb"),
        "UCB on lanes": partial(played, f"{USER_CODE}:ucb_on_lanes"),
    }
    yield from compared(
        cases,
        repeats,
        Ratio("ucb-d4's speed ÷ the script's", "the script", "ucb-d4", at_least=0.4),
        Ratio("greedy's time ÷ the plain loop's", "greedy, 1 trial", "the plain loop", at_most=6),
        Ratio("UCB's speed on lanes ÷ for one trial", "UCB for one trial", "UCB on lanes"),
        Ratio("the time of UCB for one trial ÷ the script's", "UCB for one trial", "the script"),
    )


def studies(repeats: int) -> Rows:
    cases: dict[str, Callable[[], float]] = {}
    ratios = []
    for markets, shape, target in (20, (5, 6), 1.5), (10, (11, 15), 1):
        name, size = f"{markets} markets of {shape[0]}×{shape[1]}", (markets, shape, ROUNDS, TRIALS)
        study, script = f"study, {name}", f"script, {name}"
        cases[study] = partial(lambda size: meters.study(*size)[0], size)
        cases[script] = partial(meters.script_seconds, *size)
        title = f"the study's speed ÷ the script's, {name}"
        ratios.append(Ratio(title, script, study, at_least=target))
    yield from compared(cases, repeats, *ratios)


def release(repeats: int) -> Rows:
    def seconds(policy: str, source: Path | None = None) -> float:
        return meters.study(20, (5, 6), ROUNDS, TRIALS, policy, source)[0]

    with tempfile.TemporaryDirectory() as folder:
        if not meters.check_out(RELEASE, Path(folder)):
            print(f"\nNot compared with {RELEASE}, since Git does not have that commit here.")
            return
        cases: dict[str, Callable[[], float]] = {}
        ratios = []
        for policy in "ca-ucb", "centralized-ucb":
            now, then = f"study of {policy}", f"study of {policy} at {RELEASE}"
            cases[now] = partial(seconds, policy)
            cases[then] = partial(seconds, policy, Path(folder))
            ratios.append(Ratio(f"{policy}'s speed ÷ that at {RELEASE}", then, now, at_least=1.5))
        yield from compared(cases, max(1, repeats // 3), *ratios)


def processes(repeats: int) -> Rows:
    """The default run: 10,000 rounds of 50 trials, with real processes."""
    played = partial(meters.saved_run, MARKET)
    logistic = replace(MARKET, rewards=Rewards(f"{USER_CODE}:logistic"))
    cases: dict[str, Callable[[], float]] = {
        "the floor": lambda: 10_000 * meters.floor_per_step(MARKET, 10_000, TRIALS),
        "with a rewards function": partial(meters.saved_run, logistic, "ucb-d4"),
        "ucb-d4": partial(played, "ucb-d4"),
        "with a measure": partial(played, "ucb-d4", measures=[f"{USER_CODE}:switches"]),
        "greedy": partial(played, GREEDY),
        "greedy, no replay": partial(played, GREEDY, replay=False),
        "thompson-da, 100,000 rounds": partial(played, "thompson-da", rounds=100_000),
    }
    yield from compared(
        cases,
        repeats,
        Ratio(
            "time with a rewards function ÷ without",
            "with a rewards function",
            "ucb-d4",
            at_most=1.5,
        ),
        Ratio("time with a measure ÷ without", "with a measure", "ucb-d4", at_most=1.5),
        Ratio(
            "greedy's time with the replay ÷ without", "greedy", "greedy, no replay", at_most=1.15
        ),
    )


def start_up(repeats: int) -> Rows:
    commands = {
        "`import numpy`": (sys.executable, "-c", "import numpy"),
        "`--help`": (*meters.COMMAND, "--help"),
        "`run --rounds 10`": (*meters.COMMAND, "run", "--rounds", "10"),
    }
    cases = {name: partial(meters.command_seconds, *words) for name, words in commands.items()}
    interleaved(cases, 1)  # to fill the caches
    numpy, help, short_run = cases
    yield from compared(
        cases,
        repeats,
        Ratio(f"{help} ÷ {numpy}", help, numpy, at_most=3),
        Ratio(f"{short_run} ÷ {numpy}", short_run, numpy, at_most=15),
    )


def memory(repeats: int) -> Rows:
    def of_run(rounds: int, options: str = "") -> float:
        agents, others = meters.peak_megabytes(f"--rounds {rounds} {options}")
        return sum(agents + others)

    def of_study(cells: int, rounds: int) -> float:
        return meters.study(cells, (5, 6), rounds, TRIALS)[1]

    cases = {
        "run, 2,000 rounds": partial(of_run, 2_000),
        "run, 20,000 rounds": partial(of_run, 20_000),
        "in-process, 10,000 rounds": partial(of_run, 10_000, "--in-process"),
        "in-process, 100,000 rounds": partial(of_run, 100_000, "--in-process"),
        "study, 20 cells": partial(of_study, 20, 1_000),
        "study, 200 cells": partial(of_study, 200, 1_000),
    }
    short, long, short_in_process, long_in_process, few, many = cases
    yield from compared(
        cases,
        1,
        Ratio("memory at 10 times the rounds", long, short, at_most=1.2),
        Ratio("the same in-process", long_in_process, short_in_process, at_most=1.2),
        Ratio("a study's memory at 10 times the cells", many, few, at_most=1.5),
        unit="MB",
    )


def large_market(repeats: int) -> Rows:
    started = time.perf_counter()
    options = "--generate general --agents 100 --arms 100 --policy thompson-da --rounds 100000"
    agents, others = meters.peak_megabytes(options)
    seconds = time.perf_counter() - started
    yield from heading("100×100: seconds", "MB in the server", "MB in the largest agent")
    yield f"{seconds:,.0f}", f"{max(others):.0f}", f"{max(agents):.0f}"


def compared(
    cases: Mapping[str, Callable[[], float]], repeats: int, *ratios: Ratio, unit: str = "seconds"
) -> Rows:
    """A table of the cases, and one of their ratios."""
    samples = interleaved(cases, repeats)
    yield from heading("case", unit)
    for name, values in samples.items():
        yield name, spread(values)
    yield from heading("ratio", "measured", "target")
    for ratio in ratios:
        values = np.divide(samples[ratio.above], samples[ratio.below]).tolist()
        target = ""
        if ratio.at_least:
            target = f"≥ {ratio.at_least}"
        elif ratio.at_most < math.inf:
            target = f"≤ {ratio.at_most}"
        if not ratio.at_least <= median(values) <= ratio.at_most:
            target += ", **missed**"
        yield ratio.title, spread(values), target


def interleaved(cases: Mapping[str, Callable[[], float]], repeats: int) -> Samples:
    """The cases take turns, so that they meet the same noise."""
    passes = [[measure() for measure in cases.values()] for _ in range(repeats)]
    return dict(zip(cases, map(list, zip(*passes, strict=True)), strict=True))


def heading(*titles: str) -> Rows:
    yield from ((), titles, ("---",) * len(titles))


def spread(values: list[float]) -> str:
    if len(values) == 1:
        return f"{values[0]:.3g}"
    return f"{median(values):.3g} ({min(values):.3g} to {max(values):.3g})"


def main() -> None:
    usual = {
        "in-process": in_process,
        "studies": studies,
        "release": release,
        "processes": processes,
        "start-up": start_up,
        "memory": memory,
    }
    parts = usual | {"large": large_market}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=parts, action="append", help="repeatable; by default all but large"
    )
    parser.add_argument("--repeats", type=int, default=3, help="of what is timed")
    options = parser.parse_args()
    if options.repeats < 1:
        parser.error("repeats must be at least 1")
    print(
        f"{os.cpu_count()} cores, {platform.machine()}; Python {platform.python_version()},"
        f" NumPy {np.__version__}, libzmq {zmq.zmq_version()}"
    )
    for name in options.only or usual:
        print(f"\n## {name}")
        for cells in parts[name](options.repeats):
            print(f"| {' | '.join(cells)} |" if cells else "", flush=True)


if __name__ == "__main__":
    main()
