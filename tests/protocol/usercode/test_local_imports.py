"""In one process, each policy has the modules that it would have in its own."""

import os
import py_compile
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

import pytest

from agent_client.runtime.loader import load_policy
from bandit_market import InputError, run
from bandit_market.launch.policy_spec import PolicySpec
from tests.harness import random_market

STAY = "def p(world):\n    while True:\n        {}\n"
WAYS = {
    "at the top": "from helper import ARM\n" + STAY.format("yield ARM"),
    "lazily": STAY.format("import helper; yield helper.ARM"),
    "by name": "import importlib\n" + STAY.format("yield importlib.import_module('helper').ARM"),
    "from a package": STAY.format("from kit.outer import ARM; yield ARM"),
    "from an added folder": "import os, sys\n"
    "sys.path.insert(0, os.path.dirname(__file__) + '/kit')\n"
    + STAY.format("from inner import ARM; yield ARM"),
}


def digest(policy, **options):
    options |= {"rounds": 5, "trials": 2, "in_process": True, "replay": False}
    return run(random_market(2, 4), policy, **options).digest


def stays(arm):
    def p(world):
        while True:
            yield arm

    return p


@pytest.fixture
def version(tmp_path):
    def write(arm, code=WAYS["at the top"]):
        (folder := tmp_path / f"v{arm}" / "kit").mkdir(parents=True)
        (folder / "outer.py").write_text("from .inner import ARM")
        for file in (folder / "inner.py", folder.parent / "helper.py"):
            file.write_text(f"ARM = {arm}")
        (folder.parent / "policy.py").write_text(code)
        return f"{folder.parent}/policy.py:p"

    return write


@pytest.mark.parametrize("way", WAYS)
def test_each_policy_has_its_own_helpers_and_the_script_keeps_its_own(
    way, version, tmp_path, monkeypatch
):
    one, two, _ = (version(arm, WAYS[way]) for arm in (1, 2, 3))
    for name, folder in (("helper", "v3"), ("inner", "v3/kit")):
        monkeypatch.syspath_prepend(tmp_path / folder)
        monkeypatch.setitem(sys.modules, name, None)  # so that it is removed afterwards
        del sys.modules[name]
    mine, path = [import_module("helper"), import_module("inner")], list(sys.path)
    assert [digest(one), digest(two)] == [digest(stays(1)), digest(stays(2))]
    mixed = digest(one, agent_policies={"b": two})
    assert mixed == digest(stays(1), agent_policies={"b": stays(2)})
    assert ([sys.modules["helper"], sys.modules["inner"]], sys.path) == (mine, path)
    assert "kit" not in sys.modules


def test_agents_share_no_helper(version):
    counting = "import helper\nhelper.ARM += 1\n" + WAYS["lazily"]
    assert digest(version(1, counting)) == digest(stays(2))


def test_threads_do_not_mix_helpers_or_lose_standard_output(version):
    slow = "import time\ntime.sleep(0.005)\n" + STAY.format(
        "time.sleep(0.001); import helper; yield helper.ARM"
    )
    policies, before = [version(arm, slow) for arm in range(4)], (sys.stdout, list(sys.path))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(digest, policies)) == [digest(stays(arm)) for arm in range(4)]
    assert (sys.stdout, sys.path) == before


def test_an_edit_that_changes_neither_size_nor_time_is_played(version, tmp_path):
    policy, helper = version(1), tmp_path / "v1/helper.py"
    py_compile.compile(helper)
    assert digest(policy) == digest(stays(1))
    written = helper.stat().st_mtime_ns
    helper.write_text("ARM = 2")
    os.utime(helper, ns=(written, written))
    assert digest(policy) == digest(stays(2))


def test_a_policy_that_imports_its_own_protocol_is_told_what_to_rename(version, tmp_path):
    policy = version(1, STAY.format("import protocol; yield protocol.ARM"))
    (tmp_path / "v1/protocol.py").write_text("ARM = 1")
    with pytest.raises(InputError, match=r"^rename .*v1/protocol\.py: "):
        load_policy(policy)
    ours = version(2, STAY.format("from protocol.messages import PASS; yield PASS"))
    (tmp_path / "v2/protocol.py").touch()
    assert digest(ours) == digest(stays(None))


@pytest.mark.parametrize("way", WAYS)
def test_pinned_code_plays_without_its_files_and_is_known_by_all_of_them(way, version, tmp_path):
    policy = version(1, WAYS[way])
    pinned = PolicySpec.of(policy)
    for file in tmp_path.rglob("*.py"):
        file.write_text(f"# a comment\n\n{file.read_text()}")
    moved = shutil.copytree(tmp_path / "v1", tmp_path / "moved")
    assert PolicySpec.of(f"{moved}/policy.py:p").code.identity == pinned.code.identity
    assert PolicySpec.of(version(2, WAYS[way])).code.identity != pinned.code.identity
    shutil.rmtree(tmp_path / "v1")
    assert first_move(pinned) == 1


def first_move(spec):
    policy = spec.load()
    with policy.imports:
        return next(policy.function(None))


@pytest.mark.parametrize(
    "line", ["from .inner import ARM", "from ..helper import ARM", "from v1.kit.outer import ARM"]
)
@pytest.mark.parametrize("lazily", [False, True])
def test_a_file_in_a_package_imports_the_rest_of_it(line, lazily, version, tmp_path):
    version(1)
    for package in ("v1", "v1/kit"):
        (tmp_path / package / "__init__.py").touch()
    code = STAY.format(f"{line}; yield ARM") if lazily else f"{line}\n{STAY.format('yield ARM')}"
    (tmp_path / "v1/kit/mine.py").write_text(code)
    pinned = PolicySpec.of(f"{tmp_path}/v1/kit/mine.py:p")
    shutil.rmtree(tmp_path / "v1")
    assert first_move(pinned) == 1
    assert "v1" not in sys.modules
