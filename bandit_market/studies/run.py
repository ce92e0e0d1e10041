"""Playing a study or a comparison: those of its cells that are not yet kept."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from bandit_market.analysis.study_files import save_study
from bandit_market.analysis.study_result import Comparison, StudyResult
from bandit_market.analysis.view import COMPARED
from bandit_market.launch.policy_spec import AnyPolicy, own_specs
from bandit_market.launch.replay import is_replayed
from bandit_market.launch.run import as_market
from bandit_market.studies.cells import Cell, Policies, Scenario, specs_by_key
from bandit_market.studies.executors import Executor, open_executor
from bandit_market.studies.forecast import forecast, in_words
from bandit_market.studies.options import StudyOptions
from bandit_market.studies.packs import Pack, pack_cells, play_pack, split_large, whole_cells
from bandit_market.studies.spec import read_study
from bandit_market.studies.store import Store, open_store
from market_server.cli.terminal import Progress, notebook_progress
from market_server.markets.market import Market
from market_server.markets.rewards import NameOrFunction
from market_server.options import values_for
from market_server.play.settings import (
    RESTARTS,
    ROUNDS,
    TIMEOUT_SECONDS,
    TRIALS,
    Measures,
    Settings,
)
from market_server.results.folder import FIGURE, SUMMARY, expendable, in_the_way
from market_server.results.result import Result
from protocol.messages import Feedback

log = logging.getLogger(__name__)


def study(
    file: str | Path | Mapping[str, Any],
    out: str | Path | None = None,
    *,
    agent_policies: Mapping[str, AnyPolicy] | None = None,
    rounds: int | None = None,
    trials: int | None = None,
    seed: int | None = None,
    lanes: int | None = None,
    feedback: Feedback | None = None,
    fresh_markets: bool | None = None,
    arm_policy: NameOrFunction | None = None,
    measures: Measures | None = None,
    only_trial: int | None = None,
    holds: bool = True,
    jobs: int | None = None,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    replay: bool = True,
    scheduler: str | None = None,
    in_process: bool = False,
    pack: bool = True,
    journals: bool = False,
    overwrite: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> StudyResult:
    """Play every policy of a study on each of its markets. Each of those runs is a cell.

    Args:
        file: A study file, or the same keys as a dictionary. There, objects can stand for text:
            functions, markets and `Rewards`.
        out: A folder that keeps each cell as it ends. The same call goes on from there.
        agent_policies: Another policy for some agents, by their names, in every cell.
        rounds: In place of the study's own top-level value, as are the next eight.
        trials: As for `run`.
        seed: As for `run`.
        lanes: As for `run`.
        feedback: The level of every cell. By default each policy gets what it needs.
        fresh_markets: As for `run`.
        arm_policy: As for `run`.
        measures: As for `run`. They are added to the study's own.
        only_trial: As for `run`.
        holds: As for `run`.
        in_process: Play each run in one process: much faster, but with no isolation.
        tcp: As for `run`.
        timeout: As for `run`.
        restarts: How often to start a run again when one of its agents is killed.
        replay: As for `run`.
        jobs: How many of this machine's cores to use. The default is all.
        scheduler: The address of a Dask scheduler, whose workers then play the cells.
        pack: Play similar cells as one run. It changes only the speed.
        journals: Keep each cell's journal, for `timeline` and `load_rounds`.
        overwrite: Play again the kept cells that no longer fit, and those of your own code.
        figure: Whether to draw regret.png in `out`.
        progress: A function that is called now and then with the share that is done.

    Returns:
        Each cell's result, by market and then by policy.

    Raises:
        InputError: The study cannot be used, or `out` keeps a cell with other settings or code.
        RunError: A cell failed. Those that had finished are kept.

    Example:
        ```python
        found = bm.study({
            "rounds": 2000,
            "markets": [{"generate": "alpha", "seed": [1, 2, 3]}],
            "policies": [{"policy": "ca-ucb", "lambda": [0.1, 0.2]}],
        })
        ```
    """
    given = locals().copy()
    options = StudyOptions.of(given)
    source = file if isinstance(file, Mapping) else Path(file)
    cells = read_study(source, values_for(Settings, given), own_specs(agent_policies))
    with open_executor(options) as executor:
        return run_cells(cells, executor, options, progress=progress)


def compare(
    market: Market | str | Path | None,
    policies: Policies,
    *,
    agent_policies: Mapping[str, AnyPolicy] | None = None,
    rounds: int = ROUNDS,
    trials: int = TRIALS,
    seed: int = 0,
    lanes: int | None = None,
    feedback: Feedback | None = None,
    fresh_markets: bool = False,
    arm_policy: NameOrFunction = "known",
    measures: Measures | None = None,
    only_trial: int | None = None,
    holds: bool = True,
    out: str | Path | None = None,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    replay: bool = True,
    journals: bool = False,
    overwrite: bool = False,
    figure: bool = True,
    jobs: int | None = None,
    scheduler: str | None = None,
    in_process: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Play several policies on the same market and the same sample paths.

    Args:
        market: A market, or a market file. With None it is a random α market of 5 agents.
        policies: A list of policies, or {label: policy}. Each is written as for `run`.
        agent_policies: Another policy for some agents, by their names, in every run.
        rounds: As for `run`.
        trials: As for `run`.
        seed: As for `run`.
        lanes: As for `run`.
        feedback: The level of every run. By default each policy gets what it needs.
        fresh_markets: As for `run`.
        arm_policy: As for `run`.
        measures: As for `run`.
        only_trial: As for `run`.
        holds: As for `run`.
        in_process: Play each run in one process: much faster, but with no isolation.
        tcp: As for `run`.
        timeout: As for `run`.
        restarts: How often to start a run again when one of its agents is killed.
        replay: As for `run`.
        jobs: As for `study`.
        scheduler: As for `study`.
        journals: As for `study`.
        out: A folder for the tables, a figure and each policy's results.
        overwrite: Replace earlier results in that folder.
        figure: Whether to draw regret.png there.
        progress: A function that is called now and then with the share that is done.

    Returns:
        By label or text, each policy's result. It is the one that `run` gives.

    Raises:
        InputError: An argument cannot be used. Nothing has been played.
        RunError: A policy failed, or an agent was silent.

    Example:
        ```python
        results = bm.compare(bm.generate("alpha"), ["ucb-d4", "ca-ucb"], rounds=2000)
        print(results["ca-ucb"].worst_regret.mean)
        ```
    """
    given = locals().copy()
    options = StudyOptions.of(given)
    specs = specs_by_key(policies)
    scenario = Scenario.of(as_market(market, seed), Settings.of(given))
    own = own_specs(agent_policies)
    cells = [Cell.of(COMPARED, scenario, key, spec, feedback, own) for key, spec in specs.items()]
    if options.out and (options.out / SUMMARY).exists() and not overwrite:
        raise in_the_way(f"{options.out} already holds {SUMMARY}")
    with open_executor(options) as executor:
        return Comparison(run_cells(cells, executor, options, progress=progress).results[COMPARED])


def run_cells(
    cells: Sequence[Cell],
    executor: Executor,
    options: StudyOptions,
    *,
    with_forecast: bool = False,
    for_ranking: bool = False,
    progress: Progress | None = None,
) -> StudyResult:
    """Play and keep them. `with_forecast` first logs how long that will take.

    `for_ranking`, a kept cell whose replay was skipped is played again.
    """
    out = options.out
    _warn(warning for cell in cells for warning in cell.warnings)
    with open_store(out, options.overwrite) if out else nullcontext() as store:
        done = _kept(store, cells, options, for_ranking) if store else {}
        packs = _packs([cell for cell in cells if cell not in done], executor, options)
        if with_forecast and packs:
            log.info("measuring how long %d cells will take", len(cells) - len(done))
            wait = in_words(forecast(packs, executor))
            log.info("at the pace of its first rounds, this takes about %s", wait)
        with (
            notebook_progress(progress) as report,
            closing(executor.map(play_pack, packs, report)) as finished,
        ):
            for cell, result, journal in whole_cells(finished):
                result = cell.named(result)
                done[cell] = store.keep(cell, result, journal) if store else result
        study = StudyResult({}, {cell.policy: cell.parameters for cell in cells})
        for cell in cells:
            study.results.setdefault(cell.market_name, {})[cell.policy] = done[cell]
        _warn(warning for result in done.values() for warning in result.warnings)
        if out and store:
            (out / FIGURE).unlink(missing_ok=True)
            save_study(study, out, {(c.market_name, c.policy): store.place(c) for c in cells})
            if options.figure:
                _draw(study, out / FIGURE)
        return study


def _kept(
    store: Store, cells: Sequence[Cell], options: StudyOptions, for_ranking: bool
) -> dict[Cell, Result]:
    """The cells that need not be played, with what the user should know of them."""
    due = [cell for cell in cells if options.execution.replay and is_replayed(cell.specs)]
    kept = store.kept(cells, options.overwrite, options.journals, set(due if for_ranking else ()))
    if lacking := [cell for cell in due if cell in kept and kept[cell].replayed is None]:
        log.warning("%s was kept without a replay: for one, add --overwrite", lacking[0])
    if kept:
        log.info("%d of %d cells are kept from before", len(kept), len(cells))
    if any(cell.has_own_code for cell in kept) and not options.overwrite:
        log.info(
            "if your code reads an environment variable, or a file during play, and that has"
            " changed, add --overwrite"
        )
    return kept


def _packs(cells: list[Cell], executor: Executor, options: StudyOptions) -> list[Pack]:
    execution = options.execution
    if options.journals:
        return [Pack((cell,), execution, journal=True) for cell in cells]
    if options.pack:
        packs = pack_cells(cells, execution, executor.packs_wanted, executor.fits)
    else:
        packs = [Pack((cell,), execution) for cell in cells]
    if any(spec.is_command for cell in cells for spec in cell.specs):
        return packs  # an outside program may not bear being started twice
    return split_large(packs, executor.packs_wanted)


def _warn(warnings: Iterable[str]) -> None:
    for warning in dict.fromkeys(warnings):
        log.warning(warning)


def _draw(study: StudyResult, path: Path) -> None:
    with expendable(path):
        from bandit_market.analysis.figures import draw_study  # matplotlib is slow to load
        from market_server.results.figure import save_figure

        save_figure(draw_study(study), path)
