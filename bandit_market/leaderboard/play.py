"""Checking one policy, playing it on the suite, and setting it among the stored scores."""

import json
import logging
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN
from bandit_market.analysis.study_result import StudyResult
from bandit_market.compliance.checks import check
from bandit_market.launch.policy_spec import AnyPolicy, PolicySpec
from bandit_market.launch.run import Progress
from bandit_market.leaderboard.board import Board, Score
from bandit_market.leaderboard.entry import Benchmark
from bandit_market.leaderboard.stored import load_baselines
from bandit_market.leaderboard.suite import FULL, QUICK, plan
from bandit_market.studies.cells import Cell
from bandit_market.studies.executors import hire
from bandit_market.studies.packs import PackFailed
from bandit_market.studies.run import Keeping, run_cells
from market_server.results.folder import ADVICE, expendable, write_atomically
from market_server.results.labels import without_folders
from market_server.results.result import Result
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

SCORES, TABLE, REPORT = "benchmark.json", "leaderboard.tex", "report.html"


def benchmark(
    policy: AnyPolicy,
    *,
    quick: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    pack: bool = True,
    progress: Progress | None = None,
) -> Benchmark:
    """Check a policy, play it on the suite, and rank it among the built-in ones' stored scores.

    `out` gets an HTML report, a LaTeX table and the results. RunError if it fails the check. The
    other arguments are those of `study`.
    """
    key, name = names_of(policy)
    board = load_baselines(QUICK if quick else FULL)
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory()))
        _claim(folder, name, overwrite)
        workers = stack.enter_context(hire(jobs, scheduler, in_process))
        log.info("checking %s", name)
        if not (report := check(policy)):
            raise RunError(f"only a policy that passes `check` is ranked\n\n{report}")
        for warning in report.warnings:
            log.warning("%s", warning)
        cells, left_out = plan(name, policy, report.feedback or "own", report.needs, board.size)
        keeping = Keeping(folder, overwrite, figure=False)
        play = partial(
            run_cells, workers=workers, keeping=keeping, foretell=not quick, progress=progress
        )
        results, failures = _as_many_as_can_be(play, cells, pack)
        _compare_with_stored(board, name, results)
    entries = {scenario: Score.of(result) for scenario, result in results.items()}
    for scenario, entry in (
        left_out | dict.fromkeys(failures, "stopped with an error") | entries
    ).items():
        board.enter(scenario, name, entry)
    found = Benchmark(key, name, board, report, failures)
    if out:
        _save(found, folder)
    return found


def names_of(policy: AnyPolicy) -> tuple[str, str]:
    """Its key and the name shown. Only a built-in policy at its defaults has a built-in's name."""
    spec = PolicySpec.of(policy)
    name = without_folders(str(spec))
    if name in BUILT_IN:
        return (name, name) if spec.address == name else (f"{name} (yours)",) * 2
    return policy if isinstance(policy, str) and not spec.label else name, name


def _claim(folder: Path, name: str, overwrite: bool) -> None:
    """The report of the same policy may be written again, since its cells are kept."""
    try:
        ours = json.loads((folder / SCORES).read_bytes())["name"] == name
    except (OSError, ValueError, LookupError, TypeError):
        ours = False
    for file in SCORES, TABLE, REPORT:
        if (folder / file).exists() and not (ours or overwrite):
            raise InputError(f"{folder} already holds {file}: {ADVICE}")


def _as_many_as_can_be(
    play: Callable[..., StudyResult], cells: list[Cell], pack: bool
) -> tuple[dict[str, Result], dict[str, str]]:
    """By scenario, the results and the errors. An error in one does not cost the others."""
    failures: dict[str, str] = {}
    while True:
        try:
            study = play([cell for cell in cells if cell.market_name not in failures], pack=pack)
            return {name: r for name, one in study.results.items() for r in one.values()}, failures
        except PackFailed as error:
            if len(error.markets) > 1:
                pack = False  # to find out which of them it was
                continue
            failures[error.markets[0]] = str(error)
            if len(failures) == len(cells):
                raise
            log.warning("%s", error)


def _compare_with_stored(board: Board, name: str, results: dict[str, Result]) -> None:
    if name not in BUILT_IN:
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
