from bandit_market import generate, run, table

SMALL = {"rounds": 40, "trials": 3, "in_process": True}
MARKET = generate("general", 3)


def test_the_two_worst_figures_have_their_own_names():
    result = run(MARKET, "thompson-da", arm_policy="leader", **SMALL)
    worst, arm = result.worst_regret, max(result.arm_regret.values())
    footer = dict(table(result).footer)
    assert footer["worst regret"] == f"{worst.mean:.1f} ± {worst.se:.1f}"
    assert footer["highest mean arm regret"] == f"{arm.mean:.1f} ± {arm.se:.1f}"
    assert "own feedback" in repr(result) and "arm policy leader" in repr(result)


def test_fresh_markets_have_no_stable_arms():
    assert "stable arm" in table(run(MARKET, **SMALL)).headings
    shown = table(run(MARKET, fresh_markets=True, **SMALL))
    assert shown.headings[:2] == ["agent", "regret"] and "fresh market" in repr(shown)


def test_only_agents_that_are_told_a_horizon_are_marked():
    told = {"b": "etgs:horizon=T", "c": "etgs:horizon=9"}
    shown = table(run(MARKET, "ca-ucb", agent_policies=told, **SMALL))
    assert [row[1].partition(" ")[2] for row in shown.rows] == ["", "(knows T)", "(told T=9)"]
    assert "counts on a horizon of 9" in shown.notes[-1]


def test_a_large_result_shows_as_a_short_table():
    result = run(generate("random", 40, 2), "thompson-da", rounds=2, trials=1, in_process=True)
    assert len(repr(result).splitlines()) < 40 and result._repr_html_().count("<tr>") < 30
    assert len(table(result).rows) == 40


def test_one_trial_has_no_quartiles():
    assert "25–75%" in table(run(MARKET, **SMALL)).headings
    assert "25–75%" not in table(run(MARKET, **SMALL | {"trials": 1})).headings
