import json
import shlex
import sys
from pathlib import Path

import pytest

from bandit_market import InputError, generate, run
from bandit_market.launch.policy_spec import PolicySpec, feedback_for, own_specs, specs_by_slot

MARKET = generate("general", 2, seed=0)
SMALL = {"rounds": 40, "trials": 2}


def test_one_agent_can_deviate(cli, tmp_path):
    (tmp_path / "idle.py").write_text("def idle(world, why=''):\n    while True: yield None\n")
    deviation = "--agent-policy", "b=idle.py:idle:why=tired"
    done = cli(
        "run",
        "--generate=general",
        "--agents=2",
        "--rounds=40",
        *deviation,
        "--in-process",
        "--json",
    )
    summary = json.loads(done.stdout)
    assert summary["policies"] == {"a": "ucb-d4", "b": f"{tmp_path}/idle.py:idle:why=tired"}
    assert summary["collision_regret"]["a"]["mean"] == 0
    assert summary["regret"]["b"]["q25"] == summary["regret"]["b"]["q75"] > 0


def test_an_outside_command_takes_the_seat_that_it_was_given():
    command = shlex.join([sys.executable, "-m", "agent_client", "--policy", "thompson-da"])
    outside = run(MARKET, agent_policies={"b": f"exec:{command}"}, **SMALL)
    same, swapped = (
        run(MARKET, agent_policies={name: "thompson-da"}, in_process=True, **SMALL) for name in "ba"
    )
    assert outside.digest == same.digest != swapped.digest


def test_files_and_programs_are_found_again_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("agent").touch(0o700)
    Path("mine.py").write_text("def stay(world, arm):\n    while True: yield arm\n")
    specs = specs_by_slot(
        MARKET, "mine.py:stay:arm=1", own_specs({"b": "exec:./agent 'two words'"})
    )
    assert tuple(spec.address for spec in specs) == (
        f"{tmp_path}/mine.py:stay:arm=1",
        f"exec:{tmp_path}/agent 'two words'",
    )


def level_for(specs, chosen):
    return feedback_for(map(PolicySpec.of, specs), chosen)


def test_a_run_gets_the_lowest_level_that_serves_all():
    assert level_for(("ucb-d4", "exec:/bin/true"), None) == "own"
    assert level_for(("ucb-d4", "ca-ucb"), None) == "public"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"agent_policies": {"z": "ucb-d3"}}, "no agent 'z'; it has a, b"),
        ({"agent_policies": {"a": "centralized-ucb"}}, "ucb-d4 needs own feedback"),
        ({"policy": "ca-ucb", "feedback": "own"}, "ca-ucb needs public feedback"),
        ({"policy": "exec:no-such-program"}, "no such program"),
        ({"policy": "exec:"}, "PROGRAM"),
        ({"policy": "exec:sh 'unclosed"}, "PROGRAM"),
        ({"policy": "exec:true", "in_process": True}, "cannot play in-process"),
        ({"policy": print}, "a policy is text"),
    ],
)
def test_policies_that_cannot_play_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(MARKET, **SMALL, **options)
