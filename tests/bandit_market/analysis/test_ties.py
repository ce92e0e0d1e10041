"""Markets with ties, which lack some measures, in tables and figures."""

import pytest

import bandit_market as bm
from bandit_market.analysis.study_result import StudyResult
from bandit_market.timeline import draw_timeline

SMALL = {"rounds": 20, "trials": 2, "in_process": True}
TIED = {  # no stable matching is the best for both b and c
    "ties": "keep",
    "arm_preferences": {"x": [["a", "b"], "c"], "y": ["a", ["b", "c"]], "z": [["a", "b", "c"]]},
    "means": {
        "a": {"x": 0.9, "y": 0.9, "z": 0.2},
        "b": {"x": 0.9, "y": 0.5, "z": 0.2},
        "c": {"x": 0.5, "y": 0.9, "z": 0.2},
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    bm.run(
        TIED, "thompson-da", out=(folder := tmp_path_factory.mktemp("tied")), figure=False, **SMALL
    )
    return folder


def test_pessimal_regret_leads_and_regret_comes_with_its_caveat(folder):
    shown = bm.table(folder)
    assert shown.numeric[0] == "pessimal\nregret" and shown.footer[0][0] == "worst pessimal regret"
    assert "may have to grow linearly" in " ".join(shown.notes)
    assert bm.figure(folder).axes[0].get_ylabel() == "pessimal regret"
    assert "grow linearly" in bm.figure(folder, "worst_regret", width="page").get_suptitle()


def test_a_measure_that_was_left_out_is_refused_with_the_reason(folder):
    with pytest.raises(bm.InputError, match="no stable matching is the best for every agent"):
        bm.figure(folder, "off-optimal-rounds")


def test_a_study_says_which_market_lacks_a_measure(folder, caplog):
    strict = bm.run(bm.generate("spc", 3, 3), "thompson-da", **SMALL)
    study = StudyResult({"tied": {"p": bm.load_result(folder)}, "strict": {"p": strict}}, {})
    shown = bm.table(study, measures="off_optimal_rounds")
    assert [bool(row[-1]) for row in shown.rows] == [False, True]
    assert any(note.startswith("Note on tied: left out off_optimal") for note in shown.notes)
    [line] = bm.figure(study, "off_optimal_rounds").axes[0].lines
    assert line.get_ydata()[-1] == strict.off_optimal_rounds.mean
    assert "have no off_optimal_rounds: tied" in caplog.text


def test_the_timeline_marks_the_highest_and_lowest_stable_means(folder):
    lines = {
        panel.get_ylabel(): [
            (line.get_ydata()[0], line.get_label().split()[0])
            for line in panel.lines
            if "stable" in line.get_label()
        ]
        for panel in draw_timeline(folder).axes
    }
    assert lines["agent a"] == [(0, "highest"), (1, "highest")]
    assert lines["agent b"] == [(0, "highest"), (2, "lowest")]
