"""A result in the terminal."""

import json

from market_server.cli.terminal import print_table
from market_server.results.captions import run_label, size_label
from market_server.results.result import Result
from market_server.results.result_files import summary_of


def show_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(summary_of(result), indent=2))
        return
    mixed = len(set(result.labels.values())) > 1
    collisions, ended_on = result.collision_regret, result.ended_on
    rows = (
        (
            agent,
            *[result.labels[agent]] * mixed,
            (result.stable_match[agent] or "none") if ended_on else "",
            f"{ended_on[agent].arm or 'none'} ({ended_on[agent].share:.0%})" if ended_on else "",
            f"{regret.mean:z,.1f}",
            f"{regret.q25:z,.0f} to {regret.q75:z,.0f}",
            f"{collisions[agent].mean:z,.1f}",
        )
        for agent, regret in result.regret.items()
    )
    numeric = "regret", "25–75%", "collision\nregret"
    print(f"{run_label(result)}: {size_label(result)}{' so far' * (not result.finished)}")
    print_table(("agent", *["policy"] * mixed, "stable arm", "ended on", *numeric), rows, numeric)
    if result.settled is not None:
        print(f"settled  {result.settled:.1%} of the last tenth was spent on stable arms")
    print(f"digest   {result.digest}", flush=True)
