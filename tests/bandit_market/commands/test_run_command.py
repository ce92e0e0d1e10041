import json
import subprocess
import sys

import pytest

from bandit_market import InputError, Rewards, generate, load_result, run
from tests.harness import market_of, start_cli

SMALL = ("--agents", 2, "--rounds", 30, "--trials", 2)


def small_digest(seed=0):
    market = generate("spc", 2, seed=seed)
    return run(market, rounds=30, trials=2, seed=seed, in_process=True).digest


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--rounds 0", "rounds must be from 1"),
        ("--rounds many", "'many' is not a whole number"),
        ("--lanes 5000", "lanes must be from 1 to 4,096"),
        ("--seed -1", "seed"),
        ("--policy ucb", "unknown policy 'ucb'"),
        ("--policy ucb-d4:gama=1", "no parameter 'gama'"),
        ("--policy ucb-d4:c0=1", "c0 must be a number above 1"),
        ("--policy ca-ucb --feedback own", "ca-ucb needs public feedback"),
        ("--agent-policy zed=ucb-d3", "no agent 'zed'"),
        ("--market missing.json", "missing.json"),
        ("--market m.json --agents 3", "leave out"),
    ],
)
def test_bad_input_gets_one_line_and_exit_2(cli, tmp_path, arguments, cause):
    done = cli("run", "--out", "out", *arguments.split())
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert cause in done.stderr
    assert not (tmp_path / "out").exists()


def test_a_beta_posterior_is_refused_means_that_it_cannot_express():
    market = market_of([[5, 7]], [[0], [0]], Rewards("gaussian", 1))
    with pytest.raises(InputError, match=r"thompson-da needs means in \[0, 1\]"):
        run(market, "thompson-da")
    assert run(market, "ucb-d4", rounds=50, in_process=True).ended_on["a"].arm == "2"


def test_results_are_saved_and_replaced_only_when_asked(cli, tmp_path):
    first = cli("run", *SMALL, "--out", "out")
    assert all(word in first.stdout for word in ("stable arm", "ended on", "25–75%", "collision"))
    assert (tmp_path / "out/regret.png").exists()
    refused = cli("run", *SMALL, "--out", "out", "--seed", 1)
    assert refused.returncode == 2
    assert "--overwrite" in refused.stderr
    assert load_result(tmp_path / "out").digest == small_digest()
    cli("run", *SMALL, "--out", "out", "--seed", 1, "--overwrite", "--in-process")
    assert load_result(tmp_path / "out").digest == small_digest(1)


def test_two_runs_at_once_do_not_disturb_each_other_nor_does_a_protocol_py(tmp_path):
    (tmp_path / "protocol.py").write_text("raise SystemExit('the wrong protocol')")
    runs = [start_cli(tmp_path, "run", *SMALL, "--seed", seed, "--json") for seed in (0, 1)]
    digests = [json.loads(each.communicate()[0])["digest"] for each in runs]
    assert digests == [small_digest(0), small_digest(1)]


def test_an_agent_that_dies_ends_the_run_with_its_name_and_last_output(cli, tmp_path):
    policy = "import os\ndef dying(world):\n    yield 0\n    print('last words')\n    os._exit(3)\n"
    (tmp_path / "dying.py").write_text(policy)
    done = cli("run", *SMALL, "--agent-policy", "b=dying.py:dying", "--timeout", 10**6)
    assert done.returncode == 1
    assert "agent b exited with status 3" in done.stderr
    assert "last words" in done.stderr


def test_a_policy_that_prints_in_process_does_not_spoil_the_json(cli, tmp_path):
    (tmp_path / "loud.py").write_text("def loud(world):\n    while True:\n        print((yield 0))")
    done = cli("run", *SMALL, "--policy", "loud.py:loud", "--in-process", "--json")
    assert json.loads(done.stdout)["finished"]
    assert "Outcome" in done.stderr


def test_a_market_file_in_another_code_page_runs(cli, tmp_path):
    (tmp_path / "m.csv").write_bytes("agent,arm,mean,arm_rank\nЮля,Юг,0.5,1\n".encode("cp1251"))
    options = ("--market", "m.csv", "--encoding", "cp1251", "--rounds", 5, "--in-process")
    assert json.loads(cli("run", *options, "--json").stdout)["stable_match"] == {"Юля": "Юг"}


def test_the_api_works_from_a_script_with_no_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import bandit_market as bm\n"
        "print(bm.run(bm.generate('spc', 2), rounds=30, trials=2).digest)\n"
    )
    assert subprocess.check_output([sys.executable, script], text=True) == small_digest() + "\n"


def test_policies_are_listed_with_their_levels_and_defaults(cli):
    listed = json.loads(cli("policies", "--json").stdout)["policies"]
    assert listed["ca-ucb"]["feedback"] == "public"
    assert listed["ca-ucb"]["parameters"] == {"gamma": 0.75, "lambda": 0.2}
    assert "centralized-ucb" in cli("policies").stdout


def test_an_agent_process_imports_nothing_of_the_server_and_nothing_heavy():
    code = "import sys, agent_client.__main__; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "zmq" in loaded
    assert not loaded & {"market_server", "bandit_market", "rich", "matplotlib", "yaml", "asyncio"}


@pytest.mark.parametrize("command", ["run", "compare"])
def test_a_warning_from_a_policy_is_shown_once(cli, tmp_path, command):
    (tmp_path / "p.py").write_text(
        "import numpy as np\ndef p(world):\n    while True:\n        yield int(np.log(0) > 0)\n"
    )
    done = cli(command, "--policy", "p.py:p", "--rounds", 5, "--in-process", "--no-replay")
    assert (done.stdout + done.stderr).count("divide by zero") == 1
