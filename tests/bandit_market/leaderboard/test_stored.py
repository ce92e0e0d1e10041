"""The shipped scores are those that the policies get. A sample is played again."""

from dataclasses import replace

import numpy as np
import pytest

from agent_client.runtime.loader import BUILT_IN, load_policy
from bandit_market import RunError
from bandit_market.leaderboard import stored
from bandit_market.leaderboard.board import CURVE, Score
from bandit_market.leaderboard.suite import FULL, QUICK, SEED, SUITE, plan_built_in
from bandit_market.studies.packs import Pack, play_pack
from benchmarks import baselines, tuning
from market_server.play.settings import Execution

BOARDS = {size: stored.load_baselines(size) for size in (FULL, QUICK)}


def replay(cell, **settings):
    cell = replace(cell, settings=replace(cell.settings, **settings))
    return play_pack(Pack((cell,), Execution(in_process=True)), lambda share: None).played.results[
        0
    ]


@pytest.mark.parametrize("size", BOARDS, ids=lambda size: size.name)
def test_every_built_in_policy_has_a_score_wherever_it_can_play(size):
    board = BOARDS[size]
    for name in baselines.stored_policies(size):
        cells, left_out = plan_built_in(name, size)
        assert {s: why[name] for s, why in board.left_out.items() if name in why} == left_out
        for cell in cells:
            score = board.scores[cell.market_name][name]
            assert len(score.worst_regret) == len(score.unstable_rounds) == size.trials
            assert score.mean == pytest.approx(score.curve[-1], abs=0.06)
    assert set(board.groups()) == {*BUILT_IN, *tuning.chosen(size)}
    assert board.tuned == set(tuning.chosen(size))


@pytest.mark.parametrize(
    ("size", "scenario", "name"),
    [
        (FULL, "several-stable", "ucb-backoff"),
        (QUICK, "gaussian", "ucb-d4:gamma=0.0625,c0=1.5"),
    ],
)
def test_a_whole_cell_is_played_again_to_its_digest(size, scenario, name):
    [cell] = (cell for cell in plan_built_in(name, size).cells if cell.market_name == scenario)
    played, kept = Score.of(replay(cell)), BOARDS[size].scores[scenario][name]
    assert (played.digest, played.group) == (kept.digest, kept.group)
    assert played.worst_regret.tolist() == kept.worst_regret.tolist()
    assert played.unstable_rounds.tolist() == kept.unstable_rounds.tolist()


@pytest.mark.parametrize(("turn", "name"), list(enumerate(BUILT_IN)))
def test_every_policy_plays_a_part_of_a_cell_as_stored(turn, name):
    if load_policy(name).wants_horizon:  # so it must play all the rounds
        cell = plan_built_in(name, QUICK).cells[0]
        kept = BOARDS[QUICK].scores[cell.market_name][name].worst_regret[:2]
        assert Score.of(replay(cell, trials=2, lanes=2)).worst_regret.tolist() == kept.tolist()
    else:
        cells = plan_built_in(name, FULL).cells
        cell = cells[turn % len(cells)]
        early = replay(cell, rounds=round(CURVE[0] * FULL.rounds)).worst_regret.mean
        assert np.round(early, 1) == BOARDS[FULL].scores[cell.market_name][name].curve[0]


def test_the_file_is_what_would_be_written():
    _, *lines = stored.as_text(BOARDS.values()).splitlines()
    assert lines == stored.FILE.read_text().splitlines()[1:]


def test_the_docs_have_the_leaderboard_and_every_scenario():
    page = baselines.PAGE.read_text()
    assert page.count("| centralized-ts |") == 1
    assert page == baselines.with_leaderboard(page, BOARDS[FULL])
    for name, setup in SUITE.items():
        assert f"| `{name}` | {setup.tests} | `{' '.join(setup.flags)}` |" in page


def test_every_policy_with_a_parameter_is_tuned_and_on_another_seed():
    assert set(BUILT_IN) - set(tuning.AXES) == {"centralized-ts"}  # it has only the noise
    assert tuning.SEED != SEED


def test_scores_of_other_markets_are_refused(monkeypatch):
    monkeypatch.setattr(stored, "fingerprint", lambda: "another")
    with pytest.raises(RunError, match=r"draws other markets.*install NumPy \d"):
        stored.load_baselines(FULL)


def test_a_file_that_is_cut_off_is_refused(tmp_path):
    (cut := tmp_path / "cut.jsonl").write_bytes(stored.FILE.read_bytes()[:5000])
    with pytest.raises(RunError, match="missing or damaged"):
        stored.load_baselines(FULL, cut)
