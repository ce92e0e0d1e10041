"""Functions that the second release pickled are still played, and known again in kept cells."""

import shutil
import sys
from pathlib import Path

import pytest

from bandit_market import InputError, compare, generate, load_study, resume, study

SAVED = Path(__file__).parent / "saved/format-2"
SAME_PYTHON = sys.version_info[:2] == (3, 11)  # as pickled them
# Of the interrupted run, when it was left to finish.
DIGEST = "810a23e87a95e66b179d292bb8294f64b59170477b0f38f989f37844b46789f7"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAVED / "functions", tmp_path / "functions")


@pytest.fixture
def policies():
    notebook = {"__name__": "__main__"}
    exec((SAVED / "functions/notebook.py").read_text(), notebook)
    return notebook["POLICIES"]


def digests(results):
    return {policy: result.digest for policy, result in results.items()}


def written(out):
    return {path: path.stat().st_mtime_ns for path in out.glob("cells/*/*/*")}


def test_a_pickled_function_finishes_its_run_under_the_python_that_saved_it(folder):
    if SAME_PYTHON:
        assert resume(folder / "interrupted", figure=False).digest == DIGEST
    else:
        with pytest.raises(InputError, match=r"Python 3\.11"):
            resume(folder / "interrupted", figure=False)


def test_the_function_given_again_finishes_its_run_under_any_python(folder, policies):
    options = {"policy": policies["partial"], "in_process": True, "figure": False}
    assert resume(folder / "interrupted", **options).digest == DIGEST


def test_a_comparison_of_functions_keeps_its_cells_under_the_python_that_saved_it(folder, policies):
    def go_on(**options):
        options |= {"rounds": 8, "trials": 2, "in_process": True, "jobs": 1, "figure": False}
        return digests(compare(generate("spc", 2, 2), policies, out=out, **options))

    out = folder / "compared"
    (saved,), before = map(digests, load_study(out).results.values()), written(out)
    (out / "summary.json").unlink()  # as if it had been stopped, since a finished one is refused
    if SAME_PYTHON:
        assert go_on() == saved
        assert written(out) == before != {}
    else:
        with pytest.raises(InputError, match="another policy"):
            go_on()
        assert go_on(overwrite=True) == saved


def test_a_study_keeps_the_cell_of_a_policy_file_that_imports_a_helper(tmp_path):
    folder = shutil.copytree(SAVED / "neighbours", tmp_path / "neighbours")
    out = folder / "kept"
    (saved,), before = map(digests, load_study(out).results.values()), written(out)
    for kept in out, None:
        result = study(folder / "study.toml", kept, in_process=True, jobs=1, figure=False)
        assert [digests(cells) for cells in result.results.values()] == [saved]
    assert written(out) == before != {}
