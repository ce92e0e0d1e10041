"""`bandit-market run`"""

from functools import partial
from typing import Any

import click

from bandit_market.commands import _playing
from bandit_market.launch import start
from bandit_market.launch.lineup import DEFAULT_POLICY
from market_server.cli import options
from market_server.markets.market import Market
from protocol.errors import InputError
from protocol.messages import FEEDBACK_LEVELS


@click.command("run")
@_playing.takes_market
@click.option(
    "--policy",
    default=DEFAULT_POLICY,
    metavar="P",
    help="NAME, NAME:key=value,…, file.py:function, or 'exec:COMMAND'. LABEL=P names it.",
)
@click.option(
    "--agent-policy",
    "overrides",
    multiple=True,
    metavar="AGENT=P",
    help="Another policy for one agent. Repeatable.",
)
@options.size_options
@_playing.seed_option
@click.option(
    "--feedback",
    type=options.Word(FEEDBACK_LEVELS),
    help="What agents are told.  [default: what the policy needs]",
)
@options.out_options
@options.json_option
@_playing.in_process_option
@click.option("--tcp", is_flag=True, help="Use loopback TCP in place of a Unix socket.")
@click.option(
    "--holds/--no-holds",
    default=True,
    help="Let one message cover many rounds. It changes only the speed.",
)
@options.timeout_option
@_playing.restarts_option
def command(market: Market, overrides: tuple[str, ...], as_json: bool, **settings: Any) -> None:
    """Play a policy on a market, each agent in its own process.

    Prints each agent's regret: what it lost against its arm in the agent-optimal stable matching.
    `bandit-market policies` lists the policies.

    \b
    Examples:
      bandit-market run --rounds 2000
      bandit-market run --generate general --policy thompson-da --out first
      bandit-market run --market market.json --policy my_policy.py:explore
    """
    agent_policies = dict(_split(text, market.agents) for text in overrides)
    if len(agent_policies) < len(overrides):
        raise InputError("--agent-policy names the same agent twice")
    play = partial(start.run, market, agent_policies=agent_policies, **settings)
    _playing.play_and_show(play, settings["out"], as_json)


def _split(text: str, agents: tuple[str, ...]) -> tuple[str, str]:
    """Both a name and a policy may hold `=`, so the market's names decide where to cut."""
    if "=" not in text:
        raise InputError(f"--agent-policy takes AGENT=POLICY, not {text!r}")
    fitting = [name for name in agents if text.startswith(f"{name}=")]
    name = max(fitting, key=len, default=text.partition("=")[0])
    return name, text[len(name) + 1 :]
