import json
from dataclasses import replace

import numpy as np
import pytest

from agent_client import estimate_index
from bandit_market import InputError, compare, generate, run
from bandit_market.timeline import draw_timeline
from market_server.markets.stable import agent_optimal
from market_server.play.journal import Journal
from market_server.report.sheet import render
from tests.harness import market_of

ODD = r"$\x_$"  # not valid as a formula
QUICK = {"in_process": True, "figure": False, "replay": False}
MARKET = {
    "arm_preferences": {"x": [ODD, "a"], ODD: ["a", ODD], "z": ["a", ODD]},
    "agent_preferences": {"a": ["x", ODD, "z"], ODD: ["z", "x", ODD]},
}


def saved(folder, policy="ucb-d4", **options):
    folder.mkdir(exist_ok=True)
    (market := folder / "market.json").write_text(json.dumps(MARKET))
    run(market, policy, rounds=60, trials=3, out=folder, **QUICK, **options)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return saved(tmp_path_factory.mktemp("run"))


def marks(panel):
    """What is drawn in each round: (arm, mark)."""
    lines = [line for line in panel.lines if line.get_label() != "stable arm"]
    return {x: (y, line.get_label()) for line in lines for x, y in line.get_xydata().tolist()}


def test_index_estimation_and_the_sweeps_are_drawn_in_order_of_index(folder):
    first, second = panels = draw_timeline(folder, rounds=9).axes
    assert [panel.get_ylabel() for panel in panels] == [f"agent {ODD}\nindex 1", "agent a\nindex 2"]
    assert (marks(first)[1], marks(second)[1]) == ((0, "matched"), (0, "blocked"))
    assert [marks(first)[round][0] for round in (4, 5, 6)] == [0, 1, 2]
    assert [marks(second)[round][0] for round in (7, 8, 9)] == [0, 1, 2]
    stages = {text.get_text(): text.get_position()[0] for text in first.texts}
    assert stages == {"index\nestimation": 1, "learning": 2.5, "communication": 6.5}


def test_a_window_is_the_same_whatever_the_lanes_and_holds(tmp_path):
    plain = saved(tmp_path / "plain", "thompson-da", holds=False)
    batched = saved(tmp_path / "batched", "thompson-da", lanes=2)

    def window(folder, trial):
        return [marks(p) for p in draw_timeline(folder, trial=trial, first=12, rounds=99).axes]

    assert window(plain, 3) == window(batched, 3) != window(batched, 2)
    assert sorted(window(batched, 3)[0]) == list(range(12, 61))


def test_passes_are_drawn_and_unknown_policies_get_no_stages(tmp_path):
    (tmp_path / "idle.py").write_text("def idle(world):\n    while True: yield None\n")
    [panel] = draw_timeline(saved(tmp_path, f"{tmp_path}/idle.py:idle"), agents=["a"]).axes
    assert set(marks(panel).values()) == {(-1, "passed")}
    assert not panel.texts and not panel.patches


def test_names_are_never_read_as_formulas(folder):
    assert render(draw_timeline(folder), "png").startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trial": 0}, "no such trial"),
        ({"trial": 4}, "no such trial"),
        ({"first": 61}, "did not reach round 61"),
        ({"first": 0}, "round 1 or later"),
        ({"rounds": 1001}, "1 to 1,000"),
        ({"agents": ["q"]}, "no agent 'q'"),
    ],
)
def test_a_window_that_does_not_exist_is_refused(folder, options, words):
    with pytest.raises(InputError, match=words):
        draw_timeline(folder, **options)


def test_the_command_needs_no_backend_and_does_not_overwrite_unasked(
    folder, cli, tmp_path, monkeypatch
):
    monkeypatch.setenv("MPLBACKEND", "nonesuch")
    (figure := tmp_path / "mine.svg").write_text("precious")
    assert cli("timeline", folder, "-o", figure).returncode == 2
    assert figure.read_text() == "precious"
    assert cli("timeline", folder, "-o", figure, "--overwrite").returncode == 0
    assert "<svg" in figure.read_text()


def stages(panel):
    return {patch.get_label() for patch in panel.patches}


def test_each_agent_of_a_mixed_run_has_its_own_index_and_stages(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "from agent_client import estimate_index\n"
        "def idle(world):\n    while True: yield None\n"
        "def stubborn(world):\n    while True: yield 0\n"
        "def begin(world):\n    return estimate_index(world)\n"
        "def indexed(world):\n    yield from begin(world)\n    yield from idle(world)\n"
    )
    market = market_of(np.tile(np.linspace(0.9, 0.1, 5), (5, 1)), np.tile(np.arange(5), (5, 1)))
    mixed = {"a": f"{file}:idle", "c": "phased-etc", "d": f"Ours={file}:indexed"}
    mixed["e"] = f"{file}:stubborn"  # whose first rounds look like index estimation
    run(market, agent_policies=mixed, rounds=20, out=tmp_path, **QUICK)
    figure = draw_timeline(tmp_path)
    assert {panel.get_ylabel(): stages(panel) for panel in figure.axes} == {
        "agent b\nindex 1\nucb-d4": {"index estimation", "communication"},
        "agent c\nindex 2\nphased-etc": {"index estimation", "exploration"},
        "agent d\nindex 3\nOurs": {"index estimation"},
        "agent a\nmine.py:idle": set(),
        "agent e\nmine.py:stubborn": set(),
    }
    assert "/" not in figure.get_suptitle()


def test_a_function_has_an_index_if_it_estimates_one(tmp_path):
    def indexed(world):
        yield from estimate_index(world)
        while True:
            yield 0

    panels = draw_timeline(saved(tmp_path, indexed, agent_policies={"a": "ucb-d3"})).axes
    names = [f"agent {ODD}\nindex 1\nindexed", "agent a\nindex 2\nucb-d3"]
    assert [panel.get_ylabel() for panel in panels] == names


def test_a_trial_is_drawn_in_its_own_market(tmp_path):
    options = {"rounds": 9, "trials": 3, "in_process": True, "figure": False}
    run(generate("random", 4, 5), "etc", fresh_markets=True, out=tmp_path, **options)
    with Journal.open(tmp_path) as journal:
        markets = journal.header.markets
    assert len({tuple(agent_optimal(market)) for market in markets}) == 3
    for trial, market in enumerate(markets, 1):
        drawn = {
            panel.get_ylabel(): panel.lines[-1].get_ydata()[0]
            for panel in draw_timeline(tmp_path, trial=trial, first=7).axes
        }
        each = zip(market.agents, market.arm_ranks[0], agent_optimal(market), strict=True)
        assert drawn == {f"agent {name}\nindex {rank + 1}": arm for name, rank, arm in each}


def test_seats_and_refusals_are_shown_while_arms_learn(tmp_path):
    market = market_of([[0.9, 0.1]] * 3, [[0, 1, 2]] * 2)
    market = replace(market, capacities=[2, 1], refused=[[0, 0], [0, 0], [1, 0]])
    options = {"rounds": 40, "in_process": True, "figure": False}
    run(market, "thompson-da", arm_policy="ucb", out=tmp_path, **options)
    a, b, c = draw_timeline(tmp_path, rounds=40).axes
    assert [tick.get_text() for tick in a.get_yticklabels()] == ["1 (2 seats)", "2"]
    assert (stages(a), stages(c), c.get_ylabel()) == (set(), {"refused"}, "agent c")
    assert any(marks(a)[round] == marks(b)[round] == (0, "matched") for round in marks(a))
    assert {mark for arm, mark in marks(c).values() if arm == 0} == {"blocked"}


def test_a_comparison_is_drawn_by_policy_or_gives_the_command_that_does(tmp_path):
    market, policies = generate("general", 2), ["ca-ucb", "ca-ucb:lambda=0.9", "ucb-d4"]
    options = {"rounds": 30, "trials": 2, "in_process": True, "figure": False}
    compare(market, policies, out=tmp_path / "cmp", jobs=1, **options)
    with pytest.raises(InputError, match=r"--journals.*timeline \S+ --policy ucb-d4 --trial 2"):
        draw_timeline(tmp_path / "cmp", policy="ucb-d4", trial=2)
    compare(
        market, policies, out=tmp_path / "cmp", journals=True, overwrite=True, jobs=1, **options
    )
    with pytest.raises(InputError, match=r"one of the policies ca-ucb, ca-ucb:lambda=0\.9, ucb-d4"):
        draw_timeline(tmp_path / "cmp")
    run(market, "ca-ucb", out=tmp_path / "alone", **options)
    cell = draw_timeline(tmp_path / "cmp", policy="ca-ucb", trial=2)
    alone = draw_timeline(tmp_path / "alone", trial=2)
    assert list(map(marks, cell.axes)) == list(map(marks, alone.axes))


def test_a_trial_that_was_played_alone_keeps_its_number(folder, tmp_path):
    alone = saved(tmp_path, only_trial=3)
    among = [marks(panel) for panel in draw_timeline(folder, trial=3).axes]
    for figure in draw_timeline(alone), draw_timeline(alone, trial=3):
        assert [marks(panel) for panel in figure.axes] == among
        assert "trial 3" in figure.get_suptitle()
    with pytest.raises(InputError, match="played only trial 3"):
        draw_timeline(alone, trial=1)
