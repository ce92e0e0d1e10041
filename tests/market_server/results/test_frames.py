import sys

import pytest

from bandit_market import InputError, generate, run

NOTING = """
def noting(world):
    while True:
        world.record(twice=2 * world.round, grid=[[1, 2], [3, world.round]])
        yield 0
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    (file := tmp_path_factory.mktemp("policy") / "p.py").write_text(NOTING)
    options = {"agent_policies": {"b": f"{file}:noting"}, "arm_policy": "ucb", "in_process": True}
    return run(generate("general", 2), "thompson-da", rounds=12, trials=4, **options)


def test_final_values_are_those_of_the_trials_and_the_end_of_the_curves(result):
    whose = ["measure", "agent", "arm"]
    final, curves, trials = (
        result.to_frame(kind).fillna({"agent": "", "arm": ""})
        for kind in ("final", "curves", "trials")
    )
    assert set(final.measure) == set(result.measures) and len(curves) == 12 * len(final)
    by_row = trials.groupby(whose, sort=False).value
    for frame in final, curves.query("round == 12"):
        assert frame[whose].to_numpy().tolist() == list(map(list, by_row.mean().index))
        for column, due in (
            ("mean", by_row.mean()),
            ("se", by_row.sem()),
            ("median", by_row.median()),
        ):
            assert list(frame[column]) == pytest.approx(list(due))
    row = final.set_index(whose).loc["regret", "b", ""]
    assert (row.policy, row["mean"], row.q25, row.q75) == ("p.py:noting", *result.regret["b"])


def test_each_recorded_number_has_a_row(result):
    twice, grid = (result.to_frame("records", name) for name in ("twice", "grid"))
    assert (set(twice.agent), set(twice.trial), len(twice)) == ({"b"}, {1, 2, 3, 4}, 48)
    assert list(twice.value) == list(2 * twice["round"])
    assert list(grid.query("trial == 2 and round == 7").sort_values("entry").value) == [1, 2, 3, 7]
    assert run(rounds=2, trials=1, in_process=True).to_frame("records").empty


def test_a_wrong_name_or_missing_pandas_is_explained(result, monkeypatch):
    with pytest.raises(InputError, match="final, curves"):
        result.to_frame("curve")
    with pytest.raises(InputError, match="they have twice, grid"):
        result.to_frame("records", "thrice")
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match=r"bandit-market\[pandas\]"):
        result.to_frame()
