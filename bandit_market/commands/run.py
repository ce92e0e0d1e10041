"""`bandit-market run` and `resume`"""

import logging
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar

import click
from click.core import ParameterSource

from bandit_market.launch.job import Interrupted
from bandit_market.launch.policy_spec import DEFAULT_POLICY
from bandit_market.launch.resume import resume
from bandit_market.launch.run import run
from market_server.cli import options
from market_server.cli.options import chosen_market, market_keys, market_options
from market_server.cli.terminal import progress_display, show_result
from market_server.markets.market import Market
from market_server.play import journal
from market_server.play.settings import Execution, Settings
from market_server.results.result import Result
from protocol.errors import InputError, RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

_NOT_FOR_ONE_TRIAL = ("out", "overwrite", "journals", "scheduler", "as_json")

agent_policy_option = click.option(
    "--agent-policy",
    "overrides",
    multiple=True,
    metavar="AGENT=P",
    help="Another policy for one agent. Repeatable.",
)


def takes_market(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that choose a market, and pass the command that market in their place."""

    @wraps(command)
    def with_market(**given: Any) -> None:
        chosen = {key: given.pop(key) for key in market_keys()}
        command(chosen_market(chosen, given["seed"]), **given)

    return market_options(with_market)


def watched(play: Callable[..., T]) -> T:
    """Call `play(progress=…)`."""
    # A policy that plays in this process may print, and standard output is for the result.
    with progress_display("playing") as progress, redirect_stdout(sys.stderr):
        return play(progress=progress)


@contextmanager
def saving(out: Path | None, kept: str, again: str) -> Iterator[None]:
    """Say what became of the results. An early stop that leaves a `kept` file says `again`."""
    try:
        yield
    except KeyboardInterrupt:
        if not out:
            log.info("nothing was saved: with --out DIR it could go on from here")
        elif any(out.glob(kept)):
            log.info(again)
        raise
    except RunError as error:
        lines = [str(error)]
        if error.trial and (command := _command_for_trial(error.trial)):
            lines.append(f"to play trial {error.trial} alone: {command}")
        if out and any(out.glob(kept)):
            lines.append(again)
        raise RunError("\n".join(lines)) from error
    if out:
        log.info("saved in %s", out)


def _command_for_trial(trial: int) -> str | None:
    """This command with `--only-trial`, and with nothing saved. None if it cannot be so."""
    context = click.get_current_context()
    if context.params.get("only_trial", "no such flag") is not None:
        return None
    words = context.command_path.split()
    for parameter in context.command.params:
        name = parameter.name or ""
        if name in _NOT_FOR_ONE_TRIAL:
            continue
        if context.get_parameter_source(name) is ParameterSource.COMMANDLINE:
            words += _as_typed(parameter, context.params[name])
    return shlex.join([*words, "--only-trial", str(trial)])


def _as_typed(parameter: click.Parameter, value: Any) -> list[str]:
    if isinstance(parameter, click.Argument):
        return [str(value)]
    if isinstance(value, bool):
        return parameter.opts[:1] if value else parameter.secondary_opts[:1]
    values = value if parameter.multiple else [value]
    return [word for each in values for word in (parameter.opts[0], str(each))]


def play_and_show(play: Callable[..., Result], out: Path | None, as_json: bool) -> None:
    """Print a run's result, or its result so far if it is interrupted."""
    with saving(out, journal.FILE_NAME, f"to go on: bandit-market resume {shlex.quote(str(out))}"):
        try:
            show_result(watched(play), as_json)
        except Interrupted as stop:
            if stop.result.rounds_played:
                show_result(stop.result, as_json)
            raise


@click.command("run")
@takes_market
@click.option(
    "--policy",
    default=DEFAULT_POLICY,
    metavar="P",
    help="NAME, NAME:key=value,…, file.py:function, or 'exec:COMMAND'. LABEL=P names it.",
)
@agent_policy_option
@options.flags(Settings)
@options.out_options
@options.json_option
@options.flags(Execution)
def run_command(market: Market, overrides: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Play a policy on a market, each agent in its own process.

    Prints each agent's regret: what it lost against its arm in the agent-optimal stable matching.
    `bandit-market policies` lists the policies.

    \b
    Examples:
      bandit-market run --rounds 2000
      bandit-market run --generate general --policy thompson-da --out first
      bandit-market run --market market.json --policy my_policy.py:explore
    """
    agent_policies = split_agent_policies(overrides, market.agents)
    play = partial(run, market, agent_policies=agent_policies, **settings)
    play_and_show(play, settings["out"], as_json)


def split_agent_policies(texts: tuple[str, ...], agents: tuple[str, ...] = ()) -> dict[str, str]:
    """Both a name and a policy may hold `=`, so the market's names decide where to cut."""
    policies = {}
    for text in texts:
        if "=" not in text:
            raise InputError(f"--agent-policy takes AGENT=POLICY, not {text!r}")
        fitting = [name for name in agents if text.startswith(f"{name}=")]
        name = max(fitting, key=len, default=text.partition("=")[0])
        if name in policies:
            raise InputError("--agent-policy names the same agent twice")
        policies[name] = text.removeprefix(f"{name}=")
    return policies


@click.command("resume")
@click.argument("folder", metavar="DIR", type=options.PATH)
@click.option("--policy", metavar="P", help="Stands in for the saved one, if that has moved.")
@options.json_option
@options.flags(Execution, without=["holds"])
def resume_command(folder: Path, as_json: bool, **settings: Any) -> None:
    """Finish a run that was stopped, from its journal.

    This executes the policies that the journal names, so resume only folders that you trust.
    """
    play_and_show(partial(resume, folder, **settings), folder, as_json)
