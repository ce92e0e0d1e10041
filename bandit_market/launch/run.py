"""Starting a run, and playing a job."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from bandit_market.launch.children import require_children
from bandit_market.launch.in_process import play_in_process
from bandit_market.launch.job import Interrupted, Job, Played, launched_with
from bandit_market.launch.memory import check_memory
from bandit_market.launch.policy_spec import (
    DEFAULT_POLICY,
    AnyPolicy,
    check_needs,
    feedback_for,
    own_specs,
    specs_by_slot,
)
from bandit_market.launch.processes import launch
from bandit_market.launch.replay import Replay, trials_to_replay
from market_server.cli.terminal import Progress, notebook_progress
from market_server.files import load_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.rewards import NameOrFunction
from market_server.play.header import Header
from market_server.play.settings import (
    RESTARTS,
    ROUNDS,
    TIMEOUT_SECONDS,
    TRIALS,
    Execution,
    Measures,
    Settings,
)
from market_server.results.folder import clear_folder, using_folder
from market_server.results.result import Result
from market_server.results.scoring import check_measure_names
from market_server.results.storage import save_result
from protocol.messages import Feedback
from protocol.sockets import allow_open_files
from protocol.usercode.tracebacks import relaying_warnings

log = logging.getLogger(__name__)


def run(
    market: Market | str | Path | None = None,
    policy: AnyPolicy = DEFAULT_POLICY,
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
    in_process: bool = False,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    replay: bool = True,
    out: str | Path | None = None,
    overwrite: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Play a policy on a market, with each agent in its own process.

    Args:
        market: A market, or a market file. The default is a random α market of 5 agents.
        policy: A name such as "ucb-d4" or "ca-ucb:gamma=2", "file.py:function", or
            "exec:COMMAND". Or your generator function, a partial of it, or a class.
        agent_policies: Another policy for some agents, by their names.
        rounds: The rounds in each trial.
        trials: How many independent trials to play.
        seed: All rewards and the agents' seeds follow from it. It does not choose fresh markets:
            those follow from the seed that you gave `generate`.
        lanes: How many trials to play at once; by default all. It changes only the speed.
        feedback: What agents are told. The default is what the policy needs.
        fresh_markets: Draw a new market for each trial, in the way that `market` was generated.
        arm_policy: How an arm chooses among its proposers: "known", "leader" or "ucb". Or your
            function, which gets `arm` and returns the proposers that it takes.
        measures: Your own measures, as {name: function}. Each gets `now` and returns a number, or
            one for each agent, which is summed over the rounds.
        only_trial: Play only this trial, as it is among the others. Trials count from 1.
        holds: Let one message cover many rounds. It changes only the speed.
        in_process: Play in this process: faster and easier to debug, but with no isolation.
        tcp: Use loopback TCP in place of a Unix socket.
        timeout: Stop when an agent is silent for this many seconds.
        restarts: How often to replace an agent that is killed.
        replay: Play one trial of your own policy again, alone, and warn if it differs.
        out: A folder for the results, a figure and the journal, which `resume` needs.
        overwrite: Replace earlier results in that folder.
        figure: Whether to draw regret.png there.
        progress: A function that is called now and then with the share that is done.

    Returns:
        What the run measured.

    Raises:
        InputError: An argument cannot be used. Nothing has been played or replaced.
        RunError: A policy or one of your functions failed, or an agent was silent.
        Interrupted: Ctrl-C stopped the run.

    Example:
        ```python
        result = bm.run(bm.generate("general"), "thompson-da", rounds=2000, trials=20)
        print(result.worst_regret.mean)
        ```
    """
    options = locals().copy()
    execution = Execution.of(options)
    market = as_market(market, seed)
    specs = specs_by_slot(market, policy, own_specs(agent_policies), feedback)
    settings = Settings.of(options | {"feedback": feedback_for(specs, feedback)})
    header = Header.of(market, settings)
    check_measure_names(header.settings)
    for warning in check_needs(specs, header.markets or [market], settings):
        log.warning(warning)
    job = Job(
        header=launched_with(header, specs, holds),
        specs=specs,
        execution=execution,
        out=None if out is None else Path(out),
    )
    check_machine(job)
    with ExitStack() as stack:
        if job.out:
            stack.enter_context(using_folder(job.out))
            clear_folder(job.out, overwrite)
        return play_and_save(job, progress, figure)


def as_market(market: Market | str | Path | None, seed: int) -> Market:
    """The market itself, the one in a file, or by default a random α market."""
    if isinstance(market, Market):
        return market
    return generate("alpha", seed=seed) if market is None else load_market(market, seed=seed)


def check_machine(job: Job) -> None:
    """Before anything is started or overwritten."""
    if not job.execution.in_process:
        require_children()
        allow_open_files(2 * len(job.specs) + 64, f"serving {len(job.specs):,} agents")
    check_memory(job)


def play_and_save(job: Job, progress: Progress | None, figure: bool) -> Result:
    """Play a single run, save its result beside its journal, and give its warnings."""
    with playing(job, progress) as played:
        [result] = played.results
        if job.out:
            save_result(result, job.out, figure=figure)
    for warning in result.warnings:
        log.warning(warning)
    return result


@contextmanager
def playing(job: Job, progress: Progress | None) -> Iterator[Played]:
    """Play a job and its replay. It yields while the agents may still be exiting."""
    with ExitStack() as stack:
        report = stack.enter_context(notebook_progress(progress))
        job = replace(job, traced=trials_to_replay(job))
        replays = [stack.enter_context(Replay(job, trial)) for trial in job.traced]
        watch = report
        for replay in replays:
            watch = replay.starting_beside(watch)
        if job.execution.in_process:
            warnings: list[str] = []
            with relaying_warnings(warnings.append):
                played = play_in_process(job, watch)
            played = played.with_notices(warnings)
        else:
            played = stack.enter_context(launch(job, watch))
        if played.finished:
            unseeded = [warning for spec in job.specs for warning in spec.warnings]
            played = played.with_notices([*unseeded, *_changed_data(job)])
            for replay in replays:
                played = replay.judge(played, report)
            yield played
    if not played.finished:
        raise Interrupted(played.results[0])


def _changed_data(job: Job) -> list[str]:
    codes = {spec.code for spec in job.specs} | set(job.header.model_functions)
    return [
        f"{path} changed after the command started, or differs on a worker, so this result may"
        " mix two versions of it"
        for path in sorted({path for code in codes for path in code.changed_data_files()})
    ]
