"""The options with which a user lays out a figure for a paper."""

from dataclasses import replace

import matplotlib
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from matplotlib.text import Text

import bandit_market as bm
from agent_client import policy
from bandit_market.analysis.study_result import StudyResult
from bandit_market.commands.figures import plot_command
from market_server.report import sheet
from market_server.results.storage import save_result

SMALL = {"rounds": 12, "trials": 2, "in_process": True}


def texts(legend):
    return [text.get_text().replace("\n", " ") for text in legend.texts]


def all_text(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


@pytest.fixture(scope="module")
def told(result):
    return bm.run(result.market, "etgs:horizon=7", **SMALL)


def test_what_all_lines_share_is_said_once_and_a_wrong_horizon_is_not_called_known(result, told):
    figure = bm.figure({"A": result, "B": told}, "regret")
    assert texts(figure.legends[0]) == ["A", "B (told T=7)"]
    assert all_text(figure).count("public feedback") == 1
    untitled = bm.figure({"A": result, "B": told}, "regret", title="")
    assert untitled.legends[0].get_title().get_text() == "public feedback"


def test_without_notes_labels_are_exactly_as_given(result, told):
    figure = bm.figure({"A": result, "B": told}, "regret", notes=False)
    assert texts(figure.legends[0]) == ["A", "B"] and "feedback" not in all_text(figure)


@pytest.mark.parametrize("panels", [None, "own"])
@pytest.mark.parametrize("options", [{}, {"notes": False, "legend": "none", "title": ""}])
def test_a_failed_replay_is_marked_and_logged(result, options, panels, caplog):
    failed = replace(result, replayed=False, replay_difference="round 7 differs")
    ax = Figure().subplots() if panels else None
    figure = bm.figure({"A": result, "B": failed}, "regret", ax=ax, **options)
    assert "round 7 differs" in caplog.text
    assert [text.get_text() for text in figure.axes[0].texts] == ["B failed its replay"]


def test_an_overview_names_a_failed_replay_under_any_title(result):
    failed = replace(result, replayed=False)
    study = StudyResult({"x": {"P": failed}, "y": {"P": failed}}, {})
    assert "P failed its replay" in all_text(bm.figure(study, title="Mine"))


@pytest.mark.parametrize("options", [{}, {"trial": 2}])
def test_a_policy_that_lacks_a_measure_is_missing_only_from_its_panel(options, caplog):
    @policy(feedback="platform")
    def hasty(world):
        yield [0, 1]
        return [1, 0]

    def moves(now):
        return now.matching != now.previous

    policies = {"D4": "ucb-d4", "Hasty": hasty}
    played = bm.compare(
        bm.generate("spc", 2), policies, measures={"moves": moves}, jobs=1, replay=False, **SMALL
    )
    figure = bm.figure(played, ["stopping_round", "moves"], notes=False, **options)
    stopping, moving = ({line.get_label(): line for line in each.lines} for each in figure.axes)
    assert (list(stopping), list(moving)) == (["Hasty"], ["D4", "Hasty"])
    assert stopping["Hasty"].get_color() == moving["Hasty"].get_color()
    assert (stopping["Hasty"].get_ydata()[-1], moving["Hasty"].get_ydata()[-1]) == (1, 2)
    assert "no stopping_round: D4" in caplog.text
    assert bm.table(played, measures=["moves", "stopping_round"]).rows[1][2] == "2.0 ± 0.0"


def test_each_measure_has_a_panel_and_they_share_one_legend(result, tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr(sheet, "render", lambda figure, format: drawn.append(figure) or b"")
    save_result(result, tmp_path, figure=False)
    words = "--measure worst_regret --measure unstable_rounds --no-notes --label ca-ts=$x$ --math"
    done = CliRunner().invoke(plot_command, [str(tmp_path), *words.split()], catch_exceptions=False)
    assert done.stdout.strip().endswith("worst-regret-unstable-rounds.png")
    [figure] = drawn
    ends = [panel.lines[0].get_ydata()[-1] for panel in figure.axes]
    assert ends == [result.worst_regret.mean, result.unstable_rounds.mean]
    assert [texts(legend) for legend in figure.legends] == [["$x$"]]


@pytest.mark.parametrize(
    ("place", "counts"), [("below", (1, 0)), ("inside", (0, 1)), ("none", (0, 0))]
)
def test_the_legend_goes_where_it_is_asked(result, place, counts):
    figure = bm.figure(result, ["regret", "total_regret"], legend=place)
    assert (len(figure.legends), sum(bool(p.get_legend()) for p in figure.axes)) == counts


@pytest.mark.parametrize("options", [{}, {"legend": "below", "font_size": 6, "title": "Mine"}])
def test_nothing_outside_the_users_panel_is_touched(result, options):
    figure = Figure(figsize=(5, 2))
    left, right = figure.subplots(1, 2)
    left.set_ylabel("my own")
    left.plot([0, 40], [0, 9], label="bound")

    def outside():
        size, box = tuple(figure.get_size_inches()), right.get_position().bounds
        parts = figure.get_children(), right.get_children(), figure.get_layout_engine()
        return size, box, parts, dict(matplotlib.rcParams.copy(), backend=None)

    before = outside()
    assert bm.figure(result, "worst_regret", ax=left, notes=False, **options) is figure
    assert outside() == before and left.get_ylabel() == "my own"
    assert texts(left.get_legend()) == ["bound", "ca-ts"]
    assert left.lines[1].get_ydata()[-1] == result.worst_regret.mean


def test_a_name_has_one_style_in_all_panels_of_the_users_figure(result):
    left, right = Figure().subplots(1, 2)
    right.plot([0, 1], label="bound")
    bm.figure({"A": result, "B": result}, "regret", ax=left)
    bm.figure({"C": result, "B": result}, "regret", ax=right)
    bm.figure({"B": result}, "regret", agent="a", ax=right, notes=False)
    a, b, c, b_again, b_of_agent = (line.get_color() for line in [*left.lines, *right.lines[1:]])
    assert b_again == b and len({a, b, c, b_of_agent}) == 4


def test_labels_that_differ_only_in_brackets_keep_their_own_styles(result):
    left, right = Figure().subplots(1, 2)
    bm.figure({"UCB (1)": result, "UCB (2)": result}, "regret", ax=left)
    bm.figure({"UCB (2)": result}, "regret", ax=right)
    assert right.lines[0].get_color() == left.lines[1].get_color() != left.lines[0].get_color()


def test_a_legend_below_the_users_panel_stays_clear_of_its_label(result):
    figure = Figure(figsize=(2, 2), layout="constrained")
    panel = figure.subplots()
    bm.figure(result, "regret", agent=["a", "b", "c"], ax=panel, legend="below")
    figure.draw_without_rendering()
    assert panel.get_legend().get_window_extent().y1 < panel.xaxis.label.get_window_extent().y0


def test_our_label_warns_when_a_later_call_makes_it_wrong(result, caplog):
    ours, theirs = Figure().subplots(1, 2)
    bm.figure(result, "regret", agent="a", ax=theirs)
    theirs.set_ylabel("my own")
    for panel, agent in (theirs, "b"), (ours, "a"), (ours, "a"):
        bm.figure(result, "regret", agent=agent, ax=panel)
    assert not caplog.text
    bm.figure(result, "regret", agent="b", ax=ours)
    assert "'regret of agent a' now also shows 'regret of agent b'" in caplog.text


def test_several_agents_get_a_line_or_a_panel_each(result, swept):
    figure = bm.figure(result, "regret", agent=["c", "a"])
    [panel] = figure.axes
    assert texts(figure.legends[0]) == ["agent c", "agent a"] and panel.get_ylabel() == "regret"
    assert "ca-ts" in figure.get_suptitle()
    ends = [line.get_ydata()[-1] for line in panel.lines]
    assert ends == [result.regret["c"].mean, result.regret["a"].mean]
    assert [p.get_title()[:7] for p in bm.figure(result, agent=["a", "c"]).axes] == [
        "agent a",
        "agent c",
    ]
    figure = bm.figure(swept, "regret", against="gap", agent=["a", "b"], notes=False)
    assert texts(figure.legends[0])[-2:] == [f"centralized-ucb, agent {name}" for name in "ab"]


def test_several_panels_need_an_axes_each(result):
    panels = Figure().subplots(1, 2)
    with pytest.raises(bm.InputError, match="has 2 panels, and ax has 1"):
        bm.figure(result, ["regret", "total_regret"], ax=panels[0])
    assert not panels[0].lines
    bm.figure(result, ["regret", "total_regret"], ax=panels)
    assert [panel.get_ylabel() for panel in panels] == ["regret per agent", "total regret"]


def test_only_the_users_labels_and_title_are_formulas(result):
    odd = replace(result, market=replace(result.market, agents=("$x_$", "b", "c")))
    odd = replace(odd, stable_match={})
    figure = bm.figure({r"$\Delta = 1$ for \$5": odd}, title=r"$\alpha$", math=True)
    figure.draw_without_rendering()
    label, name = figure.legends[0].texts[0], figure.axes[0].title
    assert label.get_parse_math() and label.get_text().startswith(r"$\Delta = 1$ for \$5")
    assert figure.texts[0].get_parse_math() and figure.get_suptitle() == r"$\alpha$"
    assert name.get_text() == "agent $x_$" and not name.get_parse_math()
    assert not bm.figure(result, title=r"$\alpha$").texts[0].get_parse_math()


@pytest.mark.parametrize("text", [r"$\nonesuch$", "$x^$", r"$\frac{1}{$", "costs $5", "$$"])
def test_a_formula_that_cannot_be_drawn_is_refused_in_one_line(result, text):
    for options in {"title": text}, {"labels": {"ca-ts": text}}:
        with pytest.raises(bm.InputError, match="formula") as error:
            bm.figure(result, math=True, **options)
        assert "\n" not in str(error.value)
