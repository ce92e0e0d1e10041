"""One result comes from one version of the user's code, whenever a file is edited."""

import sys
from pathlib import Path

import numpy as np
import pytest

import bandit_market as bm
from bandit_market.launch.policy_spec import PolicySpec

MARKET = bm.generate("random", agents=1, arms=3)
QUICK = {"rounds": 20, "trials": 4, "in_process": True, "replay": False, "figure": False}
POLICY = """
import os
import helper
started = []
def p(world, unused=0):
    started.append(world)
    if len(started) > 2 and os.environ.get("LATE_BUG"):
        raise ValueError("a late bug")
    while True:
        yield helper.ARM
"""
# Its first process edits the helper and is killed, so that a second one takes its place.
KILLED = """
import os, pathlib, helper
def p(world):
    while True:
        if world.round == 5 and not os.path.exists("killed"):
            pathlib.Path("killed").touch()
            pathlib.Path("helper.py").write_text("ARM = 1")
            os.kill(os.getpid(), 9)
        yield helper.ARM if world.round > 10 else 0
"""


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(POLICY)
    set_arm(0)


def set_arm(arm, comment=""):
    Path("helper.py").write_text(f"{comment}\nARM = {arm}")


def digest(policy="mine.py:p"):
    return bm.run(MARKET, policy, **QUICK).digest


def studied(**options):
    study = {"markets": [MARKET], "policies": ["mine.py:p"]}
    [cells] = bm.study(study, "kept", jobs=1, **QUICK | options).results.values()
    return cells["mine.py:p"].digest


def test_an_edited_helper_is_noticed_and_a_comment_is_not(caplog):
    caplog.set_level("INFO")
    before = studied()
    set_arm(0, "# a comment")
    Path("mine.py").write_text(f"# a comment\n{POLICY}")
    assert studied() == before
    assert "1 of 1 cells are kept" in caplog.text
    Path("mine.py").write_text(POLICY)
    set_arm(1)
    with pytest.raises(bm.InputError, match="other code"):
        studied()
    assert studied(overwrite=True) == digest() != before


def test_a_comparison_finishes_with_the_code_as_it_was_at_the_start():
    def save_in_the_editor(share):
        set_arm(1)
        Path("mine.py").write_text("this is half typed")

    before, policies = digest(), [f"mine.py:p:unused={number}" for number in range(3)]
    results = bm.compare(MARKET, policies, jobs=1, progress=save_in_the_editor, **QUICK)
    assert [result.digest for result in results.values()] == [before] * 3
    assert "ARM = 1" in Path("helper.py").read_text()


def test_an_agent_that_replaces_a_killed_one_plays_the_pinned_code():
    Path("mine.py").write_text(KILLED)
    disturbed = bm.run(MARKET, "mine.py:p", **QUICK | {"in_process": False}).digest
    assert disturbed != digest()
    set_arm(0)
    assert disturbed == digest()


def test_a_run_is_resumed_with_mended_code_only_if_that_plays_the_finished_trials(monkeypatch):
    def resume(**options):
        return bm.resume("out", in_process=True, replay=False, figure=False, **options).digest

    before = digest()
    monkeypatch.setenv("LATE_BUG", "1")
    with pytest.raises(bm.RunError, match="a late bug"):
        bm.run(MARKET, "mine.py:p", lanes=2, out="out", **QUICK)
    Path("mine.py").write_text(POLICY.replace('raise ValueError("a late bug")', "pass"))
    set_arm(1)
    for policy in (None, "ucb-backoff"):
        with pytest.raises(bm.InputError, match="plays the 2 finished trials otherwise"):
            resume(policy=policy)
    set_arm(0)
    assert resume() == before


def test_a_data_file_that_is_read_at_the_top_counts_as_code_and_a_log_does_not():
    def retrain(share):
        np.save("weights.npy", 2)

    np.save("weights.npy", 0)
    log = "open('log.txt', 'a').write('loaded'); open('log.txt').read()"
    Path("helper.py").write_text(f"import numpy, wave\nARM = numpy.load('weights.npy')\n{log}")
    assert studied() == studied() == digest()
    np.save("weights.npy", 1)
    with pytest.raises(bm.InputError, match="other code"):
        studied()
    [notice] = bm.run(MARKET, "mine.py:p", progress=retrain, **QUICK).notices
    assert "weights.npy changed" in notice


@pytest.mark.parametrize(
    "loading",
    [
        "spec = importlib.util.spec_from_file_location('h', 'helper.py')\n"
        "spec.loader.exec_module(h := importlib.util.module_from_spec(spec))\nARM = h.ARM",
        "ARM = int(pkgutil.get_data('empty', 'helper.py').split()[-1])",
    ],
    ids=["by its path", "pkgutil"],
)
def test_a_file_that_importlib_reads_for_the_user_is_watched(loading):
    Path("empty.py").touch()
    policy = "def p(world):\n    while True: yield ARM"
    Path("mine.py").write_text(f"import importlib.util, pkgutil, empty\n{loading}\n{policy}")
    assert studied() == studied()
    set_arm(1, "# longer, so that Python does not trust its .pyc")
    with pytest.raises(bm.InputError, match="other code"):
        studied()


def test_a_worker_checks_the_data_file_in_its_own_folder(monkeypatch):
    Path("arm.txt").write_text("0")
    Path("helper.py").write_text("ARM = int(open('arm.txt').read())")
    spec = PolicySpec.of("mine.py:p")
    Path("worker").mkdir()
    monkeypatch.chdir("worker")
    Path("arm.txt").write_text("1")
    [notice] = bm.compare(MARKET, [spec], jobs=1, **QUICK)["mine.py:p"].notices
    assert "differs on a worker" in notice


def test_a_policy_that_changes_its_folder_plays_there_and_moves_no_result(tmp_path):
    Path("inner").mkdir()
    Path("inner/arm.txt").write_text("0")
    Path("inner/moving.py").write_text(
        "import os\nos.chdir(os.path.dirname(__file__))\n"
        "def p(world):\n    while True: yield int(open('arm.txt').read())"
    )
    assert bm.run(MARKET, "inner/moving.py:p", out="out", **QUICK).digest == digest()
    assert Path.cwd() == tmp_path and Path("out/summary.json").exists()


def test_a_policy_file_in_an_outside_command_is_part_of_its_code():
    text = f"exec:{sys.executable} -m agent_client --policy mine.py:p"
    before = PolicySpec.of(text).code.fingerprint
    Path("mine.py").write_text(POLICY.replace("helper.ARM", "1"))
    assert PolicySpec.of(text).code.fingerprint != before
