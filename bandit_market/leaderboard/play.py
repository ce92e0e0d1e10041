"""Checking one policy, playing it on the suite, and setting it among the stored scores."""

import json
import logging
import shlex
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN
from bandit_market.analysis.study_result import StudyResult
from bandit_market.compliance.checks import TIMEOUT_SECONDS as CHECK_TIMEOUT
from bandit_market.compliance.checks import check
from bandit_market.launch.policy_spec import AnyPolicy, PolicySpec
from bandit_market.leaderboard.board import Board
from bandit_market.leaderboard.entry import Benchmark
from bandit_market.leaderboard.stored import load_baselines
from bandit_market.leaderboard.suite import FULL, QUICK, SUITE, plan
from bandit_market.studies.cells import Cell
from bandit_market.studies.executors import open_executor
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.packs import PackFailed
from bandit_market.studies.run import run_cells
from market_server.cli.terminal import Progress
from market_server.play.settings import RESTARTS, TIMEOUT_SECONDS
from market_server.results.folder import expendable, in_the_way, write_atomically
from market_server.results.labels import for_display
from market_server.results.result import Result
from protocol.errors import InputError, RunError
from protocol.messages import Feedback, serves
from protocol.usercode.code import is_pickled

log = logging.getLogger(__name__)

SCORES, TABLE, REPORT = "benchmark.json", "leaderboard.tex", "report.html"


def benchmark(
    policy: AnyPolicy | PolicySpec,
    *,
    quick: bool = False,
    lanes: int | None = None,
    feedback: Feedback | None = None,
    holds: bool = True,
    out: str | Path | None = None,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    replay: bool = True,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    journals: bool = False,
    in_process: bool = False,
    pack: bool = True,
    progress: Progress | None = None,
) -> Benchmark:
    """Check a policy, play it on nine fixed scenarios, and rank it among the built-in ones.

    Their scores are stored, so only your policy is played.

    Args:
        policy: As for `run`.
        quick: Play 10,000 rounds and 50 trials, in place of 100,000 and 100.
        lanes: As for `run`.
        feedback: The level at which to play and rank it. The default is what it needs.
        holds: As for `run`.
        in_process: As for `study`.
        tcp: As for `run`.
        timeout: As for `run`. It holds for the check too.
        restarts: As for `study`.
        replay: As for `run`. A policy that fails its replay is not ranked.
        jobs: As for `study`.
        scheduler: As for `study`.
        pack: As for `study`.
        journals: As for `study`.
        out: A folder for an HTML report, a LaTeX table and the results.
        overwrite: As for `study`.
        progress: A function that is called now and then with the share that is done.

    Returns:
        Its scores and ranks, among the stored ones.

    Raises:
        InputError: An argument cannot be used.
        RunError: The policy fails the check, or stops with an error in every scenario.

    Example:
        ```python
        found = bm.benchmark("my_policy.py:explore", quick=True, out="report")
        ```
    """
    options = replace(StudyOptions.of(locals()), figure=False)
    spec = PolicySpec.of(policy)
    key, name = names_of(spec)
    board = load_baselines(QUICK if quick else FULL)
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        _claim(folder, name, overwrite)
        executor = stack.enter_context(open_executor(options))
        log.info("checking %s", name)
        report = check(spec, timeout=CHECK_TIMEOUT if timeout == TIMEOUT_SECONDS else timeout)
        if not report:
            raise RunError(f"only a policy that passes `check` is ranked\n\n{report}")
        for warning in report.warnings:
            log.warning("%s", warning)
        needed = report.feedback or "own"
        if feedback and not serves(feedback, needed):
            raise InputError(f"{spec} needs {needed} feedback, and this run gives {feedback}")
        cells, left_out = plan(name, spec, feedback or needed, report.needs, board.size, lanes)

        def play(cells: list[Cell], options: StudyOptions) -> StudyResult:
            return run_cells(
                cells,
                executor,
                options,
                with_forecast=not quick,
                for_ranking=True,
                progress=progress,
            )

        results, failures = _as_many_as_can_be(play, cells, replace(options, out=folder))
        _compare_with_stored(board, name, results)
    for scenario, reason in (left_out | dict.fromkeys(failures, "stopped with an error")).items():
        board.enter(scenario, name, reason)
    board.enter_results(name, results)
    found = Benchmark(key, name, board, report, failures)
    if out:
        _save(found, folder)
    return found


def names_of(spec: PolicySpec) -> tuple[str, str]:
    """Its key and the name shown. A label or a function cannot take a built-in policy's name."""
    name = for_display(str(spec))
    is_named_so = spec.is_built_in and (not spec.label or spec.address == name)
    if name.partition(":")[0] in BUILT_IN and not is_named_so:
        return f"{name} (yours)", f"{name} (yours)"
    if name in BUILT_IN or spec.label or is_pickled(spec.address):
        return name, name
    return spec.text, name


def _claim(folder: Path, name: str, overwrite: bool) -> None:
    """The report of the same policy may be written again, since its cells are kept."""
    try:
        ours = json.loads((folder / SCORES).read_bytes())["name"] == name
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    for file in SCORES, TABLE, REPORT:
        if (folder / file).exists() and not (ours or overwrite):
            raise in_the_way(f"{folder} already holds {file}")


def _as_many_as_can_be(
    play: Callable[[list[Cell], StudyOptions], StudyResult],
    cells: list[Cell],
    options: StudyOptions,
) -> tuple[dict[str, Result], dict[str, str]]:
    """By scenario, the results and the errors. An error in one does not cost the others."""
    failures: dict[str, str] = {}
    while True:
        try:
            study = play([cell for cell in cells if cell.market_name not in failures], options)
            return {name: r for name, one in study.results.items() for r in one.values()}, failures
        except PackFailed as error:
            if len(error.markets) > 1:
                options = replace(options, pack=False)  # to find out which of them it was
                continue
            [cell] = (cell for cell in cells if cell.market_name == error.markets[0])
            failures[cell.market_name] = _with_command(error, cell)
            if len(failures) == len(cells):
                raise RunError(failures[cell.market_name]) from None
            log.warning("%s", failures[cell.market_name])


def _with_command(error: RunError, cell: Cell) -> str:
    if not error.trial or is_pickled(cell.spec.address):
        return str(error)
    words = ["bandit-market", "run", "--policy", cell.spec.address, *SUITE[cell.market_name].flags]
    for name in "rounds", "trials", "seed", "feedback":
        words += [f"--{name}", str(getattr(cell.settings, name))]
    words += ["--fresh-markets", "--only-trial", str(error.trial)]
    return f"{error}\nto play trial {error.trial} alone: {shlex.join(words)}"


def _compare_with_stored(board: Board, name: str, results: dict[str, Result]) -> None:
    if name not in board.groups():
        return
    if others := [s for s, r in results.items() if r.digest != board.scores[s][name].digest]:
        log.warning("%s did not play as stored in: %s", name, ", ".join(others))
    else:
        log.info("%s played exactly as stored: all %d digests agree", name, len(results))


def _save(found: Benchmark, folder: Path) -> None:
    write_atomically(folder / SCORES, json.dumps(found.as_dict(), indent=2).encode())
    write_atomically(folder / TABLE, found.leaderboard().to_latex().encode())
    (folder / REPORT).unlink(missing_ok=True)
    with expendable(folder / REPORT):
        from bandit_market.leaderboard.report import report_of  # matplotlib is slow to load

        write_atomically(folder / REPORT, report_of(found).encode())
