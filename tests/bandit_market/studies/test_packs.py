"""A cell's result is the same in a pack as alone."""

import numpy as np
import pytest

from bandit_market import InputError, compare, generate, load_study, run, study
from bandit_market.launch import memory
from bandit_market.studies import packs
from bandit_market.studies.executors import Cores
from bandit_market.studies.packs import MAX_LANES, Pack, pack_cells
from bandit_market.timeline import draw_timeline
from market_server.play.settings import Execution
from market_server.results.storage import summary_of
from tests.harness import cells_of

HERE = {"in_process": True, "jobs": 1, "figure": False, "replay": False}
MINE = """
from agent_client import Hold, policy

@policy(feedback="public", lanes=True)
def by_rank(world):
    arms = world.arm_ranks[:, world.identity].argsort(kind="stable")[[0] * world.lanes]
    while True:
        outcome = yield arms
        arms = (arms + (outcome.reward == 0)) % world.arms

def noting(world):
    while True:
        outcome = yield Hold(int(world.rng.integers(world.arms)), 3)
        world.record(earned=outcome.reward)
"""


@pytest.mark.parametrize(
    ("policies", "market"),
    [
        (["ucb-d4", "ca-ts", "centralized-ucb", "mine.py:by_rank", "mine.py:noting"], ""),
        (["thompson-da", "ca-ucb", "mine.py:by_rank"], ", fresh_markets = true, seats = [1, 2]"),
        (["thompson-da"], ", arm_policy = ['ucb', 'known'], rewards = ['beta', 'bernoulli']"),
    ],
)
def test_packing_changes_nothing_of_a_cell(study_file, tmp_path, policies, market):
    (tmp_path / "mine.py").write_text(MINE)
    markets = f"{{generate = 'random', agents = 3, seed = [1, 2, 3]{market}}}"
    file = study_file(*policies, markets=markets)
    study(file, tmp_path / "out", **HERE)
    packed, alone = load_study(tmp_path / "out").results, study(file, pack=False, **HERE).results
    digests = set()
    for name, policy in ((name, policy) for name in alone for policy in policies):
        ours, due = packed[name][policy], alone[name][policy]
        digests.add(ours.digest)
        assert summary_of(ours) == summary_of(due)
        assert [m.means.tolist() for m in ours.markets] == [m.means.tolist() for m in due.markets]
        for key, measure in due.measures.items():
            assert np.array_equal(ours.measures[key].curves, measure.curves)
            assert np.array_equal(ours.measures[key].trial_curves, measure.trial_curves)
        for agent, recorded in due.records.get("earned", {}).items():
            assert all(map(np.array_equal, ours.records["earned"][agent], recorded))
    assert len(digests) >= 3 * len(policies)


def test_a_pack_of_real_processes_gives_the_digests_of_runs(study_file):
    file = study_file("ca-ucb", markets="{generate = 'random', agents = 2, seed = [1, 2, 3]}")
    for seed, cells in enumerate(study(file, jobs=1).results.values(), 1):
        alone = run(
            generate("random", 2, seed=seed), "ca-ucb", rounds=30, trials=2, in_process=True
        )
        assert cells["ca-ucb"].digest == alone.digest


@pytest.mark.parametrize(
    ("markets", "workers", "options", "sizes"),
    [
        (6, 1, {}, [6, 6]),
        (6, 4, {}, [3, 3, 3, 3]),
        (2, 9, {}, [1, 1, 1, 1]),
        (5, 1, {"trials": MAX_LANES // 3}, [2, 3, 2, 3]),
        (2, 1, {"lanes": 2}, [1, 1, 1, 1]),
    ],
)
def test_packs_are_even_bounded_and_enough_for_the_workers(markets, workers, options, sizes):
    drawn = [generate("spc", 2, seed=seed) for seed in range(markets)]
    cells = cells_of(drawn, ["ucb-d4", "ucb-d3"], **options)
    packs = pack_cells(cells, Execution(), workers, lambda pack: True)
    assert [len(pack.cells) for pack in packs] == sizes
    assert {cell for pack in packs for cell in pack.cells} == set(cells)


def test_journals_are_kept_on_request_and_a_cell_without_one_is_played_again(study_file, tmp_path):
    file = study_file("ucb-d4", markets="{generate = 'spc', agents = 2, seed = [1, 2]}")
    study(file, tmp_path / "out", **HERE)
    assert not list(tmp_path.rglob("journal.bin"))
    study(file, tmp_path / "out", journals=True, **HERE)
    assert len(draw_timeline(tmp_path / "out/cells/spc-2x3-2/ucb-d4", rounds=5).axes) == 2
    with pytest.raises(InputError, match="give --out"):
        compare(None, ["ucb-d4"], journals=True)


def test_packs_and_workers_shrink_to_the_memory_and_what_cannot_fit_is_refused(monkeypatch, caplog):
    cells = cells_of([generate("spc", seed=seed) for seed in range(8)], ["ucb-d4"], trials=50)

    def with_room_for(count, spare=0):
        room = memory.memory_needed(Pack(tuple(cells[:count]), Execution()).outline()) + spare
        monkeypatch.setattr(memory, "memory_available", lambda: room)
        workers = Cores(4, False, room)
        packs = pack_cells(cells, Execution(), workers.packs_wanted, workers.fits)
        return [len(pack.cells) for pack, _ in workers.map(lambda *_: None, packs, lambda _: None)]

    assert with_room_for(2) == [2, 2, 2, 2]
    assert "enough for only 1 run at once" in caplog.text
    with pytest.raises(InputError, match=r"ucb-d4 on 0: 5 agents .* --in-process, or separate"):
        with_room_for(1, spare=-1)


@pytest.mark.parametrize(("rounds", "parts"), [(1_000, [None]), (10**6, [range(2), range(2, 5)])])
def test_only_a_large_cell_is_split_over_the_idle_workers(rounds, parts):
    whole = Pack(tuple(cells_of([generate("spc")], ["ucb-d4"], rounds=rounds)), Execution())
    assert [pack.part for pack in packs.split_large([whole], workers=2)] == parts


def test_a_cell_that_is_split_gives_the_result_of_its_run(monkeypatch, tmp_path):
    def noting(world):
        while True:
            outcome = yield int(world.rng.integers(world.arms))
            world.record(reward=outcome.reward)

    monkeypatch.setattr(packs, "SMALLEST_PART", 1)
    market = generate("random", 2)
    options = {"rounds": 40, "trials": 5, "fresh_markets": True, "in_process": True}
    options["measures"] = {"blocks": lambda now: now.blocked}
    [split] = compare(market, [noting], **options, jobs=2).values()
    whole = run(market, noting, **options)
    assert summary_of(split) == summary_of(whole) | {"policies": split.policies}
    assert split.replayed is True
    assert split.to_frame().equals(whole.to_frame())
    for agent, recorded in whole.records["reward"].items():
        assert np.array_equal(split.records["reward"][agent].of(5), recorded.of(5))
