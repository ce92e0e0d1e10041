"""A function plays as it would where it was typed, or is refused with the advice to use a file."""

import copy
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from bandit_market import InputError
from bandit_market.launch.policy_spec import PolicySpec
from protocol.usercode.local_imports import LocalImports
from protocol.usercode.naming import USE_A_FILE
from protocol.usercode.saved_functions import PYTHON, LeftBehind, load_function
from tests.protocol.usercode.cells import MODULES, PLAYED, POLICY, REFUSED


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "kit").mkdir()
    for name, text in MODULES.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def from_a_cell(cell, folder):
    """Its policy as it is sent, and the first move in the notebook itself."""
    with LocalImports(folder):  # so that the cell's imports are forgotten
        exec(cell + POLICY, notebook := {"__name__": "__main__"})
        return PolicySpec.of(notebook["p"]), notebook["answer"]()


def first_move(spec):
    policy = spec.load()
    with policy.imports:
        return next(policy.function(None))


def from_a_file(cell, folder):
    (folder / "mine.py").write_text(cell + POLICY)
    return PolicySpec.of(f"{folder}/mine.py:p")


@pytest.mark.parametrize("name", PLAYED)
def test_a_cell_and_its_file_play_as_the_notebook_would_once_the_files_are_gone(name, folder):
    function, own = from_a_cell(PLAYED[name], folder)
    file = from_a_file(PLAYED[name], folder)
    for source in folder.rglob("*.py"):
        source.unlink()
    assert [own, first_move(function), first_move(function), first_move(file)] == [1, 1, 1, 1]


@pytest.mark.parametrize("cause", REFUSED)
def test_a_cell_that_cannot_be_copied_gets_one_line_and_plays_from_a_file(cause, folder):
    with pytest.raises((InputError, LeftBehind)) as caught:
        first_move(from_a_cell(REFUSED[cause], folder)[0])
    [line] = str(caught.value).splitlines()
    assert cause in line
    assert line.endswith(USE_A_FILE)
    assert first_move(from_a_file(REFUSED[cause], folder)) == 1


def test_an_annotation_may_name_what_is_not_imported(folder):
    cell = "def answer(hint: World = None) -> Arm: return 1"
    if sys.version_info < (3, 14):
        cell = f"from __future__ import annotations\n{cell}"
    assert first_move(from_a_cell(cell, folder)[0]) == first_move(from_a_file(cell, folder)) == 1


def test_a_module_whose_name_is_worked_out_in_play_is_found_with_a_warning(folder):
    cell = "import importlib\ndef answer(): return importlib.import_module('KIT.DICE'.lower()).ONE"
    spec, _ = from_a_cell(cell, folder)
    with pytest.warns(UserWarning, match="is found only during play"):
        assert first_move(spec) == 1


FINGERPRINTS = """
import json, sys
from protocol.usercode.code import UserCode
found = []
for cell in json.load(sys.stdin):
    exec(cell, notebook := {"__name__": "__main__"})
    found.append(UserCode.of(notebook["p"]).fingerprint)
print(json.dumps(found))
"""


def test_fingerprints_depend_on_no_process_hash_seed_line_or_comment(folder):
    def fingerprints(cells, seed):
        root = str(Path(__file__).parents[3])
        environment = os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": root}
        options = {"input": json.dumps(cells), "cwd": folder, "env": environment, "text": True}
        printed = subprocess.check_output([sys.executable, "-c", FINGERPRINTS], **options)
        return dict(zip(PLAYED, json.loads(printed), strict=True))

    cells = [cell + POLICY for cell in PLAYED.values()]
    moved = ["\n" * 300 + cell.replace("\n", "  # a comment\n\n") for cell in cells]
    first = fingerprints(cells, "1")
    assert fingerprints(moved, "2") == first
    assert len(set(first.values())) == len(cells)


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("a view of an array", "table[0],", "table[0].copy(),"),
        ("a class inside a function", "FIRST = 1", "FIRST = 2"),
        ("a class inside a function", "= FIRST", "= FIRST + 1"),
        ("a constant slice", "[1:]", "[0:]"),
        ("dataclasses", "lambda: 1", "lambda: 2"),
        ("enums", "self.first = first", "self.first = second"),
        ("cached_property", "+= 1", "+= 2"),
        ("singledispatch", "sum(", "len([0]) + sum("),
        ("lru_cache", "1 + depth", "2 + depth"),
        ("class attributes and inheritance", "Mine.rate = 1", "Mine.rate = 2"),
        ("a module that is handed on", "import config", "import config; config.RATE_SMALL = 2"),
    ],
)
def test_an_edit_changes_the_fingerprint(name, before, after, folder):
    cells = PLAYED[name], PLAYED[name].replace(before, after)
    first, edited = (from_a_cell(cell, folder)[0].code.fingerprint for cell in cells)
    assert first != edited


def test_using_a_class_in_the_notebook_leaves_the_fingerprint():
    exec("class Tally: ...\ndef answer(): return Tally()" + POLICY, notebook := {})
    before = PolicySpec.of(notebook["p"]).address
    copy.copy(notebook["Tally"]())
    assert not notebook["Tally"].__annotations__
    assert PolicySpec.of(notebook["p"]).address == before


def test_a_function_from_another_python_is_refused_with_both_versions(folder):
    saved = from_a_cell("def answer(): return 1", folder)[0].code.content
    with pytest.raises(InputError, match=f"p was saved by Python 3.9, and this is {PYTHON}"):
        load_function(saved.replace(f'"{PYTHON}"'.encode(), b'"3.9"', 1))
