"""Functions, partials and classes as policies."""

import json
import os
import shutil
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

import bandit_market as bm
from agent_client import World, policy
from agent_client import estimate_index as find_my_place
from agent_client.policies.ucb_d4 import ucb_d4
from bandit_market.launch.policy_spec import PolicySpec
from protocol.usercode.local_imports import LocalImports

MARKET = bm.generate("random", agents=2, arms=3, seed=1)
SMALL = {"rounds": 40, "trials": 2, "replay": False}
CODE = """
import dataclasses, enum, functools, pickle, typing
import numpy as np
import helper

class Mood(enum.Enum):
    BOLD = 0.3

@dataclasses.dataclass
class Tally(typing.Generic[typing.TypeVar("T")]):
    sums: object

@functools.cache
def depth(n):
    return n and 1 + depth(n - 1)

WORDS = {"a", "b", "c", "d"}

class Greedy:
    def __init__(self, world, chance=Mood.BOLD.value):
        self.world, self.chance, self.tally = world, chance, Tally(np.zeros(world.arms))

    def choose(self):
        from tools.late import draw
        if self.world.rng.random() < self.chance * helper.scale() * depth(len(WORDS)) / 4:
            return draw(self.world)
        return int(self.tally.sums.argmax())

    def observe(self, outcome):
        self.tally.sums[outcome.arm] += outcome.reward

    def close(self):
        pickle.loads(pickle.dumps(self.tally))

def greedy(world, chance=0.3):
    agent = Greedy(world, chance)
    while True:
        agent.observe((yield agent.choose()))
"""
PLAY = """
import json, shutil, sys, bandit_market as bm
from bandit_market.launch.policy_spec import PolicySpec
from bandit_market.launch.run import run
market = bm.generate("random", agents=2, arms=3, seed=1)
play = functools.partial(run, market, rounds=40, trials=2, replay=False)
spec = PolicySpec.of(greedy)
assert "tools" not in sys.modules
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "code/tools").mkdir(parents=True)
    files = {
        "mine.py": CODE,
        "helper.py": "import threading\nLOCK = threading.Lock()\nBY = 1\ndef scale(): return BY\n",
        "tools/__init__.py": "",
        "tools/dice.py": "def roll(world): return int(world.rng.integers(world.arms))\n",
        "tools/late.py": "def draw(world):\n    from . import dice\n    return dice.roll(world)\n",
    }
    for name, text in files.items():
        (tmp_path / "code" / name).write_text(text)
    return tmp_path / "code"


def python(folder, *arguments, **environment):
    options = {"cwd": folder, "env": os.environ | environment, "capture_output": True, "text": True}
    return subprocess.run([sys.executable, *arguments], **options)


def digest(given, **options):
    return bm.run(MARKET, given, in_process=True, **SMALL | options).digest


def stay(world, arm=0):
    while True:
        yield arm


def test_a_scripts_function_plays_as_from_a_file_where_its_helpers_files_are_not(folder):
    expected = digest(f"{folder}/mine.py:greedy")
    assert digest(f"{folder}/mine.py:Greedy") == expected
    changed = digest(f"{folder}/mine.py:Greedy:chance=0.6")
    (folder / "script.py").write_text(
        f"{CODE}{PLAY}helper.BY = 2\nedited = PolicySpec.of(Greedy)\n"
        f"shutil.rmtree({str(folder)!r})\n"
        "print(json.dumps([play(spec, in_process=True).digest, play(edited).digest]))"
    )
    done = python(folder.parent, folder / "script.py")
    assert done.stdout == json.dumps([expected, changed]) + "\n", done.stderr
    assert changed != expected
    assert not done.stderr


def test_every_load_is_a_copy_with_state_of_its_own():
    class Counting:
        made = 0

        def __init__(self, world):
            self.arm, type(self).made = self.made, self.made + 1

        def choose(self):
            return self.arm

        def observe(self, outcome):
            pass

    assert digest(Counting, trials=1) == digest(stay, trials=1)
    assert digest(Counting) != digest(stay)  # the second trial has an instance of its own
    assert Counting.made == 0


def test_partials_and_classes_keep_their_traits_horizon_and_name():
    @policy(feedback="public", unit_means=True, needs="one-seat")
    class Planner:
        def __init__(self, world, horizon, sigma=None): ...
        def choose(self): ...
        def observe(self, outcome): ...

    plain = PolicySpec.of(Planner).load()
    assert (plain.label, plain.needs) == ("Planner", ("one-seat", "unit-means"))
    assert (plain.traits.feedback, plain.told(9).horizon) == ("public", 9)
    bound = PolicySpec.of(partial(Planner, horizon=np.int64(50), sigma=2)).load()
    assert (bound.label, bound.needs) == ("Planner:horizon=50,sigma=2", ("one-seat",))
    assert (bound.traits.feedback, bound.told(9).horizon) == ("public", 50)
    assert digest(partial(ucb_d4, gamma=3)) == digest("ucb-d4:gamma=3")
    with pytest.raises(bm.InputError, match="gamma must be a number"):
        digest(partial(ucb_d4, gamma=-1))


def carriers(secret):
    def closes(world):
        yield secret

    def defaults(world, hint=secret):
        yield 0

    class Holds:
        known = (secret,)
        choose = observe = __init__ = stay

    namespace = {"table": {"deep": [secret]}}
    exec("def look(): return table\ndef reads(world): yield look()", namespace)
    return {
        "`secret` in closes": closes,
        "`hint` in defaults": defaults,
        "`Holds.known`": Holds,
        "argument `arm`": partial(stay, arm=secret),
        "`table` in look": namespace["reads"],
    }


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: MARKET, "a Market"),
        (lambda: bm.run(MARKET, in_process=True, **SMALL), "a Result"),
        (lambda: MARKET.means[0], "a market's means"),
        (lambda: MARKET.means.copy(), "a market's means"),
        (lambda: MARKET.arm_ranks, "a market's arm_ranks"),
        (lambda: World(2, 3, (), ()), "a World"),
        (lambda: stay(None), "live state"),
        (threading.Lock, "cannot be sent"),
    ],
)
def test_a_function_that_would_carry_too_much_is_refused_by_the_variables_name(make, words):
    for name, carrier in carriers(make()).items():
        with pytest.raises(bm.InputError, match=f"{name} .*{words}"):
            PolicySpec.of(carrier)


def test_arrays_of_the_users_own_may_travel():
    assert len({PolicySpec.of(each).address for each in carriers(np.ones((2, 3))).values()}) == 5


def test_a_function_is_resumed_from_the_journal_or_given_again(tmp_path):
    def late(world, horizon):
        while True:
            if world.round == 20 and os.environ.get("STOP_HERE"):
                raise ValueError("not now")
            yield world.round * 3 // (horizon + 1)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(bm.RunError, match="not now"):
        patch.setenv("STOP_HERE", "1")
        digest(late, out=tmp_path / "a", figure=False)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    assert bm.resume(tmp_path / "a", figure=False, replay=False).digest == digest(late)
    again = bm.resume(tmp_path / "b", policy=late, in_process=True, figure=False, replay=False)
    assert again.digest == digest(late)


def test_a_script_that_names_itself_gets_advice_unless_it_has_a_main_guard(tmp_path):
    head = "import bandit_market as bm\ndef p(world):\n    while True: yield 0\n"
    play = "print(bm.run(policy=__file__ + ':p', rounds=5, in_process=True, replay=False).finished)"
    (tmp_path / "bare.py").write_text(head + play)
    (tmp_path / "guarded.py").write_text(f"{head}if __name__ == '__main__': {play}")
    last = python(tmp_path, "bare.py").stderr.splitlines()[-1]
    assert "bare.py starts a run" in last
    assert last.count("pass the function itself") == 1
    assert python(tmp_path, "guarded.py").stdout == "True\n"


def test_signalling_by_blocks_on_a_market_with_seats_gets_a_warning(caplog):
    def counts(world):
        yield from find_my_place(world)
        yield from stay(world)

    seats = bm.generate("random", agents=2, arms=3, seats=2)
    for market, given in ((MARKET, counts), (seats, stay)):
        bm.run(market, given, in_process=True, **SMALL)
    assert "calls" not in caplog.text
    bm.run(seats, counts, in_process=True, **SMALL)
    assert "counts calls estimate_index" in caplog.text


DRAW = "\ndef p(world):\n    while True: yield int({})\n"


@pytest.mark.parametrize(
    ("head", "draw", "variable"),
    [
        ("import numpy as np; rng = np.random.default_rng()", "rng.integers(2)", "`rng` in p"),
        ("from numpy.random import randint", "randint(2)", "`randint` in p"),
        ("from random import randrange", "randrange(2)", "`randrange` in p"),
        ("import random; DICE = [random.Random(1)]", "DICE[0].random()", "`DICE` in p"),
        ("import random\nclass C: rng = random.Random(1)", "C.rng.random()", "`C.rng`"),
        ("import numpy as np", "np.random.randint(2)", "`np.random.randint` in p"),
        ("import numpy as np", "np.random.default_rng(world.rng).random()", None),
        ("import dice", "dice.rng.random()", "`dice.rng`"),
        ("import dice", "dice.SIDES * world.rng.random()", None),
    ],
)
def test_a_generator_that_agents_share_gets_a_warning_that_names_it(head, draw, variable, tmp_path):
    (tmp_path / "dice.py").write_text("import random\nrng, SIDES = random.Random(1), 2")
    (tmp_path / "mine.py").write_text(code := head + DRAW.format(draw))
    with LocalImports(tmp_path):
        exec(code, notebook := {"__name__": "__main__"})
        specs = [PolicySpec.of(notebook["p"]), PolicySpec.of(f"{tmp_path}/mine.py:p")]
    warnings = [warning for spec in specs for warning in spec.warnings]
    assert len(warnings) == (2 if variable else 0)
    assert all(variable in warning and "use world.rng" in warning for warning in warnings)


def test_agents_do_not_all_get_a_copy_of_numpys_global_generator(tmp_path, caplog):
    exec("from numpy.random import randint" + DRAW.format("randint(3)"), notebook := {})
    digest(notebook["p"], out=tmp_path, figure=False)
    proposals = bm.load_rounds(tmp_path, trial=1).groupby("round").proposal
    assert proposals.nunique().max() == 2
    assert "`randint`" in caplog.text
