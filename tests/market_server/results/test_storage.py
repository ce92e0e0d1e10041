import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bandit_market import InputError, RunError, load_result, run
from market_server.cli.terminal import show_result
from market_server.results.folder import write_atomically
from market_server.results.storage import summary_of
from tests.harness import random_market

RELEASED = Path(__file__).parents[2] / "released/saved"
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


DAMAGE = {
    "last number cut": lambda data: data[:-3],
    "last number cut, and the line ended": lambda data: data[: data.rindex(b",") + 1] + b"\r\n",
    "last row lost": lambda data: data[: data.rindex(b"\n", 0, -2) + 1],
    "half lost": lambda data: data[: len(data) // 2],
    "number changed": lambda data: re.sub(rb"\n((?:\w,)?2),[^,]*", rb"\n\1,77.5", data, count=1),
    "emptied": lambda data: b"",
}


@pytest.mark.parametrize("version", ["format-2/finished", "format-3/results"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_file_that_was_cut_or_changed_is_reported(version, damage, tmp_path):
    folder = shutil.copytree(RELEASED / version, tmp_path / "run")
    for name in "regret.csv", "trials.csv", "totals.csv", "totals-trials.csv":
        whole = (folder / name).read_bytes()
        (folder / name).write_bytes(DAMAGE[damage](whole))
        with pytest.raises(InputError, match=r"\.csv is damaged"):
            load_result(folder)
        (folder / name).write_bytes(whole)


@pytest.mark.parametrize(
    ("version", "name", "old", "new"),
    [
        ("format-3/results", "summary.json", b'"seed": 0', b'"seed": 1'),
        ("format-3/results", "summary.json", b"{", b"["),
        ("format-3/results", "arrays.npz", b"<f4", b"<i4"),
        ("format-3/results", "arrays.npz", b"PK\x05\x06", b""),
        ("format-2/finished", "summary.json", b'"lanes"', b'"lane"'),
        ("format-1/finished", "summary.json", b'"share"', b'"part"'),
    ],
)
def test_a_changed_summary_or_archive_is_reported(version, name, old, new, tmp_path):
    path = shutil.copytree(RELEASED / version, tmp_path / "run") / name
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=f"{name} is damaged"):
        load_result(path.parent)


def test_tables_that_pandas_has_saved_again_still_load(saved, tmp_path):
    folder = shutil.copytree(saved[0], tmp_path / "run")
    for path in folder.glob("*.csv"):
        pd.read_csv(path).assign(note="mine").to_csv(path)
    assert load_result(folder).worst_regret == pytest.approx(saved[1].worst_regret)


def test_a_bug_of_ours_is_not_called_damage(saved, monkeypatch):
    monkeypatch.setattr("market_server.results.storage.Measure", None)
    with pytest.raises(TypeError):
        load_result(saved[0])


def test_format_3_opens_whole():
    result = load_result(RELEASED / "format-3/results")
    assert (result.replayed, result.notices) == (True, ("a notice",))
    assert result.model == {"rewards": "mine.py:heavy:scale=2"}
    assert result.switches["a"].mean == 3 and result.measures["switches"].featured
    assert result.measures["switches"].trial_curves.shape == (2, 6, 3)


def test_writing_to_a_symbolic_link_writes_its_target(tmp_path):
    (target := tmp_path / "target").write_text("stale")
    (link := tmp_path / "link").symlink_to("target")
    write_atomically(link, b"new")
    assert link.is_symlink() and target.read_bytes() == b"new"


def test_a_write_that_fails_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "file", b"earlier")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match="No space left"):
        write_atomically(tmp_path / "file", b"later")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]
