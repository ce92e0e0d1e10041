"""One trial of the user's policy is played again alone, and `only_trial` plays any one alone."""

import json
import os
import shlex
from dataclasses import replace
from pathlib import Path

import pytest

from bandit_market import InputError, Rewards, compare, generate, load_result, run, study

POLICIES = """
import os
import random
import subprocess
import sys
import tempfile
import time
from agent_client import policy

seen = []

def fair(world):
    while True:
        yield int(world.rng.integers(world.arms))

def leaky(world):
    for _ in range(30):
        seen.append((yield 0))
    while True:
        yield int(len(seen) > 30)

def unseeded(world):
    while True:
        yield random.randrange(world.arms)

@policy(lanes=True)
def pooled(world):
    outcome = yield [0] * world.lanes
    while True:
        outcome = yield [int(outcome.reward.sum()) % world.arms] * world.lanes

def reseeding(world):
    random.seed(int(world.rng.integers(2**31)))
    while True:
        yield random.randrange(world.arms)

def stuck_beside_the_engine(world):
    if "market_server" in sys.modules:
        time.sleep(600)
    yield from fair(world)

def telltale(world):
    while True:
        if world.round == 1000:
            time.sleep(0.3)  # time for a replay that did not wait
        if world.round in (1, 2000):
            with open(f"seen-{os.getpid()}", "a") as file:
                print(time.time(), "market_server" in sys.modules, file=file)
        yield 0

def keeps_the_last(world):
    seen.append(int(world.rng.integers(2**31)))
    yield 0
    while True:
        yield seen[-1] // world.round % world.arms

@policy(feedback="public")
def keeps_the_last_market(world):
    seen.append(world.arm_ranks)
    yield 0
    while True:
        yield int(seen[-1][world.round % world.arms][world.identity])

def asking_a_program(world):
    with tempfile.NamedTemporaryFile() as question:
        with open(question.name, "w") as file:
            file.write("1")
        arm = int(subprocess.check_output(["cat", question.name]))
    while True:
        yield arm

def writing(world):
    with open("trace.txt", "w") as trace:
        while True:
            print(world.round, file=trace, flush=True)
            with open("log.txt", "a") as log:
                print(world.round, file=log)
            with open(f"half-{os.getpid()}", "w") as half:
                half.write(str(os.getpid()))
            os.replace(half.name, "whole.txt")
            yield 0

def unlucky(world):
    if world.rng.random() < 0.2:
        raise ValueError("unlucky")
    yield from fair(world)
"""
MARKET = generate("random", 2, seed=1)
SMALL = {"rounds": 60, "trials": 5}


@pytest.fixture(autouse=True)
def policies(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(POLICIES)
    monkeypatch.chdir(tmp_path)


def beside_the_engine():
    """What `telltale` noted in all its processes, in order of time."""
    lines = [line for file in Path().glob("seen-*") for line in file.read_text().splitlines()]
    return [line.split()[1] for line in sorted(lines)]


@pytest.mark.parametrize("in_process", [True, False])
def test_a_global_that_trials_share_is_found_with_its_first_round(in_process, caplog):
    result = run(MARKET, "mine.py:leaky", **SMALL, in_process=in_process, out="o", figure=False)
    assert result.replayed is load_result("o").replayed is False
    assert "trial 4 differs from round 31" in caplog.text and "a global" in caplog.text


@pytest.mark.parametrize(("name", "cause"), [("unseeded", "world.rng"), ("pooled", "all lanes")])
def test_other_ways_to_depend_on_more_than_the_trial_are_found(name, cause, caplog):
    assert run(MARKET, f"mine.py:{name}", **SMALL, in_process=True).replayed is False
    assert cause in caplog.text


def test_a_fair_policy_agrees_with_a_replay_beside_the_run(caplog):
    result = run(MARKET, "mine.py:fair", rounds=2_000, trials=3, in_process=True)
    assert result.replayed is True and not caplog.text


@pytest.mark.parametrize("name", ["reseeding", "stuck_beside_the_engine"])
def test_what_goes_wrong_only_in_one_process_is_not_held_against_real_processes(name):
    assert run(MARKET, f"mine.py:{name}", rounds=60, trials=1, timeout=3).replayed is True


def test_the_replay_of_real_processes_takes_one_more_process_once_they_are_done():
    assert run(MARKET, "mine.py:telltale", rounds=2_000, trials=1).replayed is True
    assert beside_the_engine() == ["False"] * 4 + ["True"] * 4
    assert len([*Path().glob("seen-*")]) == 3


def test_no_replay_puts_a_policy_beside_the_users_model():
    Path("model.py").write_text("def exact(draw):\n    return draw.mean\n")
    market = replace(MARKET, rewards=Rewards("model.py:exact"))
    assert run(market, "mine.py:telltale", rounds=60, trials=1).replayed is True
    assert beside_the_engine() == ["False"] * 4


def test_there_is_no_verdict_on_a_built_in_policy_or_without_the_replay():
    assert run(MARKET, "ucb-d4", **SMALL, in_process=True).replayed is None
    assert run(MARKET, "mine.py:leaky", **SMALL, in_process=True, replay=False).replayed is None


def test_each_cell_of_a_pack_gets_the_verdict_and_keeps_it(caplog):
    markets = [{"generate": "random", "agents": 2, "seed": [1, 2], "fresh_markets": True}]
    content = {**SMALL, "markets": markets, "policies": ["mine.py:fair", "mine.py:leaky"]}
    for _ in range(2):
        caplog.clear()
        found = study(content, "kept", in_process=True, jobs=1, figure=False)
        for cells in found.results.values():
            assert [result.replayed for result in cells.values()] == [True, False]
        assert "played again alone" in caplog.text


@pytest.mark.parametrize("fresh", [False, True])
def test_a_trial_alone_is_what_it_is_among_the_others(fresh):
    options = {**SMALL, "fresh_markets": fresh, "in_process": True, "replay": False}
    among = run(MARKET, "mine.py:fair", **options).measures["total_regret"].by_trial[0]
    alone = run(MARKET, "mine.py:fair", **options, only_trial=4)
    [compared] = compare(MARKET, ["mine.py:fair"], **options, only_trial=4).values()
    assert alone.total_regret.mean == among[3] and len(set(among)) == 5
    assert (compared.digest, compared.trial_ids) == (alone.digest, (4,))


@pytest.mark.parametrize("trial", [0, 6])
def test_a_trial_that_the_run_does_not_have_is_refused(trial):
    with pytest.raises(InputError, match="from 1 to 5"):
        run(MARKET, **SMALL, only_trial=trial)


def test_an_error_gives_a_command_that_raises_it_again_in_one_trial(cli):
    flags = shlex.split("--agents 2 --generate random --rounds 9 --trials 8 --in-process --out o")
    failed = cli("run", "--policy", "mine.py:unlucky", *flags)
    [advice] = (line for line in failed.stderr.splitlines() if "--only-trial" in line)
    words = shlex.split(advice)
    again = cli(*words[words.index("run") :])
    assert (failed.returncode, again.returncode) == (1, 1)
    assert f"trial {words[-1]}" in failed.stderr and "ValueError: unlucky" in again.stderr


def test_a_failed_replay_is_no_error_and_is_in_the_json(cli):
    flags = shlex.split("--agents 2 --generate random --rounds 40 --trials 3 --in-process --json")
    done = cli("run", "--policy", "mine.py:leaky", *flags)
    assert (done.returncode, json.loads(done.stdout)["replayed"]) == (0, False)


@pytest.mark.parametrize(("trials", "lanes"), [(2, 2), (4, 3)])
def test_a_variable_that_keeps_the_last_lanes_value_is_found(trials, lanes):
    options = {"rounds": 30, "trials": trials, "lanes": lanes, "in_process": True}
    assert run(MARKET, "mine.py:keeps_the_last", **options).replayed is False


@pytest.mark.parametrize("seeds", [[1, 2], [1, 2, 3]])
def test_a_variable_that_keeps_a_packs_last_market_is_found(seeds):
    markets = [{"generate": "random", "agents": 3, "seed": seeds}]
    content = {**SMALL, "markets": markets, "policies": ["mine.py:keeps_the_last_market"]}
    found = study(content, in_process=True, jobs=1)
    assert {r.replayed for cells in found.results.values() for r in cells.values()} == {False}


@pytest.mark.parametrize("way", ["in-process", "processes", "processes alone"])
def test_the_replay_leaves_the_files_of_the_run_as_they_are(way):
    Path("model.py").write_text("def exact(draw):\n    return draw.mean\n")
    market = generate("random", 1, rewards="model.py:exact" if "alone" in way else None)
    result = run(market, "mine.py:writing", rounds=9, trials=1, in_process=way == "in-process")
    assert result.replayed is True
    rounds = [str(round) for round in range(1, 10)]
    assert Path("trace.txt").read_text().split() == Path("log.txt").read_text().split() == rounds
    if way == "in-process":
        assert Path("whole.txt").read_text() == str(os.getpid())


def test_a_librarys_global_generator_is_named_in_the_result_though_the_replay_agrees():
    result = run(MARKET, "mine.py:reseeding", rounds=9, trials=1, in_process=True)
    assert result.replayed is True
    assert "`random.seed` in reseeding has a random generator" in result.warnings[0]


def test_a_cell_that_is_kept_without_its_replay_says_so(caplog):
    content = {**SMALL, "markets": [MARKET], "policies": ["mine.py:leaky"]}
    for replay in False, False, True:
        assert "without a replay" not in caplog.text
        study(content, "kept", in_process=True, figure=False, replay=replay)
    assert "was kept without a replay" in caplog.text


def test_the_replay_can_hand_a_temporary_file_to_another_program():
    assert run(MARKET, "mine.py:asking_a_program", rounds=5, trials=1, in_process=True).replayed
