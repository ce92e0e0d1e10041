"""Partials and classes as the generator functions that an agent plays."""

import inspect
from collections.abc import Callable, Iterator
from functools import partial, wraps
from types import CodeType, FunctionType, ModuleType
from typing import Any

from agent_client.interface import Play, Traits, World
from protocol.errors import InputError
from protocol.usercode.local_imports import OURS, is_installed


def unpack(given: Any) -> tuple[Callable[..., Play[None]], dict[str, Any]]:
    """A function of the world that has the policy's traits, and the keywords to call it with."""
    traits, arguments = None, ()
    keywords: dict[str, Any] = {}
    while isinstance(given, partial):
        traits = traits or getattr(given, "traits", None)
        given, arguments, keywords = given.func, given.args + arguments, given.keywords | keywords
    if not (traits or arguments or isinstance(given, type)):
        return given, keywords
    start = partial(given, *arguments)
    try:
        signature = inspect.signature(start)
    except ValueError as error:
        raise InputError(f"{name_of(given)} cannot be called with the world: {error}") from None
    is_agent = isinstance(given, type) and not hasattr(given, "send")
    if is_agent and not (hasattr(given, "choose") and hasattr(given, "observe")):
        raise InputError(f"class {given.__name__} needs the methods choose() and observe(outcome)")

    @wraps(given, updated=())
    def function(world: World, /, **parameters: Any) -> Any:
        made = start(world, **parameters)
        return _play(made) if is_agent else made

    vars(function).update(
        __signature__=signature, traits=traits or getattr(given, "traits", Traits())
    )
    return function, keywords


def _play(agent: Any) -> Play[None]:
    choose, observe = agent.choose, agent.observe  # blame.py looks for `choose`
    try:
        while True:
            observe((yield choose()))
    finally:
        if hasattr(agent, "close"):
            agent.close()


def name_of(given: Any) -> str:
    while isinstance(given, partial):
        given = given.func
    return str(getattr(given, "__name__", type(given).__name__)).strip("<>")


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """It, and the functions that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def names_used(function: Any) -> set[str]:
    """The names in the user's code that a policy can reach, and those of our functions there."""
    names: set[str] = set()
    seen, queue = {}, [function]
    while queue:
        if id(value := queue.pop()) in seen:
            continue
        seen[id(value)] = value
        if isinstance(value, type):
            queue += [member for base in value.__mro__[:-1] for member in vars(base).values()]
        elif isinstance(value, partial | staticmethod | classmethod):
            queue.append(value.func if isinstance(value, partial) else value.__func__)
        elif isinstance(value, FunctionType):
            queue.append(getattr(value, "__wrapped__", None))
            if str(value.__globals__.get("__name__")).partition(".")[0] in OURS:
                names.add(value.__name__)
            elif not is_installed(value.__code__.co_filename):
                own = {name for code in codes_in(value.__code__) for name in code.co_names}
                names |= own
                found = [value.__globals__.get(name) for name in own]
                modules = [vars(each) for each in found if isinstance(each, ModuleType)]
                queue += found + [module.get(name) for module in modules for name in own]
                queue += closure_of(value).values()
    return names


def closure_of(function: FunctionType) -> dict[str, Any]:
    cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
    return {name: cell.cell_contents for name, cell in cells if _filled(cell)}


def _filled(cell: Any) -> bool:
    try:
        cell.cell_contents  # noqa: B018 - it raises if the variable is unset
    except ValueError:
        return False
    return True
