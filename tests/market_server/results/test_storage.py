import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bandit_market import InputError, RunError, load_result, run
from market_server.cli.terminal import show_result
from market_server.results.folder import write_atomically
from market_server.results.storage import summary_of
from tests.harness import random_market

NAMES = ("=1+1", "$x_$", "[red]é:smile:")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    market = replace(random_market(3, 2), agents=NAMES, arms=("[/b]", "$^$"))
    return folder, run(market, rounds=50, trials=4, in_process=True, out=folder)


def test_a_saved_result_loads_whole(saved):
    folder, result = saved
    loaded = load_result(folder)
    assert summary_of(loaded) == summary_of(result)
    assert loaded.checkpoints == result.checkpoints
    for name, measure in result.measures.items():
        assert np.array_equal(loaded.measures[name].curves, measure.curves)
        assert np.array_equal(loaded.measures[name].by_trial, measure.by_trial)
        for part in ("se", "median", "trial_curves"):
            assert np.array_equal(getattr(loaded.measures[name], part), getattr(measure, part))


def test_the_summary_agrees_with_the_trials(saved):
    folder, _ = saved
    summary = json.loads((folder / "summary.json").read_text())
    trials = pd.read_csv(folder / "trials.csv").query("agent == '$x_$'").regret
    expected = {"mean": trials.mean(), "q25": trials.quantile(0.25), "q75": trials.quantile(0.75)}
    expected["se"] = trials.sem()
    assert summary["regret"]["$x_$"] == pytest.approx(expected)
    assert {"format", "market", "settings", "versions"} <= summary.keys()


def test_names_stay_text_in_files_and_tables(saved, capsys):
    folder, result = saved
    assert pd.read_csv(folder / "regret.csv").agent.unique().tolist() == ["'=1+1", *NAMES[1:]]
    assert (folder / "regret.png").read_bytes().startswith(b"\x89PNG")
    show_result(result, as_json=False)
    table = capsys.readouterr().out
    assert all(name in table for name in (*NAMES, "[/b]", "none"))


def test_a_table_that_has_lost_rows_is_reported(tmp_path):
    run(rounds=20, trials=2, in_process=True, out=tmp_path, figure=False)
    rows = (tmp_path / "regret.csv").read_text().splitlines(keepends=True)
    (tmp_path / "regret.csv").write_text("".join(rows[:-5]))
    with pytest.raises(InputError, match="damaged"):
        load_result(tmp_path)


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "file", b"earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_atomically(tmp_path / "file", b"later")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
