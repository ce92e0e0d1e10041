"""Starting a run, and going on with one."""

from collections.abc import Callable, Mapping
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN, load_policy
from bandit_market.launch.in_process import play_in_process
from bandit_market.launch.job import Job
from bandit_market.launch.lineup import COMMAND, DEFAULT_POLICY, feedback_for, line_up
from bandit_market.launch.processes import RESTARTS, launch
from market_server.files import load_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.play.journal import Header, Joined, Journal
from market_server.play.settings import ROUNDS, TIMEOUT_SECONDS, TRIALS, Settings
from market_server.results.folder import claim_folder
from market_server.results.result import Result
from protocol.errors import InputError
from protocol.messages import Feedback

Progress = Callable[[float], None]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C or SIGTERM stopped a run. `result` is what it had measured by then."""

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result


def run(
    market: Market | str | Path | None = None,
    policy: str = DEFAULT_POLICY,
    *,
    agent_policies: Mapping[str, str] | None = None,
    rounds: int = ROUNDS,
    trials: int = TRIALS,
    seed: int = 0,
    lanes: int | None = None,
    feedback: Feedback | None = None,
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

    The arguments are those of `bandit-market run`. `agent_policies` gives some agents, by name,
    another policy; `figure=False` leaves regret.png out of `out`; `progress` is called now and
    then with the share that is done. Raises InputError before anything runs, and RunError after.
    """
    market = as_market(market, seed)
    lineup = line_up(market, policy, agent_policies or {})
    _check_means(market, lineup)
    settings = Settings.of(rounds, trials, seed, lanes, feedback_for(lineup, feedback))
    folder = None if out is None else Path(out)
    job = Job(Header(market, settings, lineup, holds), lineup, folder, False, timeout, figure)
    if folder:
        claim_folder(folder, overwrite)
    return _play(job, in_process, tcp, restarts, progress)


def resume(
    folder: str | Path,
    *,
    policy: str | None = None,
    in_process: bool = False,
    timeout: float = TIMEOUT_SECONDS,
    restarts: int = RESTARTS,
    figure: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Finish the run whose journal is in a folder, and save its results there.

    This executes the policies that the journal names, unless `policy` stands in for them.
    """
    with Journal.open(Path(folder)) as journal:
        header = journal.header
        lineup = line_up(header.market, policy, {}) if policy else _saved_lineup(journal)
    feedback_for(lineup, header.settings.feedback)
    job = Job(header, lineup, Path(folder), True, timeout, figure)
    return _play(job, in_process, False, restarts, progress)


def as_market(market: Market | str | Path | None, seed: int) -> Market:
    """The market itself, the one in a file, or by default a random α market."""
    if isinstance(market, Market):
        return market
    return generate("alpha", seed=seed) if market is None else load_market(market, seed=seed)


def _check_means(market: Market, lineup: tuple[str, ...]) -> None:
    if market.means.min() < 0 or market.means.max() > 1:
        for spec in lineup:
            if not spec.startswith(COMMAND) and load_policy(spec).traits.unit_means:
                raise InputError(f"{spec} needs means in [0, 1]: rescale them, or use a UCB policy")


def _saved_lineup(journal: Journal) -> tuple[str, ...]:
    if journal.header.launched:
        return journal.header.launched
    # Remote agents name their own policies, so only a built-in name is safe to act on.
    named = dict(entry for entry in journal if isinstance(entry, Joined))
    lineup = tuple(named.get(seat, "") for seat in range(len(journal.header.market.agents)))
    if not all(spec.partition(":")[0] in BUILT_IN and ".py" not in spec for spec in lineup):
        raise InputError(
            "this run's agents were started by hand: give --policy, or use market-server --resume"
        )
    return lineup


def _play(
    job: Job, in_process: bool, tcp: bool, restarts: int, progress: Progress | None
) -> Result:
    progress = progress or (lambda share: None)
    if in_process:
        result = play_in_process(job, progress)
    else:
        result = launch(job, progress, tcp=tcp, restarts=restarts)
    if not result.finished:
        raise Interrupted(result)
    return result
