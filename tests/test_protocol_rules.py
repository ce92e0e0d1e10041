"""docs/protocol.md, the compliance kit and the tests name the same rules."""

import ast
import re
from pathlib import Path
from runpy import run_path

from bandit_market.compliance.report import AGENT_RULES, RULES, SUBPROTOCOL_RULES, place_of

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/protocol.md").read_text()
BLACK_BOX = [ast.parse(p.read_text()) for p in ROOT.glob("tests/market_server/black_box/*.py")]
PACKAGES = ("protocol", "market_server", "agent_client", "bandit_market")

DOCUMENTED = {
    party: re.findall(r"^\| `([^`]+)` \|", section.partition("| id | rule |")[2], re.MULTILINE)
    for party, section in re.findall(r"## Rules for the (.+?)\n(.*?)(?=\n## |\Z)", PAGE, re.DOTALL)
}
ALL = {rule for rules in DOCUMENTED.values() for rule in rules}


def black_box_nodes(kind):
    return [node for tree in BLACK_BOX for node in ast.walk(tree) if isinstance(node, kind)]


def rules_named_by(test):
    calls = [mark for mark in test.decorator_list if isinstance(mark, ast.Call)]
    marks = [call for call in calls if ast.unparse(call.func) == "pytest.mark.rule"]
    return {argument.value for mark in marks for argument in mark.args}


TESTS = [node for node in black_box_nodes(ast.FunctionDef) if node.name.startswith("test_")]


def test_the_kit_checks_exactly_the_documented_rules_and_points_to_them():
    assert DOCUMENTED.keys() == {"agent", "server", "sub-protocols"}
    assert DOCUMENTED["agent"] == list(AGENT_RULES)
    assert DOCUMENTED["sub-protocols"] == list(SUBPROTOCOL_RULES)
    for party in ("agent", "sub-protocols"):
        assert {*map(place_of, DOCUMENTED[party])} == {f"docs/protocol.md#rules-for-the-{party}"}


def test_each_of_the_kits_rules_has_a_faulty_agent():
    tables = run_path(str(ROOT / "tests/bandit_market/compliance/test_checks.py"))
    assert {rule for _, rule, *_ in tables["FAULTS"] + tables["DEPARTURES"]} == RULES.keys()


def test_each_server_rule_has_a_black_box_test():
    assert set(DOCUMENTED["server"]) - {rule for t in TESTS for rule in rules_named_by(t)} == set()


def test_each_black_box_test_names_a_documented_rule():
    assert [test.name for test in TESTS if not set() < rules_named_by(test) <= ALL] == []


def test_the_black_box_suite_imports_nothing_of_ours():
    modules = [alias.name for node in black_box_nodes(ast.Import) for alias in node.names]
    modules += [node.module for node in black_box_nodes(ast.ImportFrom)]
    assert "zmq" in modules
    assert not {module.partition(".")[0] for module in modules} & {*PACKAGES}


def test_errors_quote_only_documented_rules():
    source = "".join(p.read_text() for name in PACKAGES for p in (ROOT / name).rglob("*.py"))
    quoted = set(re.findall(r'ProtocolError\(\s*"([^"]+)"', source))
    assert set() < quoted <= ALL
