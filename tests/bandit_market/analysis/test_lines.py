"""What the lines, bands and words of a figure mean."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bandit_market as bm
from market_server.results.measure import Measure

RELEASED = Path(__file__).parents[2] / "released/saved/format-1"
SMALL = {"rounds": 12, "trials": 2, "in_process": True}


def legend(figure):
    return [text.get_text().replace("\n", " ") for text in figure.legends[0].texts]


def title(figure):
    return figure.get_suptitle().replace("\n", " ")


def ending(panel, line=0):
    """The band's lower edge, the line and the upper edge, at the right."""
    x, y = panel.collections[line].get_paths()[0].vertices.T
    return y[x == x.max()].min(), panel.lines[line].get_ydata()[-1], y[x == x.max()].max()


def within_an_error(samples):
    mean, error = np.mean(samples), np.std(samples, ddof=1) / len(samples) ** 0.5
    return pytest.approx((mean - error, mean, mean + error), abs=1e-5)


def totals(study, policy, agents, gap):
    """(markets, trials)"""
    names = (f"random-{agents}x{agents + 1}-{seed},gap={gap}" for seed in (1, 2))
    return np.vstack([study.results[n][policy].measures["total_regret"].by_trial for n in names])


def within_a_crossed_error(values):
    """By the mean squares of a two-way analysis of variance."""
    (markets, trials), mean = values.shape, values.mean()
    by_market, by_trial = values.mean(axis=1), values.mean(axis=0)
    rest = (
        np.sum((values - by_market[:, None] - by_trial + mean) ** 2) / (markets - 1) / (trials - 1)
    )
    of_markets = max(trials * by_market.var(ddof=1) - rest, 0)
    of_trials = max(markets * by_trial.var(ddof=1) - rest, 0)
    error = ((of_markets + of_trials + rest) / values.size) ** 0.5
    return pytest.approx((mean - error, mean, mean + error), abs=1e-5)


@pytest.fixture(scope="module")
def learning():
    return bm.run(
        bm.generate("general", 3), "thompson-da", arm_policy="ucb", **SMALL | {"trials": 5}
    )


def test_every_measure_is_one_line_with_the_error_of_whole_trials(learning):
    panels = bm.figure(learning, list(learning.measures)).axes
    for panel, measure in zip(panels, learning.measures.values(), strict=True):
        assert ending(panel) == within_an_error(measure.by_trial.mean(axis=0))


def test_the_error_is_that_of_all_trials_when_only_some_curves_were_kept(result):
    values = np.random.default_rng(0).normal(size=(3, len(result.checkpoints), 1600))
    many = replace(
        result, measures={"regret": Measure.of(values, 400, scope="agent", title="regret")}
    )
    low, _, high = ending(bm.figure(many, "regret").axes[0])
    assert (high - low) / 2 == pytest.approx((1 / 3 / 1600) ** 0.5, rel=0.15)


def test_the_mean_goes_with_its_error_and_the_median_with_its_quartiles(result):
    trials = result.measures["regret"].by_trial
    assert ending(bm.figure(result).axes[1]) == within_an_error(trials[1])
    for figure, samples in [
        (bm.figure(result, average="Median"), trials[0]),
        (bm.figure(result, "regret", average="median"), trials.mean(axis=0)),
    ]:
        assert ending(figure.axes[0]) == pytest.approx(np.quantile(samples, [0.25, 0.5, 0.75]))
        assert title(figure).endswith("median and quartiles")


def test_one_agent_and_one_trial_can_be_chosen(result):
    figure = bm.figure(result, "regret", agent="b", trial=4)
    last = figure.axes[0].lines[0].get_ydata()[-1]
    assert last == pytest.approx(result.measures["regret"].by_trial[1, 3])
    assert title(figure).endswith("trial 4")


def test_over_several_markets_the_error_counts_both_markets_and_trials(swept, caplog):
    figure = bm.figure(swept, "total_regret", where={"agents": np.array([3]), "gap": "0.10"})
    assert ending(figure.axes[0]) == within_a_crossed_error(totals(swept, "CA:lambda=0.1", 3, 0.1))
    assert title(figure).endswith("gap 0.1; mean ± standard error over 2 markets")
    assert not caplog.text


def test_unlike_markets_are_never_averaged_in_silence(swept, caplog):
    assert "markets differ in agents, arms, gap" in title(bm.figure(swept, "worst_regret"))
    assert "--where gap=0.2" in caplog.text


@pytest.mark.parametrize(
    ("key", "markets"),
    [("gap", {0.1: (3, 0.1), 0.2: (3, 0.2)}), ("N", {2: (2, 0.1), 3: (3, 0.1)})],
)
def test_each_of_two_sweeps_is_drawn_from_its_own_markets(swept, key, markets):
    [panel] = bm.figure(swept, "total_regret", against=key).axes
    assert len(panel.lines) == 3 and list(panel.lines[0].get_xdata()) == list(markets)
    bars, heights = panel.collections[0].get_segments(), panel.lines[0].get_ydata()
    for ((_, low), (_, high)), height, market in zip(bars, heights, markets.values(), strict=True):
        assert (low, height, high) == within_a_crossed_error(
            totals(swept, "CA:lambda=0.1", *market)
        )


def test_a_grid_gets_a_line_for_each_value_of_the_rest(study_of, caplog):
    grid = study_of(
        'format = 1\nrounds = 5\ntrials = 2\npolicies = ["ca-ucb"]\n'
        'markets = [{generate = "random", agents = [2, 3], arms = [3, 4], gap = 0.1}]'
    )
    for key, other, values in ("agents", "arms", (3, 4)), ("arms", "agents", (2, 3)):
        expected = [f"ca-ucb, {other} {value}" for value in values]
        assert legend(bm.figure(grid, against=key)) == expected
        assert f"--where {other}=" in caplog.text


def test_against_a_parameter_a_policy_without_it_is_level(swept):
    figure = bm.figure(swept, "total_regret", against="lambda", where={"agents": 2})
    assert legend(figure) == ["CA (public)", "centralized-ucb (central)"]
    points, level = figure.axes[0].lines
    means = [np.mean(totals(swept, f"CA:lambda={x}", 2, 0.1)) for x in (0.1, 0.5)]
    assert points.get_xydata() == pytest.approx(np.array([(0.1, 0.5), means]).T)
    assert level.get_ydata()[0] == pytest.approx(np.mean(totals(swept, "centralized-ucb", 2, 0.1)))


def test_a_sweep_of_words_says_what_changes_with_them(study_of):
    study = study_of(
        'format = 1\nrounds = 5\ntrials = 1\npolicies = ["ca-ucb", "ucb-d4"]\n'
        'markets = [{generate = "spc", agents = 2, rewards = "bernoulli"},'
        '{generate = "spc", agents = 2, rewards = "gaussian", sigma = 1}]'
    )
    figure = bm.figure(study, against="rewards")
    assert [tick.get_text() for tick in figure.axes[0].get_xticklabels()] == [
        "bernoulli",
        "gaussian",
    ]
    assert "sigma varies too" in title(figure)
    left, right = (line.get_xdata() for line in figure.axes[0].lines)
    assert -0.2 < left[0] < 0 < right[0] < 0.2, "neither policy's point may hide the other's"


def test_policies_can_be_chosen_and_renamed(swept):
    figure = bm.figure(swept, against="gap", where={"policy": "ca"}, labels={"CA": "_ours"})
    assert legend(figure) == [f"_ours:lambda={x}" for x in (0.1, 0.5)]


def test_a_figure_says_who_deviates_who_knows_the_horizon_and_how_the_market_plays():
    market = bm.generate("general", 3)
    mixed = bm.run(market, "ca-ucb", agent_policies={"a": "etgs"}, **SMALL)
    figure = bm.figure(mixed)
    assert legend(figure) == [
        "ca-ucb; agent a deviates to etgs (public feedback, agent a: told T=100,000)"
    ]
    assert ["deviates" in panel.get_title() for panel in figure.axes] == [True, False, False]
    fresh = bm.run(market, "etgs", fresh_markets=True, **SMALL)
    assert "fresh markets" in title(bm.figure(fresh))
    assert legend(bm.figure({"A": fresh, "B": mixed}, "regret"))[0] == (
        "A (told T=100,000, fresh markets)"
    )


def test_learning_arms_are_named_and_have_panels(learning):
    figure = bm.figure(learning, "arm_regret", panels=True)
    assert "arms learn by ucb" in title(figure) and len(figure.axes) == len(learning.market.arms)


def test_no_path_shows(result):
    def played(spec):
        return replace(
            result,
            policies=dict.fromkeys("abc", spec),
            labels=dict.fromkeys("abc", spec.removeprefix("/home/me/")),
        )

    spec = "/home/me/p.py:f:table=/home/me/t.npy,share=1/T"
    assert legend(bm.figure({spec: played(spec)})) == [
        "p.py:f:table=t.npy,share=1/T (public feedback)"
    ]


def test_a_record_is_drawn_by_agent_and_trial():
    def counting(world):
        while True:
            world.record(estimate=world.rng.random(world.arms))
            yield 0

    result = bm.run(bm.generate("spc", 2), counting, replay=False, **SMALL)
    assert len(bm.figure(result, record="estimate").axes) == 2
    [panel] = bm.figure(result, record="estimate", agent="b", trial=2).axes
    rounds, values = result.records["estimate"]["b"].of(2)
    assert np.array_equal([line.get_ydata() for line in panel.lines], values.T)
    assert np.array_equal(panel.lines[0].get_xdata(), rounds)
    with pytest.raises(bm.InputError, match="they recorded estimate"):
        bm.figure(result, record="guess")


def test_released_results_draw_what_they_have_and_say_what_they_lack(caplog):
    for measure in None, "regret":
        assert "no standard errors" in title(bm.figure(RELEASED / "finished", measure))
    assert "without standard errors" in caplog.text
    [panel] = bm.figure(RELEASED / "study/kept", against="lambda").axes
    assert list(panel.lines[0].get_xdata()) == [0.1, 0.2] and panel.collections[0].get_segments()
    for options in {"measure": "worst_regret"}, {"average": "median"}, {"trial": 1}:
        with pytest.raises(bm.InputError, match="play them again"):
            bm.figure(RELEASED / "finished", **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"measure": "joy"}, "worst_regret"),
        ({"measure": "arm_regret"}, "their run measured it"),
        ({"against": "colour"}, "lambda"),
        ({"against": "seats"}, "differ in agents, arms, gap, lambda"),
        ({"against": "gap", "panels": True}, "one panel"),
        ({"where": {"gap": 0.3}}, "it has 0.2, 0.1"),
        ({"labels": {"nobody": "x"}}, "no policy 'nobody'"),
        ({"labels": {"centralized-ucb": "CA:lambda=0.1"}}, "same label"),
        ({"measure": "worst_regret", "agent": "a"}, "not measured for each agent"),
        ({"measure": "regret", "agent": "z"}, "no agent 'z'"),
        ({"trial": 4}, "no trial 4"),
        ({"record": "x"}, "world.record"),
        ({"width": "wide"}, "column, page"),
        ({"font_size": 0}, "4 to 40"),
        ({"font_size": 30, "width": "column"}, "4.6 inches or more"),
        ({"log": "z"}, "x, y, xy"),
    ],
)
def test_a_bad_request_is_told_what_there_is(swept, options, words):
    with pytest.raises(bm.InputError, match=words):
        bm.figure(swept, **options)


def test_arms_that_learn_in_part_of_a_study_are_named_once_and_have_their_regret(
    study_of, caplog, tmp_path, monkeypatch
):
    played = study_of("""
        format = 1
        rounds = 5
        trials = 1
        markets = [{generate = "random", agents = [2, 3], arm_policy = ["known", "ucb"]}]
        policies = [{policy = "thompson-da", label = "TS"}]
    """)
    labels = ["TS", "TS (arms learn by ucb)"]
    assert legend(bm.figure(played, "regret", against="agents")) == labels
    assert "arms learn by ucb" in title(bm.figure(played, "arm_regret", against="agents"))
    caplog.clear()
    monkeypatch.chdir(tmp_path)
    bm.plot(played, measure="arm_regret", panels=True, format="svg")
    assert caplog.text.count("left out the results that have no arm_regret") == 1


def test_letters_that_the_font_lacks_get_one_notice(result, tmp_path, caplog, recwarn):
    bm.plot({"李明": result}, tmp_path / "f.png", measure="regret")
    assert caplog.text.count("font lacks letters (李明)") == 1 and not recwarn


def test_a_parameter_of_the_users_own_function_is_swept_and_each_fact_is_said_once():
    def wide(draw, scale=1):
        return draw.mean + scale * (draw.uniform - 0.5)

    markets = [{"generate": "spc", "agents": [2, 3], "rewards": wide, "scale": [0.5, 2]}]
    spec = {"rounds": 5, "trials": 2, "markets": markets, "policies": ["ucb-d4"]}
    study = bm.study(spec, in_process=True, jobs=1)
    figure = bm.figure(study, against="scale", where={"agents": 2})
    assert list(figure.axes[0].lines[0].get_xdata()) == [0.5, 2] and "rewards wide" in title(figure)
    assert legend(bm.figure(study, against="agents")) == ["ucb-d4, scale 0.5", "ucb-d4, scale 2"]
    assert title(bm.figure(study, against="agents", where={"scale": 2})).count("scale 2") == 1


@pytest.mark.parametrize("fresh", [False, True])
def test_markets_of_one_function_keep_their_own_parameters_when_they_are_packed(fresh, tmp_path):
    def own(rng, top=0.5):
        return bm.market_from_arrays([[top, 0.1 * rng.random()]], [[0], [0]])

    markets = [{"generate": own, "top": [0.3, 0.9]}]
    spec = {"rounds": 5, "trials": 2, "fresh_markets": fresh, "markets": markets}
    bm.study(spec | {"policies": ["ucb-d4"]}, tmp_path, in_process=True, jobs=1, figure=False)
    figure = bm.figure(tmp_path, against="top")
    assert list(figure.axes[0].lines[0].get_xdata()) == [0.3, 0.9]
