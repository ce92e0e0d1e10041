import json
import os
import sys
from functools import partial
from pathlib import Path

import pytest
from click.testing import CliRunner

from agent_client.runtime.loader import BUILT_IN
from bandit_market import InputError, assert_complies, check
from bandit_market.commands.agents import check_command
from bandit_market.compliance.checks import Checker
from benchmarks.leaks import check_in_memory

# (fault, the rule that it breaks, the round where that is certain, words of the explanation)
FAULTS = [
    ("sends a delimiter", "encoding", None, "one frame, not 2"),
    ("sends a float", "encoding", 7, "`hold` must be of type int"),
    ("is newer", "version", None, "not 99"),
    ("proposes before hello", "handshake", None, "begin with `hello`"),
    ("has a short session", "handshake", None, "16 new bytes"),
    ("changes its session", "handshake", 7, "not that of its `hello`"),
    ("keeps its session after rejoin", "handshake", None, "16 new bytes"),
    ("asks for everything", "feedback", None, "own or public or central"),
    ("drops its claim", "seat", None, "MARKET_CLAIM"),
    ("needs the moon", "needs", None, "one-seat, no-refusals"),
    ("skips a seq", "sequence", 7, "proposal 7 is due"),
    ("reuses a seq", "sequence", 7, "proposal 7 is due"),
    ("takes wait for an answer", "sequence", None, "still open"),
    ("heeds old replies", "sequence", None, "still open"),
    ("skips a round", "round", 7, "round 8 where 7 is due"),
    ("leaves out a lane", "lanes", 7, "6 bytes where 8"),
    ("counts arms from 1", "arms", 7, "arm 4 is not from 0 to 3"),
    ("holds for no time", "hold", 7, "a hold of 0"),
    ("records nonsense", "records", 7, "not of 2 float64s"),
    ("hangs", "timeout", 7, "within 5 s"),
    ("crashes", "timeout", 7, "out of cheese"),
    ("lingers", "exit", None, "still running"),
    ("exits with 3", "exit", None, "status 3"),
    ("turns unseeded at round 50", "replay", None, "in a new process"),
    ("seeds by process id", "replay", None, "in a new process"),
    ("remembers the last batch", "replay", None, "in a later batch"),
    ("shares dice across batches", "replay", None, "in a later batch"),
    ("uses the horizon that it saw", "replay", 20, "in a later batch"),
    ("changes after rejoin", "replay", None, "after `rejoin`"),
    ("pools lanes", "independence", None, "other lanes' outcomes changed"),
    ("seeds by lane number", "independence", None, "order and number changed"),
]
# (fault, the rule that it breaks, the policy followed, words of the explanation)
DEPARTURES = [
    ("never steps aside", "index-estimation", "ucb-d4", "agent c, round 2:"),
    ("has the paper's off-by-one", "communication", "ucb-d4", "agent c, round 5:"),
    ("takes the last arm", "communication", "ucb-d4", "its favourite"),
    ("forgets dominated arms", "deletion", "ucb-d4", "in the last communication"),
    ("tolerates one block too many", "deletion", "ucb-d4", "reached the limit"),
    ("explores without its index", "exploration", "phased-etc", "agent a, round 3:"),
    ("stays when blocked", "walk", "phased-etc", "has not blocked it"),
    ("moves on when matched", "walk", "phased-etc", "stay until it is blocked"),
    ("wants to see winners", "feedback", "ucb-d4", "must be own"),
]


@pytest.fixture
def first_scenario_only(monkeypatch):
    """The audit and the comparisons of whole batches need no other."""
    monkeypatch.setattr(Checker, "_further_scenarios", lambda _: [])


def faulty(fault, policy="greedy"):
    return [sys.executable, Path(__file__).with_name("faulty_agent.py"), policy, fault]


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_built_in_policy_complies(name):
    if name in ("ucb-d4", "ucb-d3", "phased-etc"):
        report = check_in_memory(name, follows=name, rounds=50)
        assert len(report.verdicts) == 19
    else:
        report = check_in_memory(name, rounds=12)
    assert report and not report.warnings, str(report)


@pytest.mark.usefixtures("first_scenario_only")
def test_the_audit_takes_the_parameters_given():
    text = "ucb-d4:c0=1.2,c1=3,beta=0.4,gamma=1"
    assert check_in_memory(text, follows=text, rounds=50)
    assert not check_in_memory(text, follows="ucb-d4", rounds=12)


@pytest.mark.usefixtures("first_scenario_only")
def test_an_outside_command_may_be_a_platform():
    report = check([sys.executable, "-m", "agent_client", "--policy", "ae-ags:horizon=9"], rounds=8)
    assert report and report.feedback == "platform", str(report)


@pytest.mark.usefixtures("first_scenario_only")
@pytest.mark.parametrize(("fault", "rule", "round", "words"), FAULTS)
def test_a_fault_fails_its_rule_and_no_other(fault, rule, round, words):
    rounds = 60 if "50" in fault else 20
    report = check(faulty(fault), rounds=rounds, timeout=5 if fault in ("hangs", "lingers") else 60)
    assert not report
    assert list(report.violations) == [rule], str(report)
    violation = report.violations[rule]
    assert words in violation.detail
    assert round in (None, violation.round)
    assert "50" not in fault or violation.round >= 50
    assert violation.message or rule in ("timeout", "exit")


@pytest.mark.usefixtures("first_scenario_only")
@pytest.mark.parametrize(("fault", "rule", "policy", "words"), DEPARTURES)
def test_a_departure_from_a_sub_protocol_is_named(fault, rule, policy, words):
    report = check(faulty(fault, policy), follows=policy, rounds=40)
    assert list(report.violations) == [rule], str(report)
    assert words in str(report.violations[rule])


@pytest.mark.usefixtures("first_scenario_only")
@pytest.mark.parametrize("policy", ["ucb-d4", "phased-etc"])
def test_a_separate_implementation_passes_the_audit(policy):
    assert_complies(faulty("none", policy), follows=policy, rounds=50)


def test_a_version_1_agent_is_told_only_what_that_version_has():
    report = check(faulty("wants to see winners"), rounds=20)
    assert report and not report.warnings, str(report)
    assert report.agent.endswith(" faulty_agent.py greedy 'wants to see winners'")
    assert "/" not in report.agent


@pytest.mark.usefixtures("first_scenario_only")
def test_a_function_is_checked_in_real_processes_and_given_its_horizon():
    launcher = os.getpid()

    def mine(world, horizon, step):
        assert (horizon, os.getppid()) == (12, launcher)
        while True:
            yield world.rng.integers(step)

    report = check(partial(mine, step=2), rounds=12)
    assert (report.agent, report.passed, report.warnings) == ("mine:step=2", True, [])


def test_a_class_whose_instances_share_a_list_fails():
    class Pooled:
        rewards = [0]  # noqa: RUF012 - that is the leak

        def __init__(self, world):
            self.rewards[:] = [0]

        def choose(self):
            return int(sum(self.rewards)) % 2

        def observe(self, outcome):
            self.rewards.append(outcome.reward)

    with pytest.raises(AssertionError, match="failed: independence"):
        assert_complies(Pooled, rounds=12)


def test_an_agent_may_send_its_requests_again():
    assert_complies(faulty("sends everything twice"), rounds=20)


@pytest.mark.usefixtures("first_scenario_only")
def test_a_rule_that_was_never_reached_is_not_passed():
    with pytest.raises(AssertionError, match=r"untested +communication(.|\n)*more rounds"):
        assert_complies(faulty("none", "ucb-d4"), follows="ucb-d4", rounds=4)


def test_a_program_that_is_no_agent_fails_the_handshake():
    report = check(["sh", "-c", "echo no such luck; exit 4"])
    assert "status 4; its last output:\n  no such luck" in report.violations["handshake"].detail
    assert set(report.verdicts.values()) == {"fail", "untested"}


@pytest.mark.parametrize(
    ("agent", "options", "words"),
    [
        ("ucb-d9", {}, "unknown policy"),
        (["no-such-program"], {}, "no such program"),
        ([], {}, "PROGRAM"),
        ("ucb-d4", {"follows": "ca-ucb"}, "takes ucb-d4, ucb-d3, phased-etc"),
        ("ucb-d4", {"follows": "ucb-d4:c0=1"}, "c0 must be"),
        ("ucb-d4", {"rounds": 0}, "rounds must be"),
        ("ucb-d4", {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(agent, options, words):
    with pytest.raises(InputError, match=words):
        check(agent, **options)


@pytest.mark.usefixtures("first_scenario_only")
def test_the_command_audits_with_the_parameters_given():
    flags = "--follows", "ucb-d4:c0=1.2,c1=3,beta=0.4,gamma=1", "--rounds", "50"
    done = CliRunner().invoke(check_command, flags, catch_exceptions=False)
    assert done.stdout.endswith("passed all 19 rules\n")


def test_the_command_reports_a_failure_as_json_and_exits_with_1(cli):
    done = cli("check", "--json", "--", *faulty("skips a round"))
    report = json.loads(done.stdout)
    assert (done.returncode, report["passed"], report["feedback"]) == (1, False, "own")
    failure = report["rules"]["round"]
    assert (failure["verdict"], failure["agent"], failure["round"]) == ("fail", "a", 7)
    assert failure["message"].startswith("propose seq=7 round=8 arms=[")
    assert failure["place"] == "docs/protocol.md#rules-for-the-agent"
    assert report["rules"]["replay"]["verdict"] == "untested"
