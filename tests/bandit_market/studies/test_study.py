import json
import signal

import pandas as pd
import pytest

from bandit_market import InputError, RunError, generate, load_study, run, save_market, study
from bandit_market.commands.studies import show_study
from bandit_market.studies import spec
from bandit_market.studies.store import file_name, open_store
from tests.harness import is_alive, start_cli, until

HERE = {"in_process": True, "jobs": 1, "figure": False, "replay": False}
MARKET = "general-2x3-0"
STAY = "def stay(world):\n    while True: yield {}\n"


def digests(result):
    return {policy: cell.digest for policy, cell in result.results[MARKET].items()}


def written(folder):
    """Each kept cell's file as the disk knows it: a cell played again has a new one."""
    stats = {path.parent.name: path.stat() for path in folder.glob("cells/*/*/cell.json")}
    return {name: (stat.st_ino, stat.st_mtime_ns) for name, stat in stats.items()}


@pytest.mark.parametrize("jobs", [1, 2])
def test_each_cell_is_the_run_of_its_policy_on_its_market(study_file, jobs):
    policies = ("ucb-d4", "ca-ucb:lambda=0.1")
    assert digests(study(study_file(*policies), in_process=True, jobs=jobs)) == {
        policy: run(generate("general", 2), policy, rounds=30, trials=2, in_process=True).digest
        for policy in policies
    }


def test_pandas_reads_the_tables_as_they_are(study_file, tmp_path):
    markets = '{generate = "general", agents = 2, seed = [0, 1]}'
    file = study_file("ucb-d4", "ca-ucb:gamma=2", markets=markets)
    result = study(file, tmp_path / "out", **HERE).results["general-2x3-1"]["ca-ucb:gamma=2"]
    final, curves, trials = (
        pd.read_csv(tmp_path / "out" / f"{name}.csv") for name in ("results", "regret", "trials")
    )
    assert (len(final), len(curves), len(trials)) == (8, 8 * 30, 8 * 2)
    row = final.set_index(["market", "policy", "agent"]).loc["general-2x3-1", "ca-ucb:gamma=2", "b"]
    assert (row.feedback, row.param_gamma, row.param_lambda) == ("public", 2, 0.2)
    assert (row.regret_mean, row.digest) == (pytest.approx(result.regret["b"].mean), result.digest)
    means = trials.groupby(["market", "policy", "agent"], sort=False).regret.mean()
    assert list(means) == pytest.approx(list(final.regret_mean))


def test_a_name_is_neither_a_formula_nor_a_path_nor_markup(study_file, tmp_path, capsys):
    save_market(generate("general", 2), tmp_path / "m.json")
    name = "=1+1/../../[red]"
    file = study_file("ucb-d4", markets=f'{{file = "m.json", name = "{name}"}}')
    study(file, tmp_path / "out", **HERE)
    assert set(pd.read_csv(tmp_path / "out" / "results.csv").market) == {f"'{name}"}
    assert list(written(tmp_path / "out")) == ["ucb-d4"]
    show_study(load_study(tmp_path / "out"), as_json=False)
    assert name in capsys.readouterr().out


def test_names_that_differ_only_in_case_or_punctuation_get_different_folders():
    names = ["a b", "a_b", "A b", "a/b", "..", ".", "é", "è"]
    folders = {file_name(name).lower() for name in names}
    assert len(folders) == len(names) and not folders & {"", ".", ".."}


def test_a_study_that_grows_plays_only_its_new_cells(study_file, tmp_path):
    first = study(study_file("ucb-d4"), tmp_path / "out", **HERE)
    before = written(tmp_path / "out")
    second = study(study_file("ucb-d3", "ucb-d4"), tmp_path / "out", **HERE)
    assert written(tmp_path / "out")["ucb-d4"] == before["ucb-d4"]
    assert digests(second)["ucb-d4"] == digests(first)["ucb-d4"]
    assert digests(load_study(tmp_path / "out")) == digests(second)


def test_a_kept_cell_of_another_length_is_refused(study_file, tmp_path):
    study(study_file("ucb-d4"), tmp_path / "out", **HERE)
    with pytest.raises(InputError, match=f"holds ucb-d4 on {MARKET} with rounds 30: .*--overwrite"):
        study(study_file("ucb-d4", rounds=40), tmp_path / "out", **HERE)


def test_a_kept_cell_is_refused_once_its_market_file_changes(study_file, tmp_path):
    file = study_file("ucb-d4", markets='"m.json"')
    save_market(generate("general", 2), tmp_path / "m.json")
    study(file, tmp_path / "out", **HERE)
    (tmp_path / "m.json").unlink()
    save_market(generate("general", 2, seed=1), tmp_path / "m.json")
    with pytest.raises(InputError, match="with another market"):
        study(file, tmp_path / "out", **HERE)


def test_overwrite_plays_again_only_the_cells_of_an_edited_policy(study_file, tmp_path):
    file, out = study_file("ucb-d4", "mine.py:stay"), tmp_path / "out"
    (tmp_path / "mine.py").write_text(STAY.format(0))
    first, before = study(file, out, **HERE), written(out)
    (tmp_path / "mine.py").write_text(STAY.format(1))
    with pytest.raises(InputError, match="with another policy file"):
        study(file, out, **HERE)
    second = study(file, out, overwrite=True, **HERE)
    assert digests(second)["mine.py:stay"] != digests(first)["mine.py:stay"]
    assert written(out)["ucb-d4"] == before["ucb-d4"]


@pytest.mark.parametrize(
    ("name", "end"), [("cell.json", 150), ("regret.csv", 150), ("regret.csv", -2)]
)
def test_a_damaged_cell_is_reported_and_played_again(study_file, tmp_path, caplog, name, end):
    file, out = study_file("ucb-d4"), tmp_path / "out"
    study(file, out, **HERE)
    damaged = out / "cells" / MARKET / "ucb-d4" / name
    whole = damaged.read_bytes()
    damaged.write_bytes(whole.rstrip()[:end])
    study(file, out, **HERE)
    assert "damaged" in caplog.text and damaged.read_bytes() == whole


@pytest.mark.parametrize(
    "other",
    [{"seed": 1}, {"trials": 3}, {"arm_policy": "ucb"}, {"fresh_markets": True}, {"only_trial": 1}],
)
def test_a_kept_cell_is_never_taken_for_one_of_other_settings(study_file, tmp_path, other):
    file = study_file("ucb-d4", markets='{generate = "general", agents = 2, seed = 0}')
    study(file, tmp_path / "out", **HERE)
    with pytest.raises(InputError, match="holds ucb-d4 on"):
        study(file, tmp_path / "out", **HERE, **other)


def test_a_run_cannot_enter_the_folder_of_a_study_that_is_playing(tmp_path):
    with open_store(tmp_path, overwrite=False), pytest.raises(InputError, match="in use"):
        run(rounds=5, in_process=True, out=tmp_path, overwrite=True)


def test_an_overwrite_that_fails_midway_goes_on_with_the_same_command(study_file, tmp_path):
    crash, out = tmp_path / "crash", tmp_path / "out"
    (tmp_path / "mine.py").write_text(
        f"import os\ndef stay(world):\n    assert not os.path.exists({str(crash)!r})\n"
        "    while True: yield 0\n"
    )
    file = study_file("ucb-d4", "mine.py:stay")
    study(file, out, **HERE)
    crash.touch()
    with pytest.raises(RunError):
        study(file, out, rounds=40, overwrite=True, **HERE)
    before = written(out)["ucb-d4"]
    crash.unlink()
    found = study(file, out, rounds=40, overwrite=True, **HERE)
    assert written(out)["ucb-d4"] == before
    assert digests(found) == digests(study(file, rounds=40, **HERE))


def test_a_study_may_be_a_dictionary_with_objects_for_text(study_file, tmp_path):
    def stay(world, arm=0):
        while True:
            yield arm

    (tmp_path / "mine.py").write_text(STAY.format(1))
    content = {
        "rounds": 30,
        "trials": 2,
        "markets": [generate("general", 2)],
        "policies": [{"policy": stay, "arm": [0, 1]}],
    }
    [cells] = study(content, **HERE).results.values()
    first, second = (result.digest for result in cells.values())
    assert first != second == digests(study(study_file("mine.py:stay"), **HERE))["mine.py:stay"]


@pytest.mark.parametrize(
    ("change", "cause"), [({"trials": 100_000}, "trials"), ({"policies": ["nobody"]}, "nobody")]
)
def test_a_study_is_refused_before_any_market_is_drawn(monkeypatch, change, cause):
    monkeypatch.setattr(spec, "market_of", lambda recipe: pytest.fail("a market was drawn"))
    markets = [{"generate": "random", "agents": 2000, "arms": 2000, "seed": [1, 2, 3]}]
    with pytest.raises(InputError, match=cause):
        study({"trials": 1, "markets": markets, "policies": ["ucb-d4"]} | change, **HERE)


@pytest.mark.parametrize("name", ["summary.json", "regret.csv", "results.csv"])
def test_other_results_in_the_folder_are_not_replaced(study_file, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"already holds {name}"):
        study(study_file("ucb-d4"), tmp_path, **HERE)
    assert (tmp_path / name).read_text() == "mine"


def test_two_studies_cannot_share_a_folder_at_once(study_file, tmp_path):
    with open_store(tmp_path / "out", False), pytest.raises(InputError, match="in use"):
        study(study_file("ucb-d4"), tmp_path / "out", **HERE)


def test_a_failing_cell_is_named_and_earlier_ones_are_kept(study_file, tmp_path):
    (tmp_path / "mine.py").write_text(STAY.format("1 // 0"))
    with pytest.raises(RunError, match=rf"(?s)mine.py:stay on {MARKET}: .*ZeroDivisionError"):
        study(study_file("ucb-d4", "mine.py:stay"), tmp_path / "out", **HERE)
    assert list(written(tmp_path / "out")) == ["ucb-d4"]


def test_ctrl_c_leaves_no_process_and_the_study_goes_on_from_there(study_file, gate, tmp_path):
    file, out = study_file("ucb-d4", "gated.py:gated"), tmp_path / "study-results"
    with start_cli(tmp_path, "study", file, "--jobs", 1) as command:
        try:
            until(lambda: len(gate.waiting()) == 2 and written(out))
        finally:
            command.send_signal(signal.SIGINT)
        assert "the same command goes on" in command.communicate()[1]
    assert command.returncode == 130
    assert not any(map(is_alive, gate.waiting()))
    before = written(out)
    gate.open()
    resumed = study(file, out, **HERE)
    assert before.items() < written(out).items()
    assert digests(resumed) == digests(study(file, **HERE))
    assert json.loads((out / "summary.json").read_text())["format"] == 3
