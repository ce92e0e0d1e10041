import pytest

from bandit_market import InputError, compare, generate, load_rounds, run

MARKET = generate("general", 3, 4)
SMALL = {"rounds": 60, "trials": 3, "in_process": True, "figure": False}


@pytest.mark.parametrize("policy", ["ucb-d4", "centralized-ucb"])
def test_the_rounds_add_up_to_each_trials_regret(policy, tmp_path):
    result = run(MARKET, policy, lanes=2, out=tmp_path, **SMALL)
    for trial in 1, 2, 3:
        rounds = load_rounds(tmp_path, trial)
        assert list(rounds["round"]) == [t for t in range(1, 61) for _ in range(3)]
        assert not rounds.reward[~rounds.matched].any()
        for seat, agent in enumerate(MARKET.agents):
            means = dict(zip(MARKET.arms, MARKET.means[seat], strict=True))
            gained = sum(means[arm] for arm in rounds.query("agent == @agent and matched").proposal)
            regret = result.measures["regret"].by_trial[seat, trial - 1]
            assert 60 * means[result.stable_match[agent]] - gained == pytest.approx(regret)
    window = load_rounds(tmp_path, 3, first=20, rounds=5)
    assert window.equals(rounds.query("20 <= round < 25").reset_index(drop=True))


def test_what_is_not_there_is_named(tmp_path):
    run(MARKET, out=tmp_path / "run", **SMALL)
    compare(MARKET, ["ucb-d4"], out=tmp_path / "both", jobs=1, **SMALL)
    for folder, options, words in (
        ("run", {"trial": 0}, "no such trial"),
        ("run", {"trial": 4}, "no such trial"),
        ("run", {"first": 61}, "did not reach"),
        ("run", {"rounds": -1}, "at least 1"),
        ("both", {}, "--journals"),
        ("nowhere", {}, "cannot open"),
    ):
        with pytest.raises(InputError, match=words):
            load_rounds(tmp_path / folder, **options)


def test_a_trial_that_was_played_alone_keeps_its_number(tmp_path):
    run(MARKET, out=tmp_path / "all", **SMALL)
    run(MARKET, out=tmp_path / "alone", only_trial=3, **SMALL)
    third = load_rounds(tmp_path / "all", 3)
    assert load_rounds(tmp_path / "alone", 3).equals(third)
    assert load_rounds(tmp_path / "alone").equals(third)
    with pytest.raises(InputError, match="only trial 3, not 1"):
        load_rounds(tmp_path / "alone", 1)
