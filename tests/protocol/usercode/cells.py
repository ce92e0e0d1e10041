"""Notebook cells that are hard to copy. In each, `answer()` gives 1 where the cell was run."""

MODULES = {
    "config.py": "RATE_SMALL = 1\nOTHER = 0\n",
    "locked.py": "import threading\nLOCK = threading.Lock()\nBY = 1\ndef scale(): return BY\n",
    "lazy.py": "def __getattr__(name):\n    if name == 'ONE': return 1\n    raise AttributeError\n",
    "kit/__init__.py": "",
    "kit/dice.py": "ONE = 1\n",
    "kit/late.py": "def draw():\n    from . import dice\n    return dice.ONE\n",
    "kit/data.py": "import pathlib\n"
    "def read(): return int(pathlib.Path(__file__).with_name('one.txt').read_text())\n",
    "kit/one.txt": "1",
}

PLAYED = {
    "a view of an array": """
import numpy as np
table = np.zeros((2, 2), order="F")
row, backwards = table[0], table[::-1]
def answer():
    table[0, 1] = 1
    return int(row[1] * backwards[1, 1])
""",
    "two views of an array": """
import numpy as np
left, right = (lambda whole: (whole[:3], whole[2:]))(np.zeros(5))
def answer():
    left[2] = 1
    return int(right[0])
""",
    "a constant slice": """
import numpy as np
def answer(): return int(np.ones((2, 2))[:, 0][::-1][1:].sum())
""",
    "a class inside a function": """
from dataclasses import dataclass
FIRST = 1
def answer():
    @dataclass
    class State:
        arm: int = FIRST
    return State().arm
""",
    "dataclasses": """
import dataclasses, typing
@dataclasses.dataclass(frozen=True, slots=True)
class Settings:
    rate: typing.Callable = lambda: 1
    seen: list = dataclasses.field(default_factory=list)
    arm: int = 0
USUAL = Settings()
def answer(): return dataclasses.asdict(dataclasses.replace(USUAL, arm=USUAL.rate()))["arm"]
""",
    "named tuples": """
import collections, typing
Pair = collections.namedtuple("Pair", "a b", defaults=[1])
class Point(typing.NamedTuple):
    x: int = 1
    def twice(self): return 2 * self.x
ORIGIN = Point()
def answer(): return ORIGIN._replace(x=Pair(0).b).twice() - 1
""",
    "enums": """
import enum
class Plan(enum.Enum):
    BOLD = 1, 2
    ALSO = 1, 2
    def __init__(self, first, second): self.first = first
class Way(enum.IntFlag):
    UP = enum.auto()
    DOWN = enum.auto()
WAYS = {Way.UP, Way.DOWN}
def answer(): return Plan.ALSO.first * (Way.UP in Way.UP | Way.DOWN) * (Way(2) in WAYS)
""",
    "cached_property": """
import functools
class Counter:
    calls = 0
    @functools.cached_property
    def first(self):
        self.calls += 1
        return self.calls
def answer():
    counter = Counter()
    return counter.first * counter.first
""",
    "singledispatch": """
import functools
@functools.singledispatch
def size(value): return 1
@size.register
def _(value: list): return sum(map(size, value))
def answer(): return size([[], [0]])
""",
    "lru_cache": """
import functools, math
@functools.lru_cache(maxsize=None)
def depth(n): return n and 1 + depth(n - 1)
root = functools.cache(math.sqrt)
root.of = 4
class Table:
    @functools.cache
    def one(self): return 1
def answer(): return int(root(depth(root.of))) - Table().one()
""",
    "decorators, closures and partials": """
import contextlib, functools
def counted(function):
    calls = 0
    @functools.wraps(function)
    def wrapper(*arguments):
        nonlocal calls
        calls += wrapper.step
        return function(*arguments, calls)
    wrapper.step = 1
    return wrapper
@contextlib.contextmanager
def given(value): yield value
difference = functools.partial(counted(lambda first, calls: first - calls), 2)
def answer():
    with given(difference()) as value: return value
""",
    "class attributes and inheritance": """
import abc
class Base(abc.ABC):
    rate = 0
    @abc.abstractmethod
    def one(self): return self.rate
    @classmethod
    def make(cls): return cls()
class Mine(Base):
    __slots__ = ("own",)
    @property
    def value(self): return self.one()
    def one(self): return super().one()
Mine.rate = 1
def answer(): return Mine.make().value
""",
    "classes that register themselves": """
RULES = []
class Counted(type):
    def __init__(cls, *arguments, **keywords): RULES.append(cls.__name__)
class Rule(metaclass=Counted):
    def __init_subclass__(cls, weight): cls.weight = weight
class Mine(Rule, weight=3): ...
def answer(): return Mine.weight - len(RULES)
""",
    "closures that share a variable": """
def counter():
    count = 0
    def step():
        nonlocal count
        count += 1
    return step, lambda: count
step, read = counter()
def answer():
    step()
    return read()
""",
    "a dataclass that is extended in play": """
from dataclasses import dataclass
@dataclass
class Base:
    arm: int = 1
def answer():
    @dataclass
    class More(Base): ...
    return More().arm
""",
    "keys whose class refers to their table": """
from dataclasses import dataclass
@dataclass(frozen=True)
class Key:
    arm: int
    def value(self): return TABLE.get(self, 0) * ((self, 0) in SEEN)
TABLE, SEEN = {Key(1): 1}, {(Key(1), 0)}
def answer(): return Key(1).value()
""",
    "sets": """
class Arm:
    def __init__(self, number): self.number = number
ARMS = {Arm(number) for number in range(8)}
GROUPS = {frozenset("abc"), frozenset("abd"), frozenset("bcd")}
def answer(): return int("a" in {"a", "b", "c"} and len(ARMS) + len(GROUPS) == 11)
""",
    "a global that is set in play": """
count = 0
def step():
    global count
    count += 1
def answer():
    step()
    return count
""",
    "eval with its own variables": "def answer(): return eval('x', {'x': 1})",
    "a module that is handed on": """
import config
def setting(source, name): return getattr(source, name, 0)
def answer(): return setting(config, "RATE_" + "small".upper())
""",
    "a module as a default": """
import config
def answer(source=config): return sum(v for k, v in vars(source).items() if "ATE_" in k)
""",
    "a module's own __getattr__": "import lazy\ndef answer(): return lazy.ONE",
    "a module of which a part cannot be sent": """
import locked
def answer(): return getattr(locked.scale(), "real")
""",
    "a module's variable that the cell has set": """
import config
config.OTHER = 1
def answer(): return config.OTHER
""",
    "a module that is imported by a variable's text": """
import importlib, config
config.OTHER, NAME = 1, "config"
def answer(): return importlib.import_module(NAME).OTHER * __import__("config").OTHER
""",
    "an attribute of a kind of array": """
import numpy as np
class Table(np.ndarray):
    first = 0
table = np.zeros(2).view(Table)
table.first = 1
def answer(): return table.first
""",
    "imports inside functions": """
def answer():
    from kit.late import draw
    import kit.dice
    return draw() * kit.dice.ONE
""",
    "a data file beside a module": "from kit.data import read\ndef answer(): return read()",
    "the global random generators": """
from random import random
from numpy.random import rand
def answer(): return int(random() + rand() < 2)
""",
}

REFUSED = {
    "globals()": "ONE = 1\ndef answer(): return globals().get('ONE', 0)",
    "eval()": "ONE = 1\ndef answer(): return eval('ONE'.upper())",
    "__subclasses__()": "class A: ...\nclass B(A): ...\n"
    "def answer(): return len(A.__subclasses__())",
    "sys.modules[__name__]": "import sys\nONE = 1\n"
    "def answer(): return getattr(sys.modules[__name__], 'ONE', 0)",
    "`LOCK` in answer": "from locked import LOCK\ndef answer(): return int(not LOCK.locked())",
    "config.RATE_SMALL was not sent": "import config\n"
    "def answer(): return int('{0.RATE_SMALL}'.format(config))",
}

POLICY = "\ndef p(world):\n    while True: yield answer()\n"
