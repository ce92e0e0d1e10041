import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bandit_market import (
    InputError,
    compare,
    generate,
    load_result,
    load_study,
    save_market,
    study,
    table,
)

HERE = {"in_process": True, "jobs": 1, "figure": False, "replay": False}
RELEASED = Path(__file__).parents[2] / "released/saved/format-1"
SWEEP = """
format = 1
rounds = 20
trials = 3
markets = [{generate = "random", agents = 2, gap = [0.1, 0.2], arm_policy = "ucb"}]
policies = [{policy = "thompson-da", sigma = [0.5, 1], label = "TS_1"}, "thompson-backoff"]
"""


@pytest.fixture
def study_file(tmp_path):
    def write(*policies, markets='{generate = "spc", agents = 2}'):
        lines = f"format = 1\nrounds = 5\ntrials = 2\npolicies = {list(policies)}\n"
        (tmp_path / "study.toml").write_text(f"{lines}markets = [{markets}]")
        return tmp_path / "study.toml"

    return write


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    (folder / "study.toml").write_text(SWEEP)
    return folder / "out", study(folder / "study.toml", folder / "out", **HERE)


def test_a_study_is_one_table_with_a_column_for_what_it_swept(swept):
    folder, played = swept
    shown = table(folder, measures=["Total-Regret"])
    assert shown.headings == ["gap", "policy", "policy's\nsigma", "feedback", "total\nregret"]
    policies = ("TS_1", "0.5"), ("TS_1", "1"), ("thompson-backoff", "")
    assert [row[:3] for row in shown.rows] == [(g, *p) for g in ("0.1", "0.2") for p in policies]
    totals = [r.total_regret for cells in played.results.values() for r in cells.values()]
    assert [row[-1] for row in shown.rows] == [f"{t.mean:z.1f} ± {t.se:.1f}" for t in totals]
    assert "arms learn by ucb" in repr(played) and repr(played) == repr(load_study(folder))


def test_each_chosen_agent_has_a_column(swept):
    folder, played = swept
    shown = table(folder, measures=["regret", "unstable_rounds"], agent=["b", "a"])
    assert shown.headings[-3:] == ["regret of\nagent b", "regret of\nagent a", "unstable\nrounds"]
    results = [result for cells in played.results.values() for result in cells.values()]
    for column, agent in (-3, "b"), (-2, "a"):
        means = [float(row[column].split()[0]) for row in shown.rows]
        assert means == pytest.approx([result.regret[agent].mean for result in results], abs=0.051)
    first = table(folder, agent="b", over_markets=True).rows[0][-1]
    expected = (results[0].regret["b"].mean + results[3].regret["b"].mean) / 2
    assert float(first.split()[0]) == pytest.approx(expected, abs=0.051)
    with pytest.raises(InputError, match="no agent 'z'"):
        table(folder, agent="z")
    with pytest.raises(InputError, match="not measured for each agent"):
        table(folder, measures="worst_regret", agent="a")


def test_one_trial_of_a_saved_study_is_not_advised_to_overwrite_it(swept):
    folder, _ = swept
    with pytest.raises(InputError, match=r"to play one alone, leave out --out\b"):
        study(folder.parent / "study.toml", folder, only_trial=2, **HERE)


def test_a_file_among_generated_markets_adds_no_column_for_options_that_it_lacks(tmp_path):
    save_market(generate("spc", 2), tmp_path / "mine.json")
    (file := tmp_path / "study.toml").write_text(
        "format = 1\nrounds = 3\ntrials = 1\npolicies = ['ucb-d4']\n"
        "markets = ['mine.json', {generate = 'spc', agents = 2, gap = [0.1, 0.2]}]"
    )
    assert table(study(file, **HERE)).headings[:3] == ["market", "gap", "policy"]


@pytest.mark.parametrize(
    ("key", "names"),
    [
        ("clipped_regret", ("results", "regret", "trials")),
        ("unstable_rounds", ("totals-results", "totals", "totals-trials")),
        ("arm_regret", ("arms-results", "arms", "arms-trials")),
    ],
)
def test_the_files_hold_what_the_frames_do(swept, key, names):
    folder, played = swept
    for kind, name in zip(("final", "curves", "trials"), names, strict=True):
        file, frame = pd.read_csv(folder / f"{name}.csv"), played.to_frame(kind, key)
        parts = {key: "value"} if kind == "trials" else {f"{key}_{p}": p for p in ("mean", "se")}
        for column, own in (parts | {"gap": "gap", "param_sigma": "param_sigma"}).items():
            assert list(file[column]) == pytest.approx(list(frame[own]), nan_ok=True)
        assert list(file.label) == list(frame.policy) and set(file["class"]) == {"random"}


def test_released_cells_show_what_they_have_and_leave_the_rest_blank(tmp_path):
    folder = shutil.copytree(RELEASED / "study", tmp_path / "study")
    assert "highest mean\nregret" in table(folder / "kept").headings
    assert list(dict(table(RELEASED / "finished").footer)) == ["settled"]
    before = {n: pd.read_csv(folder / "kept" / f"{n}.csv") for n in ("results", "regret", "trials")}
    with (folder / "study.toml").open("a") as file:
        file.write('\n[[policies]]\npolicy = "ca-ucb:lambda=0.3"\n')
    shown = table(study(folder / "study.toml", folder / "kept", **HERE))
    assert [bool(row[shown.headings.index("worst\nregret")]) for row in shown.rows] == [0, 0, 1]
    for name, old in before.items():
        new = pd.read_csv(folder / "kept" / f"{name}.csv")
        pd.testing.assert_frame_equal(new.iloc[: len(old), : old.shape[1]], old)
        missing = new.filter(like="clipped").isna()
        assert missing[: len(old)].all(axis=None) and not missing[len(old) :].any(axis=None)


def test_no_path_shows_and_namesakes_are_told_apart(study_file, tmp_path):
    for name in "one", "two":
        (tmp_path / name).mkdir()
        save_market(generate("general", 2), tmp_path / name / "m.json")
        (tmp_path / name / "p.py").write_text("def p(world):\n    while True: yield 0\n")
    markets = f'"{tmp_path}/one/m.json", "two/m.json"'
    played = study(study_file(f"{tmp_path}/one/p.py:p", "two/p.py:p", markets=markets), **HERE)
    names = [(f"m.json ({m})", f"{p}/p.py:p") for m in (1, 2) for p in ("one", "two")]
    assert [row[:2] for row in table(played).rows] == names and str(tmp_path) not in repr(played)


def test_no_path_shows_in_a_parameter(study_file, tmp_path):
    (tmp_path / "p.py").write_text("def p(world, table):\n    while True: yield 0\n")
    played = study(study_file("p.py:p:table=/home/me/a.npy", "p.py:p:table=/home/me/b.npy"), **HERE)
    assert [row[:2] for row in table(played).rows] == [("p.py:p", "a.npy"), ("p.py:p", "b.npy")]
    (cells,) = played.results.values()
    assert "home" not in repr([played, table(cells), *cells.values()])


def test_a_comparison_is_shown_and_framed_by_its_labels():
    results = compare(None, {"<A>": "ucb-d4", "B": "etgs:horizon=T"}, rounds=9, trials=2, **HERE)
    assert "&lt;A&gt;" in results._repr_html_() and "B (knows T)" in repr(results)
    assert table({"renamed": results["<A>"]}).rows[0][0] == "renamed"
    frame = results.to_frame("final", "worst_regret")
    assert dict(zip(frame.policy, frame["mean"], strict=True)) == {
        label: result.worst_regret.mean for label, result in results.items()
    }


def test_a_file_takes_its_form_from_its_name_and_is_not_replaced_unasked(swept, cli, tmp_path):
    folder, played = swept
    done = cli("table", folder, "-o", "paper/t.tex", "--json")
    assert (tmp_path / "paper/t.tex").read_text() == table(played).to_latex()
    assert len(json.loads(done.stdout)["rows"]) == 6
    for _ in range(2):
        table(played, tmp_path / "t.md")
    for output, measure, words in (
        ("t.md", "settled", "--overwrite"),
        ("t.docx", "regret", ".tex, .md"),
        ("u.md", "joy", "worst_regret"),
        ("t.md/u.md", "regret", "cannot make"),
    ):
        with pytest.raises(InputError, match=words):
            table(played, tmp_path / output, measures=measure)
    assert r"| TS\_1 |" in (tmp_path / "t.md").read_text()


def test_latex_prints_the_feedback_level_and_how_the_arms_learn(swept):
    _, played = swept
    result = next(iter(played.results.values()))["thompson-backoff"]
    assert "{l}{arms learn by ucb}" in table(played).to_latex()
    assert "{l}{own feedback, arms learn by ucb}" in table(result).to_latex()


def test_a_comparison_says_how_settled_each_is_and_one_trial_has_no_interval():
    results = compare(None, {"A": "ucb-d4", "B": "ca-ucb"}, rounds=20, trials=1, **HERE)
    shown = table(results)
    assert f"A {results['A'].settled:.1%}, B {results['B'].settled:.1%}" in shown.notes[-1]
    assert "difference" in shown.headings


def test_a_table_written_to_a_symbolic_link_goes_to_its_target(result, tmp_path):
    (tmp_path / "paper.tex").write_text("stale")
    (link := tmp_path / "link.tex").symlink_to("paper.tex")
    made = table(result, link, overwrite=True)
    assert link.is_symlink() and (tmp_path / "paper.tex").read_text() == made.to_latex()


def test_an_unfinished_study_and_the_wrong_loader_are_not_called_damage(swept, tmp_path):
    folder = shutil.copytree(swept[0], tmp_path / "study")
    with pytest.raises(InputError, match="use load_study"):
        load_result(folder)
    (folder / "summary.json").unlink()
    for show in table, load_study:
        with pytest.raises(InputError, match="is unfinished"):
            show(folder)
