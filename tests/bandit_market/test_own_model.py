"""The user's market, rewards, arm policy and measure give one result in every way of playing."""

import shutil
import sys
from pathlib import Path

import pytest

import bandit_market as bm
from bandit_market.__main__ import cli
from protocol.usercode.local_imports import LocalImports
from tests.deployment.programs import AGENT, SERVER, Program, all_end_well, digest_of, endpoint_of

# Each process that loads a function of the model leaves its command line in the folder `seen`.
HELPER = """
import os, pathlib, sys
def note(folder):
    pathlib.Path(folder, str(os.getpid())).write_text(" ".join(sys.orig_argv))
class Witness:
    def __init__(self, folder):
        note(folder)
        self.folder = folder
    def __reduce__(self):
        return Witness, (self.folder,)
    def __bool__(self):
        return True
SCALE = 0.5
"""
MODEL = """
import numpy as np
import bandit_market as bm
import helper

WITNESS = helper.Witness({seen!r})

def market(rng, agents=2):
    ranks = [rng.permutation(agents) for _ in range(3)]
    return WITNESS and bm.market_from_arrays(rng.uniform(size=(agents, 3)), ranks)

def rewards(draw):
    return WITNESS and draw.mean + helper.SCALE * np.log(draw.uniform / (1 - draw.uniform))

def arm_policy(arm):
    return WITNESS and sorted(arm.proposers, key=lambda agent: arm.matches[agent])[: arm.seats]

def switches(now):
    return WITNESS and (now.matching != now.previous).sum()
"""
NAMES = "market", "rewards", "arm_policy", "switches"
POLICY = "ucb-backoff:sigma=1"
SIZE = {"rounds": 30, "trials": 3, "seed": 1}
FLAGS = (
    "--generate model.py:market --rewards model.py:rewards --arm-policy model.py:arm_policy"
    " --measure model.py:switches --rounds 30 --trials 3 --seed 1"
)
STUDY = f"""
format = 1
arm_policy = "model.py:arm_policy"
measures = {{switches = "model.py:switches"}}
markets = [{{generate = "model.py:market", rewards = "model.py:rewards", seed = [1, 2]}}]
policies = ["{POLICY}"]
"""


class Model:
    def __init__(self, functions):
        self.functions = dict(zip(NAMES, functions, strict=True))
        self.market = bm.generate(functions[0], seed=1, rewards=functions[1])
        self.options = {"arm_policy": functions[2], "measures": {"switches": functions[3]}}

    def run(self, **options):
        return bm.run(self.market, POLICY, **SIZE | self.options | {"figure": False} | options)

    def study(self, **options):
        made = {"generate": self.functions["market"], "rewards": self.functions["rewards"]}
        study = {"markets": [made | {"seed": [1, 2]}], "policies": [POLICY]}
        return first_cell(bm.study(study | SIZE | self.options, figure=False, **options))


def first_cell(study):
    return next(iter(study.results.values()))[POLICY]


def essence(result):
    return result.digest, result.to_frame("trials", "switches").value.tolist()


@pytest.fixture
def seen(tmp_path, monkeypatch):
    """Gives the command lines of the processes that loaded the model since the last look."""
    monkeypatch.chdir(tmp_path)
    (folder := tmp_path / "seen").mkdir()
    Path("helper.py").write_text(HELPER)
    Path("model.py").write_text(MODEL.format(seen=str(folder)))

    def look():
        lines = [file.read_text() for file in folder.iterdir()]
        shutil.rmtree(folder)
        folder.mkdir()
        return lines

    return look


@pytest.fixture
def file(seen):
    return Model([f"model.py:{name}" for name in NAMES])


@pytest.fixture
def expected(file):
    return essence(file.run(in_process=True))


@pytest.fixture(params=["file", "cell"])
def model(request, file, tmp_path):
    if request.param == "file":
        yield file
        return
    with LocalImports(tmp_path):  # so that the cell's imports are forgotten
        exec(Path("model.py").read_text(), notebook := {"__name__": "__main__"})
        helper = sys.modules["helper"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "helper", helper)
        yield Model([notebook[name] for name in NAMES])


def test_in_one_process(model, expected):
    quick = {"in_process": True, "jobs": 1}
    assert essence(model.run(in_process=True, holds=False, lanes=2)) == expected
    compared = bm.compare(model.market, [POLICY], **SIZE | model.options | quick)
    assert essence(compared[POLICY]) == expected
    for pack in (True, False):
        assert essence(model.study(pack=pack, **quick)) == expected


def test_no_agent_loads_the_model_and_neither_does_opening_the_result(model, expected, seen):
    assert essence(model.run(out="out")) == expected
    loaded_by = seen()
    assert len(loaded_by) == 2  # this process and the server
    assert not any("-m agent_client" in command for command in loaded_by)
    Path("model.py").unlink()
    saved = bm.load_result("out")
    assert essence(saved) == expected
    assert "switches" in str(bm.table(saved, measures=["switches"]))
    assert seen() == []


def test_a_stopped_run_is_resumed_without_the_files(model, expected):
    def stop(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        model.run(in_process=True, lanes=1, holds=False, out="out", progress=stop)
    assert not Path("out/summary.json").exists()
    Path("model.py").unlink()
    Path("helper.py").unlink()
    assert essence(bm.resume("out", in_process=True, figure=False)) == expected


def test_on_a_dask_cluster(model, expected):
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=1, processes=False, **loopback) as cluster:
        found = model.study(scheduler=cluster.scheduler_address, in_process=True)
    assert essence(found) == expected


def test_in_parallel_env(model):
    pytest.importorskip("pettingzoo")
    result = model.run(in_process=True, out="out")
    env = bm.parallel_env(model.market, rounds=30, seed=1, **model.options)
    env.reset()
    for _, rows in bm.load_rounds("out", trial=1).groupby("round"):
        arms = [model.market.arms.index(arm) for arm in rows.proposal]
        _, rewards, *_ = env.step(dict(zip(rows.agent, arms, strict=True)))
        assert list(rewards.values()) == pytest.approx(rows.reward.tolist())
    assert env.measures()["switches"] == essence(result)[1][0]


def test_from_the_command_line_and_a_study_file(expected):
    Path("study.toml").write_text(STUDY)
    cli.main(f"run {FLAGS} --policy {POLICY} --in-process --out out".split(), standalone_mode=False)
    assert essence(bm.load_result("out")) == expected
    assert essence(first_cell(bm.study("study.toml", **SIZE, in_process=True, jobs=1))) == expected


def test_with_a_server_that_is_started_by_hand(expected, tmp_path):
    with Program([*SERVER, "--bind", "tcp://127.0.0.1:*", *FLAGS.split()], tmp_path) as server:
        agent = [*AGENT, "--connect", endpoint_of(server), "--policy", POLICY]
        with Program(agent, tmp_path) as a, Program(agent, tmp_path) as b:
            all_end_well(server, a, b)
        assert digest_of(server) == expected[0]


def test_a_kept_cell_is_refused_once_a_helper_of_the_model_is_edited(file, caplog):
    options = {"out": "kept", "in_process": True, "jobs": 1}
    before = essence(file.study(**options))
    Path("helper.py").write_text(HELPER.replace("0.5", "5"))
    with pytest.raises(bm.InputError, match="holds"):
        file.study(**options)
    assert essence(file.study(overwrite=True, **options)) != before


def test_a_market_function_may_make_means_that_only_the_chosen_rewards_allow():
    def wide(rng):
        return bm.market_from_arrays([[2, -1], [0, 3]], [[0, 1], [0, 1]])

    market = bm.generate(wide, rewards="gaussian", sigma=2)
    assert market.means.tolist() == [[2, -1], [0, 3]]
    assert market.rewards == bm.Rewards("gaussian", 2)
    for make in wide, lambda _: bm.generate(wide):  # the choice does not outlive the call
        with pytest.raises(bm.InputError, match="bernoulli means lie between"):
            make(None)


def test_a_sweep_of_the_users_parameter_shows_as_other_sweeps_do():
    def market(rng, agents=2, top=0.9):
        return bm.market_from_arrays([[top, 0.1]] * agents, [list(range(agents))] * 2)

    found = bm.study(
        {
            "markets": [{"generate": market, "agents": [1, 2], "top": [0.1 + 0.2, 0.9]}],
            "policies": ["etc", "ucb-d4"],
        },
        measures={"matched": lambda now: (now.matching >= 0).sum()},
        rounds=20,
        trials=2,
        in_process=True,
        jobs=1,
    )
    [overview] = bm.figure(found).axes
    assert [label.get_text() for label in overview.get_yticklabels()] == ["etc", "ucb-d4"]
    assert [len(line.get_xdata()) for line in overview.lines] == [4, 4]

    one = bm.table(found, measures="matched", where={"agents": 2, "top": 0.3})
    assert one.conditions[0] == "custom market, top 0.3"
    assert "trials\nlower" in one.headings  # we cannot know whether that is a win
    with pytest.raises(bm.InputError, match=r"market-1x2.*no agent 'b'.*--where"):
        bm.table(found, agent="b")
