"""A later release may add names, parameters and flags, but not remove, reorder or change them."""

import json
import sys
from pathlib import Path
from pkgutil import resolve_name
from typing import get_type_hints

import pytest

import bandit_market
from tests.deployment.programs import output_of

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "saved/format-2/surface.json").read_text())
# A pickled policy names what it uses by the module that defined it at the time.
PICKLED = {
    "agent_client.interface": "Hold Outcome Traits World policy",
    "agent_client.estimates": "Blocks Estimates Shortlist ranked unless_empty",
    "agent_client.subprotocols": "communicate estimate_index round_robin walk",
    "market_server.markets.rewards": "Rewards",
    "protocol.errors": "InputError RunError",
}


@pytest.fixture(scope="module")
def now():
    return json.loads(output_of(sys.executable, "-P", HERE / "surface.py"))


def positional(parameters):
    return [name for name, kind, _ in parameters if "POSITIONAL" in kind]


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_a_public_name_takes_the_arguments_that_it_took(name, now):
    released, current = RELEASED["signatures"][name], now["signatures"][name]
    if released is None:
        return
    names = {each[0] for each in released}
    was_required = {each for each, _, default in released if not default}
    kept = [each for each in current if each[0] in names]
    assert [each[:2] for each in kept] == [each[:2] for each in released]
    for new, old in zip(kept, released, strict=True):
        assert new == old or old[0] in was_required  # such a one may gain a default
    assert positional(current)[: len(positional(released))] == positional(released)
    required = {each for each, kind, default in current if not default and "VAR_" not in kind}
    assert required <= names


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_command_takes_the_flags_that_it_took(command, now):
    released, current = RELEASED["flags"][command], now["flags"][command]
    assert {flag: current.get(flag) for flag in released} == released


@pytest.mark.parametrize("module", PICKLED)
def test_what_a_pickled_policy_may_name_is_found_where_it_was(module):
    for name in PICKLED[module].split():
        assert callable(resolve_name(f"{module}:{name}"))


def test_the_benchmarks_result_has_its_documented_methods():
    """The smallest benchmark takes too long to play here, and leaves 17 MB."""
    result = get_type_hints(bandit_market.benchmark)["return"]
    assert callable(result.leaderboard) and callable(result.as_dict)
