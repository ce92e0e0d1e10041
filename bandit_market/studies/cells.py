"""A cell is one run of a study: one policy on one market."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from agent_client.runtime.loader import Spec, load_policy, parameters
from bandit_market.launch.lineup import COMMAND, Entrant, feedback_for, loaded
from bandit_market.launch.start import Progress, run
from market_server.markets.market import Market
from market_server.play.header import Header
from market_server.play.settings import Settings
from market_server.results.labels import policy_label
from market_server.results.result import Result
from protocol.errors import InputError, RunError

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Cell:
    """All that a worker needs, so that it need not share a disk with us."""

    market_name: str
    policy: str  # as the user wrote it
    market: Market
    settings: Settings
    spec: str  # the policy, as found from any folder
    parameters: dict[str, Any]  # all of the policy's, defaults included
    source: bytes | None  # of the policy's file, if it has one

    def __str__(self) -> str:
        return f"{policy_label(self.policy)} on {self.market_name}"


# What a pool of workers can do with a cell. Its second argument is `in_process`.
Work = Callable[[Cell, bool, Progress], T]


def grid(
    markets: Mapping[str, Market],
    policies: Sequence[str],
    *,
    rounds: int,
    trials: int,
    seed: int,
    lanes: int | None = None,
    base: Path = Path(),
    **model: Any,
) -> list[Cell]:
    """Every policy on every market. Policy files are found from `base`."""
    if isinstance(policies, str) or not policies:
        raise InputError("give a list of at least one policy")
    cells = []
    for position, policy in enumerate(policies):
        if policy in policies[:position]:
            raise InputError(f"the policy {policy} is given twice")
        spec = Entrant.of(policy, base).spec
        settings = Settings.of(
            rounds, trials, seed, lanes, feedback_for(loaded([Entrant(spec)]), None), **model
        )
        details = _parameters(spec), _source(spec)
        for name, market in markets.items():
            Header(market, settings)  # refuses a run that is too large
            cells.append(Cell(name, policy, market, settings, spec, *details))
    order = {name: position for position, name in enumerate(markets)}
    return sorted(cells, key=lambda cell: order[cell.market_name])


def play(cell: Cell, in_process: bool, progress: Progress) -> Result:
    settings = cell.settings
    try:
        with _policy_here(cell) as spec:
            result = run(
                cell.market,
                spec,
                rounds=settings.rounds,
                trials=settings.trials,
                seed=settings.seed,
                lanes=settings.lanes,
                fresh_markets=settings.fresh_markets,
                arm_policy=settings.arm_policy,
                in_process=in_process,
                progress=progress,
            )
    except (InputError, RunError) as error:
        kind = InputError if isinstance(error, InputError) else RunError
        raise kind(f"{cell}: {error}") from None
    return replace(result, policies=dict.fromkeys(cell.market.agents, cell.policy))


def _parameters(spec: str) -> dict[str, Any]:
    if spec.startswith(COMMAND):
        return {}
    policy = load_policy(spec)
    values = {
        name: policy.arguments.get(parameter.name, parameter.default)
        for name, parameter in parameters(policy.function).items()
    }
    return {name: value for name, value in values.items() if isinstance(value, int | float | str)}


def _source(spec: str) -> bytes | None:
    file = None if spec.startswith(COMMAND) else Spec.parse(spec).file
    return file.read_bytes() if file else None


@contextmanager
def _policy_here(cell: Cell) -> Iterator[str]:
    """The policy, from a copy of its file where this machine lacks it or it has been edited."""
    spec = Spec.parse(cell.spec) if cell.source else None
    if not (cell.source and spec and spec.file) or _holds(spec.file, cell.source):
        yield cell.spec
        return
    with tempfile.TemporaryDirectory(prefix="bandit-market-") as folder:
        copy = Path(folder, spec.file.name)
        copy.write_bytes(cell.source)
        yield replace(spec, file=copy).anchored()


def _holds(file: Path, content: bytes) -> bool:
    try:
        return file.read_bytes() == content
    except OSError:
        return False
