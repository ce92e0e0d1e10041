import json
import re
import shlex
from dataclasses import replace
from functools import partial

import pytest
from click.testing import CliRunner

import bandit_market as bm
from agent_client import Hold, policy
from bandit_market.commands.benchmark import benchmark_command
from bandit_market.compliance.report import CheckReport
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.leaderboard import play
from bandit_market.leaderboard.stored import load_baselines
from bandit_market.leaderboard.suite import QUICK, SUITE, plan


@pytest.fixture
def brief(monkeypatch):
    """`benchmark` with few rounds, and no check."""
    passed = CheckReport("", 0, {"any": "pass"}, feedback="own")
    monkeypatch.setattr(play, "QUICK", QUICK._replace(rounds=20))
    monkeypatch.setattr(play, "check", lambda *_, **__: passed)
    return partial(bm.benchmark, quick=True, in_process=True, jobs=1, replay=False)


def test_a_built_in_policy_is_checked_played_as_stored_and_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(play, "check", partial(play.check, rounds=8))
    flags = "--policy", "<b>&=etc", "--quick", "--in-process", "--jobs", "1", "--json", "--out", "b"
    done = CliRunner().invoke(benchmark_command, flags, catch_exceptions=False)
    found, kept = json.loads(done.stdout), load_baselines(QUICK)
    assert found["check"]["passed"]
    assert list(found["scenarios"]) == list(SUITE)
    assert "one seat" in found["cannot_play"]["seats"]["<b>&"]
    assert "<b>&" not in found["scenarios"].pop("seats")
    for scenario, rows in found["scenarios"].items():
        own, same = rows["<b>&"], rows["etc"]
        assert own["digest"] == kept.scores[scenario]["etc"].digest
        assert own == same | {"stored": False, "difference": None}
        assert same["difference"] == {"mean": 0, "low": 0, "high": 0, "won": 0, "dominated": False}
        assert own["worst_regret"]["p99"] >= own["worst_regret"]["q75"]

    assert json.loads((tmp_path / "b/benchmark.json").read_text()) == json.loads(done.stdout)
    assert r"\textless{}b\textgreater{}\&" in (tmp_path / "b/leaderboard.tex").read_text()
    page = (tmp_path / "b/report.html").read_text()
    assert "&lt;b&gt;&amp;" in page and "<b>&" not in page and str(tmp_path) not in page
    assert page.count("<img") == 2 * len(SUITE)
    assert set(re.findall(r'(?:src|href)="(data:|#|.)', page)) == {"data:", "#"}


def test_a_policy_that_fails_the_check_is_not_played(tmp_path):
    def unseeded(world):
        import random

        while True:
            yield random.randrange(world.arms)

    with pytest.raises(bm.RunError, match=r"passes `check`(.|\n)*failed: replay"):
        bm.benchmark(unseeded, out=tmp_path / "b")
    assert not (tmp_path / "b").exists()


def test_an_error_in_some_scenarios_leaves_the_others_ranked(brief):
    @policy(lanes=True)
    def fragile(world):
        assert world.arms != 15, "too many"
        assert world.lanes <= 50, "only in a pack"
        while True:
            yield Hold(0, 100)

    found = brief(fragile)
    assert list(found.failures) == ["large"] and "too many" in found.failures["large"]
    assert [s for s in SUITE if "fragile" not in found.board.scores[s]] == ["large"]
    assert "large: it stopped with an error." in str(found)


def test_an_error_in_every_scenario_is_raised(brief):
    def broken(world):
        yield 1 // 0

    with pytest.raises(bm.RunError, match="ZeroDivisionError"):
        brief(broken)


def test_a_built_in_policy_that_plays_otherwise_than_stored_is_told(brief, caplog):
    brief("thompson-da:sigma=1")
    assert "as stored" not in caplog.text
    brief("ucb-backoff")  # for fewer rounds than were stored
    assert "did not play as stored in: serial-dictatorship, alpha" in caplog.text


def test_another_policys_report_is_not_replaced(brief, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(bm.InputError, match=r"already holds report\.html"):
        brief("etc", out=tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


def test_only_a_built_in_policy_takes_a_built_in_name(tmp_path):
    def etc(world):
        yield 0

    def names_of(given):
        return play.names_of(PolicySpec.of(given))

    (tmp_path / "p.py").write_text("def mine(world): yield 0")
    file = f"{tmp_path}/p.py:mine"
    assert names_of("UCB_D4") == ("ucb-d4", "ucb-d4")
    assert names_of(etc) == names_of("etc=ucb-d4") == ("etc (yours)",) * 2
    assert names_of(file) == (file, "p.py:mine")


def noisy(world, sigma=None):
    yield 0


@pytest.mark.parametrize(
    ("given", "told"),
    [("ca-ts", 1), ("ca-ts:lambda=0.3", 1), ("ca-ts:sigma=2", 2), (noisy, 1), ("ca-ucb", None)],
)
def test_a_sigma_left_at_none_is_told_the_gaussian_noise_and_no_other(given, told):
    cells, left_out = plan("p", PolicySpec.of(given), "public", (), QUICK)
    sigmas = {cell.market_name: cell.parameters.get("sigma") for cell in cells}
    assert sigmas.pop("gaussian") == told
    assert set(sigmas.values()) == {2 if told == 2 else None}
    assert list(left_out) == ["learning-arms"]


def test_a_policy_that_fails_its_replay_is_not_ranked(brief, tmp_path, monkeypatch):
    def one_scenario(*arguments):
        first, *others = plan(*arguments).cells
        return [first], {cell.market_name: "is spared" for cell in others}

    monkeypatch.setattr(play, "plan", one_scenario)
    monkeypatch.setattr(play, "_save", lambda *_: None)  # the report is slow to draw
    started = []

    def leaky(world):
        started.append(1)
        yield 0
        while True:
            yield Hold(int(len(started) > 1), 100)

    assert "leaky" in brief(leaky, out=tmp_path).board.groups()
    found = brief(leaky, out=tmp_path, replay=True)  # the kept cells do not spare it the replay
    assert "leaky" not in found.board.groups() and "not ranked" in str(found)


def test_an_error_gives_the_command_that_plays_its_trial(brief, cli, tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "def rare(world):\n    outcome = yield 0\n    assert outcome.reward < 2.5, outcome.reward\n"
        "    while True: yield 0\n"
    )
    [(scenario, failure)] = brief(f"{file}:rare").failures.items()
    error, command = failure.splitlines()[0], failure.partition("alone: bandit-market")[2]
    again = cli(*shlex.split(command), "--in-process")
    assert scenario == "gaussian" and error.partition("AssertionError")[2] in again.stderr


@pytest.mark.parametrize("name", ["etc", "etc:samples=400"])
def test_a_label_cannot_take_the_place_of_a_stored_row(name):
    assert play.names_of(PolicySpec.of(name)) == (name, name)
    assert play.names_of(replace(PolicySpec.of("ucb-d4"), label=name))[1] == f"{name} (yours)"
