import json

import pytest

from bandit_market import InputError, run
from bandit_market.timeline import draw_timeline
from market_server.results.figure import render

ODD = r"$\x_$"  # not valid as a formula
MARKET = {
    "arm_preferences": {"x": [ODD, "a"], ODD: ["a", ODD], "z": ["a", ODD]},
    "agent_preferences": {"a": ["x", ODD, "z"], ODD: ["z", "x", ODD]},
}


def saved(folder, policy="ucb-d4", **options):
    folder.mkdir(exist_ok=True)
    (market := folder / "market.json").write_text(json.dumps(MARKET))
    run(market, policy, rounds=60, trials=3, out=folder, in_process=True, figure=False, **options)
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


def test_the_command_does_not_overwrite_unasked(folder, cli, tmp_path):
    (figure := tmp_path / "mine.svg").write_text("precious")
    assert cli("timeline", folder, "-o", figure).returncode == 2
    assert figure.read_text() == "precious"
    assert cli("timeline", folder, "-o", figure, "--overwrite").returncode == 0
    assert "<svg" in figure.read_text()
