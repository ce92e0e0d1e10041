"""`bandit-market generate` and `describe`"""

import json
from collections import Counter
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from bandit_market.description import (
    NUMERIC,
    Bounds,
    Description,
    describe,
    stable_columns,
    stable_summary,
)
from market_server.cli.options import (
    PATH,
    WHOLE,
    Whole,
    encoding_option,
    flags,
    json_option,
    sheet_option,
    together,
)
from market_server.cli.terminal import print_table
from market_server.files import load_market
from market_server.files.formats import check_destination, save_market
from market_server.markets.generators import generate
from market_server.markets.market import Market
from market_server.markets.names import counted
from market_server.markets.recipe import Recipe
from market_server.markets.rewards import Rewards, rewards_of
from market_server.markets.stable import classify

_writing_options = together(
    click.option(
        "--seed", type=WHOLE, default=0, metavar="S", help="Every random choice follows from it."
    ),
    flags(Recipe, Rewards, only=["min_gap", "rewards", "sigma"]),
    click.option(
        "-o",
        "--output",
        type=PATH,
        required=True,
        metavar="FILE",
        help="The file to write: .json, .toml, .yaml, .csv or .tsv.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace that file if it exists."),
    json_option,
)


def writes_market(make: Callable[..., tuple[Market, dict[str, Any]]]) -> Callable[..., None]:
    """Give `make` a seed, a gap and rewards; save its market, and print its further JSON keys."""

    @wraps(make)
    def command(
        output: Path, overwrite: bool, as_json: bool, rewards: Any, sigma: float | None, **rest: Any
    ) -> None:
        check_destination(output, overwrite=overwrite)
        market, facts = make(rewards=rewards_of(rewards, sigma), **rest)
        save_market(market, output, overwrite=overwrite)
        if as_json:
            size = {"agents": len(market.agents), "arms": len(market.arms)}
            click.echo(json.dumps({"file": str(output), **size, **facts}, indent=2))
        else:
            click.echo(f"Wrote {size_of(market)} to {click.format_filename(output)}")

    return _writing_options(command)


def size_of(market: Market) -> str:
    size = f"{counted(len(market.agents), 'agent')} and {counted(len(market.arms), 'arm')}"
    if market.has_seats:
        return f"{size} with {counted(int(market.capacities.sum()), 'seat')}"
    return size


@click.command("generate")
@click.argument("market_class", metavar="CLASS")
@flags(Recipe, without=["generate", "min_gap"])
@writes_market
def generate_command(market_class: str, **options: Any) -> tuple[Market, dict[str, Any]]:
    """Write a random market.

    CLASS is serial-dictatorship, spc, alpha or general, and the market is in no narrower one. With
    the class random, both sides' rankings are uniform. It can also be your own file.py:function.
    """
    given = click.get_current_context().params
    options |= {"rewards": given["rewards"], "sigma": given["sigma"]}  # a function may choose them
    market = generate(market_class, **options)
    return market, {"class": classify(market), "min_gap": market.min_gap}


@click.command("describe")
@click.argument("file", type=PATH)
@click.option(
    "--rounds", type=Whole(1), metavar="T", help="Add the bounds of Basu et al. at this horizon."
)
@click.option("--epsilon", default=0.2, help="phased-etc's ε in those bounds.")
@click.option("--gamma", default=2.0, help="ucb-d4's γ in those bounds.")
@click.option(
    "--seed", type=WHOLE, default=0, metavar="S", help="Breaks ties in lists, and completes them."
)
@encoding_option
@sheet_option
@json_option
def describe_command(
    file: Path, rounds: int | None, epsilon: float, gamma: float, as_json: bool, **reading: Any
) -> None:
    """Show a market's class, stable matchings and regret bounds.

    FILE is a market, such as `bandit-market generate` writes.
    """
    market = load_market(file, **reading)
    description = describe(market, rounds=rounds, epsilon=epsilon, gamma=gamma)
    if as_json:
        click.echo(json.dumps(description.to_dict(), indent=2))
        return
    _show_market(description)
    if description.bounds:
        _show_bounds(description.bounds, market)


def _show_market(description: Description) -> None:
    market, best = description.market, description.agent_optimal
    click.echo(f"{size_of(market)}, {market.rewards} rewards")
    click.echo(f"class         {description.market_class or f'none: {description.class_reason}'}")
    click.echo(f"smallest gap  {'none' if market.min_gap is None else f'{market.min_gap:.4g}'}")
    if market.has_refusals:
        click.echo(f"refused       {market.refused.sum():,} of {market.refused.size:,} pairs")
    if market.arm_means is not None:
        click.echo("arm means     given")
    click.echo(f"stable        {stable_summary(description)}")
    headings, columns = zip(*stable_columns(description), strict=True)
    if len(columns) > 1:
        print_table(headings, list(zip(*columns, strict=True)), NUMERIC)
    if market.has_seats and best:
        held = Counter(best.values())
        seats = zip(market.arms, market.capacities.tolist(), strict=True)
        rows = [[arm, f"{count:,}", f"{held[arm]:,}"] for arm, count in seats]
        print_table(("arm", "seats", "filled"), rows, {"seats", "filled"})
    if description.unmatched:
        _show_unmatched(description.unmatched)


def _show_unmatched(reasons: dict[str, str]) -> None:
    click.echo(f"Agents with no stable arm: {len(reasons):,}. Their benchmark for regret is 0.")
    for reason in dict.fromkeys(reasons.values()):
        agents = [agent for agent in reasons if reasons[agent] == reason]
        more = f" and {len(agents) - 10:,} more" if len(agents) > 10 else ""
        click.echo(f"  {', '.join(agents[:10])}{more}: {reason}")
    click.echo()


def _show_bounds(bounds: Bounds, market: Market) -> None:
    click.echo(f"The bounds on regret of Basu et al. (2021) at T = {bounds.rounds:,}")
    name, log10 = f"phased-etc (ε = {bounds.epsilon:g})", bounds.phased_etc_log10
    if isinstance(log10, Exception):
        click.echo(f"{name}: Theorem 1 does not apply: {log10}")
    else:
        click.echo(f"{name}: log10 of Theorem 1's bound is {log10:.4g}")
    name, terms = f"ucb-d4 (γ = {bounds.gamma:g})", bounds.ucb_d4
    if isinstance(terms, Exception):
        click.echo(f"{name}: the theorem does not apply: {terms}")
        return
    click.echo(f"{name}: these terms, plus a constant that the theorem gives only as O(·)")
    columns = terms.suboptimal, terms.collision, terms.communication, terms.total
    rows = [
        [agent, *(f"{term[at]:,.0f}" for term in columns)] for at, agent in enumerate(market.agents)
    ]
    numeric = "sub-optimal match", "collision", "communication", "sum"
    print_table(("agent", *numeric), rows, numeric)
