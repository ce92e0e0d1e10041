"""No public function lets a TypeError or an AttributeError out for a wrong argument."""

import inspect
import json
import pickle
from contextlib import suppress

import numpy as np
import pytest

import bandit_market as bm
from bandit_market.timeline import draw_timeline

SMALL = {"rounds": 3, "trials": 2, "in_process": True}
JUNK = None, object(), 2.5, -1, 10**400, "nonsense", b"\0", [None], {None: None}, np.ones((2, 2))


def test_what_plainly_stands_for_the_right_thing_is_taken_as_that(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    market = bm.generate("SPC", 2, rewards="Beta")
    assert market.rewards == bm.Rewards("beta")
    bm.save_market(market, "~/m.json")
    assert bm.describe("~/m.json").market_class == "spc"
    bm.run("~/m.json", out="~/kept", figure=False, **SMALL)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept", "m.json"]
    imported = bm.import_scores([[1, 2], [2, 1]], [[1, 2], [2, 1]])
    assert bm.run(imported, **SMALL).digest == bm.run(imported.market, **SMALL).digest


@pytest.mark.parametrize("rounds", [1e3, "1e3", "1,000", "1k", "1_000", np.int32(1000)])
def test_a_count_may_be_spelled_as_people_spell_it(rounds):
    result = bm.run(None, "phased-etc", rounds=rounds, trials=1, in_process=True)
    assert result.settings.rounds == 1000


def test_so_may_the_command_lines(cli, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert cli("generate", "SPC", "--agents=2e0", "--seed=1e1", "--output=~/m.json").returncode == 0
    done = cli("run", "--market=~/m.json", "--rounds=0.1k", "--out=~/res", "--in-process", "--json")
    assert json.loads(done.stdout)["rounds_played"] == 100
    assert sorted(path.name for path in tmp_path.glob("*/[!.]*")) == ["m.json", "res"]
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize("rounds", [2.5, "1,00", "1e-3", "k", True, float("nan"), "1e999999999"])
def test_what_is_no_count_is_refused_by_name(rounds):
    with pytest.raises(bm.InputError, match="rounds must be a whole number, not"):
        bm.run(rounds=rounds)


def test_advice_that_names_a_flag_is_told_in_pythons_words_too(tmp_path):
    (file := tmp_path / "m.json").touch()
    with pytest.raises(bm.InputError, match="use --overwrite") as caught:
        bm.save_market(bm.generate("spc"), file)
    assert caught.value.__notes__ == ["In Python, --overwrite is the argument `overwrite`."]


def test_the_checked_functions_can_be_sent_to_another_process():
    assert pickle.loads(pickle.dumps(bm.run)) is bm.run


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Arguments that are right, by the names of the parameters."""
    folder = tmp_path_factory.mktemp("sound")
    market = bm.generate("spc", 2)
    bm.save_market(market, folder / "m.csv")
    result = bm.run(market, out=folder / "run", figure=False, **SMALL)
    (folder / "s.toml").write_text("format=1\nrounds=3\nmarkets=['m.csv']\npolicies=['ucb-d4']")
    (folder / "t.csv").write_text(",x,y\na,1,2\nb,2,1\n")
    (folder / "c.csv").write_text("name,1st choice,2nd choice\na,x,y\nb,y,x\n")
    square, lists = [[0.1, 0.2], [0.2, 0.1]], {"a": ["a"]}
    columns = {"agent": "agent", "arm": "arm", "agent_score": "mean", "arm_score": "arm_rank"}
    return result, {
        bm.compare: ([market, ["ucb-d4"]], SMALL | {"jobs": 1, "figure": False}),
        bm.describe: ([market], {"rounds": 10}),
        bm.generate: (["spc"], {}),
        bm.import_matrices: ([folder / "t.csv"] * 2, {}),
        bm.import_pairs: ([folder / "m.csv"], columns),
        bm.import_scores: ([square, square], {}),
        bm.load_market: ([folder / "m.csv"], {}),
        bm.load_result: ([folder / "run"], {}),
        bm.load_rounds: ([folder / "run"], {}),
        bm.load_study: ([folder / "run"], {}),
        bm.market_from_arrays: ([square, [[0, 1], [1, 0]]], {}),
        bm.market_from_preferences: ([lists, lists], {}),
        bm.parallel_env: ([market], {}),
        bm.resume: ([folder / "run"], {"in_process": True, "figure": False}),
        bm.run: ([market], SMALL | {"figure": False}),
        bm.save_market: ([market, folder / "again.json"], {"overwrite": True}),
        bm.study: ([folder / "s.toml"], {"in_process": True, "jobs": 1, "figure": False}),
        bm.table: ([result], {"overwrite": True}),
        draw_timeline: ([folder / "run"], {"trial": 9}),  # there is none, so that little is drawn
        bm.Market: ([("a", "b"), ("x", "y"), square, [[0, 1], [1, 0]]], {}),
        bm.Rewards: ([], {}),
        bm.Scale: ([], {}),
    }


def test_a_wrong_argument_is_an_input_error(sound, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    escaped = []
    for function, (args, keywords) in sound[1].items():
        signature = inspect.signature(function)
        for name, parameter in signature.parameters.items():
            # Anything is true or false, and trying it would start processes and draw figures.
            for junk in JUNK[-1:] if parameter.annotation is bool else JUNK:
                try:
                    with suppress(bm.InputError):
                        function(**signature.bind(*args, **keywords).arguments | {name: junk})
                except Exception as error:
                    escaped.append(f"{function.__name__}({name}={junk!r:.20}): {error!r:.80}")
    assert not escaped, "\n".join(escaped)
