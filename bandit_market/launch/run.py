"""Starting a run, and going on with one."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN
from bandit_market.launch.children import require_children
from bandit_market.launch.in_process import play_in_process
from bandit_market.launch.job import Job, header_for
from bandit_market.launch.memory import check_memory
from bandit_market.launch.policy_spec import (
    DEFAULT_POLICY,
    AnyPolicy,
    PolicySpec,
    check_needs,
    feedback_for,
    loaded,
    specs_by_agent,
)
from bandit_market.launch.processes import launch
from market_server.cli.terminal import notebook_progress
from market_server.files import load_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.play.journal import Joined, Journal
from market_server.play.settings import (
    RESTARTS,
    ROUNDS,
    TIMEOUT_SECONDS,
    TRIALS,
    Execution,
    Settings,
)
from market_server.results.folder import claim_folder
from market_server.results.result import Result
from protocol.errors import InputError
from protocol.messages import Feedback
from protocol.sockets import allow_open_files

log = logging.getLogger(__name__)

Progress = Callable[[float], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` is what it had measured by then."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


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
    arm_policy: str = "known",
    holds: bool = True,
    in_process: bool = False,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    out: str | Path | None = None,
    overwrite: bool = False,
    figure: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Play a policy on a market, or on a market file, or else on a random α market.

    A policy is text, as on the command line, or a generator function, a partial or a class.
    The other arguments are those of `bandit-market run`. `agent_policies` gives some agents, by
    name, another policy; `figure=False` leaves regret.png out of `out`; `progress` is called now
    and then with the share that is done. Raises InputError before anything runs, RunError after.
    """
    options = locals().copy()
    execution = Execution.of(options)
    market = as_market(market, seed)
    specs = specs_by_agent(market, policy, agent_policies or {})
    policies = loaded(specs)
    settings = Settings.of(options | {"feedback": feedback_for(policies, feedback)})
    for warning in check_needs(policies, market, settings):
        log.warning(warning)
    job = Job(
        header=header_for(specs, market, settings, holds=holds),
        specs=specs,
        execution=execution,
        out=None if out is None else Path(out),
        figure=figure,
    )
    check_machine(job)
    if job.out:
        claim_folder(job.out, overwrite)
    return _told(play(job, progress)[0])


def resume(
    folder: str | Path,
    *,
    policy: AnyPolicy | None = None,
    in_process: bool = False,
    tcp: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    figure: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Finish the run whose journal is in a folder, and save its results there.

    This executes the policies that the journal names, unless `policy` stands in for them.
    """
    execution = Execution.of(locals())
    with Journal.open(Path(folder)) as journal:
        header = journal.header
        specs = specs_by_agent(header.market, policy, {}) if policy else _saved_specs(journal)
    feedback_for(loaded(specs), header.settings.feedback)
    job = Job(
        header=header,
        specs=specs,
        execution=execution,
        out=Path(folder),
        resumed=True,
        figure=figure,
    )
    check_machine(job)
    return _told(play(job, progress)[0])


def as_market(market: Market | str | Path | None, seed: int) -> Market:
    """The market itself, the one in a file, or by default a random α market."""
    if isinstance(market, Market):
        return market
    return generate("alpha", seed=seed) if market is None else load_market(market, seed=seed)


def play(job: Job, progress: Progress | None) -> list[Result]:
    """The result of each of the job's runs."""
    with notebook_progress(progress) as report:
        results = play_in_process(job, report) if job.execution.in_process else launch(job, report)
    if not results[0].finished:
        raise Interrupted(results[0])
    return results


def check_machine(job: Job) -> None:
    """Before anything is started or overwritten."""
    if not job.execution.in_process:
        require_children()
        allow_open_files(2 * len(job.specs) + 64, f"serving {len(job.specs):,} agents")
    check_memory(job)


def _told(result: Result) -> Result:
    for warning in result.warnings:
        log.warning(warning)
    return result


def _saved_specs(journal: Journal) -> tuple[PolicySpec, ...]:
    if launched := journal.header.launched:
        return tuple(
            PolicySpec(spec, function=journal.header.functions.get(spec)) for spec in launched
        )
    # Remote agents name their own policies, so only a built-in name is safe to act on.
    named = dict(entry[:2] for entry in journal if isinstance(entry, Joined))
    specs = tuple(named.get(seat, "") for seat in range(len(journal.header.market.agents)))
    if not all(spec.partition(":")[0] in BUILT_IN and ".py" not in spec for spec in specs):
        raise InputError(
            "this run's agents were started by hand: give --policy, or use market-server --resume"
        )
    return tuple(map(PolicySpec, specs))
