"""A quick part of `python -m benchmarks.leaks`, and what earns only a warning."""

from pathlib import Path

import pytest

from bandit_market import check
from benchmarks.leaks import check_in_memory, hunt_in_memory, policies_in, verdict_of

LEAKY, SOUND = policies_in("[lu]*.py"), policies_in("sound.py")
# Each needs another situation: a block, none, a drought, fractions, no arm, or other markets.
QUICK = (
    *("any_block", "all_blocked", "three_blocked", "copies_never_collide", "hold_cut_short"),
    *("long_streak_anywhere", "quiet_everywhere", "lane_count_after_a_block", "global_last_block"),
    *("first_rng_after_a_block", "long_drought_anywhere", "largest_reward", "first_lanes_winners"),
    *("anyone_left_out", "first_lanes_assignment", "first_lanes_ranks", "first_lanes_index"),
    *("closed_anywhere", "most_seats_anywhere", "late_block"),
    *policies_in("leaky_platforms.py"),
)
WARNINGS = {
    "platform_of_learning_arms": ["--arm-policy leader"],
    "fixed_seed": ["uses `default_rng`"],
    "fixed_seed_in_a_helper": ["uses `Random`"],
    "never_proposes": ["never proposed to an arm in 24 rounds"],
    "expects_its_own_kind": ['"one-seat" in its `needs`', '"no-refusals"', "all agents play it"],
    "expects_one_market": ["--fresh-markets, which `needs`"],
}


@pytest.mark.parametrize("name", QUICK)
def test_a_leak_is_found(name):
    rounds = 200 if name == "late_block" else 48
    assert verdict_of(hunt_in_memory(LEAKY[name], rounds=rounds)) == "leaks"


@pytest.mark.parametrize("name", policies_in("late_leaks.py"))
def test_a_leak_that_shows_after_the_short_batches_is_found_in_the_long_run(name, monkeypatch):
    monkeypatch.undo()
    report = check_in_memory(f"{LEAKY[name]}:start=60", rounds=2)
    [violation] = report.violations.values()
    assert verdict_of(report) == "leaks" and violation.round > 60
    assert "This was in a run of 100 rounds" in violation.detail


def test_the_long_run_ends_at_the_horizon_and_a_crash_before_it_fails(monkeypatch, tmp_path):
    monkeypatch.undo()
    assert check_in_memory(SOUND["takes_the_horizon"], rounds=2)
    assert check_in_memory(SOUND["takes_the_horizon"] + ":horizon=30", rounds=2)
    (file := tmp_path / "mine.py").write_text(
        "def mine(world):\n    yield from (0 for _ in range(30))\n"
    )
    assert check_in_memory(f"{file}:mine", rounds=2).violations["timeout"].round == 31


def test_a_platform_is_told_that_its_lanes_stop_together():
    report = hunt_in_memory(LEAKY["platform_stops_with_the_slowest_lane"], rounds=48)
    assert "the platform, round" in str(report) and "use lanes=False" in str(report)


def test_the_tutorials_shared_totals_are_found_though_they_outgrow_any_one_lane(tmp_path):
    sound = (Path(__file__).parents[3] / "examples/my_policy.py").read_text()
    shared = sound.replace("    totals = [0.0] * world.arms\n", "") + "totals = [0.0] * 100\n"
    (tmp_path / "mine.py").write_text(shared)
    assert verdict_of(check_in_memory(f"{tmp_path}/mine.py:explore")) == "leaks"


def test_the_command_says_where_a_leak_showed(cli):
    done = cli("check", "--policy", LEAKY["copies_never_collide"], "--rounds", 20)
    assert done.returncode == 1
    assert done.stdout.startswith("leaky_blocks.py:copies_never_collide (own feedback)")
    assert "This was among other policies" in done.stdout
    assert done.stdout.endswith("failed: independence\n")


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_policy_passes_with_the_warnings_that_it_earns(name):
    report = check_in_memory(SOUND[name], rounds=24)
    assert report, str(report)
    for words, warning in zip(WARNINGS.get(name, []), report.warnings, strict=True):
        assert words in warning
    assert report._repr_html_().count("warning: ") == len(report.warnings)


def test_a_crash_that_is_only_warned_of_does_not_end_the_check():
    report = check(SOUND["expects_its_own_kind"], rounds=24).as_dict()
    assert (report["passed"], len(report["warnings"])) == (True, 3)
    assert "AssertionError" in report["warnings"][0]


def test_an_agent_that_declares_needs_must_play_what_they_leave(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "from agent_client import policy\n"
        "@policy(feedback='public', needs='one-seat')\n"
        "def mine(world):\n"
        "    assert world.capacities.max() == 1\n"
        "    while True:\n"
        "        yield world.closed.any() * 99\n"
    )
    [violation] = check_in_memory(f"{file}:mine", rounds=8).violations.values()
    assert "no arm 99" in violation.detail and '"no-refusals" in its `needs`' in violation.detail


def test_global_randomness_that_only_a_stranger_brings_out_is_not_called_a_leak(tmp_path):
    (file := tmp_path / "mine.py").write_text(
        "import random\n"
        "from agent_client import policy\n"
        "@policy(feedback='public')\n"
        "def mine(world):\n"
        "    while True:\n"
        "        if (yield world.identity % world.arms).blocked:\n"
        "            yield random.randrange(world.arms)\n"
    )
    report = check_in_memory(f"{file}:mine", rounds=40)
    assert (list(report.violations), report.verdicts["independence"]) == (["replay"], "untested")
