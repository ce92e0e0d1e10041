import json
import re
from pathlib import Path

from agent_client.runtime.loader import BUILT_IN
from bandit_market import policies


def test_it_shows_who_plays_which_markets_and_who_knows_the_horizon(cli):
    listed = json.loads(cli("policies", "--json").stdout)["policies"]
    assert listed["round-robin-etc"]["parameters"] == {"horizon": "T", "c": 2}
    assert listed["round-robin-etc"]["needs"] == [
        "one-seat",
        "no-refusals",
        "enough-arms",
        "no-ties",
    ]
    assert listed["ca-ucb"]["needs"] == []
    assert [name for name in BUILT_IN if listed[name]["knows_horizon"]] == [
        "ae-ags",
        "etgs",
        "round-robin-etc",
    ]
    assert "enough-arms: only where" in cli("policies").stdout


def test_the_table_in_the_docs_agrees_with_what_the_policies_declare():
    page = (Path(__file__).parents[3] / "docs/policies.md").read_text()
    rows = re.findall(
        r"^\| (`.*?`) \| (own|public|central|platform) \| (.*?) \|", page, re.MULTILINE
    )
    assert {
        name: (level, markets != "any", "strict" in markets)
        for names, level, markets in rows
        for name in re.findall(r"`(\S+)`", names)
    } == {
        name: (info.feedback, "one-seat" in info.needs, "no-ties" in info.needs)
        for name, info in policies().items()
        if name in BUILT_IN
    }
