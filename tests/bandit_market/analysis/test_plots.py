from dataclasses import replace

import numpy as np
import pytest

from bandit_market import InputError, compare, generate, plot, run, study
from bandit_market.bounds import ucb_d4_terms
from market_server.report import sheet

SMALL = {"rounds": 20, "trials": 2, "in_process": True, "figure": False}
MARKET = replace(generate("spc", 2), agents=("$x_$", "b"))


@pytest.fixture
def saved(tmp_path):
    run(MARKET, out=tmp_path, **SMALL)
    return tmp_path


@pytest.fixture
def drawn(monkeypatch):
    """The figures that `plot` makes, without the cost of rendering them."""
    figures = []
    monkeypatch.setattr(sheet, "render", lambda made, format: figures.append(made) or b"image")
    return figures


@pytest.fixture
def studied(tmp_path):
    (tmp_path / "study.toml").write_text(
        'format = 1\nrounds = 20\ntrials = 2\npolicies = ["ucb-d4", "ca-ucb"]\n'
        'markets = [{generate = ["spc", "general"], agents = 2}]'
    )
    study(tmp_path / "study.toml", tmp_path / "out", jobs=1, in_process=True, figure=False)
    return tmp_path / "out"


def legend(made):
    return [text.get_text() for text in made.legends[0].texts]


@pytest.mark.parametrize(("format", "mark"), [("png", b"PNG"), ("pdf", b"%PDF"), ("svg", b"<svg")])
def test_a_run_can_be_drawn_twice_in_each_format_whatever_its_names(saved, format, mark):
    [path] = plot(saved, format=format)
    assert path == saved / "figures" / f"regret.{format}"
    assert mark in path.read_bytes()[:300]
    assert plot(saved, format=format) == [path]


def test_a_different_file_is_replaced_only_when_asked(saved, drawn):
    (mine := saved / "mine.svg").write_text("edited")
    with pytest.raises(InputError, match="--overwrite"):
        plot(saved, mine)
    assert mine.read_text() == "edited"
    plot(saved, mine, overwrite=True)
    assert mine.read_text() == "image"


def test_policies_differ_in_colour_and_dashes_and_show_their_feedback(tmp_path, drawn):
    results = compare(MARKET, ["ucb-d4", "ca-ucb"], out=tmp_path, jobs=1, **SMALL)
    plot(tmp_path, collisions=True)
    assert legend(drawn[0]) == ["ucb-d4 (own)", "ca-ucb (public)"]
    one, other = drawn[0].axes[1].lines
    assert one.get_color() != other.get_color() and one.get_linestyle() != other.get_linestyle()
    assert other.get_ydata()[-1] == results["ca-ucb"].collision_regret["b"].mean


def test_the_bound_is_drawn_term_by_term_at_the_runs_gamma(tmp_path, drawn):
    result = run(MARKET, "ucb-d4:gamma=3", out=tmp_path, **SMALL)
    plot(tmp_path, bound=True)
    terms = ucb_d4_terms(MARKET, result.checkpoints, 3)
    for agent, panel in enumerate(drawn[0].axes):
        expected = [t[agent] for t in (terms.suboptimal, terms.collision, terms.communication)]
        assert np.array_equal([line.get_ydata() for line in panel.lines[1:]], expected)
    assert legend(drawn[0])[2] == "ucb-d4 bound at γ = 3: collision term"


def test_a_study_gets_an_overview_and_a_figure_per_market(studied, drawn):
    names = [path.stem for path in plot(studied)]
    assert names == ["regret", "spc-2x3-0-regret", "general-2x3-0-regret"]
    rows = [label.get_text() for label in drawn[0].axes[0].get_yticklabels()]
    assert rows == ["ucb-d4 (own)", "ca-ucb (public)"]


def test_the_bound_is_left_out_where_the_theorem_does_not_apply(studied, drawn):
    assert [path.stem for path in plot(studied, bound=True)] == ["spc-2x3-0-regret-bound"]
    with pytest.raises(InputError, match="does not apply"):
        plot(studied, bound=True, market="general-2x3-0")


@pytest.mark.parametrize(
    "options", [{"output": "a.jpg"}, {"output": "a.png", "format": "svg"}, {"market": "nonesuch"}]
)
def test_a_bad_choice_is_refused(saved, options):
    with pytest.raises(InputError):
        plot(saved, **options)


def test_the_command_refuses_a_folder_without_results(cli):
    done = cli("plot", ".")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "summary.json" in done.stderr
